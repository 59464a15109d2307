"""A greater weight keeps people nearer their desired speed (Aurell and Djehiche, figure 4)."""

import shutil
from pathlib import Path

import fem_mfg


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    if quick:
        scenario = scenario.set({"time.steps": 20, "solver.paths": 500})
    results = [
        fem_mfg.run(scenario.set({"tagged.desired_weight": weight}), out / f"weight-{weight}")
        for weight in (2, 10)
    ]
    fem_mfg.plot(*results)
    shutil.copyfile(results[0].folder / "speed.png", out / "picture.png")
    for result in results:
        walker = result.summary["populations"]["tagged"]
        print(
            f"{result.folder.name}: starts at x = {walker['mean_path'][0][0]:.3f} m, "
            f"and arrives at {walker['mean_velocity'][-1][0]:.3f} m/s"
        )
    return results


if __name__ == "__main__":
    main(Path("results/tagged-speed"))
