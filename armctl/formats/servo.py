"""One actuator: where it is on the bus, and how its device units map to its value."""

from dataclasses import dataclass

GRIPPER = "gripper"


@dataclass(frozen=True, kw_only=True)
class Servo:
    """What an arm file says of a servo. A value is radians or metres, or a gripper's opening."""

    name: str
    id: int
    model: str | None = None
    zero: float | None = None  # Device units at value 0.
    sign: int = 1
    scale: float | None = None  # Device units for each unit of value.
    range: tuple[int, int] | None = None  # Device units that may be sent.
    table: tuple[
        tuple[float, float], ...
    ] = ()  # Values and their device units, in place of a line.
    backlash: float = 0.0
    shadow: int | None = None  # The id of a second servo on the same joint.
    extended: bool = False  # Its position may leave one turn.
    middle: float = 0.0  # The value at the middle of a calibrated range.
    travel: tuple[float, float] = (0.0, 1.0)
    max_velocity: float = 1.0
    tolerance: float = 0.15  # How far it may sag from its goal and still be there.
    unit: str = ""  # "rad", "m", or none for a gripper.

    @property
    def is_gripper(self) -> bool:
        return not self.unit

    def __str__(self) -> str:
        return f"joint {self.name!r} (servo {self.id})"


@dataclass(frozen=True)
class Mapping:
    """A calibrated servo's device units against its value."""

    zero: float
    slope: float  # Device units for each unit of value, signed.
    range: tuple[int, int]

    def units(self, value: float) -> float:
        return self.zero + self.slope * value

    def value(self, units: float) -> float:
        return (units - self.zero) / self.slope

    @property
    def steepness(self) -> float:
        return abs(self.slope)

    @property
    def travel(self) -> tuple[float, float]:
        low, high = sorted(map(self.value, self.range))
        return low, high
