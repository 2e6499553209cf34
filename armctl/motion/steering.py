"""One tick's quadratic programme: change the tool's twist as fast as the joints allow, on course.

Over joint velocity v and two shares, `old` and `new`, each from 0 to 1, minimise

    |J v - old * last twist - new * wanted twist - correction|^2      stay on course
    + e^2 |v - old * last v - new * wanted v|^2                       also in the null space
    + b^2 (|last v|^2 old^2 + |wanted v|^2 (new - 1)^2)               then get there

with b << e << 1, under the bounds on each joint's velocity and acceleration. The twist is always
a mix of the last and the wanted one, so an axis that neither has never moves.
"""

import math

import daqp
import numpy as np

from armctl.kinematics.arrays import Array
from armctl.kinematics.forward import displacement
from armctl.kinematics.model import Model
from armctl.kinematics.velocity import twist_weights

_NULL_SPACE, _PROGRESS = 1e-2, 3e-4  # e and b.
_CORRECTION = 0.3  # The share of the drift that one tick makes good.
_MOST_DRIFT = 2e-3


class Steering:
    def __init__(self, model: Model, period: float, q: Array, velocity: Array) -> None:
        n = model.dof
        self._model, self._period = model, period
        self._weights = twist_weights(model.chain, 0.1)
        self._change = model.max_acceleration * period
        self._rows, self._wanted = np.zeros((n + 8, n + 2)), np.zeros(n + 8)
        self._null = _NULL_SPACE / model.chain.units
        self._rows[6:-2, :n] = np.diag(self._null)
        self._lower, self._upper = np.zeros(n + 2), np.ones(n + 2)
        self._no_constraints = np.zeros((0, n + 2))
        # An arm that cannot turn freely has no orientation to come back to.
        self._most_drift = np.repeat([_MOST_DRIFT, _MOST_DRIFT * model.turns_freely], 3)
        self._twist, self._drift = model.jacobian(q) @ velocity, np.zeros(6)
        self._last_pose: Array | None = None

    def steer(self, pose: Array, jacobian: Array, last: Array, wanted: Array) -> Array:
        """Return the next joint velocity, given the last and the wanted one."""
        twist = jacobian @ wanted
        if self._last_pose is not None:
            self._drift += self._twist * self._period - displacement(self._last_pose, pose)
            self._drift = np.maximum(np.minimum(self._drift, self._most_drift), -self._most_drift)
        self._last_pose = pose
        rows, goal, n = self._rows, self._wanted, len(last)
        rows[:6, :n] = jacobian * self._weights[:, None]
        rows[:6, n], rows[:6, n + 1] = -self._twist * self._weights, -twist * self._weights
        rows[6:-2, n], rows[6:-2, n + 1] = -last * self._null, -wanted * self._null
        rows[-2, n] = _PROGRESS * (math.hypot(*last) + 1e-3)
        rows[-1, n + 1] = goal[-1] = _PROGRESS * (math.hypot(*wanted) + 1e-3)
        goal[:6] = self._drift * self._weights * (_CORRECTION / self._period)
        self._upper[:n] = np.minimum(last + self._change, self._model.max_velocity)
        self._lower[:n] = np.maximum(last - self._change, -self._model.max_velocity)
        scaled = rows.T / _PROGRESS**2  # So that the solver's absolute tolerances are small.
        solution, _, status, _ = daqp.solve(
            scaled @ rows, -scaled @ goal, self._no_constraints, self._upper, self._lower
        )
        if status < 0:
            return np.zeros(n)  # The guard brakes.
        self._twist = solution[n] * self._twist + solution[n + 1] * twist
        return np.asarray(solution[:n])
