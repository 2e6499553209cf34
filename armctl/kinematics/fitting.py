"""Fitting joint offsets, link lengths and the tool point to touched points of known position."""

import math

import numpy as np
from scipy.optimize import least_squares

from armctl.kinematics.arrays import Array
from armctl.kinematics.axes import joint_frames
from armctl.kinematics.chain import Chain
from armctl.kinematics.corrections import Corrections
from armctl.kinematics.model import Model

# Standard deviations. The priors are weak: they only settle what the points cannot tell apart.
_TOUCH = 0.002  # Of the arm's size.
_TRIM = math.radians(3)
_LINK = 0.03  # Of the link's extent along each axis, so that axes drawn to meet still meet.
_ENDS = 0.02  # Of the arm's size, for the base and the tool point.


def misses(chain: Chain, q: Array, points: Array) -> Array:
    """Return how far the tool is from each point, as a vector, at each row of q."""
    return np.asarray(Model(chain).fk(q)[:, :3, 3] - points)


def fit(chain: Chain, q: Array, points: Array) -> Corrections:
    """Return the corrections that best put the tool on each point at its row of q."""
    dof = len(chain.driven)
    origins = np.array([frame[:3, 3] for frame in joint_frames(chain, np.zeros(dof))])
    shift_spreads = _LINK * np.abs(np.diff(origins, axis=0, prepend=0.0))
    shift_spreads[[0, -1]] = _ENDS * chain.size
    spreads = np.concatenate([_TRIM * chain.units, shift_spreads.ravel()])

    def corrections(deviations: Array) -> Corrections:
        values = deviations * spreads
        *shifts, tool_shift = [(x, y, z) for x, y, z in values[dof:].reshape(-1, 3).tolist()]
        return Corrections(
            {j.name: trim for j, trim in zip(chain.driven, values[:dof].tolist(), strict=True)},
            {j.name: shift for j, shift in zip(chain.joints, shifts, strict=True)},
            tool_shift,
        )

    def residuals(deviations: Array) -> Array:
        errors = misses(corrections(deviations).applied_to(chain), q, points)
        return np.concatenate([errors.ravel() / (_TOUCH * chain.size), deviations])

    return corrections(least_squares(residuals, np.zeros(len(spreads)), max_nfev=50).x)
