"""Arms over MQTT. Only `connect` is public."""

from armctl.remote.client import connect

__all__ = ["connect"]
