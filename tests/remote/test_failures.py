"""In each failure the arm ends still, and nothing stale runs."""

import asyncio
import subprocess
import sys

import pytest

from armctl.control.commands import MoveJoints
from armctl.errors import LinkLostError
from armctl.remote import connect
from armctl.remote.broker import Broker
from tests.remote.rig import BACK, SLOW, Peer, Proxy, free_port, process, served, until


def test_the_link_drops_and_the_last_velocity_does_not_run_on(shafts, peer):
    until(lambda: peer.publish("jog_joints", {"qdot": {"shoulder_pan": 0.2}}) and shafts.pan > 0.02)
    shafts.assert_halted()


def test_a_killed_operator_stops_its_move(broker, shafts):
    script = (
        "from armctl.remote import connect\n"
        f"with connect({broker.url!r}, 'bench') as arm: arm.move_joints(**{SLOW})"
    )
    with process([sys.executable, "-c", script]):
        shafts.wait_for_motion()
    shafts.assert_halted()


def test_leaving_stops_a_move_that_was_only_just_sent(broker, shafts):
    with connect(broker.url, "bench") as arm:
        move = arm.submit(MoveJoints(**SLOW))
    assert move.exception(30)
    shafts.assert_halted()


def test_after_a_broker_restart_the_arm_holds_and_listens_again(broker, shafts):
    with connect(broker.url, "bench") as arm:
        move = arm.submit(MoveJoints(**SLOW))
        shafts.wait_for_motion()
        broker.kill()
        assert isinstance(move.exception(30), LinkLostError)
        with pytest.raises(LinkLostError):
            arm.move_joints(**BACK)
        shafts.assert_halted()
        arm.estop()  # Must not be lost.
        broker.start()
        until(lambda: arm.state.mode == "fault")
        shafts.assert_halted()
        arm.reset()
        arm.move_joints({"shoulder_pan": -0.1})
    assert shafts.pan == pytest.approx(-0.1, abs=0.01)


def test_commands_that_pile_up_in_a_stall_expire_and_are_reported(broker, peer):
    with Proxy(broker.port) as link, served(link.url) as shafts:
        peer.send("move_joints", SLOW)
        shafts.wait_for_motion()
        link.flowing.clear()
        shafts.assert_halted()
        late = [peer.send("move_joints", BACK, qos=n % 2) for n in range(60)]  # With no `t`.
        shafts.wait(0.6)
        link.flowing.set()
        assert all("stale" in peer.outcome(label)["error"]["message"] for label in late)
        shafts.assert_halted()
        assert peer.ask("home") == "done"


def test_a_move_whose_operator_stalled_does_not_go_on(broker, shafts):
    with Proxy(broker.port) as link, connect(link.url, "bench") as arm:
        move = arm.submit(MoveJoints(**SLOW))
        shafts.wait_for_motion()
        link.flowing.clear()
        with pytest.raises(LinkLostError):
            arm.move_joints(**BACK)
        assert isinstance(move.exception(30), LinkLostError)
        link.flowing.set()
        shafts.assert_halted()


def test_a_retained_command_never_runs(broker, peer):
    peer.publish("move_joints", BACK, retain=True, qos=1).wait_for_publish()
    with served(broker.url) as shafts:
        assert "retained" in peer.ask("move_joints", BACK, retain=True)
        peer.publish("park", retain=True)  # As when a retained message is cleared.
        until(lambda: len(peer.replies(status="refused")) == 2)
        assert not peer.replies(status="accepted")
        shafts.assert_halted()
        assert peer.ask("estop", retain=True) == "done"
        assert peer.ask("reset") == "done"


def test_a_retained_command_does_not_replay_from_the_embedded_broker():
    port = free_port()
    url = f"mqtt://127.0.0.1:{port}"
    with served(url, "host", embedded=True), Peer(port) as peer:
        peer.publish("move_joints", BACK, retain=True, qos=1).wait_for_publish()
        until(lambda: peer.payloads("cmd/move_joints"))
        with served(url) as shafts:
            assert "retained" in until(peer.replies)[0]["error"]["message"]
            shafts.assert_halted()


def test_a_stop_overtakes_a_flood(shafts, peer):
    peer.send("move_joints", SLOW)
    shafts.wait_for_motion()
    for _ in range(3000):
        peer.publish("move_joints", SLOW)
    assert peer.ask("stop") == "done"
    shafts.assert_halted()

    def goes_home():  # While the queues are full, a command or its refusal may be dropped.
        label = peer.send("home")
        shafts.wait(0.3)
        return peer.replies(id=label, status="accepted") and peer.outcome(label)["status"] == "done"

    until(goes_home)


def test_an_event_loop_without_add_reader_works(broker, shafts):
    class LikeWindows(asyncio.SelectorEventLoop):
        def add_reader(self, *_):
            raise NotImplementedError

        add_writer = add_reader

    async def script():
        async with connect(broker.url, "bench") as arm:
            await arm.move_joints({"shoulder_pan": 0.1})

    policy = asyncio.get_event_loop_policy()
    with asyncio.Runner(loop_factory=LikeWindows) as runner:
        runner.run(script())
    assert asyncio.get_event_loop_policy() is policy
    assert shafts.pan == pytest.approx(0.1, abs=0.01)


def test_the_embedded_broker_loses_no_stop_from_a_client_that_leaves_at_once(program):
    port = free_port()
    publish = [program("mosquitto_pub", "mosquitto-clients"), "-h", "127.0.0.1", "-p", str(port)]
    with served(f"mqtt://127.0.0.1:{port}", embedded=True), Peer(port) as peer:
        for n in range(30):
            subprocess.run(
                [*publish, "-t", "armctl/all/cmd/estop", "-m", f'{{"id": {n}}}'], check=True
            )
        until(lambda: len(peer.replies(status="done")) == 30)


def test_a_publisher_can_be_cancelled_at_any_moment(broker):
    async def chatter(client):
        for _ in range(50):
            await client.publish("chatter")

    async def script():
        async with Broker(broker.url).connected() as client:
            for turns in range(20):
                task = asyncio.create_task(chatter(client))
                for _ in range(turns):
                    await asyncio.sleep(0)
                task.cancel()
                await asyncio.wait([task])
                assert task.cancelled()

    asyncio.run(script())
