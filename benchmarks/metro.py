"""Newton against the best damped fixed point on metro boarding, and Newton on a finer grid.

Both must reach the same residual. Each damping is tried for a while, from the largest down, until
the residual that it reaches stops improving; the best then runs on. It is cut off at `CUT` times
Newton's time, and the speed-up is then a lower bound.
"""

from common import METRO, header, row, run, warm

DAMPINGS = (0.1, 0.05, 0.025, 0.012, 0.006)
TRIAL, CUT = 50, 20
GRID = {"venue.size": 0.22, "time.steps": 80}


def damped(damping, iterations):
    solver = {"method": "fixed-point", "damping": damping, "max_iterations": iterations}
    return run(METRO, GRID | {f"solver.{key}": value for key, value in solver.items()})


def show(label, found):
    cells = found.iterations, found.sweeps, f"{found.residual:.1e}", f"{found.seconds:.1f}"
    row(label, *cells)


idle = warm(METRO, 1.0)
newton = run(METRO, GRID)
header(f"method, on {newton.grid}", "iterations", "sweeps", "residual", "seconds")
show("Newton", newton)
trials = {}
for damping in DAMPINGS:
    trials[damping] = trial = damped(damping, TRIAL)
    show(f"fixed point, damping {damping}, trial", trial)
    lowest = min(found.residual for found in trials.values())
    if trial.residual > lowest and lowest < trial.history[0] / 2:
        break
best = min(trials, key=lambda damping: trials[damping].residual)
final = damped(best, round(1.2 * TRIAL * CUT * newton.seconds / trials[best].seconds))
show(f"fixed point, damping {best}", final)
show("fixed point, Anderson", run(METRO, GRID | {"solver.method": "fixed-point"}))
bound = "" if final.converged else "more than "
print(
    f"\nNewton is {bound}{final.seconds / newton.seconds:.0f} times faster than the best damping."
)

header("nodes × steps", "Newton steps", "sweeps", "seconds", "bytes per space-time node")
halved = run(METRO, {"venue.size": GRID["venue.size"] / 2, "time.steps": 2 * GRID["time.steps"]})
for found in (newton, halved):
    each = f"{(found.peak_memory - idle) / found.nodes:,.0f}"
    row(found.grid, found.iterations, found.sweeps, f"{found.seconds:.1f}", each)
