"""A stand-in for a serial port, with an emulated device in the same process."""

import asyncio
from collections.abc import Callable
from typing import Protocol, runtime_checkable

from armctl.errors import DeviceError
from armctl.sim.wire import Wire


@runtime_checkable
class Rebooting(Protocol):
    """A board that starts afresh whenever its port is opened."""

    def reboot(self) -> tuple[float, bytes]:
        """Return how long that takes, and the text that is then printed."""


class EmulatedPort:
    name = "sim"

    def __init__(self, wire: Wire) -> None:
        self.wire, self.has_wire = wire, wire.timed
        self.plugged = True
        self.taps: list[Callable[[float, bytes], None]] = []  # Each sees what the host sends.
        self._received: Callable[[bytes], None] | None = None

    def open(self, baud: int, received: Callable[[bytes], None], lost: Callable[[], None]) -> None:
        if not self.plugged:
            raise DeviceError("the simulated device is unplugged. Plug it in.")
        self._baud, self._received = baud, received
        if isinstance(device := self.wire.device, Rebooting):
            loop = asyncio.get_running_loop()
            device.advance(loop.time())
            delay, text = device.reboot()
            loop.call_later(delay, self._deliver, text if baud == device.baud else bytes(len(text)))

    def write(self, data: bytes) -> None:
        if not self.plugged:
            raise OSError("unplugged")
        loop = asyncio.get_running_loop()
        now = loop.time()
        for tap in self.taps:
            tap(now, data)
        due, answer = self.wire.carry(data, now, self._baud)
        if answer and due > now:
            loop.call_at(due, self._deliver, answer)
        elif answer:
            self._deliver(answer)

    def close(self) -> None:
        self._received = None

    def _deliver(self, answer: bytes) -> None:
        if self.plugged and self._received:
            self._received(answer)
