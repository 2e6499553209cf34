"""One arm on a broker. It runs on a thread of its own, so it cannot delay the control loop."""

import asyncio
import contextlib
import json
import time
from concurrent.futures import Future
from dataclasses import asdict
from typing import Any

import aiomqtt
from paho.mqtt.subscribeoptions import SubscribeOptions

from armctl.control import commands
from armctl.control.arm import Backend
from armctl.control.sequencer import refusal
from armctl.errors import ArmError, DeviceError
from armctl.formats.info import Info
from armctl.motion.stream import Wish
from armctl.remote import messages
from armctl.remote.broker import Broker, log, until_one_ends
from armctl.remote.gate import STALE, Gate, Stops
from armctl.remote.messages import Envelope, Message
from armctl.remote.outbox import Outbox
from armctl.remote.reports import Problem, Reply, StateReport
from armctl.remote.topics import EVERY_ESTOP, OFFLINE, ONLINE, topic
from armctl.remote.translation import Order, order_of

_STOPS = ("stop", "estop")
_LARGE = 4000  # Bytes. A larger payload is read on another thread, so that stops get through.


async def check_name_is_free(broker: Broker, name: str) -> None:
    """Raise DeviceError if the broker cannot be reached, or two arms would obey the same topics."""
    try:
        async with broker.connected() as client:
            await client.subscribe(topic(name, "state"))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(0.3):
                    async for message in client.messages:
                        if not message.retain:
                            raise DeviceError(
                                f"an arm named {name!r} is on {broker.url} already. Change --name."
                            )
    except aiomqtt.MqttError as error:
        raise broker.explain(error) from None


class Server:
    def __init__(
        self,
        arm: Backend,
        broker: Broker,
        name: str,
        state_rate: float = 30.0,
        require_t: bool = False,
    ) -> None:
        self._arm, self._broker, self._name, self._state_period = arm, broker, name, 1 / state_rate
        self._gate, self._stops, self._outbox = Gate(require_t), Stops(), Outbox()
        self._running: set[Future[None]] = set()
        self._retained: set[str] = set()
        self._described: object = None
        self._v5 = False
        self._lanes = {express: asyncio.Event() for express in (False, True)}

    async def run(self) -> None:
        """Serve until cancelled."""
        name, self._v5 = self._name, await self._broker.speaks_v5()
        will = aiomqtt.Will(topic(name, "status"), OFFLINE, qos=1, retain=True)
        await until_one_ends(
            self._broker.stay_connected(self._serve, self._brake, f"armctl-{name}", will, self._v5),
            self._broker.stay_connected(
                self._listen_for_stops, self._stops.forget, f"armctl-{name}-stops"
            ),
        )

    async def ready(self) -> None:
        for lane in self._lanes.values():
            await lane.wait()

    async def _serve(self, client: aiomqtt.Client) -> None:
        self._outbox.clear()
        self._stops.forget()
        self._described = None
        status = topic(self._name, "status")
        await self._subscribe(client)
        self._publish_state()
        self._gate.echo = self._arm.state.t  # An echo that never comes counts as a stall.
        self._outbox.put(status, ONLINE, retain=True)
        try:
            await until_one_ends(self._outbox.deliver(client), self._report(), self._listen(client))
        finally:
            self._brake()  # Before any wait for the network.
            with contextlib.suppress(aiomqtt.MqttError):  # A clean exit sends no will.
                await client.publish(status, OFFLINE, qos=1, retain=True, timeout=1)

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        """All at QoS 0: a broker keeps order only within one QoS, and echoes and stops need it."""
        topics = topic(self._name, "cmd", "#"), EVERY_ESTOP, topic(self._name, "state")
        if self._v5:  # Version 3 flags only a replay, and not even that once it crosses a bridge.
            options = SubscribeOptions(
                retainAsPublished=True, retainHandling=SubscribeOptions.RETAIN_DO_NOT_SEND
            )
            await client.subscribe([(name, options) for name in topics])
        else:
            await client.subscribe([(name, 0) for name in topics])

    async def _listen_for_stops(self, client: aiomqtt.Client) -> None:
        """A connection that carries only stops, so that they overtake a backlog at the broker too."""
        await client.subscribe(
            [(EVERY_ESTOP, 0), *((topic(self._name, "cmd", verb), 0) for verb in _STOPS)]
        )
        self._lanes[True].set()
        async for message in client.messages:
            if not message.retain:
                self._stop(message, express=True)

    async def _listen(self, client: aiomqtt.Client) -> None:
        self._lanes[False].set()
        async for message in client.messages:
            verb = "/".join(message.topic.value.split("/")[3:])
            is_replay = message.retain and not self._v5
            if message.topic.value == topic(self._name, "state"):
                self._note_echo(message.payload)
            elif verb in _STOPS and not is_replay:
                self._stop(message, express=False)
            elif message.retain:
                if is_replay and verb in messages.VERBS:
                    self._retained.add(verb)
                error = ValueError("a retained command never runs. Publish without retain.")
                self._reply(_sender(message), "refused", error)
            elif verb in self._retained and not message.payload:
                self._retained.discard(verb)  # This is how a retained message is cleared.
            else:
                await self._command(verb, message.payload)

    def _note_echo(self, payload: bytes) -> None:
        with contextlib.suppress(ValueError):
            t = StateReport.model_validate_json(payload[: _LARGE * 4]).t
            if self._gate.echo < t <= self._arm.state.t:  # Else it is from an earlier run.
                self._gate.echo = t

    def _stop(self, message: aiomqtt.Message, express: bool) -> None:
        if not self._stops.is_new(
            hash((message.topic.value, message.payload)), express, time.monotonic()
        ):
            return
        if message.topic.value.endswith("/estop"):
            self._arm.estop()
        self._start(commands.Stop(), _sender(message))

    async def _command(self, verb: str, payload: bytes) -> None:
        sender, now, stops = Envelope(), self._arm.state.t, self._stops.count

        async def work(function: Any, *arguments: Any) -> Any:
            return (
                await asyncio.to_thread(function, *arguments)
                if len(payload) > _LARGE
                else function(*arguments)
            )

        try:
            data = await work(messages.decode, payload)
            sender = messages.envelope_of(data)
            message: Message = await work(messages.parse, verb, data)
            if verb == "leave":
                self._leave(message)
            elif not self._gate.is_repeat(message):
                self._gate.check_fresh(message, now)
                order = await work(order_of, message, self._arm)
                self._stops.check_not_overtaken(stops, time.monotonic())
                self._admit(order, message)
        except (ArmError, ValueError) as error:
            self._reply(sender, "refused", error)
        except Exception as error:  # No payload may end the server.
            log.warning("internal error in %r: %r. Please report it.", verb[:40], error)
            self._reply(sender, "refused", error)

    def _admit(self, order: Order, message: Message) -> None:
        if (
            isinstance(order, commands.Move | commands.Grip)
            and not self._running
            and (error := refusal(self._arm.state))
        ):
            raise error
        if isinstance(order, Wish):
            self._gate.admit(Envelope(client=message.client), self._arm.state.t)
            self._arm.stream(order)
        else:
            self._gate.admit(message, self._arm.state.t)
            self._start(order, message)

    def _leave(self, sender: Envelope) -> None:
        if self._gate.owner == sender.client:
            self._gate.owner = None
            self._start(commands.Stop(), sender)
        elif sender.id is not None:
            self._reply(sender, "done")

    def _start(self, command: commands.Command, sender: Envelope) -> None:
        def finish(done: Future[None]) -> None:
            self._running.discard(done)
            error = DeviceError("the server is closing.") if done.cancelled() else done.exception()
            self._publish_state()  # So that whoever hears the reply has seen the arm arrive.
            self._reply(sender, "failed" if error else "done", error)

        def hand_over(done: Future[None]) -> None:
            with contextlib.suppress(RuntimeError):  # The server has ended.
                loop.call_soon_threadsafe(finish, done)

        loop, running = asyncio.get_running_loop(), self._arm.submit(command)
        self._running.add(running)
        self._reply(sender, "accepted")
        running.add_done_callback(hand_over)

    def _brake(self) -> None:
        with contextlib.suppress(DeviceError):  # The arm's connection is closing, which brakes too.
            self._arm.submit(commands.Stop())

    async def _report(self) -> None:
        loop, stalled = asyncio.get_running_loop(), False
        due = stats_due = loop.time()
        while True:
            state = self._arm.state
            self._gate.tick(
                state.t, busy=bool(self._running) or state.mode in ("moving", "streaming")
            )
            was_stalled, stalled = stalled, self._gate.backlog(state.t) > 2 * STALE
            if stalled and not was_stalled:
                log.warning(
                    "the arm's state does not come back from the broker, so the arm brakes. "
                    "Check the network, and that the ACL lets the arm read its own `state`."
                )
                self._brake()
            self._publish_state()
            if loop.time() >= stats_due:
                stats_due = loop.time() + 1
                self._outbox.put(topic(self._name, "stats"), json.dumps(asdict(self._arm.stats)))
            due = max(due + self._state_period, loop.time())
            await asyncio.sleep(due - loop.time())

    def _publish_state(self) -> None:
        arm = self._arm
        if arm.model is not self._described:
            self._described = arm.model
            info = Info.of(self._name, arm.model, arm.state.gripper is not None)
            self._outbox.put(topic(self._name, "info"), info.model_dump_json(), retain=True)
        report = StateReport.of(arm.state, self._gate.owner)
        self._outbox.put(topic(self._name, "state"), report.model_dump_json(), replace=True)

    def _reply(self, sender: Envelope, status: Any, error: BaseException | None = None) -> None:
        if status == "refused" and self._outbox.is_crowded:
            return  # A flood's refusals must not push out the state, or a `done` that is awaited.
        reply = Reply(
            id=sender.id,
            client=sender.client,
            status=status,
            error=Problem.of(error) if error else None,
        )
        self._outbox.put(topic(self._name, "reply"), reply.model_dump_json())


def _sender(message: aiomqtt.Message) -> Envelope:
    try:
        return messages.envelope_of(messages.decode(message.payload[:_LARGE]))
    except ValueError:
        return Envelope()
