"""`fem_mfg.solve` on the game of `accuracy/bowl`: the time of a whole process, and the counts."""

import tempfile
from pathlib import Path

import numpy as np
from common import ENVIRONMENT, header, row, solve_on_space

#: The degree, the cells along a side, and the steps. The first is the headline.
GRID = 5, 12, 64
REFINED = (2, 16, 32), (2, 64, 32), (2, 16, 256), (1, 16, 32), (4, 16, 32)
#: Points all over the bell, and the exact density there at eleven times.
POINTS = np.random.default_rng(0).uniform(-1.2, 1.2, (2000, 2))
TIMES = np.linspace(0, 1, 11)[:, None]
WIDTHS = 0.25 - 0.09 * np.exp(-2 * TIMES)
OFFSETS = POINTS - np.exp(-TIMES)[..., None] * [0.6, 0.3]
EXACT = np.exp(-(OFFSETS**2).sum(axis=-1) / WIDTHS) / (np.pi * WIDTHS)


def measure(label, grid, environment=ENVIRONMENT):
    found = solve_on_space("bowl", grid, POINTS, environment)
    error = abs(found.densities - EXACT).max() / EXACT.max()
    size = f"{found.nodes:,} × {grid[2]}"
    row(
        label,
        grid[0],
        size,
        found.iterations,
        found.sweeps,
        f"{100 * error:.2g}%",
        f"{found.seconds:.1f}",
    )


header("run", "degree", "nodes × steps", "Newton steps", "sweeps", "error", "seconds")
with tempfile.TemporaryDirectory() as folder:
    caches = (
        "PYOP2_CACHE_DIR",
        "FIREDRAKE_TSFC_KERNEL_CACHE_DIR",
        "NUMBA_CACHE_DIR",
        "XDG_CACHE_HOME",
    )
    empty = ENVIRONMENT | {name: str(Path(folder, name)) for name in caches}
    measure("first, with empty caches", GRID, empty)
    measure("again", GRID, empty)
for degree in {grid[0] for grid in REFINED}:
    solve_on_space("bowl", (degree, 4, 2), POINTS)
for grid in REFINED:
    measure("other grids" if grid is REFINED[0] else "", grid)
