"""Rescuers meet a fleeing crowd, head-on and at an angle (Aurell and Djehiche, figures 5 and 6)."""

import shutil
from pathlib import Path

import numpy as np

import fem_mfg

QUICK = {"time.steps": 20, "solver.paths": 500}


def main(out: Path, quick: bool = False):
    results = []
    for name in ("bidirectional", "twist"):
        file = Path(__file__).with_name(f"tagged-{name}.toml")
        result = fem_mfg.run(fem_mfg.read(file, QUICK if quick else {}), out / name)
        tagged, ordinary = (
            np.array(figures["mean_path"]) for figures in result.summary["populations"].values()
        )
        print(
            f"{name}: the tagged start at {tagged[0].round(2)}, "
            f"and the means pass {np.hypot(*(tagged - ordinary).T).min():.2f} m apart"
        )
        results.append(result)
    fem_mfg.plot(*results)
    shutil.copyfile(results[0].folder / "paths.png", out / "picture.png")
    return results


if __name__ == "__main__":
    main(Path("results/tagged-game"))
