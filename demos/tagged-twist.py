"""The ways of rescuers and a fleeing crowd cross (Aurell and Djehiche, figure 6)."""

from pathlib import Path

import numpy as np

import fem_mfg
from fem_mfg.views.tagged import paths


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    if quick:
        scenario = scenario.set({"time.steps": 20, "solver.paths": 500})
    result = fem_mfg.run(scenario, out / "game")
    fem_mfg.plot(result)
    paths(result).savefig(out / "picture.png", dpi=110)
    tagged, ordinary = (group.mean_path for group in result.groups.values())
    print(
        f"the tagged start at {tagged[0].round(2)}, "
        f"and the means pass {np.hypot(*(tagged - ordinary).T).min():.2f} m apart"
    )
    return result


if __name__ == "__main__":
    main(Path("results/tagged-twist"))
