"""Run the named benchmarks, or all, and print the table of docs/benchmarks.md."""

import sys
from importlib import import_module

SUITES = ["kinematics", "startup", "motion", "loop", "memory", "programs", "mqtt"]

print("| Job | Baseline | Ours | Baseline's | Ratio | Target |\n|---|---|---|---|---|---|")
for suite in sys.argv[1:] or SUITES:
    if suite not in SUITES:
        sys.exit(f"no benchmark {suite!r}. Choose from: {', '.join(SUITES)}")
    for row in import_module(f"tools.bench.{suite}").run():
        print(row, flush=True)
