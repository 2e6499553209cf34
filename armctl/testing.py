"""A simulated arm on virtual time, for tests."""

import asyncio
import concurrent.futures
import random
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from armctl.control.connection import PathLike, set_up
from armctl.control.lifetime import Connection
from armctl.control.session import OnExit, Session
from armctl.errors import suggest
from armctl.formats.arm_file import Source, read_arm
from armctl.kinematics.arrays import Array, number
from armctl.kinematics.model import JointValues
from armctl.sim.clock import VirtualLoop
from armctl.sim.device import Motor
from armctl.sim.port import EmulatedPort
from armctl.sim.protocols import emulate
from armctl.sim.wire import Wire

__all__ = ["Simulation", "Trace"]

Result = TypeVar("Result")


class _VirtualHost:
    """Runs everything on the caller's thread, planning included, so that runs can be repeated."""

    def __init__(self) -> None:
        self.loop: asyncio.AbstractEventLoop = VirtualLoop()

    def wait(self, future: concurrent.futures.Future[Result]) -> Result:
        return self.loop.run_until_complete(asyncio.wrap_future(future, loop=self.loop))

    async def offload(self, work: Callable[[], Result]) -> Result:
        return work()

    async def sleep_until(self, due: float) -> None:
        await asyncio.sleep(due - self.loop.time())

    def close(self) -> None:
        pass


class Trace:
    """The true joint values, and those commanded, at every tick."""

    def __init__(self, dof: int) -> None:
        self._dof = dof
        self._rows: list[list[float]] = []

    @property
    def t(self) -> Array:
        return self._table()[:, 0]

    @property
    def q(self) -> Array:
        return self._table()[:, 1 : 1 + self._dof]

    @property
    def q_cmd(self) -> Array:
        return self._table()[:, 1 + self._dof :]

    def _table(self) -> Array:
        return np.array(self._rows).reshape(-1, 1 + 2 * self._dof)


class Simulation:
    """An emulated device behind the real driver. The same seed gives the same bytes."""

    def __init__(
        self,
        arm: Source,
        seed: int = 0,
        *,
        start: JointValues | None = None,
        calibration: PathLike | None = None,
        rate: float | None = None,
        on_exit: OnExit = "hold",
        record: PathLike | None = None,
        base: str | None = None,
        tip: str | None = None,
    ) -> None:
        description = read_arm(arm, base, tip)
        self.model, self.seed = description.model, seed
        setup = set_up(description, "sim", calibration, rate, on_exit, record)
        q = (
            None
            if start is None
            else self.model.joint_values(start, description.poses["home"]).tolist()
        )
        self._device = emulate(description, setup.calibration, q)
        self._wire = Wire(self._device, chance=random.Random(seed))
        self._port = EmulatedPort(self._wire)
        self._setup = replace(setup, port=self._port)
        self._host = _VirtualHost()
        self._sag = 0.0
        self._last_q = description.poses["home"] if q is None else np.array(q)
        self.trace = Trace(self.model.dof)

    def __del__(self) -> None:
        if hasattr(self, "_host"):
            self._host.loop.close()

    def run(self, scenario: Callable[[Any], Any]) -> Any:
        """Connect, call `scenario(arm)` and disconnect. Return its result."""
        connection = Connection(lambda host: Session(self._setup, host), lambda: self._host)

        async def run_async() -> Any:
            async with connection as arm:
                self._watch(connection)
                return await scenario(arm)

        return self._host.loop.run_until_complete(run_async())

    @property
    def q(self) -> Array:
        """The true joint values now."""
        self._catch_up()
        values = np.array([motor.value for motor in self._device.motors[: self.model.dof]])
        self._last_q = self.model.transmission.joints(values, self._last_q)
        return self._last_q.copy()

    @property
    def gripper(self) -> float:
        """The gripper's true opening now."""
        return self._motors("gripper")[0].value

    @property
    def _effort(self) -> dict[str, float | None]:
        """The share of full power with which each servo pushes now, or None where it is limp."""
        return {
            motor.servo.name: None if motor.shaft.goal is None else abs(motor.shaft.drive)
            for motor in self._motors(None)
        }

    def block(self, joint: str) -> None:
        """Hold a joint, or the gripper, fast where it is."""
        self._motors(joint)[0].shaft.blocked = True

    def unblock(self, joint: str | None = None) -> None:
        for motor in self._motors(joint):
            motor.shaft.blocked = False

    def unplug(self) -> None:
        self._port.plugged = False

    def plug_in(self) -> None:
        self._port.plugged = True

    def silence(self, joint: str | None = None, silent: bool = True) -> None:
        """Cut a servo's data line, or every servo's. `silent=False` mends it."""
        for motor in self._motors(joint):
            motor.silent = silent

    def overheat(self, joint: str, celsius: float = 95.0) -> None:
        """Set a servo's temperature. It cools by itself within a minute."""
        self._motors(joint)[0].shaft.celsius = celsius

    def brown_out(self, joint: str | None = None) -> None:
        """Let the power dip, so that one servo restarts, or all do."""
        for motor in self._motors(joint):
            self._device.restart(motor)

    def supply(self, volts: float) -> None:
        """Set the supply voltage that the servos measure."""
        for motor in self._motors(None):
            motor.volts = number(volts, "volts", 0, 25)

    def noise(self, drop: float = 0.0, corrupt: float = 0.0) -> None:
        """Set the chances that a packet loses bytes, and that it has one changed."""
        self._wire.drop, self._wire.corrupt = (
            number(drop, "drop", 0, 1),
            number(corrupt, "corrupt", 0, 1),
        )

    def adapter(self, latency: float = 0.0, echo: bool = False) -> None:
        """Set how long the USB adapter holds replies, and whether it echoes what is sent."""
        self._wire.latency, self._wire.echo = number(latency, "latency", 0, 1), echo

    def wear(self, sag: float = 0.0, backlash: float = 0.0) -> None:
        """Set how far the most loaded joint sags with the arm stretched, and each joint's play."""
        self._sag = number(sag, "sag", 0, 1)
        for motor in self._motors(None):
            motor.shaft.sag = 0.0
            motor.shaft.backlash = number(backlash, "backlash", 0, 1) * motor.truth.steepness

    def _catch_up(self) -> None:
        self._device.advance(self._host.loop.time())

    def _motors(self, joint: str | None) -> list[Motor]:
        self._catch_up()
        motors = [motor for motor in self._device.motors if joint in (None, motor.servo.name)]
        if not motors:
            names = (motor.servo.name for motor in self._device.motors)
            raise ValueError(f"no joint {joint!r}. {suggest(str(joint), names)}")
        return motors

    def _watch(self, connection: Connection) -> None:
        assert isinstance(connection.backend, Session)
        loop = connection.backend.loop

        def record(state: Any) -> None:
            q = self.q
            self.trace._rows.append([self._host.loop.time(), *q, *state.q_cmd])
            if self._sag:  # As if all the weight were at the tool.
                levers = -self.model.jacobian(q)[2] / self.model.chain.size * self.model.chain.units
                for motor, lever in zip(self._device.motors, levers, strict=False):
                    motor.shaft.sag = self._sag * min(max(1.5 * lever, -1), 1) * motor.truth.slope

        record(loop.state)
        loop.observers.append(record)
