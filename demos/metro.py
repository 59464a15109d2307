"""Metro boarding: a late rush, and a gap before those who stay (Bonnemain et al., figure 3)."""

from pathlib import Path

import fem_mfg

QUICK = {"venue.size": 0.3, "time.steps": 40}


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"), QUICK if quick else {})
    result = fem_mfg.run(scenario, out)
    fem_mfg.snapshots(result, out / "picture.png", times=[0, 5.6, 7.2, 8])

    riders = result.summary["populations"]["riders"]
    platform = riders["regions"]["platform"]
    print(f"Of {platform['people_start']:.0f} on the platform, {platform['people_end']:.0f} stay.")
    print(f"The peak density is {riders['max_density']:.1f} people/m².")
    return result


if __name__ == "__main__":
    main(Path("results/metro"))
