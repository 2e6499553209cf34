"""How fast a stream may go and still brake before whatever lies ahead."""

import math

import numpy as np

from armctl.kinematics.arrays import Array
from armctl.kinematics.jit import kernel
from armctl.motion.envelope import Envelope
from armctl.motion.guard import braking_speed

PROBE = 1e-4  # The step, in radians, by which margins are differentiated.
_STANDOFF = 3e-4  # A stream stops this far short, which leaves room to slide along a boundary.
_GRAZING = 0.01
_ACTUATOR_HEADROOM = 0.9  # Its share of a joint's speed can grow faster than the joint can brake.
_STEERING = 0.4  # Of each acceleration limit.


@kernel
def _greatest(values: Array) -> tuple[float, int]:
    """Return the greatest magnitude and its index, five times faster than numpy does for a few."""
    index = 0
    for i in range(len(values)):
        if abs(values[i]) > abs(values[index]):
            index = i
    return abs(values[index]), index


@kernel
def _first_contact(
    margins: Array, probed: Array, least: Array, grazing: float
) -> tuple[float, int]:
    """Return after how many probes a boundary is met, and which. Raise `least` as room is won."""
    soonest, first = np.inf, 0
    for i in range(len(margins)):
        least[i] = max(least[i], min(margins[i] - _STANDOFF, 0.0))
        closing = margins[i] - probed[i]
        room = margins[i] - least[i] - _STANDOFF * (closing > grazing)
        if closing > 1e-14 and room / closing < soonest:
            soonest, first = room / closing, i
    return soonest, first


class Pace:
    """The share of a joint velocity that may be used, and the reason if it is less than asked."""

    def __init__(self, velocity: Array, envelope: Envelope, period: float) -> None:
        model = envelope.model
        self._period, self._model = period, model
        self.rate = _greatest(velocity / model.chain.units)[0]  # Of the fastest joint.
        self._stop_time = max(_greatest(velocity / model.max_acceleration)[0], 1e-12)
        self._velocity = velocity
        self.share = 1.0
        self.reason: str | None = None

    def arrive(self, effort: float) -> None:
        """Treat the velocity as a distance, and stop at its end with this share of the brakes."""
        self.share = min(
            braking_speed(1.0, effort / self._stop_time, self._period), 0.6 / self._period
        )

    def keep_speed_limits(self, q: Array) -> None:
        demand, joint = _greatest(self._velocity / self._model.max_velocity)
        if demand * self.share > 1.0:
            self.share = 1.0 / demand
            self.reason = f"the speed limit of joint {self._model.joint_names[joint]!r}"
        transmission = self._model.transmission
        if not transmission.is_direct:
            demand, actuator = _greatest(
                transmission.demand(q, self._velocity) / _ACTUATOR_HEADROOM
            )
            if demand * self.share > 1.0:
                self.share = 1.0 / demand
                self.reason = f"the speed limit of actuator {transmission.shafts[actuator].name!r}"

    def keep_course(self, swerve: Array) -> None:
        """Slow until holding the course takes little of the brakes. It takes `swerve` at full pace."""
        effort, joint = _greatest(swerve / self._model.max_acceleration)
        if effort * self.share**2 > _STEERING:
            self.share = math.sqrt(_STEERING / effort)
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
        margins, probe_time = self._envelope.margins, PROBE / pace.rate
        probes, first = _first_contact(
            margins(q), margins(q + velocity * probe_time), self._least, self._grazing
        )
        if pace.stop_within(probes * probe_time):
            pace.reason = self._envelope.names[first]

    def blocks(self, q: Array, velocity: Array, period: float) -> str | None:
        """Name the boundary that one tick at this velocity, then the hardest braking, would cross."""
        stop_time = _greatest(velocity / self._envelope.model.max_acceleration)[0]
        room = self._envelope.margins(q + velocity * (period + stop_time / 2)) - self._least
        first = int(room.argmin())
        return self._envelope.names[first] if room[first] < 0.0 else None
