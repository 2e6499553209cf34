"""`serve`, `teleop` and `demo`, as real processes."""

import contextlib
import os
import re
import select
import shlex
import signal
import subprocess
import time

import numpy as np
import pytest

import armctl
from tests.remote.rig import SLOW, Peer, Proxy, Shafts, examples, free_port, process, until
from tests.support import armctl_command, cli, emulated, needs_terminal

pytestmark = needs_terminal


@contextlib.contextmanager
def running(*arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with process(armctl_command(*arguments), **pipes) as child:
        assert child.stdout.readline(), child.stderr.read()
        yield child


def assert_exits_cleanly(child, number):
    child.send_signal(number)
    assert child.communicate(timeout=60)[1].count("Traceback") == 0
    assert child.returncode == 128 + number


def test_the_shell_examples_run(program):
    (serve,), (move, watch, estop) = (
        [shlex.split(line) for line in block.splitlines()] for block in examples("sh")
    )
    port, model = free_port(), armctl.load("so101")

    def run(name, *arguments):
        command = [program(name, "mosquitto-clients"), "-h", "127.0.0.1", "-p", str(port)]
        return subprocess.check_output([*command, *arguments], timeout=60)

    with (
        emulated("so101") as terminal,
        running(*serve[1:], "--listen", f"127.0.0.1:{port}", "--port", terminal.port) as child,
        Peer(port) as peer,
    ):
        run(*move)
        until(lambda: peer.replies(status="done"))
        tool = model.fk(Shafts(terminal.wire.device).q[:5])[:3, 3]
        assert tool == pytest.approx([0.25, 0, 0.12], abs=0.003)
        assert b'"position"' in run(*watch)
        run(*estop)
        until(lambda: peer.latest("state")["mode"] == "fault")
        assert_exits_cleanly(child, signal.SIGINT)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_an_ended_server_leaves_the_arm_still_and_offline(broker, peer, name):
    with (
        emulated("so101") as terminal,
        running(
            "serve", "so101", "--name=bench", "--broker", broker.url, "--port", terminal.port
        ) as child,
    ):
        shafts = Shafts(terminal.wire.device)
        peer.send("move_joints", SLOW)
        shafts.wait_for_motion()
        if name == "SIGKILL":
            child.kill()
        else:
            assert_exits_cleanly(child, signal.SIGTERM)
        until(lambda: peer.payloads("status")[-1] == b"offline")
        shafts.assert_halted()


def test_the_keyboard_jogs_and_an_estop_is_not_lost_in_quitting(broker, shafts, peer):
    near, far = os.openpty()
    screen, model = bytearray(), armctl.load("so101")

    def press(keys):
        os.write(near, keys)
        while select.select([near], [], [], 0.02)[0]:
            screen.extend(os.read(near, 65536))
        return True

    def height():
        return model.fk(shafts.q[:5])[2, 3]

    command = armctl_command("teleop", "--name", "bench", "--broker", broker.url)
    terminal = {"stdin": far, "stdout": far, "stderr": far, "env": os.environ | {"TERM": "xterm"}}
    with process(command, **terminal) as child:
        until(lambda: press(b"") and b"EMERGENCY STOP" in screen)
        start = height()
        until(lambda: press(b"r") and height() > start + 0.01)
        until(lambda: press(b"") and shafts.is_still())
        press(b" q")
        until(lambda: press(b"") and child.poll() is not None)
        assert child.returncode == 0
    until(lambda: peer.latest("state")["mode"] == "fault")
    os.close(near)
    os.close(far)


def test_a_follower_meets_its_leader_gently_at_the_start_and_after_a_stall(broker, shafts):
    limit = armctl.load("so101").max_velocity[0]

    def assert_meets_gently(goal):
        gap, start = abs(goal - shafts.pan), time.monotonic()
        until(lambda: abs(shafts.pan - goal) < 0.01)
        # A lower bound, which load cannot break. At full speed it takes under half of this.
        assert time.monotonic() - start > 0.8 * gap / (limit / 4)

    with emulated("so101") as terminal, Proxy(broker.port) as link:
        leader = Shafts(terminal.wire.device)

        def push(value):
            motor = leader.device.motors[0]
            for step in np.linspace(motor.value, value, 60):
                motor.shaft.position = motor.truth.units(step)
                time.sleep(0.015)

        push(0.9)
        options = "--leader", terminal.port, "--name", "bench", "--broker", link.url
        with running("teleop", "so101", *options) as child:
            assert_meets_gently(0.9)
            assert shafts.q == pytest.approx(leader.q, abs=0.03)
            link.flowing.clear()
            shafts.wait(0.3)
            push(0.0)
            link.flowing.set()
            assert_meets_gently(0.0)
            assert all(motor.shaft.goal is None for motor in leader.device.motors)
            assert_exits_cleanly(child, signal.SIGINT)
        shafts.assert_halted()


def test_the_demo_runs_the_whole_chain():
    said = cli("demo").stdout
    assert "mqtt://127.0.0.1" in said and "refused before it starts" in said
    assert float(re.search(r"([\d.]+) mm at most", said)[1]) < 3
