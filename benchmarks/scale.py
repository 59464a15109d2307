"""How time and memory grow with the size of a solve."""

from common import METRO, header, row, run, warm


def show(label, found):
    assert found.converged, found.advice
    work = found.iterations, found.sweeps, f"{found.seconds:.1f}", f"{found.peak_memory / 1e9:.2f}"
    row(label, found.grid, *work)


def metro(label, size, steps, ranks=1):
    show(label, run(METRO, {"venue.size": size, "time.steps": steps}, ranks))


warm(METRO, 1.0)
header("run", "nodes × steps", "Newton steps", "sweeps", "seconds", "peak GB")
metro("metro", 0.15, 48)
metro("metro, larger", 0.075, 128)
