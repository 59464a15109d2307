"""Whoever moves first takes the middle, and the other gives way (Lachapelle's test 2)."""

from pathlib import Path

import numpy as np

import fem_mfg

QUICK = {"venue.size": 0.07, "time.steps": 12}


def in_the_middle(result, name):
    """The mean time at which the group is at the middle, where the two shortest ways cross."""
    times = np.linspace(0, 1, 101)
    densities = [result.sample("density", [[0.5, 0.5]], time, name)[0] for time in times]
    return np.average(times, weights=densities)


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"), QUICK if quick else {})
    print("| first mover | north crosses at | east crosses at | exploitability |")
    print("|---|---|---|---|")
    results = {}
    for first in ("north", "east"):
        result = results[first] = fem_mfg.run(scenario.set({"solver.first": first}), out / first)
        north, east = in_the_middle(result, "north"), in_the_middle(result, "east")
        exploitability = result.summary["solver"]["exploitability"]
        print(f"| {first} | {north:.2f} s | {east:.2f} s | {exploitability:.0e} |")
    fem_mfg.snapshots(results["north"], out / "picture.png", times=[0.1, 0.3, 0.5, 0.75, 0.9])
    return results


if __name__ == "__main__":
    main(Path("results/give-way"))
