"""How long a command takes from a cold start, and once its kernels are cached."""

import os
import subprocess
import sys
import tempfile
import time

from tools.bench.harness import Row


def run():
    ik = ["ik", "so101", "--to", "0.25,0,0.1"]
    with tempfile.TemporaryDirectory() as cache:
        yield Row("`armctl ik`, first run", seconds(ik, cache), "s", most=20)
        yield Row(
            "`armctl ik`, afterwards", min(seconds(ik, cache) for _ in range(5)), "s", most=1.5
        )
    with tempfile.TemporaryDirectory() as cache:
        yield Row("`armctl move`, first run", seconds(["move", *ik[1:]], cache), "s")


def seconds(arguments, cache):
    start, variables = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
    subprocess.run(
        [sys.executable, "-m", "armctl", *arguments], env=variables, check=True, capture_output=True
    )
    return time.perf_counter() - start
