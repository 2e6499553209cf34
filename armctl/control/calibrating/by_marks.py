"""Measuring PWM servos, which the user nudges to marks."""

import asyncio
import math
import re
from dataclasses import replace

from armctl.control.calibrating import words
from armctl.control.calibrating.user import PERIOD, User, ask_while
from armctl.devices.driver import Driver
from armctl.devices.pwm import PULSES
from armctl.errors import DeviceError
from armctl.formats.description import Description
from armctl.formats.servo import Mapping, Servo
from armctl.formats.units import Kind, quantity

_STEP = 5  # Microseconds a tick: about 20 degrees a second.
_LONGEST_NUDGE, _LEAST_APART = 200, 50  # Microseconds.
_MOST_MISSES = 10
_HELP = (
    f"Type a step in microseconds, such as +50 or -5 (at most {_LONGEST_NUDGE}), or Enter alone to "
    "accept. If a mark is out of reach, type where the joint is instead, such as `at 30deg`."
)


class Nudger:
    """Holds every servo and moves one at a time. Each tick feeds the board's watchdog."""

    def __init__(self, driver: Driver, user: User) -> None:
        self._driver, self._user, self._misses = driver, user, 0
        self.pulses: dict[int, int] = {}

    async def start(self, guesses: dict[int, int]) -> None:
        self._driver.assume(guesses)
        await self._driver.prepare(dict.fromkeys(guesses, 2 * _STEP / PERIOD))
        self.pulses = guesses | await self._driver.held()
        await self._driver.enable(self.pulses)

    async def glide(self, servo: Servo, pulse: float) -> None:
        goal = _within_range(servo, pulse)
        while gap := goal - self.pulses[servo.id]:
            self.pulses[servo.id] += min(max(gap, -_STEP), _STEP)
            await self._tick()
            await asyncio.sleep(PERIOD)

    async def nudge(self, servo: Servo, to: str, mark: float | None = None) -> tuple[int, float]:
        """Obey typed steps. Return the accepted pulse, and the value of the mark that it is at."""
        self._user.say(f"Nudge {servo.name} {to}.")
        while answer := await ask_while(self._user, f"{self.pulses[servo.id]} us>", self._tick):
            if re.fullmatch(r"[+-]\d{1,3}", answer) and abs(int(answer)) <= _LONGEST_NUDGE:
                wanted = self.pulses[servo.id] + int(answer)
                await self.glide(servo, wanted)
                if self.pulses[servo.id] != wanted:
                    self._user.say("That is the end of its `range`, which the arm file sets.")
            elif mark is not None and (told := _told_value(answer, servo)) is not None:
                return self.pulses[servo.id], told
            else:
                self._user.say(_HELP)
        return self.pulses[servo.id], mark or 0.0

    async def _tick(self) -> None:
        samples = await self._driver.read()
        self._misses = 0 if any(samples.values()) else self._misses + 1
        for servo_id, sample in samples.items():
            if sample and sample.alarm:
                raise DeviceError(f"{self._driver.servos[servo_id]} {sample.alarm}.")
        if self._misses > _MOST_MISSES or any(s and not s.prepared for s in samples.values()):
            raise DeviceError(
                "the board restarted or stopped answering, so nothing was saved. Check its cable "
                "and the servos' power supply, and start again."
            )
        self._driver.write(self.pulses)


async def measure(arm: Description, driver: Driver, user: User) -> list[Servo]:
    """Return the servos with zero, sign, scale and range."""
    parked = arm.values_at("park")
    await user.ask(
        "Each servo will jump at full speed to its park pose, or to its middle if uncalibrated. "
        "Put the arm near there, keep your hands clear, and press Enter."
    )
    nudger = Nudger(driver, user)
    await nudger.start({s.id: _pulse_at(s, x) for s, x in zip(arm.servos, parked, strict=True)})
    user.say(f"{words.AXES} In the home pose:\n{words.pose(arm, arm.poses['home'])}\n{_HELP}")
    measured = []
    for place, (servo, park) in enumerate(zip(arm.servos, parked, strict=True)):
        while True:
            first, second = [await nudger.nudge(servo, *mark) for mark in _marks(arm, place)]
            if abs(second[0] - first[0]) >= _LEAST_APART and abs(second[1] - first[1]) > 1e-4:
                break
            user.say("Those two marks are too close together to tell anything. Try again.")
        slope = (second[0] - first[0]) / (second[1] - first[1])
        pulses = [first[0], second[0]]
        for end in () if servo.is_gripper else ("longest", "shortest"):
            to = f"to the {end} pulse at which it is free: back off if it buzzes or touches"
            pulses.append((await nudger.nudge(servo, to))[0])
        found = replace(
            servo,
            zero=first[0] - slope * first[1],
            sign=1 if slope > 0 else -1,
            scale=abs(slope),
            range=(min(pulses), max(pulses)),
            table=(),
        )
        measured.append(found)
        await nudger.glide(found, _pulse_at(found, park))
    return measured


def _marks(arm: Description, place: int) -> list[tuple[str, float]]:
    """Return two values that are easy to judge, each with its description."""
    servo, home = arm.servos[place], arm.values_at("home")[place]
    if servo.is_gripper:
        return [("until it is closed, or the pen down", 0.0), ("open, or the pen up", 1.0)]
    low, high = servo.travel
    step = math.pi / 4 if servo.unit == "rad" else (high - low) / 4
    middle = step * round(home / step)
    values = max(middle - step, low), min(middle + step, high)
    return [
        (
            f"to {words.amount(x, servo.unit)}: from home, {words.amount(abs(x - home), servo.unit)}"
            f" {words.motion(arm, place, 1 if x > home else -1)}",
            x,
        )
        for x in values
    ]


def _told_value(answer: str, servo: Servo) -> float | None:
    """Read `at 30deg`. The unit is required: a bare 30 would be radians."""
    if servo.is_gripper or not answer.startswith("at ") or answer[-1].isdigit():
        return None
    try:
        return quantity(answer[3:], Kind.ANGLE if servo.unit == "rad" else Kind.LENGTH)
    except ValueError:
        return None


def _pulse_at(servo: Servo, value: float) -> int:
    ends = servo.range or (PULSES.first, PULSES.last)
    if servo.zero is None and not servo.table:
        return sum(ends) // 2
    slope = servo.sign * (servo.scale or PULSES.per_radian)
    return _within_range(servo, Mapping(servo.zero or 0.0, slope, ends, servo.table).units(value))


def _within_range(servo: Servo, pulse: float) -> int:
    low, high = servo.range or (PULSES.first, PULSES.last)
    return min(max(round(pulse), low, PULSES.first), high, PULSES.last)
