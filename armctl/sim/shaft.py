"""One servo's motor and gears, in device units."""

import math
from dataclasses import dataclass

_STEP = 0.005
_AMBIENT, _STALLED_RISE, _WARMING_TIME = 25.0, 220.0, 60.0  # Celsius, Celsius and seconds.


@dataclass
class Shaft:
    """Chases its goal with a lag, within a speed and an acceleration."""

    position: float
    top_speed: float
    top_acceleration: float
    stiffness: float  # The share of full drive for each unit of error.
    lag: float = 0.025
    goal: float | None = None  # None is limp: the gears' friction holds it.
    speed_cap: float = math.inf
    acceleration_cap: float = math.inf
    drive_cap: float = 1.0
    sag: float = 0.0  # Gravity holds it this far from its goal.
    backlash: float = 0.0
    blocked: bool = False
    velocity: float = 0.0
    celsius: float = _AMBIENT
    slack: float = 0.0  # The output's lead over the motor, within the backlash.

    @property
    def output(self) -> float:
        """Where the link truly is."""
        return self.position + self.slack

    @property
    def drive(self) -> float:
        """The share of full power that pushes against a load, with its sign."""
        if self.goal is None:
            return 0.0
        strain = self.goal - self.position - self.velocity * self.lag
        return max(-self.drive_cap, min(strain * self.stiffness, self.drive_cap))

    def advance(self, seconds: float) -> None:
        steady = _AMBIENT + _STALLED_RISE * self.drive**2
        self.celsius += (steady - self.celsius) * min(seconds / _WARMING_TIME, 1.0)
        if self.goal is None or self.blocked:
            self.velocity = 0.0
            return
        steps, rest = math.ceil(seconds / _STEP), self.goal + self.sag
        for _ in range(steps):
            if abs(rest - self.position) < 1e-3 and abs(self.velocity) < 0.1:
                self.velocity = 0.0
                return
            self._chase(rest - self.position, seconds / steps)

    def _chase(self, error: float, dt: float) -> None:
        acceleration = min(self.top_acceleration, self.acceleration_cap)
        speed = min(
            abs(error) / self.lag,
            math.sqrt(2 * acceleration * abs(error)),
            self.top_speed,
            self.speed_cap,
        )
        change = math.copysign(speed, error) - self.velocity
        self.velocity += max(-acceleration * dt, min(change, acceleration * dt))
        self.position += self.velocity * dt
        if self.backlash:
            self.slack = max(
                -self.backlash / 2, min(self.slack - self.velocity * dt, self.backlash / 2)
            )
