"""Random use of a simulated arm, judged on its true shafts.

Run a campaign with `python -m tools.scenarios ARM FIRST_SEED COUNT`.
"""

import asyncio
import random
import sys
from collections.abc import Awaitable, Callable
from itertools import pairwise

import numpy as np

import armctl
from armctl.control.arm import Arm
from armctl.formats.arm_file import read_arm
from armctl.kinematics.arrays import Array
from armctl.testing import Simulation

ARMS = ("planar-2r", "so101", "widowx-250")
_TICK = 2 * np.pi / 4096
_PERIOD = 0.01
_NEAR = 0.1  # Radians from its goal at which a sagging or blocked joint still counts as there.
_SPEED_CAP = 1.55  # Times the limit: a servo that missed goals catches up at its own cap.
_SETTLING = 0.6  # Seconds that a shaft may go on moving after a fault.


def run_scenario(arm: str, seed: int, steps: int = 14) -> None:
    """Mix commands and faults at random. Raise AssertionError if a promise is broken."""
    scenario = _Scenario(arm, seed, steps)
    try:
        scenario.sim.run(scenario.play)
        scenario.check_trace()
    except Exception as error:
        story = ", ".join(scenario.story)
        raise AssertionError(f"{arm}, seed {seed}: {error!r} after {story}") from error


class _Scenario:
    arm: Arm

    def __init__(self, arm: str, seed: int, steps: int) -> None:
        self.chance, self.steps = random.Random(seed), steps
        on_exit = self.chance.choice(["hold", "park", "release"])
        self.sim = Simulation(arm, seed, on_exit=on_exit)
        self.model = self.sim.model
        self.servos = [shaft.name for shaft in self.model.transmission.shafts]
        self.floor = read_arm(arm).workspace.floor
        self.story: list[str] = []
        self.tasks: list[asyncio.Task[None]] = []
        self.resets = 0  # Under way now.
        self.streamed_at = 0.0
        self.sag = self.chance.choice([0.0, 0.0, 0.05])

    async def play(self, arm: Arm) -> None:
        self.arm = arm
        self.sim.wear(sag=self.sag)
        watcher = asyncio.create_task(self.watch())
        actions = [self.move] * 5 + [self.stream] * 4 + [self.recover] * 2
        actions += [self.interrupt, self.interrupt, self.other, self.harm, self.harm]
        for _ in range(self.steps):
            faulted = arm.state.mode in ("fault", "released") and self.chance.random() < 0.5
            await (self.recover if faulted else self.chance.choice(actions))()
            await asyncio.sleep(self.chance.choice([0, 0, 0.004, 0.03, 0.2, 0.5, 1.0]))
        if self.chance.random() < 0.5:  # Else it leaves in the middle of things.
            await self.check_it_still_works()
        for task in (watcher, *self.tasks):
            if task.done() and not task.cancelled():
                task.result()
            task.cancel()

    def start(self, name: str, command: Callable[[], Awaitable[None]]) -> None:
        async def attempt() -> None:
            try:
                await command()
            except armctl.ArmError as error:
                assert "internal error" not in str(error), error
            except ValueError as error:
                assert "in one line" in str(error), error  # Some arms can make no arc.

        self.story.append(name)
        self.tasks.append(asyncio.create_task(attempt()))

    def joints(self, spread: float = 0.6) -> Array:
        spans = np.minimum((self.model.upper - self.model.lower) / 3, 1.0)
        return self.arm.state.q_cmd + self.vector(self.model.dof, spread) * spans

    def vector(self, size: int, spread: float) -> Array:
        return np.array([self.chance.uniform(-spread, spread) for _ in range(size)])

    def point(self) -> Array:
        return self.arm.model.fk(self.joints(0.3))[:3, 3]

    async def move(self) -> None:
        arm, q, a, b = self.arm, self.joints(), self.point(), self.point()

        async def move_joints() -> None:
            await arm.move_joints(q)
            assert np.abs(self.sim.q - q).max() < _NEAR + _TICK, "done, but not there"

        moves = {
            "move_joints": move_joints,
            "move_to": lambda: arm.move_to(a),
            "move_linear": lambda: arm.move_linear(a, speed=0.5),
            "move_arc": lambda: arm.move_arc(a, b, speed=0.5),
            "follow_path": lambda: arm.follow_path([a, b], speed=0.5, blend=0.01),
            "home": arm.home,
            "park": arm.park,
        }
        self.start(*self.chance.choice([*moves.items(), ("move_joints", move_joints)]))

    async def stream(self) -> None:
        name, value = self.chance.choice(
            [
                ("jog", self.vector(6, 0.3) * [self.chance.random() < 0.5 for _ in range(6)]),
                ("jog_joints", self.vector(self.model.dof, 3.0)),
                ("servo", self.point()),
                ("servo_joints", self.joints(3.0)),
            ]
        )
        self.story.append(name)
        for _ in range(self.chance.choice([1, 4, 12])):
            try:
                getattr(self.arm, name)(value)
            except armctl.FaultError:
                return
            self.streamed_at = asyncio.get_running_loop().time()
            await asyncio.sleep(0.1)

    async def interrupt(self) -> None:
        kind = self.chance.choice(["stop", "estop", "cancel"])
        if kind == "stop":
            self.start(kind, self.arm.stop)
            return
        self.story.append(kind)
        if kind == "estop":
            self.arm.estop()
        elif waiting := [task for task in self.tasks if not task.done()]:
            self.chance.choice(waiting).cancel()

    async def other(self) -> None:
        opening, tool = self.chance.random(), armctl.pose((0.01 * self.chance.random(), 0, 0))
        commands = {
            "grip": lambda: self.arm.grip(opening),
            "set_tool": lambda: self.arm.set_tool(tool),
            "release": self.arm.release,
            "reset": self.reset,
        }
        self.start(*self.chance.choice(list(commands.items())))

    async def harm(self) -> None:
        sim, joint = self.sim, self.chance.choice(self.servos)
        harms = {
            "block": lambda: sim.block(joint),
            "unplug": sim.unplug,
            "silence": lambda: sim.silence(joint),
            "overheat": lambda: sim.overheat(joint),
            "brown_out": lambda: sim.brown_out(joint),
            "supply": lambda: sim.supply(3.0),
            "noise": lambda: sim.noise(drop=0.01, corrupt=0.01),
            "latency": lambda: sim.adapter(latency=0.016),
        }
        if not self.arm.state.measured:  # Without feedback, nothing can see one servo's trouble.
            del harms["block"]
            harms["silence"] = sim.silence
        name = self.chance.choice(list(harms))
        self.story.append(f"{name} {joint}")
        harms[name]()

    async def reset(self) -> None:
        self.resets += 1
        try:
            await self.arm.reset()
        except asyncio.CancelledError:
            self.resets += 1  # It may be carried out yet, at a time that cannot be known here.
            raise
        finally:
            asyncio.get_running_loop().call_later(2 * _PERIOD, self.count_reset_done)

    def count_reset_done(self) -> None:
        self.resets -= 1

    async def recover(self) -> None:
        self.story.append("mend and reset")
        self.sim.plug_in()
        self.sim.unblock()
        self.sim.silence(silent=False)
        self.sim.supply()
        for joint in self.servos:
            self.sim.overheat(joint, 30.0)
        try:
            await self.reset()
        except armctl.DeviceError as error:
            if "until it is limp" not in str(
                error
            ):  # A Dynamixel's hardware error, with its remedy.
                raise
            await self.arm.release()
            await self.reset()

    async def check_it_still_works(self) -> None:
        await self.recover()
        await self.arm.stop()
        _, hanging = await asyncio.wait(
            [asyncio.create_task(self.arm.stop()), *self.tasks], timeout=30
        )
        assert not hanging, "a command never ended"
        await asyncio.sleep(_SETTLING)  # A fault that was on its way has come by now.
        await self.recover()
        before = self.sim.q
        await asyncio.sleep(0.5)
        assert self.arm.state.mode == "idle", self.arm.state.fault
        assert np.abs(self.sim.q - before).max() <= self.sag + 2 * _TICK, "it moved after a reset"

    async def watch(self) -> None:
        """Check the latch and the dead-man, which depend on what has been asked."""
        clock = asyncio.get_running_loop().time
        latched_at, frozen = None, None
        while True:
            await asyncio.sleep(_PERIOD)
            state = self.arm.state
            assert "internal error" not in (state.fault or ""), state.fault
            if state.mode == "streaming":
                assert clock() - self.streamed_at < 0.4, "a stream outlived the dead-man"
            if self.resets or (latched_at is None and not state.fault):
                latched_at, frozen = None, None
                continue
            assert state.mode == "fault", "a fault cleared itself"
            latched_at = latched_at or clock()
            if frozen is None and clock() - latched_at > _SETTLING:
                frozen = self.sim.q
            if frozen is not None:
                assert np.abs(self.sim.q - frozen).max() <= self.sag + 2 * _TICK, (
                    "it moved in a fault"
                )

    def check_trace(self) -> None:
        model, t, q = self.model, self.sim.trace.t, self.sim.trace.q
        slack = self.sag + 0.01
        assert np.isfinite(self.sim.trace.q_cmd).all(), "a command is not finite"
        assert (q >= model.lower - slack).all(), "a lower limit was crossed"
        assert (q <= model.upper + slack).all(), "an upper limit was crossed"
        for early, late in pairwise(range(0, len(t), 5)):
            most = _SPEED_CAP * model.max_velocity * (t[late] - t[early]) + 2 * _TICK
            assert (np.abs(q[late] - q[early]) <= most).all(), f"a leap at {t[late]:.2f} s"
        if self.floor is not None:
            lowest = model.fk(q)[:, 2, 3].min()
            assert lowest > self.floor - 0.02 - self.sag * model.chain.size, (
                "the tool went through the floor"
            )


def main(arm: str, first: str, count: str) -> int:
    failures = 0
    for seed in range(int(first), int(first) + int(count)):
        try:
            run_scenario(arm, seed)
        except AssertionError as error:
            failures += 1
            print(error, flush=True)
    print(f"{arm}: {failures} of {count} scenarios failed")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
