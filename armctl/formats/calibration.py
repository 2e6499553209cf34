"""Settling each servo's mapping from its arm file, a LeRobot file and the servo's own memory."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from armctl.errors import ConfigError
from armctl.formats.lerobot import Entry, Stored, read_lerobot
from armctl.formats.servo import Mapping, Servo

_NEARLY_A_TURN = math.radians(295)  # LeRobot records no range for joints that turn this far.


@dataclass(frozen=True)
class Encoder:
    """A kind of servo's device units."""

    per_radian: float
    first: int
    last: int
    is_pulse: bool = False  # Microseconds, to a servo that has no memory.
    has_drive_mode: bool = False  # LeRobot mirrors such a servo inside it, not in software.

    @property
    def slides(self) -> bool:
        """Whether it has room for any travel, as only the generic emulated servo has."""
        return self.last > 2**24


class Calibration:
    """The servos of an arm, with a LeRobot file laid over them if one is given."""

    def __init__(self, servos: Sequence[Servo], path: Path | None) -> None:
        self._path = path
        entries = read_lerobot(path) if path else {}
        missing = [servo.name for servo in servos if servo.name not in entries]
        if path and missing:
            raise ConfigError(
                f"{path} calibrates {', '.join(entries) or 'nothing'}, but this arm also has "
                f"{', '.join(missing)}. Use the file that was made for this arm."
            )
        self._entries = {servo.name: entries.get(servo.name, Entry()) for servo in servos}
        self.servos = tuple(self._with_id(servo) for servo in servos)
        if len({servo.id for servo in self.servos}) < len(servos):
            raise ConfigError(f"{path} gives two motors the same id. Calibrate the arm again.")

    def expected(self, servo: Servo) -> Stored | None:
        """Return what a servo holds that fits the files, if they ask for anything."""
        stored = self._entries[servo.name].stored
        if stored is None and servo.homing_offset and servo.range:
            return Stored(*servo.range, servo.homing_offset)
        return stored

    def mapping(self, servo: Servo, stored: Stored, encoder: Encoder) -> Mapping:
        """Return a servo's mapping, or refuse one that is uncalibrated or not the file's."""
        entry = self._entries[servo.name]
        if (entry.stored or stored) != stored or (entry.zero is not None and stored.offset):
            raise ConfigError(
                f"{self._path} is not this arm's calibration: {servo} holds {stored}, but the file "
                f"has {entry.stored or 'no offset'}. Use the right file (a leader's and a "
                "follower's look alike), or leave it out to use what the servos hold."
            )
        if servo.homing_offset not in (None, stored.offset):
            raise ConfigError(
                f"{servo} holds the homing offset {stored.offset}, but was calibrated with "
                f"{servo.homing_offset}, so its zero is wrong. Use the file that was made for this "
                "arm, or run `armctl calibrate` again."
            )
        zero, slope = self._line(servo, entry, stored, encoder)
        ends = [
            (encoder.first, encoder.last),
            (stored.low, stored.high),
            servo.range or (-math.inf, math.inf),
        ]
        low, high = max(end[0] for end in ends), min(end[1] for end in ends)
        mapping = Mapping(zero, slope, (int(low), int(high)), servo.table)
        if low >= high or max(mapping.travel[0], servo.travel[0]) >= min(
            mapping.travel[1], servo.travel[1]
        ):
            raise ConfigError(
                f"{servo} has no travel left: its limits lie outside the range {low}..{high} that "
                "may be sent. Check its zero, sign and range, or run `armctl calibrate`."
            )
        return mapping

    def _with_id(self, servo: Servo) -> Servo:
        servo_id = self._entries[servo.name].id
        return servo if servo_id is None else replace(servo, id=servo_id)

    def _line(
        self, servo: Servo, entry: Entry, stored: Stored, encoder: Encoder
    ) -> tuple[float, float]:
        if servo.table:
            (first, start), (last, end) = servo.table[0], servo.table[-1]
            slope = (end - start) / (last - first)
            return start - slope * first, slope
        if servo.scale is None and servo.unit == "m" and not encoder.slides:
            raise ConfigError(
                f"{servo} slides, so its arm file must give its scale, in units a metre."
            )
        slope = servo.sign * (servo.scale or encoder.per_radian)
        if entry.zero is not None and entry.stroke:
            return entry.zero, entry.stroke
        if entry.zero is not None:
            slope *= -1 if entry.mirrored else 1
            return entry.zero - slope * servo.middle, slope
        if servo.zero is not None:
            return servo.zero, slope
        unbounded = stored.high - stored.low >= encoder.last - encoder.first
        if unbounded and encoder.is_pulse:
            needs = (
                "`closed` and `open` pulses"
                if servo.is_gripper
                else "`zero` pulse with `sign` and `scale`, or a `table` of angles and pulses"
            )
            raise ConfigError(
                f"the arm is not calibrated: {servo} is a PWM servo, which cannot say where it is. "
                f"In the arm file, give its {needs}, in microseconds."
            )
        turns_fully = servo.unit == "rad" and servo.travel[1] - servo.travel[0] > _NEARLY_A_TURN
        if unbounded and not (stored.offset and (turns_fully or entry.stored)):
            raise ConfigError(
                f"the arm is not calibrated: {servo} holds the factory's {stored}, so its zero is "
                "unknown. Run `armctl calibrate`, or calibrate the arm with LeRobot."
            )
        if servo.is_gripper:
            mirrored = entry.mirrored and not encoder.has_drive_mode
            ends = (stored.low, stored.high)[:: -servo.sign if mirrored else servo.sign]
            return ends[0], ends[1] - ends[0]
        return (stored.low + stored.high) / 2 - slope * servo.middle, slope
