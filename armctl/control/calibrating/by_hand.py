"""Measuring servos with feedback, while the user moves the limp arm."""

import math
from collections.abc import Mapping
from dataclasses import replace

from armctl.control.calibrating import words
from armctl.control.calibrating.tracker import Track, Tracker
from armctl.control.calibrating.user import User
from armctl.devices.driver import Identity
from armctl.errors import ConfigError
from armctl.formats.calibration import Encoder
from armctl.formats.description import Description
from armctl.formats.servo import Servo

_CLEAR_MOVE = math.radians(10)  # Of a servo's shaft: more than a hand wobbles.


async def measure(
    arm: Description, identities: Mapping[int, Identity], tracker: Tracker, user: User
) -> list[Servo]:
    """Return the servos with zero, sign and range, in counts that may lie past the wrap point."""
    scales = [_scale(servo, identities[servo.id].encoder) for servo in arm.servos]
    await tracker.go_limp()
    user.say(f"{words.AXES} In the home pose:\n{words.pose(arm, arm.poses['home'])}")
    await tracker.ask("Hold the arm in the home pose as exactly as you can, and press Enter.")
    homes = {i: track.position for i, track in tracker.tracks.items()}
    for track in tracker.tracks.values():
        track.forget_extremes()
    measured = []
    for place, (servo, value) in enumerate(zip(arm.servos, arm.values_at("home"), strict=True)):
        track, home = tracker.tracks[servo.id], homes[servo.id]
        clear = _CLEAR_MOVE * identities[servo.id].encoder.per_radian
        if servo.is_gripper:
            measured.append(await _gripper(servo, track, clear, tracker, user))
            continue
        way = 1 if value <= sum(servo.travel) / 2 + _CLEAR_MOVE / 2 * (servo.unit == "rad") else -1
        prompt = (
            f"From the home pose, move {servo.name} well {words.motion(arm, place, way)}. "
            "Hold it there and press Enter."
        )
        await tracker.ask(prompt)
        while abs(track.position - home) < clear:
            user.say(f"Servo {servo.id} has hardly moved. Go further, or check the joints' ids.")
            await tracker.ask(prompt)
        sign = way if track.position > home else -way
        prompt = f"Move {servo.name} gently to both ends of its travel, then press Enter."
        await tracker.ask(prompt)
        while not _is_swept(servo, track, home, sign * scales[place], value):
            user.say("That was only a small part of its travel, or only one side of home.")
            await tracker.ask(prompt)
        zero = home - sign * scales[place] * value
        measured.append(replace(servo, zero=zero, sign=sign, range=(track.low, track.high)))
    return measured


def _is_swept(servo: Servo, track: Track, home: int, slope: float, value: float) -> bool:
    """Whether it went a twentieth of the way to each of the model's limits."""
    low, high = sorted(value + (end - home) / slope for end in (track.low, track.high))
    slack = 3 / abs(slope)  # Home may be at a limit.
    return (
        value - low + slack >= (value - servo.travel[0]) / 20
        and high - value + slack >= (servo.travel[1] - value) / 20
    )


async def _gripper(servo: Servo, track: Track, clear: float, tracker: Tracker, user: User) -> Servo:
    while True:
        await tracker.ask("Close the gripper (or lower the pen), and press Enter.")
        closed = track.position
        await tracker.ask("Open the gripper fully (or raise the pen), and press Enter.")
        if abs(stroke := track.position - closed) >= clear:
            ends = min(closed, track.position), max(closed, track.position)
            sign = 1 if stroke > 0 else -1
            return replace(servo, zero=closed, scale=abs(stroke), sign=sign, range=ends)
        user.say(f"Servo {servo.id} has hardly moved. Go further, or check the gripper's id.")


def _scale(servo: Servo, encoder: Encoder) -> float:
    if servo.scale is None and servo.unit == "m" and not encoder.slides:
        raise ConfigError(f"{servo} slides, so its arm file must give its scale, in units a metre.")
    return servo.scale or encoder.per_radian
