"""A sweep of 16 points on one rank and on two: the gain, and whether the measures agree.

python benchmarks/sweep.py [--rounds N]
"""

import sys

from common import METRO
from pairs import FEM_MFG, ONE, TWO, across_ranks, folder, on_ranks, report, rounds, seconds

import fem_mfg

VARY = {
    "populations.riders.aversion": "0.05,0.1,0.15,0.2",
    "populations.riders.discount": "0.1,0.2,0.3,0.4",
}
#: What a row says of the solve itself, and where a peak lies, which leaps between equal ones.
NO_MEASURES = ("solver.", "peak_position")


def command(*flags):
    varied = [f"--vary={key}={values}" for key, values in VARY.items()]
    return lambda out: [*FEM_MFG, "sweep", METRO, *varied, *flags, "-o", out]


def largest_difference(one, other):
    """Between two sweeps' measures, each relative to its own size, or to 1 if that is less."""
    return max(
        abs(value - theirs[key]) / max(abs(value), 1)
        for mine, theirs in zip(one.rows, other.rows, strict=True)
        for key, value in mine.items()
        if isinstance(value, float) and not any(word in key for word in NO_MEASURES)
    )


seconds("warming", [on_ranks(2, command("--set=venue.size=1", "--set=time.steps=4"))])
times = across_ranks(command("--set=venue.size=0.3", "--set=time.steps=24"), rounds())
one, two = (fem_mfg.load(folder(name)) for name in (ONE, TWO))
report((f"16 points of {one.rows[0]['mesh.nodes']:,} × {one.rows[0]['time.steps']}", times))
difference = largest_difference(one, two)
print(f"\nThe measures agree to {difference:.0e}.")
if difference > 1e-3:
    sys.exit("The measures on two ranks are not those on one.")
