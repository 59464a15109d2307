"""People choose their start to avoid a landmark (Aurell and Djehiche, figure 3)."""

import shutil
from pathlib import Path

import fem_mfg


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    if quick:
        scenario = scenario.set({"time.steps": 20, "solver.paths": 500})
    results = [
        fem_mfg.run(scenario.set({"tagged.landmark": landmark}), out / name)
        for name, landmark in {"south-west": [-0.5, -0.5], "north-east": [1.5, 1.5]}.items()
    ]
    fem_mfg.plot(*results)
    shutil.copyfile(results[0].folder / "density.png", out / "picture.png")
    for result in results:
        x, y = result.summary["populations"]["tagged"]["mean_path"][0]
        print(f"landmark to the {result.folder.name}: starts at ({x:.3f}, {y:.3f})")
    return results


if __name__ == "__main__":
    main(Path("results/tagged-landmark"))
