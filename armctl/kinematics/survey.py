"""What an arm can reach, found by sampling its joints."""

import numpy as np

from armctl.kinematics.arrays import Array
from armctl.kinematics.model import Model


def sample_joints(model: Model, count: int) -> Array:
    """Return joint values spread over the limits, the same each time."""
    return np.random.default_rng(0).uniform(model.lower, model.upper, (count, model.dof))


def reach(model: Model) -> float:
    """Return the tool's greatest distance from the first joint."""
    origin, rows = model.chain.joints[0].origin[:3, 3], sample_joints(model, 4000)
    spread = rows - model.inverse.middle
    for narrowing in (0.3, 0.03, 0.003, 0.0):
        distances = np.linalg.norm(model.fk(rows)[:, :3, 3] - origin, axis=1)
        rows = np.clip(rows[distances.argmax()] + narrowing * spread, model.lower, model.upper)
    return float(distances.max())
