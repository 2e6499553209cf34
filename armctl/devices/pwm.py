"""What controllers of hobby servos share. Their unit is a microsecond of pulse."""

import math
from collections.abc import Mapping, Sequence

from armctl.devices.driver import Driver, Identity, Sample
from armctl.devices.link import Link
from armctl.formats.calibration import Encoder
from armctl.formats.lerobot import Stored
from armctl.formats.schema import BusSection
from armctl.formats.servo import Servo

PULSES = Encoder(2000 / math.pi, 500, 2500, is_pulse=True)


class PwmDriver(Driver):
    """With no feedback, a position is the last pulse sent, or before any the park pose's."""

    measures = False

    def __init__(self, link: Link, servos: Sequence[Servo], settings: BusSection) -> None:
        super().__init__(link, servos, settings)
        self.pulses: dict[int, int] = {}

    def assume(self, positions: Mapping[int, int]) -> None:
        self.pulses = dict(positions) | self.pulses

    def identities(self, board: str) -> dict[int, Identity]:
        return dict.fromkeys(
            self.servos, Identity(board, PULSES, Stored(PULSES.first, PULSES.last))
        )

    def samples(self, answered: bool, prepared: bool = True) -> dict[int, Sample | None]:
        """Return a reading, in which the board's answer stands for all its servos'."""
        return {i: Sample(self.pulses[i], prepared) if answered else None for i in self.servos}
