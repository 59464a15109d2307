"""How the stored results were made: `python tests/stored/make.py FOLDER`.

The name of FOLDER says which to make. Those of format-1-f5b25e9/ were made with that commit's
package on the PYTHONPATH. They all stand for the results that users keep, so they are never made
again. A new format gets a new folder beside them.
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

import fem_mfg

SCENARIOS = Path(__file__).parent / "scenarios"


def each_model(folder):
    for name in ("crowd", "planner", "permanent", "tagged", "avoidance"):
        fem_mfg.run(SCENARIOS / f"{name}.toml", folder / name)
    fem_mfg.respond(
        folder / "crowd",
        folder / "responder",
        incidents=[[2.5, 0.5], [2.5, 1.5]],
        posts=["back"],
        deadline=4,
    )
    alone = {"ordinary": None, "tagged.crowd_weight": None, "solver.method": "matching"}
    # Made anew, so that the message of the refused point names no file.
    team = fem_mfg.TaggedScenario(**fem_mfg.read(SCENARIOS / "tagged.toml", alone).to_dict())
    fem_mfg.sweep(team, {"tagged.effort": [1, -1]}, folder / "sweep")
    with Image.open(folder / "sweep/sweep.png") as picture:
        picture.reduce(8).save(folder / "sweep/sweep.png")  # only its name is part of the format
    points = np.array([[0, 0.8], [0.8, 0], [0, -0.8], [0.8, 0.8], [0.8, -0.8]])
    measured = fem_mfg.load(folder / "permanent").sample("density", points).round(1)
    fem_mfg.fit(
        SCENARIOS / "permanent.toml",
        np.column_stack([points, measured]),
        folder / "fit",
        fix=["discount"],
    )


def further_kinds(folder):
    for name in ("evacuation", "building", "steady"):
        fem_mfg.run(SCENARIOS / f"{name}.toml", folder / name)
    vary = {"parameters.place": (0.0, 2.0)}
    fem_mfg.optimise(SCENARIOS / "search.toml", "total.cost", vary, folder / "search")


MAKERS = {"format-1": each_model, "format-1-f5b25e9": further_kinds}

if __name__ == "__main__":
    out = Path(sys.argv.pop())
    MAKERS[out.name](out)
