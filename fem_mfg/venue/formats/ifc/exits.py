"""Decide which doors to the open air are at ground level, and so are exits."""

import numpy as np
import shapely

from fem_mfg.venue.formats.ifc.floors import FloorArea, Passage
from fem_mfg.venue.formats.ifc.levels import ModelLevel
from fem_mfg.venue.formats.ifc.shapes import normals
from fem_mfg.venue.plans.plan import parts

#: Metres. A door may lie this far above or below the ground, by steps that need not be modelled.
_STEPS = 1.5
#: Metres. Beside a floor that is nearer to the building's zero, a door may lie only this far up.
_RAISED = 0.6
#: Metres. An exit has open sky this near, as it has under a porch.
_PORCH = 6.0


def find_exits(floors: list[FloorArea], warnings: list[str]) -> dict[Passage, str | None]:
    """Return for each passage to the open air why it is no exit, or None if it is one."""
    outer = {one: floor for floor in floors for one in floor.passages if one.outer is not None}
    covered = {one for one, floor in outer.items() if _is_covered(one, floor)}
    in_the_open = {one: floor.level for one, floor in outer.items() if one not in covered}
    drops = {one: level.height - _terrain(one, level) for one, level in in_the_open.items()}
    # A terrain that meets no door at all is taken to be misplaced.
    if not any(abs(drop) <= _STEPS for drop in drops.values()):
        drops = dict.fromkeys(drops, np.nan)
    unknown = [level for one, level in in_the_open.items() if np.isnan(drops[one])]
    ground = _ground([floor.level for floor in floors], unknown, warnings)
    reasons: dict[Passage, str | None] = {}
    for one, floor in outer.items():
        if one in covered:
            reasons[one] = "leads to a covered place that is in no space"
        elif abs(drops[one]) > _STEPS or (np.isnan(drops[one]) and floor.level not in ground):
            reasons[one] = "leads to the open air, but not at ground level"
        else:
            reasons[one] = None
    exits = [one for one, reason in reasons.items() if not reason]
    gaps = [one for one in exits if one.doorway.element.kind != "door"]
    if len(gaps) < len(exits):
        reasons |= dict.fromkeys(gaps, "has no door, and may be a window")
    elif gaps:
        warnings.append(
            "no door leads out, so the openings in the outer wall were taken for the exits; "
            "check that none is a window"
        )
    return reasons


def _ground(
    levels: list[ModelLevel], with_doors: list[ModelLevel], warnings: list[str]
) -> list[ModelLevel]:
    """Return the levels that are at the ground, where the model has no terrain to tell by."""
    nearest = min(levels, key=lambda level: abs(level.elevation))
    if abs(nearest.elevation) <= _STEPS:
        return [nearest, *(one for one in levels if -_STEPS <= one.elevation <= _RAISED)]
    if not with_doors:
        return []
    lowest = min(with_doors, key=lambda level: level.height)
    warnings.append(
        f"no storey is at the elevation 0, so {lowest.name!r}, the lowest with a door to the open "
        "air, was taken to be at ground level; check the exits"
    )
    return [one for one in levels if 0 <= one.height - lowest.height <= _RAISED]


def _outside(passage: Passage) -> np.ndarray:
    """Return a point half a metre in front of an outer door."""
    ends, way = passage.doorway.face(passage.outer or 0)
    return ends.mean(axis=0) + way / 2


def _is_covered(passage: Passage, floor: FloorArea) -> bool:
    """Return whether a door opens far under the building, as into a corridor that has no space."""
    spot, roof = shapely.Point(_outside(passage)), floor.level.roof
    clipped_near = parts(spot.buffer(_PORCH) - floor.envelope)
    return not any((one - roof).area > 1 for one in clipped_near if one.dwithin(spot, 0.1))


def _terrain(passage: Passage, level: ModelLevel) -> float:
    """Return the height of the terrain in front of a door, or NaN if there is none."""
    spot, heights = _outside(passage), []
    for one in level.contents.shaped("terrain"):
        flat = one.triangles[abs(normals(one.triangles)[:, 2]) > 1e-9]
        under = flat[shapely.intersects_xy(shapely.polygons(flat[..., :2]), *spot)]
        ways = normals(under)
        slopes = ways[:, :2] / ways[:, 2:]
        heights += list(under[:, 0, 2] - (slopes * (spot - under[:, 0, :2])).sum(axis=1))
    return max(heights, default=np.nan)
