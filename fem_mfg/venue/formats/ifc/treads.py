"""The runs of treads in a model, found from the faces of its stairs and ramps that look upward.

No flights or landings need be declared. A slope is cut into bands, which then count as treads.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.venue.formats.ifc.elements import Contents, Element
from fem_mfg.venue.formats.ifc.levels import ModelLevel, level_at
from fem_mfg.venue.formats.ifc.shapes import between, dilated, facing_up, opened, projection, union
from fem_mfg.venue.plans.necks import NARROWEST
from fem_mfg.venue.plans.plan import parts, segments

#: Metres. The highest riser, with room for a finish that a landing lacks.
RISER = 0.33
#: Metres. A narrower face is a handrail, a stringer or a nosing.
_GOING = 0.1
#: Metres. The height of a band of a slope.
_BAND = 0.15
#: Metres in plan between a tread and the next, and between two flights whose landing is missing.
_GAP, _LANDING = 0.2, 3.0
#: Square metres. A slab between floors may be a landing if it is smaller.
_LARGEST_LANDING = 60.0


@dataclass(eq=False)
class Tread:
    """A tread, a landing or a band of a slope, with the `area` that can be seen from above."""

    element: Element
    height: float
    area: Geometry
    sloping: bool = False


def find_treads(contents: Contents, levels: list[ModelLevel]) -> list[Tread]:
    """Return the treads of all stairs and ramps, and the slabs that may be their landings."""
    wholes = defaultdict(list)
    for part in contents.shaped("stair", "ramp"):
        wholes[part.whole].append(part)
    for slab in contents.shaped("slab"):
        if slab.footprint.area < _LARGEST_LANDING and not level_at(levels, slab.top):
            wholes[slab.number].append(slab)
    found = [tread for members in wholes.values() for tread in _faces(members)]
    # A tread hides the structure under it, and its nosing the back of the tread below.
    areas = np.array([one.area for one in found], object)
    heights, tree, treads = np.array([one.height for one in found]), shapely.STRtree(areas), []
    for k, one in enumerate(found):
        near = tree.query(one.area, "intersects")
        rises = (heights[near] - one.height).round(3)
        over = near[((rises > 0) | (rises == 0) & (near < k)) & (rises < RISER)]
        for area in parts(opened(one.area - union(areas[over]), 0.02)):
            if not dilated(area, -_GOING / 2).is_empty and area.length > 2 * NARROWEST:
                treads.append(Tread(one.element, one.height, area, one.sloping))
    return sorted(treads, key=lambda one: one.height)


def _faces(members: list[Element]) -> Iterator[Tread]:
    """Yield the level faces of one stair, and the bands of its sloping ones."""
    tops = np.vstack([facing_up(one.triangles, 50) for one in members])
    level = np.ptp(tops[..., 2], axis=1) < 0.005
    heights = tops[level, :, 2].mean(axis=1)
    for height in np.unique(heights.round(2)):
        same = heights.round(2) == height
        for area in parts(opened(projection(tops[level][same]), _GOING)):
            yield Tread(members[0], float(heights[same].max()), area)
    if len(slopes := tops[~level]) and members[0].kind != "slab":
        low, high = slopes[..., 2].min(), slopes[..., 2].max()
        for band in pairwise(np.linspace(low, high, max(2, round((high - low) / _BAND)) + 1)):
            covered = shapely.union_all(between(slopes, *band), grid_size=1e-6)
            for area in parts(opened(union([covered]), _GOING)):
                yield Tread(members[0], float(np.mean(band)), area, True)


def riser(lower: Tread, upper: Tread) -> np.ndarray | None:
    """Return the two ends of the edge along which one tread meets the next, if they meet."""
    gap = lower.area.distance(upper.area)
    edge = upper.area.exterior & lower.area.buffer(gap + 0.03) if gap <= _GAP else shapely.Point()
    if not edge.length:
        return None
    # The sides of a tread reach into that margin too, but only with short pieces.
    pieces = segments([one.simplify(1e-3) for one in parts(shapely.line_merge(edge), 1)])
    ways = pieces[:, 1] - pieces[:, 0]
    along = (longest := ways[np.hypot(*ways.T).argmax()]) / np.hypot(*longest)
    points = pieces[abs(ways @ along) > 0.7 * np.hypot(*ways.T)].reshape(-1, 2)
    start, end = points[[(points @ along).argmin(), (points @ along).argmax()]]
    reach = (shapely.get_coordinates(lower.area) - start) @ along / ((end - start) @ along)
    ends = start + np.outer(np.clip([reach.min(), reach.max()], 0, 1), end - start)
    return ends if np.hypot(*(ends[1] - ends[0])) >= NARROWEST else None


def find_runs(treads: list[Tread]) -> list[list[Tread]]:
    """Return the runs of treads, each from its lowest up. A tread belongs to one run."""
    tree = shapely.STRtree([one.area for one in treads])
    free, runs = set(range(len(treads))), []

    def following(k: int) -> int | None:
        here = treads[k]
        near = free.intersection(tree.query(here.area, "dwithin", _LANDING).tolist())
        rises = {n: treads[n].height - here.height for n in sorted(near)}
        for n, rise in rises.items():
            if -0.02 < rise <= RISER and riser(here, treads[n]) is not None:
                return n
        # A landing may be missing, with a riser to each side of it.
        same = (n for n in rises if treads[n].element is here.element)
        return next((n for n in same if 0.05 < rises[n] <= 2 * RISER), None)

    for first in range(len(treads)):
        k, run = first if first in free else None, []
        while k is not None:
            free.remove(k)
            run.append(treads[k])
            k = following(k)
        if any(one.element.kind != "slab" for one in run):
            runs.append(run)
    return runs
