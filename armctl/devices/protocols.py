"""The driver for each `protocol` of an arm file, imported on first use."""

from pkgutil import resolve_name

from armctl.devices.driver import Driver

DRIVERS = {
    "feetech": "feetech:StsDriver",
    "feetech-scs": "feetech:ScsDriver",
    "dynamixel": "dynamixel:XDriver",
    "dynamixel1": "dynamixel:AxDriver",
    "lx16a": "lx16a:Lx16aDriver",
    "maestro": "maestro:MaestroDriver",
    "ssc32": "ssc32:Ssc32Driver",
    "arduino": "arduino:ArduinoDriver",
    "generic": "feetech:GenericDriver",
}


def driver_for(protocol: str) -> type[Driver]:
    driver: type[Driver] = resolve_name(f"armctl.devices.{DRIVERS[protocol]}")
    return driver
