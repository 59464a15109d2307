"""Time against error on a Gaussian crowd with little noise, beside `solve` and plain Firedrake.

python benchmarks/galerkin.py [PICTURE]
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from common import (
    ENVIRONMENT,
    OUT,
    density_error,
    draw,
    header,
    latest_error,
    processor_clock,
    reference_case,
    row,
    run,
    solve_on_space,
    warm,
)

GRIDS = ((33, 30), (44, 40), (66, 60))
ACCURACIES = (0.7, 0.12, 0.05)
scenario, expected = reference_case("accuracy/gaussian-quiet")


def peer(cells, steps):
    points, saved = OUT.with_name("points.npy"), OUT.with_name("peer.npy")
    np.save(points, expected["points"])
    script = Path(__file__).with_name("galerkin_gaussian.py")
    began = processor_clock()
    command = [sys.executable, script, str(cells), str(steps), points, saved]
    unknowns, least = subprocess.check_output(command, env=ENVIRONMENT, text=True).split()[-2:]
    seconds = processor_clock() - began
    densities = dict(zip((0.5, 1), np.load(saved), strict=True))
    error = density_error(expected, lambda query: densities[query["time"]])
    return "Firedrake, P2", f"{int(unknowns):,} × {steps}", float(least), error, seconds


def on_space(cells, steps):
    found = solve_on_space("quiet", (2, cells, steps), expected["points"])
    error = density_error(expected, lambda query: found.densities[round(10 * query["time"])])
    return "`solve`, P2", f"{found.nodes:,} × {steps}", found.least, error, found.seconds


def ours(accuracy):
    found = run(scenario, {"solver.accuracy": accuracy})
    least = found.summary["total"]["min_density"]
    return (
        f"fem-mfg, accuracy {accuracy}",
        found.grid,
        least,
        latest_error(expected),
        found.processor_seconds,
    )


warm(scenario, 0.3)
peer(22, 10)
on_space(8, 4)
header("solver", "nodes × steps", "least density", "error", "seconds")
curves = {"fem-mfg": list(map(ours, ACCURACIES)), "Firedrake, P2": [peer(*grid) for grid in GRIDS]}
curves["fem_mfg.solve, P2"] = [on_space(*grid) for grid in GRIDS]
for name, grid, least, error, seconds in (one for curve in curves.values() for one in curve):
    row(name, grid, f"{least:.2g}", f"{error:.1%}", f"{seconds:.1f}")
if sys.argv[1:]:
    draw(
        {name: np.array([one[3:] for one in curve]) for name, curve in curves.items()}, sys.argv[1]
    )
