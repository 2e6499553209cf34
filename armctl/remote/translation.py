"""Between the commands of the control layer and the messages that carry them."""

from collections.abc import Mapping
from concurrent.futures import Future
from typing import Any

import numpy as np

from armctl.control import commands
from armctl.control.arm import Backend
from armctl.control.blocking import BlockingArm
from armctl.control.state import State
from armctl.control.stats import Stats
from armctl.kinematics.model import Model
from armctl.kinematics.rotations import to_quaternion
from armctl.kinematics.target import Target
from armctl.motion import stream
from armctl.remote.messages import Message

Order = commands.Command | stream.Wish


class _Recorder:
    """A back end that only notes what it is told, so that `Arm` checks remote arguments too."""

    order: Order

    def __init__(self, backend: Backend) -> None:
        self.model: Model = backend.model
        self.state: State = backend.state
        self._backend = backend

    @property
    def stats(self) -> Stats:
        return self._backend.stats

    def submit(self, command: commands.Command) -> Future[None]:
        self.order = command
        done: Future[None] = Future()
        done.set_result(None)
        return done

    def stream(self, wish: stream.Wish) -> None:
        self.order = wish

    def estop(self) -> None:
        self._backend.estop()


def order_of(message: Message, backend: Backend) -> Order:
    """Return the checked command that a message asks for. Raises what the call itself would."""
    recorder = _Recorder(backend)
    message.call(BlockingArm(recorder, Future.result))
    return recorder.order


_VERBS: dict[type, str] = {
    commands.MoveJoints: "move_joints",
    commands.MoveTo: "move_to",
    commands.MoveArc: "move_arc",
    commands.FollowPath: "follow_path",
    commands.Grip: "grip",
    commands.SetTool: "set_tool",
    commands.Release: "release",
    commands.Stop: "stop",
    commands.Reset: "reset",
    stream.Servo: "servo",
    stream.ServoJoints: "servo_joints",
    stream.Jog: "jog",
    stream.JogJoints: "jog_joints",
}


def message_of(order: Order) -> tuple[str, dict[str, Any]]:
    """Return the verb and the payload's keys."""
    if isinstance(order, commands.MoveToPose):
        return order.name, {}
    return _VERBS[type(order)], {key: _plain(value) for key, value in vars(order).items()}


def _plain(value: object) -> object:
    if isinstance(value, Target):
        return {key: entry for key, entry in vars(value).items() if entry is not None}
    if isinstance(value, np.ndarray) and value.shape == (4, 4):
        return {"position": value[:3, 3].tolist(), "quaternion": to_quaternion(value).tolist()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    return dict(value) if isinstance(value, Mapping) else value
