"""People who face an intruder step aside; with their backs turned, they pile up in front."""

import shutil
from pathlib import Path

import fem_mfg


def main(out: Path, quick: bool = False):
    scenario = fem_mfg.read(Path(__file__).with_suffix(".toml"))
    if quick:
        scenario = scenario.set({"solver.accuracy": 0.02})
    results = []
    for name, discount in (("facing", 0), ("back-turned", 6)):
        case = scenario.set({"populations.crowd.discount": discount})
        result = fem_mfg.run(case, out / name)
        ahead, beside, behind = result.sample("density", [[0, 0.6], [0.6, 0], [0, -0.6]])
        print(f"{name}: {ahead:.2f} people/m² ahead, {beside:.2f} beside, {behind:.2f} behind")
        results.append(result)
    fem_mfg.plot(*results)
    shutil.copyfile(results[0].folder / "density.png", out / "picture.png")
    return results


if __name__ == "__main__":
    main(Path("results/intruder"))
