"""A user's program that swings an arm until a signal ends it: ARM PORT FACE ON_EXIT."""

import asyncio
import signal
import sys

import armctl

FAR = {"shoulder_pan": 1.8}


def blocking(connection):
    with connection as arm:
        arm.move_joints(FAR, scale=0.2)


async def asynchronous(connection):
    async with connection as arm:
        await arm.move_joints(FAR, scale=0.2)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits "ignore".
    name, port, face, on_exit = sys.argv[1:]
    connection = armctl.connect(name, port, on_exit=on_exit)
    blocking(connection) if face == "blocking" else asyncio.run(asynchronous(connection))
