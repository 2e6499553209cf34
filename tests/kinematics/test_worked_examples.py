"""The textbooks' arms against their known answers. Angles are in degrees here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import armctl
from armctl import rotations


def assert_same_angles(found, degrees, tolerance=1e-4):
    """Compare sets of solutions, in any order and to within whole turns."""
    assert len(found) == len(degrees), np.degrees(found)
    gaps = (np.degrees(found)[:, None] - np.array(degrees) + 180) % 360 - 180
    assert np.abs(gaps).max(axis=2).min(axis=0).max() < tolerance, np.degrees(found)


def assert_same_rows(found, expected):
    assert_allclose(sorted(found.round(7).tolist()), sorted(expected), atol=1e-6)


def turned(rotation):
    pose = np.eye(4)
    pose[:3, :3] = rotation
    return pose


def test_a_quarter_turn_about_x_has_two_zyz_solutions():
    found = rotations.to_euler([[1, 0, 0], [0, 0, -1], [0, 1, 0]], "ZYZ")
    assert_same_angles(found, [(-90, 90, 90), (90, -90, -90)])


@pytest.mark.parametrize(("middle", "sign"), [(0, 1), (180, -1)])
def test_zyz_in_gimbal_lock_fixes_only_the_sum_or_difference(middle, sign):
    found = rotations.to_euler(rotations.from_euler(np.radians([50, middle, 20]), "ZYZ"), "ZYZ")
    assert_same_angles(found[:, :1] + sign * found[:, 2:], [[50 + sign * 20]] * 2)


def test_three_quarter_turns_in_zyx():
    assert_allclose(rotations.from_euler(np.radians([90, 90, 90]), "ZYX") @ [1, 1, 1], [1, 1, -1])


def test_2r_has_an_elbow_up_and_an_elbow_down():
    x = (1 + np.sqrt(3)) / 2
    assert_same_angles(armctl.load("planar-2r").ik_all((x, x)), [(60, -30), (30, 30)])


@pytest.mark.parametrize(
    ("radius", "count"), [(0.39, 0), (0.4, 1), (0.41, 2), (1.59, 2), (1.6, 1), (1.61, 0)]
)
def test_2r_reaches_the_ring_between_the_difference_and_the_sum_of_its_links(radius, count):
    model = armctl.Model.from_dh(a=[1, 0.6], d=[0, 0], alpha=[0, 0])
    assert len(model.ik_all((0.6 * radius, 0.8 * radius))) == count


def test_3r_has_two_solutions_for_a_position_and_yaw():
    model = armctl.load("planar-3r")
    position = model.fk(np.radians([30, 30, -20]))[:2, 3]
    found = model.ik_all(armctl.Target(position, yaw=np.radians(40)))
    assert_same_angles(found, [(30, 30, -20), (60, -30, 10)])


@pytest.mark.parametrize("elbow", [-2.0, 0.0, 0.7])
def test_3r_jacobian_determinant(elbow):
    model = armctl.Model.from_dh(a=[0.7, 0.4, 0.2], d=[0] * 3, alpha=[0] * 3)
    planar_rows = model.jacobian([0.3, elbow, -1.1])[[0, 1, 5]]
    assert np.linalg.det(planar_rows) == pytest.approx(0.7 * 0.4 * np.sin(elbow))


def test_rp_has_a_second_solution_with_a_negative_slide():
    heading = np.arctan2(0.8, 0.6)
    found = armctl.load("planar-rp").ik_all((0.6, 0.8))
    assert_same_rows(found, [(heading, 1), (heading - np.pi, -1)])


@pytest.mark.parametrize(
    ("name", "position"), [("planar-pp", (0.3, -0.2)), ("gantry", (0.3, -0.2, 0.5))]
)
def test_slides_alone_have_one_solution_and_never_turn(name, position):
    model = armctl.load(name)
    assert_same_rows(model.ik_all(position), [position])
    assert_allclose(model.fk(position)[:3, :3], np.eye(3), atol=1e-12)


def test_rpr_gives_both_signs_of_its_slide():
    model = armctl.load("planar-rpr")
    found = model.ik_all(model.fk([0.5, 0.8, 0.3]))
    assert_same_rows(found, [(0.5, 0.8, 0.3), (0.5 - np.pi, -0.8, 0.3 - np.pi)])


def test_cylindrical_gives_both_signs_of_its_radius():
    found = armctl.load("cylindrical").ik_all((0, 0.5, 0.2))
    assert_same_rows(found, [(np.pi / 2, 0.2, 0.5), (-np.pi / 2, 0.2, -0.5)])


def test_scara_position_and_both_elbows():
    model, q = armctl.load("scara"), [0.4, 0.9, 0.25, -0.6]
    x, y = 0.4 * np.cos(0.4) + 0.3 * np.cos(1.3), 0.4 * np.sin(0.4) + 0.3 * np.sin(1.3)
    assert_allclose(model.fk(q)[:3, 3], [x, y, 0.25 - 0.1])
    assert_allclose(sorted(model.ik_all(model.fk(q))[:, 1]), [-0.9, 0.9])


def test_the_spherical_manipulator_turns_as_zyz():
    model, q = armctl.load("spherical"), np.radians([20, 50, -70])
    assert_allclose(model.fk(q), armctl.pose(euler=("ZYZ", q)), atol=1e-12)
    assert_same_angles(model.ik_all(model.fk(q)), [(20, 50, -70), (-160, -50, 110)])


def test_orthogonal_rrr_with_a_double_root():
    found = armctl.load("orthogonal-rrr").ik_all((0, 2, -1))
    assert_same_angles(found, [(90, 0, -90), (143.1301, 0, 143.1301), (180, -90, 90)])


def test_orthogonal_rrr_with_a_root_at_half_a_turn():
    found = armctl.load("orthogonal-rrr").ik_all((0, 1, 0))
    assert_same_angles(found, [(180, -90, 180), (-105.90332, -149.35247, -46.55085)])


def test_three_roll_wrist_has_two_solutions():
    target = turned(np.array([[2, 1, 2], [-1, -2, 2], [2, -2, -1]]) / 3)
    assert_same_angles(
        armctl.load("three-roll-wrist").ik_all(target),
        [(-9.73561, 38.94244, -9.73561), (-80.26439, -38.94244, -80.26439)],
    )


def test_three_roll_wrist_tilts_no_further_than_120_degrees():
    model = armctl.load("three-roll-wrist")
    assert len(model.ik_all(armctl.pose(rpy=np.radians([119, 0, 0])))) == 2
    with pytest.raises(armctl.UnreachableError, match="orientation"):
        model.ik(armctl.pose(rpy=np.radians([121, 0, 0])))


def test_fanuc_has_eight_solutions():
    solutions = [
        (20, -70, 30, 40, 110, -50),
        (20, -70, 30, -140, -110, 130),
        (20, 43.83875, 176.38122, -52.74895, -130.63873, 6.59143),
        (20, 43.83875, 176.38122, 127.25105, 130.63873, -173.40857),
        (-160, -135.10255, -144.39419, -118.29830, 136.68519, -87.48639),
        (-160, -135.10255, -144.39419, 61.70170, -136.68519, 92.51361),
        (-160, 153.81615, -9.22459, -49.69510, 127.62310, -178.24415),
        (-160, 153.81615, -9.22459, 130.30490, -127.62310, 1.75585),
    ]
    model = armctl.load("fanuc-lr-mate")
    assert_same_angles(model.ik_all(model.fk(np.radians(solutions[0]))), solutions)


@pytest.mark.parametrize(
    ("name", "degrees", "position", "tolerance"),
    [
        ("fanuc-lr-mate", (0, -90, 0, 0, 180, 0), (0.475, 0, 0.705), 1e-9),
        (
            "fanuc-lr-mate",
            (20, -70, 30, 40, 110, -50),
            (0.488679219, 0.126441681, 0.431039088),
            1e-9,
        ),
        ("puma560", (0, 0, 0, 0, 0, 0), (0.4521, -0.15005, 1.10363), 1e-9),
        ("puma560", (0, 90, -90, 0, 0, 0), (0.0203, -0.15005, 1.53543), 1e-9),
        ("puma560", (0, 45, 180, 0, 45, 0), (0.59630, -0.15005, 0.65748), 1e-5),
        ("ur5e", (0, 0, 0, 0, 0, 0), (-0.8172, -0.2329, 0.0628), 1e-9),
    ],
)
def test_known_tool_positions(name, degrees, position, tolerance):
    assert_allclose(armctl.load(name).fk(np.radians(degrees))[:3, 3], position, atol=tolerance)
