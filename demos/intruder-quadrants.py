"""The four quadrants of ξ/R and c_s/v (Bonnemain et al., figure 2), as a sweep."""

from pathlib import Path

import fem_mfg
from fem_mfg.views.intruder import maps, save

LENGTH, SPEED = "populations.crowd.healing_length", "populations.crowd.sound_speed"


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    if quick:
        scenario = scenario.set({"solver.accuracy": 0.02})
    study = fem_mfg.sweep(scenario, {LENGTH: [2.0, 0.4], SPEED: [0.4, 2.0]}, out / "sweep")
    results = {}
    for row in study.rows:
        print(f"ξ/R = {row[LENGTH]:g}, c_s/v = {row[SPEED]:g}: ", end="")
        print(f"peak of {row['populations.crowd.max_density']:.2f} people/m²")
        title = f"ξ/R = {row[LENGTH]:g}, cₛ/v = {row[SPEED]:g}"
        results[title] = fem_mfg.load(study.folder / row["folder"])
    save(maps(results, reach=6), out / "picture.png")
    return study


if __name__ == "__main__":
    main(Path("results/intruder-quadrants"))
