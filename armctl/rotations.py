"""Conversions between rotation matrices and their other forms, and the inverse of a pose."""

from armctl.kinematics.rotations import (
    from_axis_angle,
    from_euler,
    from_quaternion,
    from_rpy,
    invert,
    to_axis_angle,
    to_euler,
    to_quaternion,
    to_rpy,
)

__all__ = [
    "from_axis_angle",
    "from_euler",
    "from_quaternion",
    "from_rpy",
    "invert",
    "to_axis_angle",
    "to_euler",
    "to_quaternion",
    "to_rpy",
]
