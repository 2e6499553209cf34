"""The eight safety promises, each judged on the emulator's true shafts."""

import asyncio

import numpy as np
import pytest

import armctl
from armctl.testing import Simulation
from tests.support import TICK, assert_shafts_within_limits, assert_within_limits, keep

BENT = [0.3, -0.4, 0.5, 0.6, -0.2]


def test_no_jump_on_connecting_resetting_or_reconnecting():
    sim = Simulation("so101", start=BENT)

    async def scenario(arm):
        arm.estop()
        await arm.reset()
        await arm.release()
        await arm.reset()
        await asyncio.sleep(0.5)

    sim.run(scenario)
    sim.run(scenario)
    assert np.abs(sim.trace.q - BENT).max() <= TICK


def test_no_jump_without_a_good_read_there_is_no_torque():
    sim = Simulation("so101", start=BENT)
    sim.noise(corrupt=1.0)
    with pytest.raises(armctl.DeviceError):
        sim.run(lambda arm: arm.home())
    assert all(motor.shaft.goal is None for motor in sim._device.motors)


@pytest.mark.parametrize("lift", [-102, -106], ids=["beyond the model", "beyond the calibration"])
def test_no_jump_an_arm_outside_its_limits_stays_and_may_move_back_in(lift):
    start = np.radians([0, lift, 60, 30, 0])
    sim = Simulation("so101", start=start)

    async def scenario(arm):
        await asyncio.sleep(1)
        with pytest.raises(armctl.LimitError, match="shoulder_lift"):
            await arm.move_joints({"shoulder_lift": start[1] - 0.02})
        assert np.abs(sim.trace.q - start).max() <= TICK
        await arm.home()

    sim.run(scenario)
    assert sim.q == pytest.approx(np.zeros(5), abs=2 * TICK)


def test_one_guard_bounds_a_wild_stream():
    sim = Simulation("so101")

    async def scenario(arm):
        for sign in (1, -1, 1):
            await keep(arm.jog_joints, {"shoulder_pan": sign * 1e6}, 0.7)
        await keep(arm.servo_joints, {"wrist_roll": 50.0}, 4)

    sim.run(scenario)
    assert sim.q[4] == pytest.approx(sim.model.upper[4], abs=0.01)
    assert_shafts_within_limits(sim)
    assert_within_limits(sim.model, sim.trace.q_cmd)


def test_one_guard_keeps_nan_off_the_wire(monkeypatch):
    sim = Simulation("so101")

    async def scenario(arm):
        with pytest.raises(ValueError, match="finite"):
            arm.servo_joints([np.nan] * 5)
        monkeypatch.setattr(
            "armctl.motion.stream.Stream.step", lambda *_: (np.full(5, np.nan), None)
        )
        await keep(arm.jog_joints, np.ones(5), 0.5)
        return arm.state.fault

    assert sim.run(scenario) is None
    assert np.abs(sim.trace.q).max() <= TICK


def test_one_guard_a_late_tick_never_catches_up():
    sim = Simulation("so101")

    async def scenario(arm):
        move = asyncio.create_task(arm.move_joints({"shoulder_pan": 1.8}))
        await asyncio.sleep(0.6)
        sim._host.loop._jumping.now += 0.3  # The whole host freezes.
        await move

    sim.run(scenario)
    assert (np.abs(np.diff(sim.trace.q[:, 0]) / np.diff(sim.trace.t))).max() < 1.5 * 1.05


@pytest.mark.parametrize(
    ("move", "error"),
    [
        (lambda arm: arm.move_to((0.9, 0, 0)), armctl.UnreachableError),
        (lambda arm: arm.move_joints({"elbow_flex": 2.0}), armctl.LimitError),
        (lambda arm: arm.move_linear((0.25, 0, -0.02)), armctl.LimitError),
        (
            lambda arm: arm.follow_path([(0.3, 0, 0.2), (0.3, 0.1, 0.2), (0.7, 0, 0.2)]),
            armctl.UnreachableError,
        ),
        (
            lambda arm: arm.follow_path([(0.04, 0.25, 0.1), (0.04, -0.25, 0.1)]),
            armctl.UnreachableError,
        ),
    ],
    ids=["reach", "limit", "floor", "last point", "middle of a line"],
)
def test_whole_moves_are_checked_first(move, error):
    sim = Simulation("so101")

    async def scenario(arm):
        with pytest.raises(error):
            await move(arm)
        await asyncio.sleep(0.3)

    sim.run(scenario)
    assert np.abs(sim.trace.q).max() <= TICK


def test_done_means_there():
    sim = Simulation("so101")
    for motor in sim._device.motors:
        motor.shaft.lag = 0.1

    async def scenario(arm):
        await arm.move_joints(BENT)
        assert sim.q == pytest.approx(BENT, abs=4 * TICK)
        sim.block("wrist_flex")
        with pytest.raises(armctl.FaultError, match="wrist_flex"):
            await arm.move_joints({"wrist_flex": BENT[3] + 0.12})

    sim.run(scenario)
