"""The responder's error and time in an empty convex room, as mesh size and noise fall."""

import tempfile
import time
from pathlib import Path

import numpy as np

import fem_mfg

ROOM = "POLYGON ((0 0, 8 0, 9 3, 7 6, 0 5, 0 0))"
TASK = {"incidents": [[2, 2]], "radius": 1, "deadline": 4, "posts": [[7, 5]]}


def measure(size: float, scratch: Path) -> str:
    nobody = fem_mfg.Population(noise=1, initial_density=1e-6)
    scenario = fem_mfg.Scenario(
        venue=fem_mfg.Venue(plan=ROOM, size=size),
        time=fem_mfg.Time(horizon=4, steps=2),
        populations={"nobody": nobody},
    )
    crowd = fem_mfg.run(scenario, scratch / "crowd")
    began = time.process_time()
    result = fem_mfg.respond(crowd, scratch / "responder", noise=size / 4, **TASK)
    seconds = time.process_time() - began
    exact = (np.hypot(*(result.mesh.points - 2).T) - 1).clip(min=0) ** 2 / (2 * 4)
    error = np.abs(result.cost - exact).max() / exact.max()
    return f"| {size} | {size / 4} | {len(exact):,} | {error:.1%} | {seconds:.1f} |"


def main() -> None:
    print("| crowd's mesh size | noise | nodes of the map | greatest error | CPU s |")
    print("|--:|--:|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        measure(1.0, Path(scratch))  # compiles the forms
        for size in (0.8, 0.4, 0.2, 0.1):
            print(measure(size, Path(scratch)), flush=True)


if __name__ == "__main__":
    main()
