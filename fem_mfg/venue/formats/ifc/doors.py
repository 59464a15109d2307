"""The doorways of a level: its doors, and the openings in its walls that have none."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.venue.formats.ifc.elements import Element
from fem_mfg.venue.formats.ifc.levels import ModelLevel
from fem_mfg.venue.formats.ifc.shapes import (
    box,
    clipped_near,
    difference,
    dilated,
    free_stretches,
    strip,
    union,
)
from fem_mfg.venue.plans.necks import NARROWEST
from fem_mfg.venue.plans.plan import parts

#: Metres. A doorway runs at most this far to each side of its door.
_DEEPEST = 1.2
#: Metres. Layers of wall with less air between them are one wall.
_CAVITY = 0.15
#: Metres. The lining on each side of a door that states none. It is the thickness that both of
#: KIT's ArchiCAD models state, and the Digital Hub's doors have 0.035 to 0.045.
USUAL_LINING = 0.05
#: The operations of doors that leave only half of their width free.
_HALF_OPEN = ("REVOLVING", "SWING_FIXED_LEFT", "SWING_FIXED_RIGHT")


@dataclass(eq=False)
class WallOpening:
    """A way through a wall, between the two `jambs` of a (2, 2) array.

    The wall's two `faces` lie so many metres along the unit vector `through`, the first behind.
    """

    element: Element
    jambs: np.ndarray
    through: np.ndarray
    faces: tuple[float, float]

    @property
    def width(self) -> float:
        return float(np.hypot(*(self.jambs[1] - self.jambs[0])))

    @property
    def area(self) -> Geometry:
        return strip(self.jambs, self.through, self.faces[0] - 1e-4, self.faces[1] + 1e-4)

    def face(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of the first face or the second, and the way that leads from it."""
        return self.jambs + self.faces[side] * self.through, (2 * side - 1) * self.through

    def line(self, side: int | None = None) -> Geometry:
        """Return the line across one face, or else across the middle."""
        depth = np.mean(self.faces) if side is None else self.faces[side]
        return shapely.LineString(self.jambs + depth * self.through)


def find_doorways(level: ModelLevel) -> tuple[list[WallOpening], Geometry]:
    """Return a level's doorways, and the area of its solids with every doorway shut."""
    elements, solids = level.contents.elements, level.solids
    fillings = defaultdict(list)
    for one in elements.values():
        if one.kind in ("door", "window"):
            fillings[one.host].append(one)
    gaps, plugs, panes, pierced = [], [], [], dict(solids)
    for opening in filter(level.reaches, level.contents.shaped("opening")):
        host = elements.get(opening.host or 0)
        if host and host.kind in ("slab", "stair", "ramp"):
            continue
        hole, wall = level.cut(opening), solids.get(opening.host or 0, shapely.Polygon())
        # Some programs cut the wall themselves, and still write the opening.
        if not (within := union([hole & wall])).area > 1e-4:
            plugs.append(within := union([hole & wall.convex_hull]) if wall.area else hole)
        panes += [within for one in fillings[opening.number] if one.kind == "window"]
        doors = [one for one in fillings[opening.number] if not len(one.triangles)]
        if not level.admits(opening) or not within.area:
            continue
        if not fillings[opening.number]:
            gaps.append((opening, within, wall))
            pierced[opening.host or 0] = difference(
                pierced.get(opening.host or 0, wall), dilated(hole, 1e-4)
            )
        gaps += [(door, within, wall) for door in doors if door.kind == "door"]
    for door in filter(level.admits, level.contents.shaped("door")):
        plugs.append(body := box(door.triangles))
        gaps.append((door, body, shapely.Polygon()))
    shut = union([*solids.values(), *plugs])
    columns = union(area for number, area in solids.items() if elements[number].kind == "column")
    remaining = union([*pierced.values(), *panes])
    found = []
    for element, area, wall in gaps:
        blocking = columns if element.kind == "door" else remaining
        found += _doorways(element, area, wall, shut, blocking)
    return _distinct(found), shut


def _doorways(
    element: Element, area: Geometry, wall: Geometry, shut: Geometry, blocking: Geometry
) -> list[WallOpening]:
    """Return the ways that an opening's `area` in a `wall` leaves past what is `blocking` it."""
    corners = shapely.get_coordinates(shapely.oriented_envelope(area))[:4]
    middle, sides = corners.mean(axis=0), [corners[1] - corners[0], corners[2] - corners[1]]
    whole = union([wall, area])

    def run(side: np.ndarray) -> float:
        return (
            shapely.LineString(middle + np.outer([-9, 9], side / np.hypot(*side))) & whole
        ).length

    across = max(sides, key=run)
    along = across / (width := float(np.hypot(*across)))
    through = np.array([-along[1], along[0]])
    jambs = middle + np.outer([-0.5, 0.5], along) * _clear_width(element, width)
    near = clipped_near(shut, dilated(area, _DEEPEST))
    # A partition may abut the wall at a door, so the wall is as thick as it is at its thinnest.
    depths = np.array([_faces(near, middle + s * across, through) for s in (-0.3, 0, 0.3)])
    faces = depths[:, 0].max(), depths[:, 1].min()
    if faces[1] - faces[0] < 1e-3 or np.array_equal(*jambs):
        return []
    blocked = clipped_near(blocking, dilated(area, _DEEPEST)) & strip(jambs, through, *faces)
    return [WallOpening(element, ends, through, faces) for ends in free_stretches(jambs, blocked)]


def _clear_width(element: Element, drawn: float) -> float:
    """Return the lesser of a door's stated and drawn widths, less its lining."""
    stated = element.width
    if stated > drawn + 0.01 and 0 < element.height < stated:  # some families swap the two
        stated = element.height
    lining = USUAL_LINING if element.lacks_lining else element.lining or 0.0
    width = min(drawn, stated if stated >= NARROWEST else drawn) - 2 * lining
    return max(width, 0) / (2 if element.sort in _HALF_OPEN else 1)


def _faces(solid: Geometry, point: np.ndarray, through: np.ndarray) -> tuple[float, float]:
    """Return how far behind and ahead of a point the wall ends, with all of its layers."""
    ray = shapely.LineString(point + np.outer([-_DEEPEST, _DEEPEST], through))
    chords = [(shapely.get_coordinates(one) - point) @ through for one in parts(ray & solid, 1)]
    walls: list[list[float]] = []
    for low, high in sorted((chord.min(), chord.max()) for chord in chords):
        if walls and low - walls[-1][1] < _CAVITY:
            walls[-1][1] = high
        else:
            walls.append([low, high])
    low, high = min(walls, key=lambda w: max(w[0], -w[1]), default=[-_DEEPEST, _DEEPEST])
    return low, high


def _distinct(doorways: list[WallOpening]) -> list[WallOpening]:
    """Return one of each set of doorways that overlap: the narrowest door, or else opening."""
    doorways = sorted(doorways, key=lambda one: (one.element.kind != "door", round(one.width, 3)))
    areas = np.array([one.area for one in doorways], object)
    kept = np.ones(len(doorways), bool)
    for later, earlier in sorted(shapely.STRtree(areas).query(areas, "intersects").T.tolist()):
        if earlier < later and kept[earlier]:
            overlap = (areas[later] & areas[earlier]).area
            kept[later] &= overlap < 0.1 * shapely.area(areas[[later, earlier]]).min()
    found = [one for one, keep in zip(doorways, kept, strict=True) if keep]
    return sorted(found, key=lambda one: one.element.number)
