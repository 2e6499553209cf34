"""The paths that Windows takes, switched on here."""

import asyncio
import os
import signal

import pytest

import armctl
from armctl.cli.demo import demo
from tests.support import TICK, emulated, needs_terminal


@needs_terminal
def test_a_port_with_no_descriptor_is_read_by_a_thread(monkeypatch):
    def no_readers(*_):
        raise NotImplementedError

    monkeypatch.setattr(asyncio.SelectorEventLoop, "add_reader", no_readers)
    with emulated("so101") as terminal, armctl.connect("so101", terminal.port) as arm:
        arm.move_joints({"shoulder_pan": 0.2})
        assert terminal.wire.device.motors[0].value == pytest.approx(0.2, abs=0.02 + TICK)


def test_the_demo_needs_no_pseudo_terminal_and_no_posix_signal(monkeypatch, capsys):
    monkeypatch.delattr(os, "openpty", raising=False)
    monkeypatch.delattr(signal, "SIGHUP", raising=False)
    demo()
    output = capsys.readouterr().out
    assert "-> sim ->" in output
    assert "Path error" in output
