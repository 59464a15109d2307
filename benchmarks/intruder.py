"""The permanent regime: time against error, and 75 cases from a cold start with no tuning.

    python benchmarks/intruder.py [facing] [back-turned] [cold]

The arguments pick parts: the errors of a case, or the cold starts. Times are CPU
seconds of a whole `fem_mfg.run`, meshing and writing included, once Firedrake is loaded.
"""

import logging
import sys
import tempfile
import time
from itertools import product

import numpy as np

import fem_mfg

RADIUS, SPEED = 0.37, 0.5
RATIOS = np.geomspace(0.2, 5, 5).tolist()
DISCOUNTS = (0, 1, 6)
#: ξ, c_s, γ, v and the outer radius.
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
    """Print the estimate beside the largest gap to a far finer run, out to 4.5 m.

    The 400,000 points are closer together than the stored triangles, or they would miss that gap.
    """
    distances, angles = np.meshgrid(np.geomspace(RADIUS + 0.002, 4.5, 400), np.arange(1000))
    places = (distances * np.exp(2j * np.pi * angles / 1000)).ravel()
    places = np.column_stack([places.real, places.imag])
    print("| case | accuracy | unknowns | seconds | estimate | error |")
    print("|---" * 6 + "|")
    for name in names:
        case = CASES[name]
        truth = solve(out, 2.5e-4, *case)[0].sample("density", places)
        for accuracy in (0.02, 0.005, 0.002, None):
            result, seconds = solve(out, accuracy, *case)
            solver = result.summary["solver"]
            error = np.abs(result.sample("density", places) - truth).max() / truth.max()
            print(
                f"| {name} | {accuracy or 'default'} | {solver['unknowns']:,} "
                f"| {seconds:.1f} | {solver['error_estimate']:.3%} | {error:.3%} |",
                flush=True,
            )


def cold_start(out, length_ratio, speed_ratio, discount):
    """The Newton steps on all meshes and the seconds, or None without convergence."""
    try:
        result, seconds = solve(out, 0.002, length_ratio * RADIUS, speed_ratio * SPEED, discount)
    except fem_mfg.NotConverged:
        print(f"ξ/R = {length_ratio}, c_s/v = {speed_ratio}, γ = {discount} fails", file=sys.stderr)
        return None
    return result.summary["solver"]["iterations"], seconds


def report(found):
    steps, seconds = np.transpose([one for one in found if one])
    print(
        f"\nOf {len(found)} cases with $\\xi/R$ and $c_s/v$ from {RATIOS[0]:g} to {RATIOS[-1]:g} "
        f"and $\\gamma$ up to {DISCOUNTS[-1]}, {len(steps)} converge from a cold start to an "
        f"estimated 0.2%. They take {steps.min():.0f} to {steps.max():.0f} Newton steps, and "
        f"{np.median(seconds):.1f} s at the median and {seconds.max():.0f} s at worst."
    )


def main(parts):
    logging.getLogger("fem_mfg").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as out:
        solve(out, 0.02, 0.4, 0.4, 1)  # loads Firedrake and the compiled forms
        if names := [part for part in parts if part in CASES]:
            errors(out, names)
        if "cold" in parts:
            found = [cold_start(out, *case) for case in product(RATIOS, RATIOS, DISCOUNTS)]
            report(found)
            return None in found
    return False


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or [*CASES, "cold"]))
