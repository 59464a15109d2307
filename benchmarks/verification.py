"""Tests 1, 4, 6, 9, 10, 11 and 12 of the RiMEA guideline, as a table. Arguments choose tests.

Each test yields rows of what is asked, what was computed, and whether that meets it.
"""

import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import shapely
from shapely import LineString, box, union_all

import fem_mfg

SCRATCH = tempfile.TemporaryDirectory()
HALL = box(0, 0, 30, 20)


def walkers(exits, speed=1.34, **start):
    return fem_mfg.Population(walking_speed=speed, capacity=1.3, exits=list(exits), **start)


def solve(plan, regions, lines, size=None, steps=None, **populations):
    scenario = fem_mfg.Scenario(
        venue=fem_mfg.Venue(plan=plan, regions=regions, lines=lines, size=size),
        time=fem_mfg.Time(steps=steps),
        populations=populations,
    )
    return fem_mfg.run(scenario, Path(tempfile.mkdtemp(dir=SCRATCH.name)) / "out")


def across(x, low, high):
    return LineString([(x, low), (x, high)])


def along(y, low, high):
    return LineString([(low, y), (high, y)])


def corridor():
    for steps in (None, 400):
        crowd = walkers(["end"], 1.33, people={"start": 1})
        plan, start = box(-1, 0, 40, 2), {"start": box(-1, 0, 1, 2)}
        summary = solve(plan, start, {"end": across(40, 0, 2)}, steps=steps, crowd=crowd).summary
        mean, times = summary["total"]["mean_exit_time"], summary["total"]["exit_times"]
        step = summary["time"]["horizon"] / summary["time"]["steps"]
        yield (
            f"40 m at 1.33 m/s takes 26 to 34 s; steps of {step:.2g} s",
            f"{mean:.1f} s on average; 10% by {times['10']:.1f} s, 90% by {times['90']:.1f} s",
            26 <= mean <= 34,
        )


def weidmann(density):
    return max(0.0, 1.34 * (1 - math.exp(-1.913 * (1 / density - 1 / 5.4))))


def beside_weidmann(setting, counts, start, end, area, width):
    """Speed is flow over density, in the middle of a corridor between two times."""
    times = np.linspace(start, end, 61)
    density = np.interp(times, counts.times, counts.regions["middle"]).mean() / area
    passed = np.ptp(np.interp(times, counts.times, counts.lines["count"]))
    speed, expected = passed / ((end - start) * width * density), weidmann(density)
    return (
        f"{setting} of {density:.1f} people/m²: within 0.15 m/s of Weidmann's {expected:.2f}",
        f"{speed:.2f} m/s",
        abs(speed - expected) <= 0.15,
    )


def fundamental_diagram():
    regions = {"middle": box(5, 0, 7, 2)}
    lines = {"in": across(0, 0, 2), "count": across(6, 2, 0), "end": across(12, 0, 2)}
    for flow in (0.6, 0.95, 1.15, 1.23, 1.26):
        crowd = walkers(["end"], inflow={"in": f"{2 * flow}*(t < 900)"})
        counts = solve(box(0, 0, 12, 2), regions, lines, 0.4, 60, crowd=crowd).counts()
        yield beside_weidmann("a steady stream", counts, 600, 750, 4, 2)
    regions = {"middle": box(196, 0, 204, 4)}
    lines = {"count": across(200, 4, 0), "end": across(400, 0, 4)}
    for start in (0.5, 1.0, 2.0, 3.0, 4.0, 5.0):
        crowd = walkers(["end"], initial_density=start)
        counts = solve(box(0, 0, 400, 4), regions, lines, 4.0, 100, crowd=crowd).counts()
        yield beside_weidmann("a draining crowd", counts, 10, 70, 32, 4)


def corner():
    plan = union_all([box(0, 0, 12, 2), box(10, 0, 12, 12)])
    crowd = walkers(["end"], people={"start": 20})
    result = solve(plan, {"start": box(0, 0, 6, 2)}, {"end": along(12, 10, 12)}, crowd=crowd)
    people, floor = result.trajectories(), plan.buffer(1e-6)
    paths = [LineString(people.positions[people.ids == i]) for i in np.unique(people.ids)]
    inside, left = shapely.covers(floor, paths).sum(), result.summary["total"]["exited"]["end"]
    yield (
        "20 people round a corner, none through a wall",
        f"{left:.1f} arrive; {inside} of {len(paths)} sampled paths stay inside",
        left > 19.5 and inside == 20,
    )


def shut_exits():
    doors = {f"door {x} {y}": along(y, x, x + 1) for y in (0, 20) for x in (7, 22)}
    four, two = (
        solve(
            HALL, {"hall": HALL}, doors, steps=50, crowd=walkers(exits, people={"hall": 1000})
        ).summary["total"]["clearance_time"]
        for exits in (list(doors), list(doors)[:2])
    )
    yield (
        "1,000 people take 1.5 to 2.5 times as long with two of four exits shut",
        f"{four:.0f} s and {two:.0f} s: {two / four:.2f} times",
        1.5 <= two / four <= 2.5,
    )


def assigned_exits():
    """Twelve rooms off a corridor. The main exit is also assigned to rooms nearer the other."""
    rooms = [box(3 * k, y, 3 * k + 2.8, y + 4) for k in range(6) for y in (-4.2, 1.4)]
    doors = [box(3 * k + 0.95, -1, 3 * k + 1.85, 2) for k in range(6)]
    plan = union_all([box(-1, 0, 19, 1.2), *rooms, *doors])
    regions = {"west": union_all(rooms[:8]), "east": union_all(rooms[8:])}
    lines = {"main": across(-1, 0, 1.2), "side": across(19, 0, 1.2)}
    groups = {"main": walkers(["main"], people={"west": 15})}
    groups["side"] = walkers(["side"], people={"east": 8})
    result = solve(plan, regions, lines, size=0.6, steps=36, **groups)
    main, side = (result.counts().lines[name][-1] for name in lines)
    yield (
        "15 people are assigned the main exit and 8 the side exit",
        f"{main:.1f} and {side:.1f} cross them",
        abs(main - 15) < 0.5 and abs(side - 8) < 0.5,
    )


def choice_of_exit():
    doors = {"near": along(20, 19, 20), "far": along(20, 27, 28)}
    crowd = walkers(doors, people={"left": 1000})
    result = solve(HALL, {"left": box(0, 0, 15, 20)}, doors, steps=50, crowd=crowd)
    near, far = (result.summary["total"]["exited"][name] for name in doors)
    yield (
        "of 1,000 people most take the nearer exit, and some the farther",
        f"{near:.0f} and {far:.0f}",
        near > far > 50,
    )


def two_bottlenecks():
    plan = union_all([box(0, 0, 10, 10), box(10, 4.5, 15, 5.5), box(15, 0, 25, 10)])
    crowd = walkers(["out"], people={"start": 150})
    regions, lines = {"start": box(0, 0, 5, 10)}, {"out": across(25, 4.5, 5.5)}
    result = solve(plan, regions, lines, steps=50, crowd=crowd)
    peak, x = result.peak_density(), result.mesh.points[:, 0]
    first, second = peak[x <= 10].max(), peak[x >= 15].max()
    yield (
        "a jam, over 4 people/m², forms at the first of two bottlenecks only",
        f"peaks of {first:.1f} and {second:.1f} people/m²",
        first > 4 > second,
    )


TESTS = {
    "1": corridor,
    "4": fundamental_diagram,
    "6": corner,
    "9": shut_exits,
    "10": assigned_exits,
    "11": choice_of_exit,
    "12": two_bottlenecks,
}


def main(numbers: list[str]) -> None:
    print("| RiMEA | asked | computed | |\n|--:|---|---|---|")
    for number in numbers:
        try:
            for asked, computed, met in TESTS[number]():
                verdict = "pass" if met else "**fail**"
                print(f"| {number} | {asked} | {computed} | {verdict} |", flush=True)
        except fem_mfg.NotConverged:
            print(f"| {number} | | no convergence | **fail** |", flush=True)
    print(f"\n{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    chosen = sys.argv[1:] or list(TESTS)
    del sys.argv[1:]  # PETSc would read them
    main(chosen)
