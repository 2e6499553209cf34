"""Asking a bus which servos are on it, with reads alone."""

import asyncio
from collections.abc import Callable, Iterable
from typing import NamedTuple

from armctl.devices.link import Link
from firmware_protocol import dynamixel, feetech, lx16a
from firmware_protocol.framing import Decoder, Framing, Packet

TABLES = {
    # The AX-12A comes first: its id and baud code lie where Feetech's model does.
    "dynamixel1": dynamixel.AX,
    "feetech": feetech.STS,
    "feetech-scs": feetech.SCS,
    "generic": feetech.GENERIC,
    "dynamixel": dynamixel.X,
}
_HEAD = 5  # Bytes from address 0. They hold every table's model, and no echo has that many.
_LONGEST_REPLY = 16  # Bytes.
_TURNAROUND = 0.003  # Seconds for a servo's return delay and a USB frame.
_LATE = 0.1  # Seconds after the last request. An adapter may hold a reply for 16 ms.


class Found(NamedTuple):
    id: int
    protocol: str | None  # None for a model whose registers are unknown.
    model: str


class Family(NamedTuple):
    """Protocols that share their frames, so that one question serves them all."""

    name: str
    framing: Framing
    last_id: int
    question: Callable[[int], Packet]
    recognise: Callable[[Packet], Found | None]

    @property
    def ids(self) -> range:
        return range(self.last_id + 1)


def _register_family(name: str, last_id: int, *protocols: str) -> Family:
    framing = TABLES[protocols[0]].framing

    def recognise(packet: Packet) -> Found | None:
        status = framing.status(packet)
        if status is None or len(status[1]) != _HEAD:
            return None
        for protocol in protocols:
            table = TABLES[protocol]
            if model := table.models.get(table.model.decode(status[1], 0)):
                return Found(packet.id, protocol, model)
        return Found(packet.id, None, f"unknown (its memory begins {status[1].hex(' ')})")

    return Family(name, framing, last_id, lambda i: framing.read(i, 0, _HEAD), recognise)


def _recognise_lx16a(packet: Packet) -> Found | None:
    is_reply = packet.code == lx16a.ID.read and lx16a.ID.decode(packet.params) == (packet.id,)
    return Found(packet.id, "lx16a", lx16a.MODEL) if is_reply else None


FEETECH_OR_AX = _register_family(
    "Feetech or Dynamixel 1.0", 253, "dynamixel1", "feetech", "feetech-scs", "generic"
)
DYNAMIXEL = _register_family("Dynamixel 2.0", 252, "dynamixel")
LX16A = Family("LX-16A", lx16a.FRAMING, 253, lambda i: Packet(i, lx16a.ID.read), _recognise_lx16a)


def family_of(protocol: str) -> Family:
    return {"dynamixel": DYNAMIXEL, "lx16a": LX16A}.get(protocol, FEETECH_OR_AX)


async def gather(link: Link, framing: Framing, requests: Iterable[Packet]) -> list[Packet]:
    """Send requests, and return all that comes back, echoes included.

    Each gets only its time on the wire. Replies name their servo, so late ones still count, and
    the adapter's latency is paid once and not for each id.
    """
    clock, decoder = asyncio.get_running_loop().time, Decoder(framing)
    packets: list[Packet] = []

    async def listen(seconds: float) -> None:
        deadline = clock() + seconds
        while True:
            packets.extend(decoder.feed(await link.read(deadline)))
            if clock() >= deadline - 1e-6:
                return

    link.discard()
    for frame in map(framing.pack, requests):
        link.write(frame)
        await listen(link.wire_time(len(frame) + _LONGEST_REPLY) + _TURNAROUND)
    await listen(_LATE)
    return packets + decoder.flush()


async def sweep(link: Link, family: Family, ids: Iterable[int]) -> dict[int, Found]:
    """Return the servos that answer among these ids."""
    asked = list(ids)
    packets = await gather(link, family.framing, map(family.question, asked))
    return {
        found.id: found for found in map(family.recognise, packets) if found and found.id in asked
    }


async def roll_call(link: Link, family: Family, ids: Iterable[int]) -> dict[int, Found]:
    """Sweep, and ask the silent again, since a reply can be lost."""
    asked = list(ids)
    found: dict[int, Found] = {}
    for _ in range(3):
        if silent := [i for i in asked if i not in found]:
            found |= await sweep(link, family, silent)
    return found
