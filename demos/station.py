"""A train empties up two flights of stairs, and people foresee that one of them will shut."""

from pathlib import Path

import fem_mfg


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    if quick:
        scenario = scenario.set({"venue.size": 0.9, "time.horizon": 100, "time.steps": 25})
    result = fem_mfg.run(scenario, out / "result")
    crowd = result.summary["total"]
    print(f"{crowd['entered']:.0f} people arrive; all are out by {crowd['clearance_time']:.0f} s")
    for side in ("west", "east"):
        count = crowd["lines"][f"{side}_gate"]["count"]
        print(f"{count:.0f} take the {side} stairs")
    fem_mfg.snapshots(result, out / "picture.png", times=[10, 25, 35, 50])
    return result


if __name__ == "__main__":
    main(Path("results/station"))
