"""The driver that all register servos share.

It writes only by sync write and then reads back, since servos can be set not to acknowledge.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from armctl.devices.bus import Bus
from armctl.devices.driver import Alarm, Driver, Identity, Sample
from armctl.devices.link import Link
from armctl.errors import DeviceError
from armctl.formats.calibration import Encoder
from armctl.formats.lerobot import Stored
from armctl.formats.schema import BusSection
from armctl.formats.servo import Servo
from firmware_protocol.framing import Packet
from firmware_protocol.registers import Register, Table

TRIES = 5

Block = tuple[int, bytes]  # A reply's error flags and data.


class RegisterDriver(Driver):
    table: ClassVar[Table]
    default_baud = 1_000_000

    def __init__(self, link: Link, servos: Sequence[Servo], settings: BusSection) -> None:
        super().__init__(link, servos, settings)
        self._framing = self.table.framing
        self.bus = Bus(link, self._framing)
        self._order = list(self.servos)
        self._reply_overhead = len(self._framing.pack(self._framing.reply(0, 0)))
        self._speeds: dict[int, int] = {}
        self._safe: dict[int, tuple[int, int, int]] = {}  # Least and most volts, most heat.

    async def identify(self) -> dict[int, Identity]:
        table = self.table
        self.bus.be_patient()
        await self._detect_echo()
        models = {
            i: self._check_model(i, model) for i, model in (await self.get(table.model)).items()
        }
        health = [
            await self.get(r) for r in (table.min_voltage, table.max_voltage, table.max_temperature)
        ]
        self._safe = {i: (health[0][i], health[1][i], health[2][i]) for i in self.servos}
        lows, highs = await self.get(table.min_position), await self.get(table.max_position)
        offsets = await self.get(table.offset) if table.offset else {}
        encoder = Encoder(table.ticks_per_radian, 0, table.last_tick)
        return {
            i: Identity(models[i], encoder, Stored(lows[i], highs[i], offsets.get(i, 0)))
            for i in self.servos
        }

    async def read(self) -> dict[int, Sample | None]:
        start = self.table.speed.address
        blocks = await self._read_blocks(self._order, start, self.table.temperature.end - start)
        missing = [i for i in self._order if i not in blocks]
        if missing:  # A missing servo may hold up those asked after it, so it goes last.
            self._order.remove(missing[0])
            self._order.append(missing[0])
        return {i: self._sample(i, *blocks[i]) if i in blocks else None for i in self.servos}

    async def prepare(self, speeds: Mapping[int, float]) -> None:
        await self.put(self.table.return_delay, dict.fromkeys(self.servos, 0), required=False)
        # Never 0, which means either "stop" or "flat out". A restart clears it, and so shows.
        self._speeds = {i: max(self._speed_units(i, speed), 1) for i, speed in speeds.items()}
        await self.put(self.table.speed, self._speeds)

    async def held(self) -> dict[int, int]:
        torque, goals = await self.get(self.table.torque), await self.get(self.table.goal)
        return {i: goal for i, goal in goals.items() if torque[i]}

    async def enable(self, goals: Mapping[int, int]) -> None:
        await self.put(self.table.goal, goals)
        await self.put(self.table.torque, dict.fromkeys(goals, 1))

    def write(self, goals: Mapping[int, int]) -> None:
        self.bus.send(self._framing.sync_write(self.table.goal, goals))

    async def release(self) -> None:
        await self.put(self.table.torque, dict.fromkeys(self.servos, 0))

    @property
    def write_size(self) -> int:
        goals = dict.fromkeys(self.servos, 0)
        return len(self._framing.pack(self._framing.sync_write(self.table.goal, goals)))

    async def get(self, register: Register, ids: Sequence[int] | None = None) -> dict[int, int]:
        """Read a register of each servo, until two readings agree: a checksum is only a byte."""
        values, heard = {}, b""
        for servo_id in self.servos if ids is None else ids:
            seen: list[int] = []
            for attempt in range(3 * TRIES):
                blocks = await self._read_one(servo_id, register.address, register.size)
                seen += [register.decode(data, register.address) for _, data in blocks.values()]
                heard = heard or (b"" if self.bus.echoes else self.bus.heard)
                if len(set(seen)) < len(seen):
                    values[servo_id] = seen[-1]
                if servo_id in values or (not seen and attempt + 1 == TRIES):
                    break
        if missing := [i for i in (self.servos if ids is None else ids) if i not in values]:
            raise self.silence(missing, heard)
        return values

    async def put(
        self, register: Register, values: Mapping[int, int], required: bool = True
    ) -> None:
        """Write a register of each servo, and see that it took."""
        for _ in range(TRIES if required else 1):
            if not values:
                return
            self.bus.send(self._framing.sync_write(register, values))
            found = await self.get(register, list(values))
            values = {i: value for i, value in values.items() if found[i] != value}
        if values and required:
            raise DeviceError(
                f"{self.servos[next(iter(values))]} does not accept a write to register "
                f"{register.address}. Check that its id is its own, and switch it off and on."
            )

    async def _detect_echo(self) -> None:
        """An echo is a valid packet and can pass for a reply, but this request's for no model's."""
        model = self.table.model
        request = self._framing.read(self._order[0], model.address, model.size)
        self.bus.echoes = False
        for _ in range(TRIES):
            first = await self.bus.ask(request, [request.id], 16, lambda packet: packet)
            if self._framing.pack(request) in self.bus.heard:
                self.bus.echoes = True
                await self.bus.ask(request, [request.id], 16, lambda _: None)  # Let replies drain.
            if first and self.bus.heard:
                return

    def _check_model(self, servo_id: int, number: int) -> str:
        servo, name = self.servos[servo_id], self.table.models.get(number)
        if name is None or (servo.model or name).upper() != name.upper():
            expected = servo.model or " or ".join(self.table.models.values())
            raise DeviceError(
                f"{servo} is model {name or number}, but the arm file expects {expected}. Check "
                "the port, and the arm file's [bus] protocol and `servo` keys."
            )
        return name

    def _speed_units(self, servo_id: int, ticks_per_second: float) -> int:
        return min(round(ticks_per_second / self.table.ticks_per_speed), 32767)

    def _sample(self, servo_id: int, flags: int, data: bytes) -> Sample:
        table, start = self.table, self.table.speed.address
        volts, celsius = table.voltage.decode(data, start), table.temperature.decode(data, start)
        least_volts, most_volts, most_celsius = self._safe[servo_id]
        kind = (
            next((kind for bit, kind in table.alarms.items() if flags & bit), None)
            if flags
            else None
        )
        if not least_volts <= volts <= most_volts:  # Its flags can be set to hide these.
            kind = "voltage"
        elif celsius > most_celsius:
            kind = "heat"
        return Sample(
            table.position.decode(data, start),
            table.speed.decode(data, start) == self._speeds.get(servo_id),
            Alarm(kind, f" ({volts / 10:g} V, {celsius} C)") if kind else None,
            volts / 10,
            celsius,
        )

    async def _read_blocks(self, ids: Sequence[int], address: int, size: int) -> dict[int, Block]:
        return await self._ask(self._framing.sync_read(ids, address, size), ids, size)

    async def _read_one(self, servo_id: int, address: int, size: int) -> dict[int, Block]:
        return await self._ask(self._framing.read(servo_id, address, size), [servo_id], size)

    async def _ask(self, request: Packet, ids: Sequence[int], size: int) -> dict[int, Block]:
        def interpret(packet: Packet) -> Block | None:
            status = self._framing.status(packet)
            return status if status and len(status[1]) == size else None

        return await self.bus.ask(request, ids, size + self._reply_overhead, interpret)
