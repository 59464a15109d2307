"""The stadium's first rounds on one rank and on two: the whole process, and the later rounds alone.

python benchmarks/stadium_ranks.py [--rounds N]
"""

import runpy
import sys
import time
from contextlib import suppress
from pathlib import Path

import fem_mfg
from fem_mfg import parallel

#: The rounds of the iteration. The first makes no plan, and so is unlike all the others.
ROUNDS = 2


def solve(size, out):
    """Stop after those rounds, and note the seconds from the first plan on beside the result."""
    parallel.load_mpi()
    from fem_mfg.models.evacuation.iteration.passes import TimePasses

    plan, starts = TimePasses.plan, []
    TimePasses.plan = lambda *given: starts.append(time.perf_counter()) or plan(*given)
    demo = runpy.run_path(str(Path(__file__).parent.parent / "demos" / "stadium.py"))
    with suppress(fem_mfg.NotConverged):
        limits = {"solver.max_rounds": ROUNDS, "solver.gap": 1e-6}
        fem_mfg.run(demo["scenario"](size).set(limits), out)
    if not parallel.rank():
        with out.with_suffix(".later").open("a") as file:
            print(time.perf_counter() - starts[0], file=file)


def compare():
    import numpy as np
    from pairs import APART, across_ranks, folder, on_ranks, report, rounds, seconds

    def command(size):
        return lambda out: [sys.executable, __file__, "--solve", size, out]

    def later(name):
        files = [folder(name, k).with_suffix(".later") for k in range(1 + (name == APART))]
        return np.max([np.loadtxt(file, ndmin=1) for file in files], axis=0)

    seconds("warming", [on_ranks(2, command(3.0))])
    times = across_ranks(command(0.5), rounds())
    report(
        (f"the stadium, stopped after round {ROUNDS}", times),
        ("its time after round 1", {name: later(name) for name in times}),
    )


if sys.argv[1:2] == ["--solve"]:
    words, sys.argv[1:] = sys.argv[2:], []  # PETSc would read them
    solve(float(words[0]), Path(words[1]))
else:
    compare()
