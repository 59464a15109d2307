"""Two crowds swap ends of a corridor, and pass its pillar on opposite sides."""

from pathlib import Path

import fem_mfg

QUICK = {"venue.size": 0.45, "time.steps": 16}


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"), QUICK if quick else {})
    result = fem_mfg.run(scenario, out)
    fem_mfg.snapshots(result, out / "picture.png", times=[1, 2.5, 4, 6.5], arrows=True)

    print("| walking | pass south of the pillar | pass north of it |\n|---|---|---|")
    for name in result.populations:
        lines = result.counts(name).lines
        print(f"| {name} | {abs(lines['south'][-1]):.1f} | {abs(lines['north'][-1]):.1f} |")
    return result


if __name__ == "__main__":
    main(Path("results/counterflow"))
