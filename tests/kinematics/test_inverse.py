"""Inverse kinematics, judged by forward kinematics and by the joints that made each pose."""

import json

import numpy as np
import pytest

import armctl
from armctl import Target
from tests.kinematics.geometries import CLOSED, SEARCHED, random_arm

KINDS = [*CLOSED, *SEARCHED]


def random_joints(model, rng, count):
    return rng.uniform(model.lower, model.upper, (count, model.dof))


def gap(rows, q):
    """Return how far the nearest row is from q, whole turns apart."""
    return 2 * np.abs(np.sin((rows - q) / 2)).max(axis=1).min(initial=1.0)


def assert_solves(model, rows, pose):
    assert len(rows)
    assert ((rows >= model.lower) & (rows <= model.upper)).all()
    assert np.abs(model.fk(rows) - pose).max() < 1e-6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rounding", [0.0, 8e-4], ids=["exact", "rounded"])
def test_every_solution_of_random_geometries(kind, rounding):
    rng = np.random.default_rng(KINDS.index(kind))
    for _ in range(3):
        model = random_arm(kind, rng, rounding)
        assert (model.inverse.for_poses is not None) == (kind in CLOSED)
        for number, q in enumerate(random_joints(model, rng, 30 if kind in CLOSED else 4)):
            if number % 3 == 0:
                joint = rng.integers(model.dof)
                q[joint] = rng.choice([model.lower[joint], model.upper[joint]])
            pose = model.fk(q)
            rows = model.ik_all(pose)
            assert_solves(model, rows, pose)
            assert gap(rows, q) < 1e-4
            assert model.ik(pose, seed=q) == pytest.approx(q, abs=1e-4)


@pytest.mark.parametrize(
    "kind",
    [
        "planar 2R",
        "planar RP",
        "cylindrical",
        "gantry",
        "3R",
        "3R, a1 = 0",
        "3R, alpha1 = 0",
        "pan and 2",
    ],
)
def test_every_solution_of_a_position(kind):
    rng = np.random.default_rng(1)
    for _ in range(5):
        model = random_arm(kind, rng)
        for q in random_joints(model, rng, 20):
            position = model.fk(q)[:3, 3]
            rows = model.ik_all(position)
            assert np.abs(model.fk(rows)[:, :3, 3] - position).max() < 1e-6
            assert gap(rows, q) < 1e-5


def singular_joints(model, rng):
    """Return joints where the Jacobian loses rank, found by bisecting on its determinant."""
    while True:
        ends = random_joints(model, rng, 2)
        signs = [np.linalg.det(model.jacobian(q)) > 0 for q in ends]
        if signs[0] != signs[1]:
            for _ in range(55):
                middle = ends.mean(axis=0)
                ends[int((np.linalg.det(model.jacobian(middle)) > 0) == signs[1])] = middle
            return ends[0]


@pytest.mark.parametrize("kind", KINDS)
def test_singular_poses_of_random_geometries(kind):
    rng = np.random.default_rng(7)
    model = random_arm(kind, rng)
    for _ in range(6):
        q = random_joints(model, rng, 1)[0]
        square = np.clip(np.round(q / (np.pi / 2)), -1, 1) * np.pi / 2  # Where axes line up.
        q = singular_joints(model, rng) if model.dof == 6 and rng.random() < 0.5 else square
        pose = model.fk(q)
        assert_solves(model, model.ik_all(pose), pose)
        assert model.ik(pose, seed=q) == pytest.approx(q, abs=1e-3)


def test_a_wrist_singularity_gives_the_member_nearest_the_seed():
    model = armctl.load("puma560")
    q = np.array([0.3, -0.5, 0.4, 0.2, 0.0, 0.6])
    seed = q + np.array([0, 0, 0, 1.0, 0, 0])
    assert model.ik(model.fk(q), seed) == pytest.approx([0.3, -0.5, 0.4, 0.7, 0.0, 0.1], abs=1e-4)
    rows = model.ik_all(model.fk(q), limits=False)
    family = rows[np.abs(rows[:, 4]) < 1e-6]
    assert len(rows) - len(family) == 6
    assert family[0] == pytest.approx([0.3, -0.5, 0.4, 0.4, 0.0, 0.4], abs=1e-4)


def test_a_shoulder_singularity_keeps_the_seeds_pan():
    model = armctl.Model.from_dh(a=(0, 0.3, 0.3), d=(0.1, 0, 0), alpha=(np.pi / 2, 0, 0))
    assert model.ik((0, 0, 0.5), seed=(0.77, 1, 1))[0] == pytest.approx(0.77, abs=1e-4)


def test_joints_that_turn_more_than_once_take_the_turn_nearest_the_seed():
    model = armctl.load("ur5e")
    q = np.array([5.5, -1.0, 1.2, -4.5, 1.0, 6.0])
    assert model.ik(model.fk(q), q - 0.2) == pytest.approx(q)
    assert len(model.ik_all(model.fk(q))) == len(model.ik_all(model.fk(q), limits=False))


def test_a_general_six_axis_arm_can_have_sixteen_solutions():
    model = armctl.Model.from_dh(
        a=(0.3, 1, 0, 1.5, 0, 0), d=(0, 0, 0.2, 0, 0, 0), alpha=np.radians((90, 0, 90, 0, 90, 0))
    )
    pose = model.fk(np.radians((2.5172, 108.0759, 112.0431, -10.523, 0.0051, -0.1095)))
    rows = model.ik_all(pose)
    assert_solves(model, rows, pose)
    assert len(rows) == 16
    assert min(gap(np.delete(rows, i, axis=0), rows[i]) for i in range(16)) > 0.05


def test_the_search_is_deterministic():
    poses = [random_arm("general 6R", np.random.default_rng(3)) for _ in range(2)]
    first, second = (model.ik_all(model.fk(np.ones(6))) for model in poses)
    assert first.tolist() == second.tolist()


@pytest.mark.parametrize("preset", ["so101", "widowx-250", "ur5e"])
def test_partial_targets_are_met(preset):
    model, rng = armctl.load(preset), np.random.default_rng(4)
    for pose in model.fk(random_joints(model, rng, 15)):
        position, axis = pose[:3, 3], pose[:3, :3] @ model.chain.approach
        pitch, yaw = -np.arcsin(axis[2]), np.arctan2(pose[1, 0], pose[0, 0])
        reached = [
            model.fk(model.ik(target))
            for target in (
                position,
                Target(position, axis),
                Target(position, pitch=pitch),
                Target(position, pitch=pitch, yaw=yaw),
            )
        ]
        axes = [other[:3, :3] @ model.chain.approach for other in reached]
        assert np.abs(np.array(reached)[:, :3, 3] - position).max() < 1e-6
        assert axes[1] == pytest.approx(axis, abs=1e-6)
        assert [axes[2][2], axes[3][2]] == pytest.approx([axis[2]] * 2, abs=1e-6)
        assert np.arctan2(reached[3][1, 0], reached[3][0, 0]) == pytest.approx(yaw, abs=1e-5)


def test_what_a_target_leaves_free_stays():
    six, seed = armctl.load("widowx-250"), np.array([0.1, 0.2, -0.1, 0.4, 0.7, -0.3])
    assert six.fk(six.ik((0.3, 0.1, 0.2), seed))[:3, :3] == pytest.approx(
        six.fk(seed)[:3, :3], abs=1e-6
    )
    five, seed = armctl.load("so101"), np.array([0.1, 0.2, -0.1, 0.7, -0.3])
    q = five.ik((0.25, 0.15, 0.1), seed)
    assert (q[1:4].sum(), q[4]) == pytest.approx((0.8, -0.3), abs=1e-6)


def test_a_file_that_rounds_pi_can_still_point_straight_down():
    model = armctl.Model.from_dh(a=(0.3, 0.2, 0), d=(0.2, 0, 0), alpha=(0, 3.14, 0), joints="RRP")
    q = model.ik(Target((0.3, 0.2, 0.1), pitch=np.pi / 2))
    assert model.fk(q)[:3, 3] == pytest.approx((0.3, 0.2, 0.1), abs=1e-4)
    with pytest.raises(armctl.UnreachableError, match="orientation"):
        model.ik(Target((0.3, 0.2, 0.1), pitch=1.55))


def test_an_unreachable_target_says_what_is_at_fault():
    with pytest.raises(armctl.UnreachableError, match="out of reach") as far:
        armctl.load("planar-2r").ik((2.5, 0))
    assert far.value.residual == pytest.approx(0.5, abs=1e-4)
    so101 = armctl.load("so101")
    with pytest.raises(armctl.UnreachableError, match="orientation") as turned:
        so101.ik(Target((0.3, 0, 0.15), direction=(1, 1, 0)))
    assert 0.1 < turned.value.residual < 1
    with pytest.raises(armctl.UnreachableError, match="'wrist_flex'"):
        so101.ik(so101.fk([0, 0, 0, 2.0, 0]))
    assert so101.ik_all((1, 0, 0)).shape == (0, 5)


@pytest.mark.parametrize(
    "target", [(np.nan, 0, 0), (1, 2), "abc", np.ones((4, 4)), np.full((4, 4), np.nan), None]
)
def test_a_malformed_target_is_a_value_error(target):
    with pytest.raises(ValueError, match=r"must|needs"):
        armctl.load("so101").ik(target)


@pytest.mark.parametrize("number", range(17))
def test_real_arms_solve_ten_thousand_poses(shared, number):
    name, entry = list(json.loads((shared / "arms/reference.json").read_text()).items())[number]
    model = armctl.load(shared / "arms" / name, entry["base"], entry["tip"])
    rows = random_joints(model, np.random.default_rng(5), 10_000)
    poses = model.fk(rows)
    found = np.array([model.ik(pose) for pose in poses])
    assert_solves(model, found, poses)
    if model.dof <= 6:
        form = model.inverse.for_poses
        count = 10_000 if form and form.error < 1e-4 else 100  # A search takes milliseconds.
        for pose, q in zip(poses[:count], rows, strict=False):
            # Within microns of a singularity, the joints are one of a family.
            assert gap(model.ik_all(pose), q) < 1e-4 or model.manipulability(q) < 1e-7
