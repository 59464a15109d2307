"""A crowd spreads, then splits between two targets (Lachapelle's test 1, figures 2 to 4)."""

from pathlib import Path

import fem_mfg

QUICK = {"venue.size": 0.06, "time.steps": 16}


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"), QUICK if quick else {})
    result = fem_mfg.run(scenario, out)
    fem_mfg.snapshots(result, out / "picture.png", times=[0, 0.06, 0.25, 0.5, 0.9, 1])

    energy = result.summary["solver"]["energy"]
    share = (energy[0] - energy[5]) / (energy[0] - energy[-1])
    print(f"The energy falls from {energy[0]:.4f} to {energy[-1]:.4f} in {len(energy) - 1} steps,")
    print(f"of which the first five make {share:.0%} of the fall.")
    print("Peak density:", *(f"{result.at('density', t).max():.2f}" for t in (0, 0.5, 1)))
    return result


if __name__ == "__main__":
    main(Path("results/two-targets"))
