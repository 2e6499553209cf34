"""Running network code on a thread and event loop of its own.

That loop watches sockets by a selector on every system, as aiomqtt needs, so a user's event loop
and its policy are left alone.
"""

import asyncio
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager, asynccontextmanager, closing, contextmanager
from typing import TypeVar

from armctl.control.arm import Backend
from armctl.control.host import ThreadHost
from armctl.remote.broker import Broker, until_one_ends
from armctl.remote.server import Server, check_name_is_free

Value = TypeVar("Value")


@contextmanager
def in_background(service: AbstractAsyncContextManager[Value]) -> Iterator[Value]:
    """Keep an asynchronous service entered for as long as this is."""
    started: Future[Value] = Future()
    leave = asyncio.Event()

    async def keep() -> None:
        try:
            async with service as value:
                started.set_result(value)
                await leave.wait()
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)
        finally:
            await _end_other_tasks()

    with closing(ThreadHost()) as host:
        kept = asyncio.run_coroutine_threadsafe(keep(), host.loop)
        try:
            yield host.wait(started)
        finally:
            host.loop.call_soon_threadsafe(leave.set)
            host.wait(kept)


async def _end_other_tasks() -> None:
    """A library may leave some behind, which would print tracebacks once their loop is closed."""
    for _ in range(5):  # One that is cancelled may start another.
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in others:
                task.cancel()
            await asyncio.wait(others, timeout=0.2)


@asynccontextmanager
async def serving(
    arm: Backend, broker: Broker, name: str, state_rate: float = 30.0, require_t: bool = False
) -> AsyncIterator[asyncio.Task[None]]:
    """Serve an arm while entered. The task ends only if serving fails."""
    server = Server(arm, broker, name, state_rate, require_t)
    running = asyncio.create_task(server.run())
    try:
        await until_one_ends(asyncio.shield(running), server.ready())
        yield running
    finally:
        running.cancel()
        await asyncio.wait([running])
        if not running.cancelled():
            running.result()


@asynccontextmanager
async def checked(broker: Broker, name: str) -> AsyncIterator[None]:
    await check_name_is_free(broker, name)
    yield
