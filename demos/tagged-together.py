"""Cohesion tightens a team on its way to a target (Aurell and Djehiche, figures 1 and 2)."""

import shutil
from pathlib import Path

import fem_mfg


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    if quick:
        scenario = scenario.set({"time.steps": 20, "solver.paths": 500})
    results = [
        fem_mfg.run(scenario.set({"tagged.cohesion": cohesion}), out / f"cohesion-{cohesion}")
        for cohesion in (50, 0)
    ]
    fem_mfg.plot(*results)
    shutil.copyfile(results[0].folder / "distance.png", out / "picture.png")
    for result in results:
        team = result.summary["populations"]["tagged"]
        x, y = team["mean_path"][0]
        print(
            f"{result.folder.name}: starts at ({x:.3f}, {y:.3f}), "
            f"and is at most {max(team['distance_to_mean']):.3f} m from its mean"
        )
    return results


if __name__ == "__main__":
    main(Path("results/tagged-together"))
