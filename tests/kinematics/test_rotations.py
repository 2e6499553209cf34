"""Conversions between the forms of a rotation."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import armctl
from armctl import rotations

AXES = dict(zip("XYZ", np.eye(3), strict=True))
SEQUENCES = [a + b + c for a, b, c in itertools.product("XYZ", repeat=3) if a != b != c]
RANDOM = Rotation.from_quat(np.random.default_rng(1).normal(size=(20, 4))).as_matrix()


def assert_close(actual, expected):
    assert_allclose(actual, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_euler_angles_turn_about_the_moving_axes(sequence):
    angles = [0.3, -1.1, 2.0]
    a, b, c = map(rotations.from_axis_angle, map(AXES.get, sequence), angles)
    assert_close(rotations.from_euler(angles, sequence), a @ b @ c)


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_both_euler_solutions_give_the_rotation(sequence):
    for rotation in RANDOM:
        solutions = rotations.to_euler(rotation, sequence)
        assert solutions.shape == (2, 3)
        assert np.abs(solutions).max() <= np.pi
        assert abs(solutions[0, 0] - solutions[1, 0]) == pytest.approx(np.pi)
        for angles in solutions:
            assert_close(rotations.from_euler(angles, sequence), rotation)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sequence", SEQUENCES)
def test_gimbal_lock_gives_members_of_the_family_without_a_warning(sequence):
    locks = (0, np.pi) if sequence[0] == sequence[2] else (-np.pi / 2, np.pi / 2)
    for middle, beside in itertools.product(locks, (0, 1e-9, 1e-5)):
        rotation = rotations.from_euler([0.7, middle + beside, -0.4], sequence)
        for angles in rotations.to_euler(rotation, sequence):
            assert_allclose(rotations.from_euler(angles, sequence), rotation, atol=1e-8)


def test_rpy_turns_about_the_fixed_axes():
    rpy = [0.3, -1.1, 2.0]
    assert_close(rotations.from_rpy(rpy), Rotation.from_euler("xyz", rpy).as_matrix())
    assert_close(rotations.to_rpy(armctl.pose((1, 2, 3), rpy)), rpy)


def test_a_quaternion_has_w_last_and_any_length():
    quarter_about_z = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]
    assert_close(rotations.from_quaternion([0, 0, 2, 2]), quarter_about_z)
    for rotation in RANDOM:
        expected = Rotation.from_matrix(rotation).as_quat(canonical=True)
        assert_close(rotations.to_quaternion(rotation), expected)


@pytest.mark.parametrize("angle", [0, 1e-10, 1e-5, 1, np.pi - 1e-7, np.pi])
@pytest.mark.parametrize("axis", [(1, 0, 0), (0, -1, 1), (-1, 2, 3)])
def test_axis_and_angle_survive_no_turn_and_a_half_turn(axis, angle):
    rotation = rotations.from_axis_angle(axis, angle)
    found_axis, found_angle = rotations.to_axis_angle(rotation)
    assert_close([np.linalg.norm(found_axis), found_angle], [1, angle])
    assert_close(rotations.from_axis_angle(found_axis, found_angle), rotation)


def test_inverting_undoes_a_pose_and_reverses_a_product():
    a, b = armctl.pose((1, 2, 3), (0.1, 0.2, 0.3)), armctl.pose((0, -1, 2), quaternion=(1, 2, 3, 4))
    assert_close(rotations.invert(a) @ a, np.eye(4))
    assert_close(rotations.invert(a @ b), rotations.invert(b) @ rotations.invert(a))


def test_a_matrix_typed_to_three_decimals_is_a_rotation():
    for rotation in RANDOM:
        assert_allclose(
            rotations.from_rpy(rotations.to_rpy(rotation.round(3))), rotation, atol=2e-3
        )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: rotations.to_euler(np.eye(3), "ZZY"), "one of XYX"),
        (lambda: rotations.from_euler([0, 0, 0], "zyz"), "one of XYX"),
        (lambda: rotations.from_euler([0, 0], "ZYZ"), "Euler angles"),
        (lambda: rotations.to_rpy(np.diag([1, 1, -1])), "right-handed"),
        (lambda: rotations.to_rpy(1.1 * np.eye(3)), "no rotation"),
        (lambda: rotations.to_quaternion(np.full((3, 3), np.nan)), "finite"),
        (lambda: rotations.from_quaternion([0, 0, 0, 0]), "quaternion"),
        (lambda: rotations.from_axis_angle([0, 0, 0], 1), "axis"),
        (lambda: rotations.from_axis_angle([0, 0, 1], np.inf), "angle"),
        (lambda: rotations.invert(np.eye(3)), "4x4"),
        (lambda: armctl.pose((1, 2)), "xyz"),
        (lambda: armctl.pose(rpy=(0, 0, 0), quaternion=(0, 0, 0, 1)), "only one"),
        (lambda: armctl.pose(euler=(0.1, 0.2, 0.3)), "ZYZ"),
        (lambda: armctl.pose(euler=5), "ZYZ"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
