"""Chains from Denavit-Hartenberg tables."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from armctl.kinematics.arrays import floats, vector
from armctl.kinematics.chain import CAUTIOUS_SLIDE, CAUTIOUS_TURN, Chain, Joint
from armctl.kinematics.rotations import pose

_ANY_SLIDE = replace(CAUTIOUS_SLIDE, lower=-10.0, upper=10.0)  # A table states no travel.


def dh_chain(
    a: ArrayLike,
    d: ArrayLike,
    alpha: ArrayLike,
    theta: ArrayLike | None = None,
    joints: str | None = None,
    modified: bool = False,
    limits: ArrayLike | None = None,
    names: Sequence[str] = (),
) -> Chain:
    """Return the chain of Rz(theta) Tz(d) Tx(a) Rx(alpha) a row, or if modified Rx Tx Rz Tz."""
    count = floats(a, "a").size
    kinds = "R" * count if joints is None else str(joints).upper()
    if not count or len(kinds) != count or set(kinds) - set("RP"):
        raise ValueError(f"joints must be one letter R or P for each of the table's {count} rows")
    columns = {"a": a, "d": d, "alpha": alpha, "theta": [0] * count if theta is None else theta}
    table = np.array([vector(column, count, name) for name, column in columns.items()]).T
    if np.abs(table[:, 2:]).max() > 2 * math.tau + 0.01:
        raise ValueError("alpha and theta are radians, but these look like degrees. Convert them")
    travel = None if limits is None else floats(limits, "limits")
    if travel is not None and travel.shape != (count, 2):
        raise ValueError(f"limits must be {count} pairs (lower, upper)")
    chain = Chain()
    for i, (length, offset, twist, angle) in enumerate(table):
        slides = kinds[i] == "P"
        bounds = _ANY_SLIDE if slides else CAUTIOUS_TURN
        if travel is not None:
            bounds = replace(bounds, lower=travel[i, 0], upper=travel[i, 1])
        along_x, along_z = pose((length, 0, 0), (twist, 0, 0)), pose((0, 0, offset), (0, 0, angle))
        origin, onward = (
            (along_x @ along_z, np.eye(4)) if modified else (np.eye(4), along_z @ along_x)
        )
        name = names[i] if names else f"joint{i + 1}"
        joint = Joint(name, origin, bounds, turn=float(not slides), slide=float(slides))
        chain = chain.then_joint(joint).then_fixed(onward)
    return chain
