"""Two million space-time nodes, on one rank and on two.

python benchmarks/newton.py [--rounds N]
"""

import sys
from statistics import median

from common import METRO
from pairs import FEM_MFG, ONE, SYSTEM, TWO, across_ranks, folder, on_ranks, report, rounds, seconds

import fem_mfg


def solve(size, steps):
    grid = f"--set=venue.size={size}", f"--set=time.steps={steps}"
    return lambda out: [*FEM_MFG, "run", METRO, *grid, "-o", out]


seconds("warming", [on_ranks(2, solve(1, 4))])
times = across_ranks(solve(0.075, 128), rounds())
one, two = (fem_mfg.load(folder(name)) for name in (ONE, TWO))
report((f"{one.summary['mesh']['nodes']:,} nodes × 128 steps", times))
difference = abs(one.field("density") - two.field("density")).max() / one.field("density").max()
print(f"\nThe densities agree to {difference:.0e} of their peak.", end=" ")
alone, shared = (median(SYSTEM[name]) for name in (ONE, TWO))
print(f"The system takes {alone:.1%} of the processor time on one rank, and {shared:.1%} on two.")
if difference > 1e-4:
    sys.exit("The answers differ.")
