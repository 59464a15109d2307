"""Half a million space-time nodes, on one rank and on two.

python benchmarks/newton.py [--rounds N]
"""

import sys

from common import METRO
from pairs import FEM_MFG, ONE, TWO, across_ranks, folder, on_ranks, report, rounds, seconds

import fem_mfg


def solve(size, steps):
    grid = f"--set=venue.size={size}", f"--set=time.steps={steps}"
    return lambda out: [*FEM_MFG, "run", METRO, *grid, "-o", out]


seconds("warming", [on_ranks(2, solve(1, 4))])
times = across_ranks(solve(0.11, 64), rounds())
one, two = (fem_mfg.load(folder(name)) for name in (ONE, TWO))
report(f"{one.summary['mesh']['nodes']:,} nodes × 64 steps", times)
difference = abs(one.field("density") - two.field("density")).max() / one.field("density").max()
print(f"\nThe densities agree to {difference:.0e} of their peak.")
if difference > 1e-4:
    sys.exit("The answers differ.")
