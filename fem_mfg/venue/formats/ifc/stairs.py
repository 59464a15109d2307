"""Stairs and ramps as ways between two levels, with their clear widths and their lengths."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.venue.formats.ifc.elements import Element
from fem_mfg.venue.formats.ifc.levels import HEADROOM, ModelLevel, level_at
from fem_mfg.venue.formats.ifc.shapes import (
    between,
    dilated,
    free_stretches,
    strip,
    strip_to,
    union,
)
from fem_mfg.venue.formats.ifc.treads import Tread, find_runs, find_treads, riser
from fem_mfg.venue.plans.necks import NARROWEST
from fem_mfg.venue.plans.plan import Plan, segments

#: Metres. A tread this near to a level's height is part of its floor, and a landing at thrice this.
_FLUSH = 0.035
#: Metres. A broader tread is a landing.
_LANDING = 0.7
#: Metres. A stair may stop this far short of its floor, in height and in plan.
_SHORT_IN_HEIGHT, _SHORT_IN_PLAN = 0.5, 1.0
#: Metres above a tread, between which a handrail or a wall narrows the stair.
_HIPS = 0.5, 1.3
#: A steeper stair is walked as if it had this pitch, since speeds on stairs are given in plan.
_STEEPEST = np.radians(35)


@dataclass(eq=False)
class Run:
    """The treads from one level up to the next. A level is None where the run ends at none."""

    treads: list[Tread]
    levels: tuple[ModelLevel | None, ModelLevel | None]

    @property
    def element(self) -> Element:
        """The stair or ramp to which most of its treads belong."""
        owners = [one.element for one in self.treads if one.element.kind != "slab"]
        return max(owners, key=owners.count)

    def blocks(self, level: ModelLevel) -> list[Geometry]:
        """Return the treads over or under which a level has no room for a floor."""
        if level is self.levels[0] is self.levels[1]:
            return []
        lowest = -np.inf if level is self.levels[1] and not level.slabs.area else -HEADROOM
        return [t.area for t in self.treads if lowest < t.height - level.height < HEADROOM + 0.4]


@dataclass(frozen=True)
class StairEnd:
    """The two `ends` of the line at which a stair meets a floor, and the `way` onto that floor.

    The `apron` is the floor that joins the two.
    """

    level: ModelLevel
    ends: np.ndarray
    way: np.ndarray
    apron: Geometry


@dataclass(frozen=True)
class Link:
    """A stair or a ramp that joins two floors, with its foot first, and its length in plan."""

    element: Element
    ends: tuple[StairEnd, StairEnd]
    length: float


def split_runs(levels: list[ModelLevel]) -> tuple[list[Run], dict[ModelLevel, list[Geometry]]]:
    """Return the model's runs from level to level, and the landings that are floor on each."""
    landings: dict[ModelLevel, list[Geometry]] = {level: [] for level in levels}

    def is_floor(tread: Tread) -> bool:
        level = level_at(levels, tread.height, 3 * _FLUSH)
        if not level or not _is_landing(tread):
            return False
        landings[level].append(tread.area)
        return True

    runs = []
    for whole in find_runs(find_treads(levels[0].contents, levels)):
        for treads in (list(some) for floor, some in groupby(whole, is_floor) if not floor):
            lower = level_at(levels, treads[0].height - 0.1, _SHORT_IN_HEIGHT)
            upper = level_at(levels, treads[-1].height + 0.1, _SHORT_IN_HEIGHT)
            low = lower.height + _FLUSH if lower else -np.inf
            high = upper.height - _FLUSH if upper else np.inf
            if lower is not upper:
                treads = [one for one in treads if low < one.height < high]
            if any(one.element.kind != "slab" for one in treads):
                runs.append(Run(treads, (lower, upper)))
    return runs, landings


def join(run: Run, floors: dict[ModelLevel, tuple[Geometry, Geometry]]) -> Link | str:
    """Return the way that a run gives between two floors, or else the reason why it gives none.

    `floors` has each level's walkable area and the area of its solids.
    """
    lower, upper = run.levels
    if lower and lower is upper:
        return "which stays within one floor, and is walked as if it were level"
    if not lower or not upper:
        heights = f"{run.treads[0].height:.2f} to {run.treads[-1].height:.2f} m"
        return f"whose treads, from {heights}, do not reach from one floor to another"
    treads = run.treads
    risers = [riser(*pair) for pair in pairwise(treads)]
    found = []
    for level, tread, inner in ((lower, treads[0], risers[:1]), (upper, treads[-1], risers[-1:])):
        if not (end := _end(tread, inner[0] if inner else None, level, *floors[level])):
            return f"which meets no floor on {level.name!r}"
        found.append(end)
    edges = zip([found[0].ends, *risers], treads, strict=True)
    steps = [(ends, tread) for ends, tread in edges if ends is not None]
    width = min(*_clear_widths(steps, lower), _length(found[1].ends))
    stops = [found[0].ends.mean(axis=0)]
    for tread, ends in zip(treads, [*risers, found[1].ends], strict=True):
        stops += [tread.area.centroid.coords[0]] if ends is None or _is_landing(tread) else []
        stops += [] if ends is None else [ends.mean(axis=0)]
    least = (upper.height - lower.height) / np.tan(_STEEPEST)
    foot, head = (_narrowed(end, width) for end in found)
    return Link(run.element, (foot, head), max(shapely.LineString(stops).length, least))


def _is_landing(tread: Tread) -> bool:
    return not tread.sloping and not dilated(tread.area, -_LANDING / 2).is_empty


def _length(ends: np.ndarray) -> float:
    return float(np.hypot(*(ends[1] - ends[0])))


def _end(
    tread: Tread, inner: np.ndarray | None, level: ModelLevel, floor: Geometry, solids: Geometry
) -> StairEnd | None:
    """Return where a run's end tread meets a floor, if possible opposite its `inner` edge."""
    edges = segments(Plan(tread.area.convex_hull.simplify(0.02)).walls)
    edges = edges[np.hypot(*(edges[:, 1] - edges[:, 0]).T) >= NARROWEST]
    directions = np.array([(b - a)[::-1] * (1, -1) / _length(np.array([a, b])) for a, b in edges])
    if not len(edges):
        return None
    if inner is None:
        projections = -np.array(list(map(_length, edges)))
    else:
        onward = (inner[1] - inner[0])[::-1] * (1, -1) / _length(inner)
        projections = (
            directions
            @ onward
            * np.sign((inner.mean(axis=0) - tread.area.centroid.coords[0]) @ onward)
        )
    for k in np.argsort(projections, kind="stable"):
        if projections[k] < 0.7 and (
            apron := strip_to(floor, edges[k], directions[k], _SHORT_IN_PLAN)
        ):
            for ends in free_stretches(edges[k], solids & apron)[:1]:
                return StairEnd(level, ends, directions[k], apron)
    return None


def _clear_widths(steps: list[tuple[np.ndarray, Tread]], level: ModelLevel) -> Iterator[float]:
    """Yield the width that walls and handrails leave at each riser."""
    things = level.contents.shaped("wall", "column", "railing", "stair", "ramp")
    low, high = steps[0][1].height, steps[-1][1].height + _HIPS[1]
    near = [one.triangles for one in things if one.bottom < high and one.top > low]
    triangles = np.vstack([np.empty((0, 3, 3)), *near])
    least, most = triangles[..., :2].min(axis=1), triangles[..., :2].max(axis=1)
    for ends, tread in steps:
        here = ((least <= ends.max(axis=0) + 0.05) & (most >= ends.min(axis=0) - 0.05)).all(axis=1)
        hulls = dilated(between(triangles[here], *np.add(tread.height, _HIPS)), 1e-4)
        across = (ends[1] - ends[0])[::-1] * (1, -1) / _length(ends)
        blocked = union(shapely.intersection(hulls, strip(ends, across, -0.03, 0.03)))
        # A wall that bars all of a stair has an opening, since openings are not cut out here.
        yield _length([*free_stretches(ends, blocked), ends][0])


def _narrowed(end: StairEnd, width: float) -> StairEnd:
    middle = end.ends.mean(axis=0)
    ends = middle + (end.ends - middle) * width / _length(end.ends)
    return StairEnd(end.level, ends, end.way, end.apron)
