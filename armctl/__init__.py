"""Industrial motion and safety for planar and hobby robot arms.

The names in `__all__` are public. Every other module may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from armctl.errors import (
    ArmError,
    ConfigError,
    DeviceError,
    FaultError,
    LimitError,
    LinkLostError,
    StoppedError,
    UnreachableError,
)

if TYPE_CHECKING:
    from armctl import remote, rotations, testing
    from armctl.control.arm import Arm
    from armctl.control.blocking import BlockingArm
    from armctl.control.connection import connect
    from armctl.control.state import State
    from armctl.formats.arm_file import load
    from armctl.kinematics.model import Model
    from armctl.kinematics.rotations import pose
    from armctl.kinematics.target import Target

__all__ = [
    "Arm",
    "ArmError",
    "BlockingArm",
    "ConfigError",
    "DeviceError",
    "FaultError",
    "LimitError",
    "LinkLostError",
    "Model",
    "State",
    "StoppedError",
    "Target",
    "UnreachableError",
    "connect",
    "load",
    "pose",
    "remote",
    "rotations",
    "testing",
]

# Imported on first use, so that `armctl --help` does not wait for numba.
_HOMES = {
    "Arm": "control.arm",
    "BlockingArm": "control.blocking",
    "Model": "kinematics.model",
    "State": "control.state",
    "Target": "kinematics.target",
    "connect": "control.connection",
    "load": "formats.arm_file",
    "pose": "kinematics.rotations",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"armctl.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"armctl.{name}")
    raise AttributeError(f"module 'armctl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
