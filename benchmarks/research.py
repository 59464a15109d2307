"""What a Hamiltonian, non-local costs and a gradient cost, over a plain solve of a like game."""

import tempfile
import time

import numpy as np
from common import METRO

import fem_mfg

ROUNDS = 3
KEY = "populations.riders."


def seconds(job):
    began = time.process_time()
    job()
    return time.process_time() - began


with tempfile.TemporaryDirectory() as out:
    scenario = fem_mfg.read(METRO, {"venue.size": 0.25, "time.steps": 40})
    plain = fem_mfg.run(scenario, out)
    aversion = plain.function("density").assign(0.1)
    written = scenario.set({KEY + "hamiltonian": "p**2/2"})
    by_field = scenario.set({KEY + "aversion": aversion})
    costs = "0.01*(x - integral(x*m)/integral(m))^2", "convolve(m, 0.005, 2.5)", "0.098*m"
    nonlocal_ = [scenario.set({KEY + "running_cost": cost}) for cost in costs]
    density = np.array(plain.field("density"))
    gap = abs(fem_mfg.run(written, out).field("density") - density).max() / density.max()
    jobs = {
        "`run`": lambda: fem_mfg.run(scenario, out),
        '`run`, with `hamiltonian = "p**2/2"`': lambda: fem_mfg.run(written, out),
        "`run`, with an `integral`": lambda: fem_mfg.run(nonlocal_[0], out),
        "`run`, with `convolve` at a radius of ten edges": lambda: fem_mfg.run(nonlocal_[1], out),
        "`run`, with a local cost of that strength": lambda: fem_mfg.run(nonlocal_[2], out),
        "`gradient` of the cost by a field, with its solve": lambda: fem_mfg.gradient(
            by_field, "total.cost", [KEY + "aversion"]
        ),
    }
    # The first round compiles. The jobs take turns, so that a busy machine slows all alike.
    times = np.median([[seconds(job) for job in jobs.values()] for _ in range(ROUNDS + 1)][1:], 0)

nodes, steps = plain.summary["mesh"]["nodes"], plain.summary["time"]["steps"]
print(f"| {nodes:,} nodes × {steps} steps | CPU seconds | ratio |\n|---|---|---|")
for name, spent in zip(jobs, times, strict=True):
    print(f"| {name} | {spent:.2f} | {spent / times[0]:.2f} |")
print(f"\nThe two runs' densities differ by {gap:.0e} of the peak.")
