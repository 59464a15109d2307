"""Non-local crowd aversion, after Aurell and Djehiche (2018): people mind all within a metre.

Everybody wants to stand in the middle. With a local aversion they form one mound. With personal
space, it is cheaper to stand in rings that are just out of each other's reach.
"""

from pathlib import Path

import fem_mfg

AVERSIONS = {"local": "m", "personal-space": "convolve(m, 1/pi, 1)"}  # alike in an even crowd


def main(out: Path, quick: bool = False):
    venue = fem_mfg.Venue(builtin="rectangle", bounds=[-3, -3, 3, 3], size=0.4 if quick else 0.1)
    for name, aversion in AVERSIONS.items():
        crowd = fem_mfg.Population(
            noise=0.42,
            initial_density=0.3,
            running_cost=f"0.3*(x^2 + y^2) + {aversion}",
        )
        time = fem_mfg.Time(horizon=6, steps=12 if quick else None)
        scenario = fem_mfg.Scenario(venue=venue, time=time, populations={"crowd": crowd})
        result = fem_mfg.run(scenario, out / name)
        print(f"{name}: the peak density is {result.summary['total']['max_density']:.2f}.")
    fem_mfg.snapshots(result, out / "picture.png", times=[0, 1, 2, 4])
    return result


if __name__ == "__main__":
    main(Path("results/personal-space"))
