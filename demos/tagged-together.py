"""Cohesion tightens a team on its way to a target (Aurell and Djehiche, figures 1 and 2)."""

from pathlib import Path

import fem_mfg
from fem_mfg.views.tagged import distance_to_mean


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    if quick:
        scenario = scenario.set({"time.steps": 20, "solver.paths": 500})
    results = [
        fem_mfg.run(scenario.set({"tagged.cohesion": cohesion}), out / f"cohesion-{cohesion}")
        for cohesion in (50, 0)
    ]
    fem_mfg.plot(*results)
    distance_to_mean(*results).savefig(out / "picture.png", dpi=130)
    for result in results:
        team = result.groups["tagged"]
        print(
            f"{result.folder.name}: starts at {team.mean_path[0].round(3)}, "
            f"and is at most {team.distance_to_mean.max():.3f} m from its mean"
        )
    return results


if __name__ == "__main__":
    main(Path("results/tagged-together"))
