"""A broker inside the process, for when there is no Mosquitto."""

import ipaddress
import logging
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from typing import Any

import amqtt.broker
from amqtt.errors import BrokerError
from amqtt.plugins.base import BaseAuthPlugin

from armctl.errors import ConfigError, DeviceError
from armctl.remote.broker import Broker


class Doorkeeper(BaseAuthPlugin):  # type: ignore[misc]
    """Admits anyone if no password is set, and otherwise only those who know it."""

    @dataclass
    class Config:
        login: str = field(default="", repr=False)

    async def authenticate(self, *, session: Any) -> bool:
        offered = f"{session.username}\0{session.password}"
        return not self.config.login or secrets.compare_digest(
            offered.encode(), self.config.login.encode()
        )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"mqtt://127.0.0.1:{probe.getsockname()[1]}"


@asynccontextmanager
async def embedded_broker(address: Broker) -> AsyncIterator[None]:
    """Listen at an address while entered."""
    login = f"{address.user}\0{address.password}" if address.user and address.password else ""
    if address.tls:
        raise ConfigError("the embedded broker has no TLS. Use Mosquitto, with --broker.")
    if not login and not is_loopback(address.host):
        raise ConfigError(
            f"anyone who reaches {address.url} could drive the arm. Set ARMCTL_MQTT_USER and "
            "ARMCTL_MQTT_PASSWORD, or better use Mosquitto with TLS."
        )
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = amqtt.broker.Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": address.url.removeprefix("mqtt://")}},
            "plugins": {f"{__name__}.Doorkeeper": {"login": login}},
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        raise DeviceError(
            f"cannot listen at {address.url}: {error.__cause__ or error}. If a broker is there "
            f"already, use --broker {address.url}; else choose another port with --listen."
        ) from None
    try:
        yield
    finally:
        await broker.shutdown()
