"""A broker inside the process, for when there is no Mosquitto."""

import asyncio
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


class _Amqtt(amqtt.broker.Broker):  # type: ignore[misc]
    """Mends two ways in which amqtt loses the message of a client that leaves at once."""

    async def _publish_retained_messages_for_subscription(self, wanted: Any, session: Any) -> None:
        """amqtt sends a newcomer what others subscribed to, and a failed write ends its reading."""
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(wanted[0], ())):
            await super()._publish_retained_messages_for_subscription(wanted, session)

    async def _client_message_loop(self, session: Any, handler: Any) -> None:
        """amqtt acts on a disconnection before the messages that came ahead of it."""
        disconnection = handler.wait_disconnect

        async def disconnection_after_delivery() -> Any:
            packet, waiting = await disconnection(), None
            while waiting != (waiting := session.delivered_message_queue.qsize()):
                await asyncio.sleep(0.01)
            return packet

        handler.wait_disconnect = disconnection_after_delivery
        await super()._client_message_loop(session, handler)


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
    broker = _Amqtt(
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
    address.is_embedded = True
    try:
        yield
    finally:
        await broker.shutdown()
