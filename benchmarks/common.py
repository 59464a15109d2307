"""Run the product as a user does, in whole processes, and print tables."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from fem_mfg import parallel

ROOT = Path(__file__).resolve().parent.parent
METRO = ROOT / "demos" / "metro.toml"
ENVIRONMENT = os.environ | {
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}
# An installed package is compiled once, and not again at every start.
ENVIRONMENT.pop("PYTHONDONTWRITEBYTECODE", None)
_SCRATCH = tempfile.TemporaryDirectory(prefix="fem-mfg-bench-")
#: Holds the result of the latest run.
OUT = Path(_SCRATCH.name) / "result"


def processor_clock():
    """The processor seconds of all child processes that have ended."""
    times = os.times()
    return times.children_user + times.children_system


@dataclass
class Run:
    seconds: float
    processor_seconds: float
    summary: dict

    def __getattr__(self, key):
        return self.summary["solver"][key]

    @property
    def nodes(self):
        """In space and time."""
        return self.summary["mesh"]["nodes"] * self.summary["time"]["steps"]

    @property
    def grid(self):
        return f"{self.summary['mesh']['nodes']:,} × {self.summary['time']['steps']}"


def run(scenario, changes=(), ranks=1, out=OUT):
    """Time `fem-mfg run`, from the start of the process to its end. It may fail to converge."""
    launcher = [parallel.launcher(), "-n", str(ranks)] if ranks > 1 else []
    flags = [f"--set={key}={json.dumps(value)}" for key, value in dict(changes).items()]
    command = [*launcher, sys.executable, "-m", "fem_mfg", "run", scenario, "-o", out, *flags]
    began, used = time.perf_counter(), processor_clock()
    done = subprocess.run(command, capture_output=True, text=True, env=ENVIRONMENT)
    seconds = time.perf_counter() - began, processor_clock() - used
    if done.returncode not in (0, 3):
        sys.exit(done.stderr)
    folder = out / "unconverged" if done.returncode else out
    return Run(*seconds, json.loads((folder / "summary.json").read_text()))


def warm(scenario, size, ranks=1):
    """Fill the compile caches, and return the memory of a process that solves next to nothing."""
    tiny = {"venue.size": size, "time.steps": 4}
    run(scenario, tiny, ranks)
    return run(scenario, tiny, ranks).peak_memory


@dataclass
class SpaceRun:
    nodes: int
    iterations: int
    sweeps: int
    least: float
    densities: object
    seconds: float


def solve_on_space(game, grid, points, environment=ENVIRONMENT):
    """Run `spaces_game.py` on a degree, cells and steps, and count its processor seconds."""
    import numpy as np

    given, saved = OUT.with_name("points.npy"), OUT.with_name("densities.npy")
    np.save(given, points)
    script, began = Path(__file__).with_name("spaces_game.py"), processor_clock()
    command = [sys.executable, script, game, *map(str, grid), given, saved]
    *counts, least = subprocess.check_output(command, env=environment, text=True).split()[-4:]
    return SpaceRun(*map(int, counts), float(least), np.load(saved), processor_clock() - began)


def header(*titles):
    print("\n| " + " | ".join(titles) + " |\n" + "|---" * len(titles) + "|", flush=True)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def reference_case(name):
    """The scenario and the answer of a reference case beside the checkout."""
    folder = ROOT.parent / "shared" / "reference" / name
    if not folder.is_dir():
        print(f"\nSkipped: the reference case {name} is not beside this checkout.")
        sys.exit()
    return folder / "scenario.toml", json.loads((folder / "expected.json").read_text())


def density_error(expected, sample):
    """The worst miss of `sample(query)` at the reference's points, over the peak there."""
    queries = [query for query in expected["samples"] if query["field"] == "density"]
    peaks = {}
    for query in queries:
        peaks[query["population"]] = max(peaks.get(query["population"], 0), *query["values"])
    return max(abs(sample(q) - q["values"]).max() / peaks[q["population"]] for q in queries)


def latest_error(expected):
    """`density_error` of the latest run."""
    import fem_mfg

    result = fem_mfg.load(OUT)
    return density_error(
        expected, lambda q: result.sample("density", expected["points"], q["time"], q["population"])
    )


def draw(curves, path):
    """Save a picture of error against time, from rows of the two for each solver."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    figure = Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    for (name, points), style in zip(curves.items(), ("o-", "s--", "^-."), strict=False):
        axes.loglog(points[:, 1], 100 * points[:, 0], style, label=name)
    axes.set(xlabel="Processor seconds, whole process", ylabel="Error in density (% of peak)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    axes.grid(which="both", alpha=0.25)
    axes.legend()
    figure.savefig(path, dpi=110)
