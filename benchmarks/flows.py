"""The flow through openings with a queue before them, over capacity × width.

Each row has seeded widths of 0.4 to 5 m, capacities of 1 to 2.6 and angles. The flow is taken
between the times when 40% and 70% of a crowd have left. It needs half a minute, and six seconds
more for each metre of passage, in which the front of the stream spreads out.
"""

import tempfile

import numpy as np
import shapely
from common import header, row
from shapely import LineString, affinity, box

import fem_mfg

CASES = 20
#: The least and most length of the opening in metres, and whether people turn right behind it.
KINDS = {
    "an exit": (0, 0, False),
    "a doorway in a wall of 0.05 to 0.5 m": (0.05, 0.5, False),
    "the same, onto a corridor 1.3 times as wide": (0.05, 0.5, True),
    "a passage 1 to 10 m long": (1, 10, False),
}


def share(random: np.random.Generator, shortest: float, longest: float, turning: bool) -> float:
    width, length = (
        np.exp(random.uniform(np.log(0.4), np.log(5))),
        random.uniform(shortest, longest),
    )
    capacity, angle, middle = random.uniform(1, 2.6), random.uniform(0, 360), random.uniform(-1, 1)
    side, end = max(3.0, 1.2 * width), length + max(2.0, 1.3 * width)
    plan = room = box(-8 - 2 * length, -side, 0, side)
    out = LineString([(0, middle - width / 2), (0, middle + width / 2)])
    if length:
        opening = box(0, middle - width / 2, length, middle + width / 2)
        plan = shapely.union_all([room, opening, box(length, -side, end, side)])
        out = LineString([(length, side) if turning else (end, -side), (end, side)])
    plan, room, out = (affinity.rotate(shape, angle, origin=(0, 0)) for shape in (plan, room, out))
    people = min((30 + 6 * length) * capacity * width, 4 * room.area)
    crowd = fem_mfg.Population(
        people={"room": people}, walking_speed=1.34, capacity=capacity, exits=["out"]
    )
    venue = fem_mfg.Venue(plan=plan, regions={"room": room}, lines={"out": out})
    with tempfile.TemporaryDirectory() as scratch:
        scenario = fem_mfg.Scenario(venue=venue, populations={"crowd": crowd})
        counts = fem_mfg.run(scenario, f"{scratch}/out").counts()
    times = np.interp([0.4 * people, 0.7 * people], counts.left, counts.times)
    return 0.3 * people / np.ptp(times) / (capacity * width)


header(f"opening, {CASES} of each", "least", "median", "most")
for seed, (kind, shape) in enumerate(KINDS.items()):
    random = np.random.default_rng(seed)
    shares = [share(random, *shape) for _ in range(CASES)]
    row(kind, *(f"{figure:.1%}" for figure in np.quantile(shares, [0, 0.5, 1])))
