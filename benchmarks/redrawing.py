"""How far the clearance time of seeded floors moves when they are only drawn another way."""

import runpy
import sys

import numpy as np
from common import OUT, ROOT, header, row

import fem_mfg

drawing = runpy.run_path(str(ROOT / "tests" / "drawn_floors.py"))


def clearance(scenario):
    return fem_mfg.run(scenario, OUT).summary["total"]["clearance_time"]


def moves(seed):
    floor = drawing["draw_floor"](seed, most_rooms=3, most_people=400)
    plain, redrawn = clearance(floor.scenario), clearance(drawing["redrawn"](floor, seed))
    exact, moved = (clearance(drawing["with_gates"](floor, seed, off)) for off in (0, 0.2))
    print(seed, *(f"{one:.1f}" for one in (plain, redrawn, exact, moved)), file=sys.stderr)
    return [redrawn - plain, moved - exact], [plain, exact]


seconds, times = np.abs([moves(seed) for seed in range(30)]).transpose(1, 2, 0)
header("30 floors", "bound", "within it", "median", "worst", "worst, in seconds")
changes = (
    "three counting lines, three regions, and the crowd split in three",
    "gates moved by up to 20 cm",
)
for title, bound, own, shares in zip(changes, (0.01, 0.03), seconds, seconds / times, strict=True):
    figures = f"{np.median(shares):.1%}", f"{shares.max():.1%}", f"{own.max():.1f}"
    row(title, f"{bound:.0%}", np.sum(shares < bound), *figures)
