"""What can go wrong. People read the message; programs read the type and its attributes."""

import difflib
from collections.abc import Iterable


class ArmError(Exception):
    """The base of every error that armctl raises, but for a malformed argument's ValueError."""


class ConfigError(ArmError):
    """A preset, file or setting is missing, malformed or at odds with the device."""


class UnreachableError(ArmError):
    """No joint values within the limits put the tool on the target.

    `residual` is the nearest miss: metres where the position is missed, else radians.
    """

    def __init__(self, message: str, residual: float = float("nan")) -> None:
        super().__init__(message)
        self.residual = residual


class LimitError(ArmError):
    """A move would cross a joint limit, an actuator's range or a workspace boundary."""


class StoppedError(ArmError):
    """A move was interrupted by `stop`, a stream or the end of the connection."""


class DeviceError(ArmError):
    """The port or a servo cannot be used."""


class LinkLostError(DeviceError):
    """The device stopped answering."""


class FaultError(ArmError):
    """A fault is latched. Only `reset` clears it."""


def suggest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name and lists them all."""
    names = list(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=1)
    guess = f"Did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(names)}."
