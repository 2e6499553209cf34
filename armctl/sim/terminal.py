"""An emulated device behind a pseudo-terminal, which any program can open as a serial port."""

import contextlib
import os
import select
import threading
import time
from typing import Self

from armctl.errors import DeviceError
from armctl.sim.wire import Wire


def has_terminals() -> bool:
    return hasattr(os, "openpty")


class Terminal:
    """Serves on a thread of its own while it is entered."""

    def __init__(self, wire: Wire) -> None:
        self.wire = wire
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="armctl sim", daemon=True)

    def __enter__(self) -> Self:
        if not has_terminals():
            raise DeviceError("this system has no pseudo-terminals. Use `--port sim` instead.")
        import tty  # Windows has no such module.

        # The far end stays open here too, so that the port outlives each program that uses it.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        self.port = os.ttyname(self._far)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        os.close(self._near)
        os.close(self._far)

    def _serve(self) -> None:
        while not self._stop.is_set():
            if not select.select([self._near], [], [], 0.02)[0]:
                self.wire.device.advance(time.perf_counter())
                continue
            with contextlib.suppress(BlockingIOError):  # Nobody is reading: the bytes are lost.
                due, answer = self.wire.carry(os.read(self._near, 4096), time.perf_counter())
                if answer:
                    time.sleep(max(due - time.perf_counter(), 0.0))
                    os.write(self._near, answer)
