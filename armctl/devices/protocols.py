"""The driver for each `protocol` of an arm file."""

from armctl.devices.driver import Driver
from armctl.devices.feetech import GenericDriver, StsDriver

DRIVERS: dict[str, type[Driver]] = {
    "feetech": StsDriver,
    "generic": GenericDriver,
}
