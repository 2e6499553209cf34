"""A scripted owner follows the prompts and the manual, and the emulator's shafts judge the result."""

import asyncio
import concurrent.futures
import math
import re
import shlex
import shutil
import tomllib
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
import tomlkit

import armctl
from armctl.cli import app
from armctl.control import connection
from armctl.control.calibrating import saving, user
from armctl.control.lifetime import Connection
from armctl.control.session import Session
from armctl.errors import ConfigError, DeviceError
from armctl.formats.arm_file import read_arm
from armctl.formats.lerobot import Stored
from armctl.formats.servo import Mapping
from armctl.sim.clock import VirtualLoop
from armctl.sim.port import EmulatedPort, Rebooting
from armctl.sim.protocols import emulate
from armctl.sim.terminal import Terminal
from armctl.sim.wire import Wire
from armctl.testing.virtual import VirtualHost
from tests.support import ROOT, TICK, arm_file, cli, emulated, needs_terminal

PORT = "/dev/ttyACM0"  # As the manual has it. The bench never opens it.
ZEROS = [3900, 2100, 150, 1900, 3000, 3800]  # All but the second and fourth cross the wrap point.


class Bench:
    """Runs commands against one emulated device, on virtual time."""

    def __init__(self, device, owner):
        self.device, self.owner, self.model = device, owner, owner.model
        self.trace = []  # Every motor's true value, whenever the last command sent anything.

    def values(self):
        return [motor.value for motor in self.device.motors]

    def tool(self):
        return self.model.fk(self.values()[: self.model.dof])[:3, 3]

    def run(self, command):
        words = shlex.split(command.removeprefix("armctl "))
        self.device.now, self.trace = None, []
        if words[0] in ("scan", "doctor"):  # They look at the port itself, so they get a real one.
            if isinstance(self.device, Rebooting):  # As opening a real port makes it.
                self.device.reboot()
            with Terminal(Wire(self.device)) as terminal:
                arguments = [word for word in words if word not in ("--port", PORT)]
                return cli(*arguments, "--port", terminal.port).stdout
        port, host = EmulatedPort(Wire(self.device)), VirtualHost()
        port.taps.append(lambda *_: self.trace.append(self.values()))
        with (
            pytest.MonkeyPatch.context() as patch,
            asyncio.Runner(loop_factory=VirtualLoop) as runner,
        ):
            patch.setattr(connection, "SerialPort", lambda _: port)
            patch.setattr(
                connection,
                "connection_to",
                lambda s: Connection(lambda h: Session(s, h), lambda: host),
            )
            patch.setattr(concurrent.futures, "wait", lambda futures, _: host.wait(futures[0]))
            patch.setattr(asyncio, "run", runner.run)
            patch.setattr(user, "Console", lambda: self.owner)
            try:
                assert not app(words, standalone_mode=False)
            finally:
                host.close()
        return ""

    def follow(self, commands):
        """Run a page's commands. Return what scan said, and where the move ended."""
        for command in commands:
            said = self.run(command)
            if " scan" in command:
                found = said
            if " move" in command:
                landed = self.tool()
        return found, landed


class Owner:
    def __init__(self, arm, device):
        self.model, self.device, self.heard = arm.model, device, []
        self.motors = {motor.servo.name: motor for motor in device.motors}
        self.before_answering = lambda prompt: None

    def say(self, text):
        self.heard.append(text)

    async def ask(self, prompt):
        self.before_answering(prompt)
        return await self.obey(prompt) or ""


class Hand(Owner):
    """Moves a limp SO-101. It knows the words of the prompts, and not the model's signs."""

    POSITIVE: ClassVar = {
        "shoulder_pan": " clockwise as seen from above, so that the tool goes right",
        "shoulder_lift": "anticlockwise as seen from the left, so that the tool goes down",
        "elbow_flex": "anticlockwise as seen from the left, so that the tool goes down",
        "wrist_flex": "anticlockwise as seen from the left, so that the tool goes down",
        "wrist_roll": " clockwise as seen from the front",
    }
    touches = ()

    async def put(self, name, value):
        motor = self.motors[name]
        assert motor.shaft.goal is None, "it is not limp"
        for position in np.linspace(motor.shaft.position, motor.truth.units(value), 8):
            motor.shaft.position = float(position)
            await asyncio.sleep(0.03)
        await asyncio.sleep(0.1)

    async def obey(self, prompt):
        name = next((name for name in self.motors if name in prompt), None)
        if prompt.startswith("Hold the arm"):
            for name in self.POSITIVE:
                await self.put(name, 0.0)
        elif prompt.startswith("From the home"):
            await self.put(name, 0.6 if self.POSITIVE[name] in prompt else -0.6)
        elif "both ends" in prompt:
            for value in (*self.motors[name].servo.travel, 0.0):
                await self.put(name, 1.02 * value)
        elif name == "gripper":
            await self.put(name, float(prompt.startswith("Open")))
        elif prompt.startswith("Touch"):
            for name, value in zip(self.POSITIVE, next(self.touches), strict=True):
                await self.put(name, value)


class Typist(Owner):
    """Nudges PWM servos by eye, and thinks for longer than the board's watchdog waits."""

    async def obey(self, prompt):
        await asyncio.sleep(0.4)
        if not prompt.endswith("us>"):
            return ""
        task = next(text for text in reversed(self.heard) if text.startswith("Nudge"))
        motor = self.motors[task.split()[1]]
        if mark := re.search(r"to (-?\d+)deg", task):
            goal = motor.truth.units(math.radians(int(mark[1])))
        elif motor.servo.is_gripper:
            goal = motor.truth.units(float("pen up" in task))
        else:
            goal = 2200 if "longest" in task else 800
        step = round(np.clip(goal - motor.shaft.output, -200, 200))
        return f"{step:+}" if step else ""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def so101():
    """Factory settings, horns fitted anyhow, and an elbow that counts backwards."""
    arm = read_arm("so101")
    device = emulate(arm, connection.calibration_of(arm, None))
    for motor, zero in zip(device.motors, ZEROS, strict=True):
        slope = (
            900
            if motor.servo.is_gripper
            else (-1 if motor.servo.name == "elbow_flex" else 1) / TICK
        )
        motor.stored, motor.truth = Stored(0, 4095), Mapping(zero, slope, (0, 4095))
        motor.shaft.position = motor.truth.units(0.4)
    device.servos = [device.servo_class(motor) for motor in device.motors]
    return Bench(device, Hand(arm, device))


def planar_bench():
    arm = read_arm("arm.toml")
    truths = [
        {"zero": 1460, "scale": 590.0},
        {"zero": 2500, "sign": -1, "scale": 610.0},
        {"zero": 1200, "scale": 350},
    ]
    arm = replace(
        arm, servos=tuple(replace(s, **truth) for s, truth in zip(arm.servos, truths, strict=True))
    )
    device = emulate(arm, connection.calibration_of(arm, None))
    return Bench(device, Typist(arm, device))


@pytest.fixture
def planar():
    app(shlex.split(commands("planar-arm.md")[0])[1:], standalone_mode=False)
    document = tomlkit.parse(Path("arm.toml").read_text())
    edits = tomllib.loads(blocks("planar-arm.md", "toml")[0])
    for name, keys in edits.pop("joints").items():
        document["joints"][name].update(keys)
    document.update(edits)
    Path("arm.toml").write_text(tomlkit.dumps(document))
    return planar_bench()


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text("utf-8"), re.S | re.M
    )


def commands(page):
    return "".join(blocks(page, "sh")).splitlines()


def calibrate(bench, arm="so101", more=""):
    bench.run(f"calibrate {arm} --port {PORT} {more}")


def memories(bench):
    return [bytes(servo.saved) for servo in bench.device.servos]


def extent(bench, rows):
    path = bench.model.fk(np.array(rows)[:, : bench.model.dof])[:, :3, 3]
    return path.min(axis=0), path.max(axis=0)


@needs_terminal
def test_a_factory_so101_goes_from_scan_to_a_drawing_as_its_page_says(so101):
    found, landed = so101.follow(commands("so101.md"))
    assert "so101" in found
    assert np.linalg.norm(landed - (0.22, 0, 0.08)) < 0.002
    rows = np.array(so101.trace)[:, :5]
    low, high = extent(so101, rows[so101.model.fk(rows)[:, 2, 3] < 0.041])
    assert high[:2] - low[:2] == pytest.approx((0.0364, 0.056), abs=0.003)


@needs_terminal
def test_a_planar_pwm_arm_goes_from_its_links_to_a_drawing_as_its_page_says(planar):
    found, landed = planar.follow(commands("planar-arm.md")[1:])
    assert "arduino" in found.lower()
    assert np.linalg.norm(landed - (0.09, 0.07, 0)) < 0.001
    low, high = extent(planar, [row for row in planar.trace if row[2] < 0.05])
    assert high[:2] - low[:2] == pytest.approx((0.026, 0.04), abs=0.002)
    saved = Path("arm.toml").read_text()
    assert saved.rindex("zero =") < saved.index("# [gripper]")
    assert "zero =" not in Path("arm.1.toml").read_text()


def test_joint_travel_crosses_the_encoders_wrap_point(so101):
    before = memories(so101)
    calibrate(so101)
    assert [a != b for a, b in zip(before, memories(so101), strict=True)] == [
        True,
        False,
        True,
        False,
        True,
        True,
    ]
    for motor in so101.device.motors:
        so101.device.restart(motor)  # The new offsets must outlast a power cut.
    so101.run(f"move my-so101.toml --port {PORT} --joints 60deg,0,-40deg,0,150deg")
    assert np.degrees(so101.values()[:5]) == pytest.approx([60, 0, -40, 0, 150], abs=0.3)
    assert (
        np.abs(np.diff(so101.trace, axis=0)).sum(axis=0)[:5] < np.radians([61, 1, 41, 1, 151])
    ).all()


def test_calibration_zero_differs_from_model_zero(so101, tmp_path):
    """The home pose is not the model's zero here, and no zero is at the middle of its encoder."""
    arm_file(tmp_path, 'extends = "so101"  # Mine.\nposes.home = [0, 0, -0.2, 0.3, 0]')
    hand, obey = so101.owner, so101.owner.obey

    async def obey_from_that_home(prompt):
        await obey(prompt)
        if prompt.startswith("Hold the arm"):
            await hand.put("elbow_flex", -0.2)
            await hand.put("wrist_flex", 0.3)

    hand.obey = obey_from_that_home
    calibrate(so101, "arm.toml")
    so101.run(f"move arm.toml --port {PORT} --to 250mm,-90mm,150mm")
    assert np.linalg.norm(so101.tool() - (0.25, -0.09, 0.15)) < 0.002
    assert "# Mine." in Path("arm.toml").read_text()


def test_a_servo_whose_offset_has_changed_since_is_refused_but_the_simulator_is_not(so101):
    calibrate(so101)
    so101.run("move my-so101.toml --port sim --joints 0.1,0,0,0,0")
    servo = so101.device.servos[1]
    servo[servo.table.offset] = 300
    with pytest.raises(ConfigError, match=r"shoulder_lift.*offset 300.*armctl calibrate"):
        so101.run(f"move my-so101.toml --port {PORT} --joints 0,0,0,0,0")
    assert all(motor.shaft.goal is None for motor in so101.device.motors)


@pytest.mark.parametrize("mishap", ["ctrl-c", "cable", "disk"])
def test_an_interrupted_run_changes_nothing(so101, mishap, monkeypatch):
    def at_the_last_prompt(prompt):
        if prompt.startswith("Open") and mishap == "ctrl-c":
            for task in asyncio.all_tasks():
                task.cancel()
        so101.device.motors[2].silent = prompt.startswith("Open") and mishap == "cable"

    def full_disk(*_):
        raise ConfigError("no space")

    so101.owner.before_answering, before = at_the_last_prompt, memories(so101)
    monkeypatch.setattr(saving, "write_file", full_disk)
    with pytest.raises(
        {"ctrl-c": asyncio.CancelledError, "cable": DeviceError, "disk": ConfigError}[mishap]
    ):
        calibrate(so101)
    assert memories(so101) == before
    assert not list(Path().glob("*.toml"))


@needs_terminal
def test_input_that_ends_saves_nothing():
    with emulated("so101") as terminal:
        done = cli("calibrate", "so101", "--port", terminal.port, input="\n\n\n", status=2)
    assert "has hardly moved" in done.stdout
    assert "nothing was saved" in done.stderr
    assert not list(Path().glob("*.toml"))


def test_pwm_servos_move_gently_and_ignore_a_slip_of_the_keyboard(planar):
    slips, obey = ["oops", "+900", "1500", "at 30", ""], planar.owner.obey

    async def slip_first(prompt):
        return slips.pop() if slips else await obey(prompt)

    planar.owner.obey = slip_first
    calibrate(planar, "arm.toml")
    assert sum(text.startswith("Type a step") for text in planar.owner.heard) == 4
    assert np.abs(np.diff(planar.trace[100:], axis=0))[:, :2].max() < math.radians(1)
    for servo, motor in zip(read_arm("arm.toml").servos, planar.device.motors, strict=True):
        assert (servo.zero, servo.sign * servo.scale) == pytest.approx(
            (motor.truth.zero, motor.truth.slope), abs=2
        )


def built_wrongly(model, chance):
    """Return the arm with every link 2% off, and each joint's error of zero: 2 degrees."""

    def stretched(frame):
        frame = frame.copy()
        frame[:3, 3] *= 1 + chance.choice([-0.02, 0.02])
        return frame

    joints = tuple(replace(joint, origin=stretched(joint.origin)) for joint in model.chain.joints)
    chain = replace(model.chain, joints=joints, tip=stretched(model.chain.tip))
    return armctl.Model(chain), np.radians(chance.choice([-2, 2], model.dof))


def write_points(columns, rows):
    Path("points.csv").write_text("\n".join(",".join(map(str, row)) for row in [columns, *rows]))


@pytest.mark.parametrize("arm", ["so101", "puma560", "scara", "brachiograph", "arm.urdf"])
def test_fitting_on_20_noisy_points_cuts_the_error_on_others_fivefold(arm, capsys):
    links = "".join(f'<link name="l{i}"/>' for i in range(4))
    joints = "".join(
        f'<joint name="j{i}" type="{kind}"><parent link="l{i}"/><child link="l{i + 1}"/>'
        '<axis xyz="0 1 0"/>'
        '<origin xyz="0.1 0.02 0.1" rpy="1 0.3 0"/><limit lower="-2" upper="2" velocity="1"/></joint>'
        for i, kind in enumerate(["revolute", "revolute", "fixed"])
    )
    Path("arm.urdf").write_text(f'<robot name="r">{links}{joints}</robot>')
    model, chance = armctl.load(arm), np.random.default_rng(0)
    built, zeros = built_wrongly(model, chance)
    q = chance.uniform(model.lower, model.upper, (220, model.dof))
    true = built.fk(q + zeros)[:, :3, 3]
    write_points(
        [*"xyz", *model.joint_names],
        np.hstack([true + chance.normal(0, 0.0005, true.shape), q])[:20],
    )

    def error(source):
        return np.linalg.norm(armctl.load(source).fk(q[20:])[:, :3, 3] - true[20:], axis=1).mean()

    app(["calibrate", arm, "--points", "points.csv", "--out", "fit.toml"], standalone_mode=False)
    assert re.search(r"before: [\d.]+ mm.*after: +[\d.]+ mm", capsys.readouterr().out, re.S)
    once = error("fit.toml")
    assert once < error(arm) / 5
    app(["calibrate", "fit.toml", "--points", "points.csv"], standalone_mode=False)
    assert error("fit.toml") == pytest.approx(once)  # A second fit replaces the first.


def test_touched_points_correct_a_badly_held_home_pose(so101):
    calibrate(so101)
    for motor in so101.device.motors[:4]:
        motor.truth = replace(motor.truth, zero=motor.truth.zero + 25)
    q = np.random.default_rng(0).uniform(-1, 1, (14, 5))
    write_points("xyz", so101.model.fk(q)[:, :3, 3])
    so101.owner.touches = iter(q)
    calibrate(so101, "my-so101.toml", "--points points.csv")
    so101.run(f"move my-so101.toml --port {PORT} --to 220mm,50mm,80mm --pitch 80deg")
    assert np.linalg.norm(so101.tool() - (0.22, 0.05, 0.08)) < 0.002


def test_a_mistyped_point_is_named_and_nothing_is_saved():
    model = armctl.load("so101")
    q = np.random.default_rng(0).uniform(-1, 1, (20, 5))
    rows = np.hstack([model.fk(q)[:, :3, 3], q])
    rows[5, 0] += 0.05
    write_points([*"xyz", *model.joint_names], rows)
    with pytest.raises(ConfigError, match="line 7"):
        app(["calibrate", "so101", "--points", "points.csv"], standalone_mode=False)
    assert not list(Path().glob("*.toml"))
