"""The ways in which an actuator can be tied to a chain.

Each gives the actuator's value for rows of joint values q, with the tip's pose for each.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from armctl.kinematics.arrays import Array


@dataclass(frozen=True, eq=False)
class Coupling:
    """A sum of joint values: gears, a parallelogram, a differential."""

    ratios: Array
    offset: float = 0.0

    def value(self, q: Array, poses: Array) -> Array:
        return np.asarray(q @ self.ratios + self.offset)


@dataclass(frozen=True, eq=False)
class Leg:
    """The distance from a point of the base to a point of the tip."""

    anchor: Array
    attachment: Array

    def value(self, q: Array, poses: Array) -> Array:
        return np.asarray(np.linalg.norm(self.span(poses), axis=1))

    def span(self, poses: Array) -> Array:
        return np.asarray(poses[:, :3, :3] @ self.attachment + poses[:, :3, 3] - self.anchor)


@dataclass(frozen=True, eq=False)
class Crank:
    """The angle, about the base z, of a crank whose rod ends where a leg would."""

    leg: Leg
    crank: float
    rod: float
    side: int  # 1 if the elbow is to the left, seen from the anchor toward the tip; else -1.
    middle: float  # The angle is given within half a turn of this.

    def value(self, q: Array, poses: Array) -> Array:
        x, y, _ = self.leg.span(poses).T
        distance = np.maximum(np.hypot(x, y), 1e-12)
        cosine = (distance**2 + self.crank**2 - self.rod**2) / (2 * distance * self.crank)
        angle = np.arctan2(y, x) + self.side * np.arccos(np.clip(cosine, -1.0, 1.0))
        closes = np.abs(cosine) <= 1.0  # Where it cannot, the angle is constant and so singular.
        return np.asarray(
            closes * ((angle - self.middle + math.pi) % math.tau - math.pi) + self.middle
        )


Linkage: TypeAlias = Coupling | Leg | Crank


def mobility(linkages: list[Linkage], dof: int, planar: bool) -> int:
    """Return Gruebler's count: what the moving bodies could do, less what the joints forbid."""
    cranks = sum(isinstance(linkage, Crank) for linkage in linkages)
    legs = sum(isinstance(linkage, Leg) for linkage in linkages)
    if cranks:  # A crank and a rod each. The rods meet at one pin, or one rod drives a slider.
        sliders = int(cranks == 1)
        bodies, joints = 2 * cranks + sliders, 3 * cranks - 1 + 2 * sliders
        return 3 * bodies - 2 * joints
    if legs and planar:  # Two bodies a leg, between a pin, a slide and a pin; and the platform.
        return 3 * (2 * legs + 1) - 2 * 3 * legs
    if legs:  # The same, between a universal joint, a slide and a ball.
        return 6 * (2 * legs + 1) - (4 + 5 + 3) * legs
    return 6 * dof - 5 * dof
