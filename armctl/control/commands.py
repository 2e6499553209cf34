"""Awaited commands as values, already checked. Streams are in `armctl.motion.stream`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from armctl.kinematics.arrays import Array
from armctl.kinematics.target import Target
from armctl.motion.trajectory import Trajectory

Goal: TypeAlias = Target | Array


@dataclass(frozen=True, eq=False)
class MoveJoints:
    q: Array | Mapping[str, float]
    duration: float | None = None
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class MoveTo:
    target: Goal
    duration: float | None = None
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class MoveArc:
    via: Goal
    target: Goal
    speed: float


@dataclass(frozen=True, eq=False)
class FollowPath:
    targets: Sequence[Goal] | Array  # An array holds one position a row.
    speed: float
    blend: float = 0.0


@dataclass(frozen=True)
class MoveToPose:
    name: str  # "home" or "park".


@dataclass(frozen=True)
class Grip:
    opening: float


@dataclass(frozen=True, eq=False)
class SetTool:
    pose: Array


@dataclass(frozen=True, eq=False)
class Play:
    """A trajectory that was planned and checked ahead, as part of a program."""

    trajectory: Trajectory
    openings: Array | None = None  # The gripper's, at each of the trajectory's times.


class Release:
    pass


class Stop:
    pass


class Reset:
    pass


Move: TypeAlias = MoveJoints | MoveTo | MoveArc | FollowPath | MoveToPose | Play
Command: TypeAlias = Move | Grip | SetTool | Release | Stop | Reset
