"""The permanent regime: time against error, and 75 cases from a cold start with no tuning.

    python benchmarks/intruder.py [facing] [back-turned] [0] [1] [6]

The arguments pick parts: the errors of a case, or the grid at a discount. Times are CPU
seconds of a whole `fem_mfg.run`, meshing and writing included, once Firedrake is loaded.
"""

import logging
import sys
import tempfile
import time

import numpy as np

import fem_mfg

RADIUS, SPEED = 0.37, 0.5
RATIOS = np.geomspace(0.2, 5, 5).tolist()
CASES = {"facing": (0.15, 0.22, 0, 0.5, 6), "back-turned": (0.4, 0.2, 6, 0.6, 6)}


def solve(out, accuracy, length, sound_speed, discount, speed=SPEED, outer=None):
    outer = outer or max(8, 10 * length)
    crowd = fem_mfg.Population(
        bulk_density=2.5, healing_length=length, sound_speed=sound_speed, discount=discount
    )
    scenario = fem_mfg.Scenario(
        venue=fem_mfg.Venue(builtin="cylinder", radius=RADIUS, outer_radius=outer),
        intruder=fem_mfg.Intruder(velocity=(0, speed)),
        populations={"crowd": crowd},
        solver=fem_mfg.Solver(accuracy=accuracy),
    )
    began = time.process_time()
    result = fem_mfg.run(scenario, out)
    return result, time.process_time() - began


def errors(out, names):
    """The error is the largest gap to a far finer run, at 20,000 points out to 4.5 m."""
    distances, angles = np.meshgrid(np.geomspace(RADIUS + 0.002, 4.5, 100), np.arange(200))
    places = (distances * np.exp(2j * np.pi * angles / 200)).ravel()
    places = np.column_stack([places.real, places.imag])
    print("| case | accuracy | unknowns | Newton steps | seconds | estimate | error |")
    print("|---|---|---|---|---|---|---|")
    for name in names:
        case = CASES[name]
        truth = solve(out, 2.5e-4, *case)[0].sample("density", places)
        for accuracy in (0.005, 0.002, None):
            result, seconds = solve(out, accuracy, *case)
            solver = result.summary["solver"]
            error = np.abs(result.sample("density", places) - truth).max() / truth.max()
            print(
                f"| {name} | {accuracy or 'default'} | {solver['unknowns']:,} "
                f"| {solver['iterations']} | {seconds:.1f} | {solver['error_estimate']:.3%} "
                f"| {error:.3%} |",
                flush=True,
            )


def grid(out, discount):
    """Each cell gives the Newton steps on all meshes, the last mesh's unknowns, and seconds."""
    print(f"| γ = {discount:g} | " + " | ".join(f"c_s/v = {r:.2g}" for r in RATIOS) + " |")
    print("|---" * 6 + "|")
    failures = 0
    for length in RATIOS:
        cells = []
        for speed in RATIOS:
            try:
                result, seconds = solve(out, 0.002, length * RADIUS, speed * SPEED, discount)
            except fem_mfg.NotConverged:
                cells.append("failed")
                failures += 1
            else:
                solver = result.summary["solver"]
                size = f"{solver['unknowns'] / 1000:.0f}k"
                cells.append(f"{solver['iterations']}, {size}, {seconds:.1f} s")
        print(f"| ξ/R = {length:.2g} | {' | '.join(cells)} |", flush=True)
    return failures


def main(parts):
    logging.getLogger("fem_mfg").setLevel(logging.ERROR)
    failures = 0
    with tempfile.TemporaryDirectory() as out:
        solve(out, 0.02, 0.4, 0.4, 1)  # loads Firedrake and the compiled forms
        if names := [part for part in parts if part in CASES]:
            errors(out, names)
        for discount in (part for part in parts if part not in CASES):
            print()
            failures += grid(out, float(discount))
    return failures > 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or [*CASES, "0", "1", "6"]))
