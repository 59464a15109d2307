"""One game on up to 32 ranks, however few the cores: GMRES's iterations, and the ranks' memory.

python benchmarks/ranks.py [RANKS ...]
"""

import subprocess
import sys

from common import ENVIRONMENT, METRO, OUT, header, row, warm

import fem_mfg
from fem_mfg import parallel


def solve(ranks):
    """Return the result on so many ranks."""
    out = OUT.with_name(f"on-{ranks}")
    command = [parallel.launcher(), "--oversubscribe", "--bind-to", "none", "-n", str(ranks)]
    command += ["--mca", "mpi_yield_when_idle", "1", sys.executable, "-m", "fem_mfg", "run", METRO]
    command += ["-o", out, "--set=venue.size=0.1", "--set=time.steps=32"]
    subprocess.run(command, env=ENVIRONMENT, check=True, stdout=sys.stderr)
    return fem_mfg.load(out)


warm(METRO, 1.0)
serial = solve(1)
nodes, first, density = len(serial.mesh.points), serial.summary["solver"], serial.field("density")
header("ranks", "nodes each", "Newton steps", "GMRES iterations", "ratio", "difference", "GB each")
for ranks in (1, *map(int, sys.argv[1:] or (8, 32))):
    result = solve(ranks) if ranks > 1 else serial
    solver = result.summary["solver"]
    difference = abs(result.field("density") - density).max() / density.max()
    counts = solver["iterations"], solver["sweeps"], f"{solver['sweeps'] / first['sweeps']:.2f}"
    same, memory = f"{difference:.0e}" if ranks > 1 else "", solver["peak_memory"] / ranks / 1e9
    row(ranks, f"{nodes // ranks:,}", *counts, same, f"{memory:.2f}")
    if difference > 1e-4:
        sys.exit(f"The answer on {ranks} ranks is not that on one.")
