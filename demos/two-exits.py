"""People share out two exits, so that both queues end at about the same time."""

from pathlib import Path

import fem_mfg


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    if quick:
        scenario = scenario.set({"venue.size": 0.6, "time.steps": 25})
    result = fem_mfg.run(scenario, out / "result")
    crowd = result.summary["total"]
    print(f"The room is clear after {crowd['clearance_time']:.0f} s")
    for name, count in crowd["exited"].items():
        print(f"{count:.0f} people take the {name} exit")
    fem_mfg.snapshots(result, out / "picture.png", times=[0, 4, 12, 24])
    return result


if __name__ == "__main__":
    main(Path("results/two-exits"))
