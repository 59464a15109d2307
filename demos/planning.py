"""The planning problem of Achdou, Camilli and Capuzzo-Dolcetta (2012): the end is given.

A huddle must stand in a ring after three seconds. The terminal value is the price that makes it.
"""

from pathlib import Path

import fem_mfg


def main(out: Path, quick: bool = False):
    crowd = fem_mfg.Population(
        noise=0.5,
        aversion=0.2,
        initial_density="1.5*exp(-(x + 2)^2 - y^2)",
        final_density="0.63*exp(-5*(sqrt((x - 1)^2 + y^2) - 1.5)^2)",
    )
    venue = fem_mfg.Venue(builtin="rectangle", bounds=[-4, -3, 4, 3], size=0.4 if quick else None)
    scenario = fem_mfg.Scenario(venue=venue, time={"horizon": 3}, populations={"crowd": crowd})
    result = fem_mfg.run(scenario, out)
    fem_mfg.snapshots(result, out / "picture.png", times=[0, 1, 2, 3], arrows=True)

    total, solver = result.summary["total"], result.summary["solver"]
    print(f"The move costs each person {total['cost'] / total['people_start']:.2f}.")
    print(f"{solver['misplaced']:.2%} of them end in the wrong place.")
    return result


if __name__ == "__main__":
    main(Path("results/planning"))
