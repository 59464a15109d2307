"""How time and memory grow with the size of a solve, and with a queue's length.

python benchmarks/scale.py [growth] [queue]
"""

import sys

from common import METRO, OUT, header, row, run, warm


def show(label, found):
    assert found.converged, found.advice
    work = found.iterations, found.sweeps, f"{found.seconds:.1f}", f"{found.peak_memory / 1e9:.2f}"
    row(label, found.grid, *work)


def metro(label, size, steps, ranks=1):
    show(label, run(METRO, {"venue.size": size, "time.steps": steps}, ranks))


def growth():
    metro("metro", 0.15, 48)
    metro("metro, larger", 0.075, 128)


def room(people, width, depth, door, horizon):
    path = OUT.with_name("room.toml")
    path.write_text(
        f"""
        venue = {{ builtin = "room", bounds = [0, 0, {width}, {depth}], door_width = {door} }}
        time = {{ horizon = {horizon} }}
        solver = {{ method = "newton" }}
        [populations.crowd]
        people = {{ room = {people} }}
        walking_speed = 1.34
        capacity = 1.3
        exits = ["door"]
        """
    )
    return path


def queue():
    warm(room(100, 8, 5, 1, 110), 0.5)
    show("100 people, 1 m door", run(room(100, 8, 5, 1, 110)))
    show("1,000 people, 4 m door", run(room(1000, 25.3, 15.8, 4, 240)))


parts = {part.__name__: part for part in (growth, queue)}
warm(METRO, 1.0)
header("run", "nodes × steps", "Newton steps", "sweeps", "seconds", "peak GB")
for name in sys.argv[1:] or parts:
    parts[name]()
