"""The walkable area of one level: its spaces and doorways, less solids, voids and stairs."""

from dataclasses import dataclass

import shapely
from shapely import Geometry

from fem_mfg.venue.formats.ifc.doors import WallOpening, find_doorways
from fem_mfg.venue.formats.ifc.elements import Element
from fem_mfg.venue.formats.ifc.levels import HEADROOM, ModelLevel
from fem_mfg.venue.formats.ifc.shapes import (
    clipped_near,
    closed,
    difference,
    dilated,
    filled,
    opened,
    smoothed,
    strip,
    strip_to,
    union,
)
from fem_mfg.venue.formats.ifc.stairs import Run, StairEnd
from fem_mfg.venue.plans.necks import NARROWEST
from fem_mfg.venue.plans.plan import parts

#: Metres. Spaces or slabs that are no further apart meet, unless something stands between them.
_SEAM = 0.3
#: Metres. A space may stop this far short of the wall in which its door is.
_SHORT = 0.6
#: Metres. A narrower area between a space and its walls is not floor.
_NARROWEST_POCKET = 0.65
#: Metres. Shapes that are no further apart touch.
TOUCH = 0.004
#: Slabs that carry less than this share of the spaces are not all there, and so show no voids.
_CARRIED = 0.2
#: A terrace has walls along no more than this share of its edge.
_FENCED = 0.6
_NO_ROOMS = ("EXTERNAL", "GFA")


@dataclass(frozen=True, eq=False)
class Passage:
    """A doorway that has floor on one side at least. `outer` is the side in the open air."""

    doorway: WallOpening
    area: Geometry
    sides: tuple[bool, bool]
    outer: int | None

    @property
    def line(self) -> Geometry:
        return self.doorway.line(self.outer)


class FloorArea:
    """A level's floor. Its `pockets` are the areas that walls enclose, and that are in no space."""

    def __init__(
        self, level: ModelLevel, below: Geometry, runs: list[Run], landings: list[Geometry]
    ):
        """Find the floor. Over `below`, the spaces of lower levels, it needs a slab."""
        self.level = level
        self.doorways, self.shut = find_doorways(level)
        self.solids = difference(self.shut, union(one.area for one in self.doorways))
        walled = filled(closed(self.shut, NARROWEST))
        self.outdoor_spaces = [one for one in level.spaces if self._is_outdoors(one, walled)]
        self.spaces = [one for one in level.spaces if one not in self.outdoor_spaces]
        rooms = self._rooms()
        # Split levels, and halls that rise from below, are indoors too.
        others = [one for one in level.contents.shaped("space") if one not in level.spaces]
        others = [one for one in others if level.reaches(one) and one.sort not in _NO_ROOMS]
        indoors = union([walled, rooms, *(one.footprint for one in others)])
        self.envelope = filled(closed(indoors, NARROWEST))
        taken = union(one.footprint for one in others if one.bottom > level.height - HEADROOM)
        slabs = closed(union([level.slabs, *landings]), _SEAM)
        if (slabs & rooms).area > _CARRIED * rooms.area:
            voids = difference(rooms & union([filled(slabs), below]), slabs)
            rooms = difference(rooms, opened(voids, _SEAM))
        stairs = [area for run in runs for area in run.blocks(level)]
        stairs += [level.cut(s) for s in level.contents.shaped("stair", "ramp") if level.reaches(s)]
        self._stairs = smoothed(union(stairs))
        self._rooms_area = union([rooms, *landings])
        rest = difference(self.envelope & slabs, taken, self.shut, self._rooms_area, self._stairs)
        self.pockets = parts(opened(rest, _NARROWEST_POCKET))
        self._lay()

    def _is_outdoors(self, space: Element, walled: Geometry) -> bool:
        """Return whether a space lies outside the walls, and is marked so or is an open terrace."""
        area, level = space.footprint, self.level
        if (area & clipped_near(walled, area)).area > area.area / 2:
            return False
        if space.sort == "EXTERNAL":
            return True
        fenced = (area.boundary & dilated(clipped_near(self.shut, area), _SEAM)).length
        if fenced > _FENCED * area.length or (area & level.roof).area > area.area / 2:
            return False
        # That tells something only in a model whose other spaces have walls and a roof.
        indoors = union([walled & level.roof])
        return any((one.footprint & indoors).area > one.footprint.area / 2 for one in level.spaces)

    def _rooms(self) -> Geometry:
        """Return the spaces, joined where they meet with no wall and no door between them."""
        rooms = closed(union(one.footprint for one in self.spaces), 5 * TOUCH)
        # In a model with no walls, the gaps between spaces stand for them.
        walls = union(self.level.solids.values())
        if walls.length < rooms.length / 4:
            return rooms
        doors = union(one.area for one in self.doorways)
        gaps = parts(difference(closed(rooms, _SEAM), rooms, dilated(walls, _SEAM / 2)))
        return union([rooms, *(gap for gap in gaps if not gap.intersects(doors))])

    def _lay(self) -> None:
        """Set the `area` and the `passages` from the rooms and the pockets."""
        bare = closed(union([self._rooms_area, *self.pockets]), TOUCH)
        self._bare = opened(difference(bare, self.shut, self._stairs), NARROWEST - 0.01)
        self.passages = list(filter(None, map(self._passage, self.doorways)))
        self.area = union([self._bare, *(one.area for one in self.passages)])

    def _passage(self, doorway: WallOpening) -> Passage | None:
        aprons, outer = [], None
        for side in (0, 1):
            ends, way = doorway.face(side)
            aprons.append(apron := strip_to(self._bare, ends, way, _SHORT))
            before = strip(ends, way, 0.05, 1.0)
            if not apron and (before & self.envelope).area < before.area / 2:
                outer = side
        if not any(aprons):
            return None
        area = union([doorway.area, *(one - clipped_near(self.shut, one) for one in aprons if one)])
        return Passage(doorway, area, (bool(aprons[0]), bool(aprons[1])), outer)

    def finish(self, ends: list[StairEnd]) -> float:
        """Add the ends of stairs, drop the pockets that join nothing, and return the area dropped.

        On a level with no spaces, a pocket is a room, and needs only one way in.
        """
        things = [one.area for one in self.passages] + [end.apron for end in ends]
        things += parts(opened(self._rooms_area - self.shut, NARROWEST))
        least = 2 if self.spaces else 1
        if idle := [p for p in self.pockets if shapely.dwithin(things, p, TOUCH).sum() < least]:
            self.pockets = [one for one in self.pockets if one not in idle]
            self._lay()
        aprons = (dilated(end.apron, 1e-4) - self.solids for end in ends)
        notches = union(strip(end.ends, end.way, -0.1, 0) for end in ends)
        area = opened(closed(union([self.area, *aprons]), TOUCH) - notches, 10 * TOUCH)
        self.area = union(map(_tidied, parts(area)))
        return sum(one.area for one in idle)


def _tidied(piece: Geometry) -> Geometry:
    """Return a piece of floor without its pinholes, and without corners that mark no turn."""
    holes = [ring for ring in piece.interiors if shapely.Polygon(ring).area > 1e-3]
    return shapely.Polygon(piece.exterior, holes).simplify(5e-4)
