"""The emulator for each `protocol` of an arm file."""

from collections.abc import Sequence

from armctl.formats.calibration import Calibration
from armctl.formats.description import Description
from armctl.sim.device import Device
from armctl.sim.feetech import GenericDevice, StsDevice

DEVICES: dict[str, type[Device]] = {
    "feetech": StsDevice,
    "generic": GenericDevice,
}


def emulate(arm: Description, calibration: Calibration, q: Sequence[float] | None = None) -> Device:
    """Return the arm's device, standing limp at q or at home, with its gripper half open."""
    values = [*(arm.poses["home"] if q is None else q), *[0.5] * arm.has_gripper]
    device = DEVICES[arm.bus.protocol](calibration, values)
    device.baud = arm.bus.baud or device.baud
    return device
