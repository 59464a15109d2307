"""An intruder enters a hall, crosses its crowd and leaves, as snapshots and an animation."""

from pathlib import Path

import fem_mfg


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    if quick:
        scenario = scenario.set({"venue.size": 0.25, "time.steps": 32})
    result = fem_mfg.run(scenario, out / "passage")
    fem_mfg.snapshots(result, out / "picture.png", times=[2, 5, 8, 13], arrows=True)
    ahead, beside = result.sample("density", [[0.7, 0], [0, 0.75]], time=8)
    print(f"in the middle of the hall: {ahead:.2f} people/m² ahead, {beside:.2f} beside")
    if not quick:
        print("wrote", *fem_mfg.plot(result))
    return result


if __name__ == "__main__":
    main(Path("results/intruder-passage"))
