"""The stadium demo as whole processes: now on one rank and on two, and at an earlier commit.

    python benchmarks/stadium.py [now] [earlier] [two]

The first two run by default. Runs on one rank are timed by their processor time, and that
on two by the clock.
"""

import os
import runpy
import sys

from common import ROOT, header, row
from pairs import EARLIER, earlier_python, folder, on_ranks, seconds

import fem_mfg


def measure(title, python, ranks=1):
    def command(size):
        def alone(out):
            return [*python, __file__, "--solve", out, size]

        return [on_ranks(ranks, alone) if ranks > 1 else alone]

    seconds(title, command(3.0))  # fills the caches of compiled code
    before, wall = sum(os.times()[2:4]), seconds(title, command(0.5))
    summary = fem_mfg.load(folder(title)).summary
    solver, taken = summary["solver"], wall if ranks > 1 else sum(os.times()[2:4]) - before
    row(
        title,
        f"{summary['mesh']['nodes']:,}",
        solver["iterations"],
        f"{summary['total']['clearance_time']:.0f} s",
        f"{taken:.0f}",
        f"{solver['peak_memory'] / 1e9:.2f}",
    )


if sys.argv[1:2] == ["--solve"]:
    out, size = sys.argv[2:]
    del sys.argv[1:]  # PETSc would read them
    scenario = runpy.run_path(str(ROOT / "demos" / "stadium.py"))["scenario"](float(size))
    fem_mfg.run(scenario.set({"populations.spectators.foresight": float(size) < 1}), out)
else:
    parts = sys.argv[1:] or ["now", "earlier"]
    header("version", "nodes", "rounds", "clear after", "seconds", "peak GB")
    if "now" in parts:
        measure("now", [sys.executable])
    if "earlier" in parts:
        measure(EARLIER, earlier_python())
    if "two" in parts:
        measure("now, two ranks", [sys.executable], ranks=2)
