"""How far clearance times move when every edge, or the solver's own step, is halved.

Arguments choose cases. The figures of each go to standard error.
"""

import sys
import tempfile
from functools import partial
from unittest.mock import patch

from common import ROOT
from evacuation import PLAN, write_scenario

import fem_mfg
from fem_mfg.models.evacuation.discretisation import masses
from fem_mfg.venue import mesh_venue

QUEUES = ROOT.parent / "shared" / "reference" / "queues"


def clearance(file, edges=1.0, steps=1.0):
    longest = masses.longest_step
    with (
        patch("fem_mfg.models.evacuation.solve.mesh_venue", partial(mesh_venue, scale=edges)),
        patch.object(masses, "longest_step", lambda *given: steps * longest(*given)),
        tempfile.TemporaryDirectory() as scratch,
    ):
        return fem_mfg.run(file, f"{scratch}/out").summary["total"]["clearance_time"]


def report(moves):
    """`moves` has each case's relative changes with the edges, and with the step, halved."""
    edges, steps = zip(*moves, strict=True)
    print(
        f"Over {len(moves)} cases, halving every edge moves the clearance time by "
        f"{min(edges):+z.1%} to {max(edges):+z.1%}, and halving the solver's step by "
        f"{min(steps):+z.1%} to {max(steps):+z.1%}."
    )


if __name__ == "__main__":
    chosen = sys.argv[1:]
    del sys.argv[1:]  # PETSc would read them
    if not (QUEUES.is_dir() and PLAN.is_file()):
        sys.exit(print("\nSkipped: the reference cases are not beside this checkout."))
    cases = {file.parent.name: file for file in sorted(QUEUES.glob("*/scenario.toml"))}
    found = []
    for name, file in (cases | {"BUW": write_scenario(PLAN)}).items():
        if name in chosen or not chosen:
            usual = clearance(file)
            moves = [clearance(file, **{key: 0.5}) / usual - 1 for key in ("edges", "steps")]
            print(name, f"{usual:.1f} s", *(f"{move:+z.1%}" for move in moves), file=sys.stderr)
            found.append(moves)
    report(found)
