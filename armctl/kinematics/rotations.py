"""Rotations and poses. SciPy is imported on first use, since it takes 0.4 s."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from armctl.kinematics.arrays import Array, floats, number, unit, vector
from armctl.kinematics.vectors import perpendicular

X, Y, Z = np.eye(3)
ROUNDING = 2e-3  # A matrix typed to three decimals is still taken for a rotation.
SEQUENCES = [a + b + c for a in "XYZ" for b in "XYZ" for c in "XYZ" if a != b != c]


def pose(
    xyz: ArrayLike = (0.0, 0.0, 0.0),
    rpy: ArrayLike | None = None,
    *,
    quaternion: ArrayLike | None = None,
    euler: tuple[str, ArrayLike] | None = None,
) -> Array:
    """Return the 4x4 pose at `xyz` with at most one form of orientation. Compose poses with `@`."""
    if sum(form is not None for form in (rpy, quaternion, euler)) > 1:
        raise ValueError("give only one of rpy, quaternion and euler")
    result = np.eye(4)
    result[:3, 3] = vector(xyz, 3, "xyz")
    if rpy is not None:
        result[:3, :3] = from_rpy(rpy)
    if quaternion is not None:
        result[:3, :3] = from_quaternion(quaternion)
    if euler is not None:
        if not isinstance(euler, tuple | list) or len(euler) != 2:
            raise ValueError('euler must be a sequence and its angles, as in ("ZYZ", (0, 1, 0))')
        result[:3, :3] = from_euler(euler[1], euler[0])
    return result


def as_pose(value: ArrayLike, what: str = "a pose") -> Array:
    """Return a checked copy of a pose, with the rounding taken out of its rotation."""
    result = floats(value, what)
    if result.shape != (4, 4) or not np.allclose(result[3], (0, 0, 0, 1)):
        raise ValueError(f"{what} must be a 4x4 matrix ending in 0, 0, 0, 1; see armctl.pose")
    vector(result[:3, 3], 3, f"the position of {what}")
    result[:3, :3] = _as_rotation(result)
    result[3] = 0, 0, 0, 1
    return result


def invert(a_T_b: ArrayLike) -> Array:
    """Return b_T_a."""
    forward, inverse = as_pose(a_T_b), np.eye(4)
    inverse[:3, :3] = forward[:3, :3].T
    inverse[:3, 3] = -forward[:3, :3].T @ forward[:3, 3]
    return inverse


def from_axis_angle(axis: ArrayLike, angle: float) -> Array:
    """Return the right-handed turn about an axis, by Rodrigues' formula."""
    x, y, z = unit(axis, 3, "the axis")
    angle = number(angle, "the angle")
    skew = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.asarray(np.eye(3) + math.sin(angle) * skew + (1 - math.cos(angle)) * skew @ skew)


def to_axis_angle(rotation: ArrayLike) -> tuple[Array, float]:
    """Return a unit axis and an angle from 0 to pi. No turn at all has the axis z."""
    quaternion = to_quaternion(rotation)
    sine = math.hypot(*quaternion[:3])
    return (quaternion[:3] / sine if sine else Z.copy()), 2 * math.atan2(sine, quaternion[3])


def from_rpy(rpy: ArrayLike) -> Array:
    """Return Rz(yaw) Ry(pitch) Rx(roll), as URDF does."""
    roll, pitch, yaw = vector(rpy, 3, "rpy")
    return from_axis_angle(Z, yaw) @ from_axis_angle(Y, pitch) @ from_axis_angle(X, roll)


def to_rpy(rotation: ArrayLike) -> Array:
    """Return roll, pitch and yaw, with the pitch within a quarter turn of zero."""
    return np.array(to_euler(rotation, "ZYX")[0, ::-1])


def from_quaternion(quaternion: ArrayLike) -> Array:
    """Return the rotation of (x, y, z, w), which need not have length one."""
    return np.asarray(_scipy().from_quat(unit(quaternion, 4, "a quaternion")).as_matrix())


def to_quaternion(rotation: ArrayLike) -> Array:
    """Return (x, y, z, w) with w >= 0."""
    matrix = _as_rotation(rotation)
    trace, skew = matrix.trace(), (matrix - matrix.T)[(2, 0, 1), (1, 2, 0)]
    # This is 4 q q'. Every row is a multiple of q, and the longest is exact at any angle.
    outer = np.empty((4, 4))
    outer[:3, :3] = matrix + matrix.T + (1 - trace) * np.eye(3)
    outer[3] = outer[:, 3] = np.append(skew, 1 + trace)
    row = outer[outer.diagonal().argmax()]
    return np.asarray(row / math.copysign(math.hypot(*row), row[3]))


def from_euler(angles: ArrayLike, sequence: str) -> Array:
    """Return the product of three turns, each about an axis of the frame turned so far."""
    turns = _scipy().from_euler(_sequence(sequence), vector(angles, 3, "Euler angles"))
    return np.asarray(turns.as_matrix())


def to_euler(rotation: ArrayLike, sequence: str) -> Array:
    """Return both solutions, one a row.

    In gimbal lock only the sum or difference of the outer angles is fixed: the rows are then the
    members of that family whose last angle is 0 and pi.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")
        turn = _scipy().from_matrix(_as_rotation(rotation))
        first, middle, last = turn.as_euler(_sequence(sequence))
    mirrored = -middle if sequence[0] == sequence[2] else math.pi - middle
    other = np.array([first + math.pi, mirrored, last + math.pi])
    return np.array([(first, middle, last), math.pi - (math.pi - other) % math.tau])


def swing(start: Array, end: Array) -> Array:
    """Return the smallest rotation that takes one unit vector to another."""
    axis = np.cross(start, end)
    sine = math.hypot(*axis)
    axis = axis / sine if sine > 1e-12 else np.array(perpendicular(tuple(start)))
    return from_axis_angle(axis, math.atan2(sine, start @ end))


def _as_rotation(value: ArrayLike) -> Array:
    """Return the exact rotation nearest a 3x3 matrix, or nearest the rotation of a pose."""
    matrix = floats(value, "a rotation")
    if matrix.shape not in ((3, 3), (4, 4)) or not (np.abs(matrix[:3, :3]) < 2).all():
        raise ValueError("a rotation must be a 3x3 or 4x4 matrix of finite sines and cosines")
    left, stretch, right = np.linalg.svd(matrix[:3, :3])
    if np.abs(stretch - 1).max() > ROUNDING or np.linalg.det(matrix[:3, :3]) < 0:
        raise ValueError("the matrix is no rotation: its axes must be unit, square, right-handed")
    return np.asarray(left @ right)


def _sequence(sequence: str) -> str:
    if not isinstance(sequence, str) or sequence not in SEQUENCES:
        raise ValueError(f"the Euler sequence must be one of {', '.join(SEQUENCES)}")
    return sequence


def _scipy() -> Any:
    from scipy.spatial.transform import Rotation

    return Rotation
