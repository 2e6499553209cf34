"""Checking a long G-code program, from the command line."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tools.bench.harness import Row


def run():
    check(100)  # So that kernels are cached.
    (short, _), (long, megabytes) = check(10_000), check(100_000)
    yield Row("Checking 100,000 G-code segments on the SO-101", long, "s", most=30)
    yield Row("Its peak memory", megabytes, "MB", most=500)
    yield Row("The same, against a tenth as many", long, "s", "10,000 segments", short, 10)


def check(segments):
    """Time a scribble of half-millimetre lines, with a pen lift after every two hundred."""
    turns = np.arange(segments) * 0.02
    points = (
        220
        + 25 * np.exp(1j * turns)
        + 10 * np.exp(0.0137j * turns)
        + 0.02 * (-1) ** np.arange(segments)
    )
    lines = [
        f"G1 X{p.real:.3f} Y{p.imag:.3f} Z20"
        if i % 200
        else f"G0 Z25\nG0 X{p.real:.3f} Y{p.imag:.3f}\nG1 Z20"
        for i, p in enumerate(points)
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scribble.gcode"
        path.write_text("\n".join(["G21 G90 F3000", "G0 X220 Y0 Z40", *lines]))
        start, options = time.perf_counter(), ["--pitch", "90deg", "--dry-run"]
        process = subprocess.Popen(
            [sys.executable, "-m", "armctl", "run", "so101", path, *options],
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss / 1000
