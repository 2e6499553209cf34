"""Brokers, links and served arms, all on loopback."""

import contextlib
import getpass
import json
import re
import select
import socket
import subprocess
import threading
import time
from itertools import count

import numpy as np
import paho.mqtt.client as mqtt

from armctl.cli.remote import start_serving
from armctl.control.connection import set_up
from armctl.formats.arm_file import read_arm
from armctl.remote.broker import Broker
from tests.support import ROOT, TICK

DOCS = (ROOT / "docs" / "mqtt.md").read_text()
SLOW = {"q": {"shoulder_pan": 1.5}, "duration": 20}  # Goes one way, and outlasts any test.
BACK = {"q": {"shoulder_pan": -1.0}}  # Goes the other, so it shows if it ever runs.


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", DOCS, re.DOTALL)


def until(condition, patience=30):
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def process(command, **options):
    with subprocess.Popen(command, **options) as child:
        try:
            yield child
        finally:
            child.kill()


class Mosquitto:
    OPEN = "set_tcp_nodelay true\nallow_anonymous true\nlistener {port} 127.0.0.1\n"

    def __init__(self, executable, folder, config=OPEN):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        path = folder / f"{self.port}.conf"
        path.write_text(f"user {getpass.getuser()}\n{config.format(port=self.port)}")
        self._command = [executable, "-c", path]

    def start(self):
        self.process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        until(lambda: self.process.poll() is not None or is_listening(self.port))
        assert self.process.poll() is None, "Mosquitto refused its configuration"
        return self

    def kill(self, *_):
        self.process.kill()
        self.process.wait()

    __enter__, __exit__ = start, kill


class Proxy:
    """A link that holds its bytes while `flowing` is clear."""

    def __init__(self, port):
        self._target, self._door = port, socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._door.getsockname()[1]}"
        self.flowing, self._ended, self._peers = threading.Event(), False, {}
        self._thread = threading.Thread(target=self._carry, daemon=True)

    def __enter__(self):
        self.flowing.set()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._ended = True
        self.flowing.set()
        self._thread.join()
        for end in (self._door, *self._peers):
            end.close()

    def _carry(self):
        while not self._ended:
            for end in select.select([self._door, *self._peers], [], [], 0.02)[0]:
                self.flowing.wait()
                if end is self._door:
                    near = end.accept()[0]
                    far = socket.create_connection(("127.0.0.1", self._target))
                    self._peers |= {near: far, far: near}
                elif end in self._peers and not self._pass_on(end):
                    for dead in (self._peers[end], end):
                        del self._peers[dead]
                        dead.close()

    def _pass_on(self, end):
        with contextlib.suppress(OSError):
            data = end.recv(65536)
            self._peers[end].sendall(data)
            return data


class Peer:
    """A plain MQTT client, which shares no code with ours."""

    def __init__(self, port, user=None, password=None, ca=None):
        self.heard, self._ids = [], count(1)
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.username_pw_set(user, password)
        if ca:
            self.client.tls_set(str(ca))
        self._subscribed = threading.Event()
        self.client.on_connect = lambda client, *_: client.subscribe("armctl/#")
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = lambda _, __, message: self.heard.append(message)
        self.client.connect("127.0.0.1", port)

    def __enter__(self):
        self.client.loop_start()
        until(self._subscribed.is_set)
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def payloads(self, level, name="bench"):
        return [m.payload for m in list(self.heard) if m.topic == f"armctl/{name}/{level}"]

    def latest(self, level, name="bench"):
        return json.loads(until(lambda: self.payloads(level, name))[-1])

    def replies(self, **match):
        replies = map(json.loads, self.payloads("reply"))
        return [reply for reply in replies if match.items() <= reply.items()]

    def publish(self, verb, payload=b"", name="bench", **options):
        text = json.dumps(payload) if isinstance(payload, dict) else payload
        return self.client.publish(f"armctl/{name}/cmd/{verb}", text, **options)

    def send(self, verb, keys=None, **options):
        label = f"{id(self)}-{next(self._ids)}"
        self.publish(verb, {"id": label} | (keys or {}), **options)
        return label

    def outcome(self, label):
        return until(lambda: [r for r in self.replies(id=label) if r["status"] != "accepted"])[0]

    def ask(self, verb, keys=None, **options):
        """Return `done`, or the error's type and message."""
        error = self.outcome(self.send(verb, keys, **options))["error"]
        return f"{error['type']}: {error['message']}" if error else "done"


class Shafts:
    """The emulator's truth."""

    def __init__(self, device):
        self.device = device

    @property
    def q(self):
        return np.array([motor.value for motor in self.device.motors])

    @property
    def pan(self):
        return self.device.motors[0].value

    def wait(self, seconds):
        """Let time pass on the emulator's clock, which only a running loop advances."""
        start = self.device.now
        until(lambda: self.device.now > start + seconds)

    def is_still(self):
        before = self.q
        self.wait(0.3)
        return np.abs(self.q - before).max() < TICK / 2

    def wait_for_motion(self):
        start = self.pan
        until(lambda: self.pan > start + 0.01)

    def assert_halted(self):
        """SLOW was cut short, and BACK never ran."""
        until(self.is_still)
        assert -0.01 < self.pan < 1.3


@contextlib.contextmanager
def served(url, name="bench", embedded=False, **options):
    setup = set_up(read_arm("so101"), "sim")
    with contextlib.ExitStack() as stack:
        running = start_serving(stack, setup, Broker(url), name, embedded, **options)
        yield Shafts(setup.port.wire.device)
        assert not running.done()
