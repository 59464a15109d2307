"""Alighting against boarding at a metro's doors, and what a planner would do instead."""

from pathlib import Path

import numpy as np

import fem_mfg

QUICK = {"venue.size": 0.5, "time.steps": 16}


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"), QUICK if quick else {})
    result = fem_mfg.run(scenario, out)
    fem_mfg.snapshots(result, out / "picture.png", times=[1, 3, 5, 8], arrows=True)

    comparison = result.summary["planner"]
    print("| | off at half time | on at half time | off in the end | on in the end | total cost |")
    print("|---" * 6 + "|")
    for title, one in (("equilibrium", result), ("planner", fem_mfg.load(out / "planner"))):
        off = one.counts("alighting").regions["platform"]
        on = one.counts("boarding").regions["coach"]
        half = [np.interp(one.times[-1] / 2, one.times, count) for count in (off, on)]
        figures = *half, off[-1], on[-1], comparison[f"{title}_cost"]
        print(f"| {title} |", *(f"{figure:.1f} |" for figure in figures))
    print(f"\nThe price of anarchy is {comparison['ratio']:.3f}.")
    return result


if __name__ == "__main__":
    main(Path("results/alighting"))
