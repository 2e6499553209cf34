"""The emulator for each `protocol` of an arm file, imported on first use."""

from collections.abc import Sequence
from pkgutil import resolve_name

import numpy as np

from armctl.formats.calibration import Calibration
from armctl.formats.description import Description
from armctl.sim.device import Device

DEVICES = {
    "feetech": "feetech:StsDevice",
    "feetech-scs": "feetech:ScsDevice",
    "dynamixel": "dynamixel:XDevice",
    "dynamixel1": "dynamixel:AxDevice",
    "lx16a": "lx16a:Lx16aDevice",
    "maestro": "maestro:MaestroDevice",
    "ssc32": "ssc32:Ssc32Device",
    "arduino": "arduino:ArduinoDevice",
    "generic": "feetech:GenericDevice",
}


def emulate(arm: Description, calibration: Calibration, q: Sequence[float] | None = None) -> Device:
    """Return the arm's device, standing limp at q or else at its usual starting pose."""
    kind: type[Device] = resolve_name(f"armctl.sim.{DEVICES[arm.bus.protocol]}")
    device = kind(calibration, arm.values_at(kind.starting_pose if q is None else np.array(q)))
    device.baud = arm.bus.baud or device.baud
    return device
