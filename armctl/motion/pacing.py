"""How fast a stream may go and still brake before whatever lies ahead."""

import math

import numpy as np

from armctl.kinematics.arrays import Array
from armctl.motion.envelope import Envelope
from armctl.motion.guard import braking_speed

PROBE = 1e-4  # The step, in radians, by which margins are differentiated.
_STANDOFF = 3e-4  # A stream stops this far short, which leaves room to slide along a boundary.
_GRAZING = 0.01
_STEERING = 0.4  # Of each acceleration limit.


class Pace:
    """The share of a joint velocity that may be used, and the reason if it is less than asked."""

    def __init__(self, velocity: Array, envelope: Envelope, period: float) -> None:
        model = envelope.model
        self._period, self._model, speeds = period, model, np.abs(velocity)
        self.rate = float((speeds / model.chain.units).max())  # Of the fastest joint.
        self._stop_time = max(float((speeds / model.max_acceleration).max()), 1e-12)
        self._demand = speeds / model.max_velocity
        self.share = 1.0
        self.reason: str | None = None

    def arrive(self, effort: float) -> None:
        """Treat the velocity as a distance, and stop at its end with this share of the brakes."""
        self.share = min(
            braking_speed(1.0, effort / self._stop_time, self._period), 0.6 / self._period
        )

    def keep_speed_limits(self) -> None:
        joint = int(self._demand.argmax())
        if self._demand[joint] * self.share > 1.0:
            self.share = 1.0 / self._demand[joint]
            self.reason = f"the speed limit of joint {self._model.joint_names[joint]!r}"

    def keep_course(self, swerve: Array) -> None:
        """Slow until holding the course takes little of the brakes. It takes `swerve` at full pace."""
        effort = np.abs(swerve) / self._model.max_acceleration
        joint = int(effort.argmax())
        if effort[joint] * self.share**2 > _STEERING:
            self.share = math.sqrt(_STEERING / effort[joint])
            self.reason = f"the acceleration limit of joint {self._model.joint_names[joint]!r}"

    def stop_within(self, time_to_contact: float) -> bool:
        """Brake at half the limit, which leaves the rest for steering. Say whether that slows it."""
        period, stop_time = self._period, self._stop_time
        share = (math.sqrt(period**2 + stop_time * max(time_to_contact, 0.0)) - period) / stop_time
        slower = share < self.share
        self.share = min(share, self.share)
        return slower


class Lookout:
    """Watches the envelope for one stream. An arm that starts in violation may not go deeper."""

    def __init__(self, envelope: Envelope, q: Array) -> None:
        self._envelope = envelope
        self._least = np.minimum(envelope.margins(q) - _STANDOFF / 3, 0.0)
        self._grazing = _GRAZING * PROBE * min(envelope.model.chain.size, 1.0)

    def slow(self, pace: Pace, q: Array, velocity: Array) -> None:
        """Slow the pace for the boundary that this velocity would meet first."""
        margins = self._envelope.margins(q)
        self._least = np.maximum(self._least, np.minimum(margins - _STANDOFF, 0.0))
        probe_time = PROBE / pace.rate
        closing = margins - self._envelope.margins(q + velocity * probe_time)
        room = margins - self._least - _STANDOFF * (closing > self._grazing)
        probes = np.where(closing > 1e-14, room, np.inf) / np.maximum(closing, 1e-14)
        first = int(probes.argmin())
        if pace.stop_within(probes[first] * probe_time):
            pace.reason = self._envelope.names[first]

    def blocks(self, q: Array, velocity: Array, period: float) -> str | None:
        """Name the boundary that one tick at this velocity, then the hardest braking, would cross."""
        stop_time = (np.abs(velocity) / self._envelope.model.max_acceleration).max()
        room = self._envelope.margins(q + velocity * (period + stop_time / 2)) - self._least
        first = int(room.argmin())
        return self._envelope.names[first] if room[first] < 0.0 else None
