"""How the results in format-1/ were made: `python tests/stored/make.py FOLDER`.

They stand for the results that users keep, so they are never made again. A new format gets a new
folder beside them.
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

import fem_mfg

SCENARIOS = Path(__file__).parent / "scenarios"


def make(folder):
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


if __name__ == "__main__":
    make(Path(sys.argv.pop()))
