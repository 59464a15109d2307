"""The heights at which people walk in a model, with the spaces, slabs and solids at each."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.venue.formats.ifc.elements import Contents, Element, IfcStorey
from fem_mfg.venue.formats.ifc.shapes import between, facing_up, normals, outline, section, union

#: Metres. Floors that differ by no more are one: it covers a screed, or a step or two.
STEP = 0.35
#: Metres. People pass under what is higher than this above the floor.
HEADROOM = 1.75
#: Metres above the floor at which solids are cut. A way must be clear at each.
_CUTS = (STEP + 0.013, 1.013, HEADROOM - 0.013)
#: Square metres. A smaller space that passes through a floor, and holds no stair, is a shaft.
_LARGEST_SHAFT = 15.0


@dataclass(eq=False)
class ModelLevel:
    """One floor, at a `height` in the world. A storey with split levels has several."""

    contents: Contents
    storey: IfcStorey
    height: float
    spaces: list[Element] = field(default_factory=list)
    name: str = ""

    @property
    def elevation(self) -> float:
        """Its height above the building's own zero."""
        return self.height - self.contents.datum

    def reaches(self, element: Element) -> bool:
        """Return whether an element stands in the way of a body on this floor."""
        return element.bottom < self.height + HEADROOM and element.top > self.height + STEP

    def admits(self, element: Element) -> bool:
        """Return whether people on this floor could walk through an opening or a door."""
        sill, lintel = element.bottom - self.height, element.top - self.height
        return -1.5 * STEP <= sill <= STEP and lintel > HEADROOM

    def cut(self, element: Element) -> Geometry:
        """Return the area in which an element stands in a body's way."""
        low, high = self.height + STEP, self.height + HEADROOM
        if element.kind in ("railing", "window"):
            return outline(element.triangles, low, high)
        corners = element.triangles.reshape(-1, 3)
        if len(element.triangles) == 12 and len(np.unique(corners[:, :2].round(6), axis=0)) == 4:
            return union([shapely.multipoints(corners[:, :2]).convex_hull])  # an upright box
        middle = (max(low, element.bottom) + min(high, element.top)) / 2
        # One section tells all of an upright prism, which most walls are.
        turns = element.triangles[abs(normals(element.triangles)[:, 2]) > 1e-9, :, 2]
        plain = ((turns.max(axis=1) <= low) | (turns.min(axis=1) >= high)).all()
        heights = [middle] if plain else [middle, *np.add(self.height, _CUTS)]
        return union(section(element.triangles, height) for height in heights)

    @cached_property
    def solids(self) -> dict[int, Geometry]:
        """The walls, columns, railings and windows in the way, by number, with no openings cut."""
        things = self.contents.shaped("wall", "column", "railing", "window")
        return {one.number: self.cut(one) for one in things if self.reaches(one)}

    @cached_property
    def roof(self) -> Geometry:
        """The area that has a slab or a space overhead."""
        things = self.contents.shaped("slab", "space")
        return union(one.footprint for one in things if one.bottom > self.height + HEADROOM)

    @cached_property
    def slabs(self) -> Geometry:
        """The area of the slabs and landings whose tops are at this height."""
        low, high, tops = self.height - STEP, self.height + STEP, []
        for one in self.contents.shaped("slab"):
            if one.bottom < high and one.top > low:
                tops += list(between(facing_up(one.triangles, 10), low, high))
        return union([shapely.union_all(tops, grid_size=1e-6)])


def find_levels(contents: Contents, left_out: list[str]) -> list[ModelLevel]:
    """Return the levels from the lowest up, and add the spaces that are no floor to `left_out`."""
    spaces = []
    for space in contents.shaped("space"):
        if space.sort == "GFA":
            left_out.append(f"the space {space.label}, which only measures a gross area")
        elif space.footprint.area:
            spaces.append(space)
    heights = [level.height for level in _levels_of(spaces, contents)]
    shafts = [one for one in spaces if _is_shaft(one, heights, contents)]
    left_out += [f"the space {one.label}, a lift or a shaft" for one in shafts]
    return _levels_of([one for one in spaces if one not in shafts], contents)


def _levels_of(spaces: list[Element], contents: Contents) -> list[ModelLevel]:
    """Return the levels of some spaces, and those of the storeys that have only slabs."""
    storeys, slabs = {one.number: one for one in contents.storeys}, contents.shaped("slab")
    heights = {one: _floor_under(one, slabs) for one in spaces}
    shares: Counter[float] = Counter()
    for space, height in heights.items():
        shares[round(height, 2)] += space.footprint.area
    levels: list[ModelLevel] = []
    # The height with most floor comes first, and gathers the spaces that are within a step of it.
    for space in sorted(spaces, key=lambda one: -shares[round(heights[one], 2)]):
        if not (level := level_at(levels, heights[space])):
            storey = _storey_at(contents, heights[space], storeys.get(space.storey or 0))
            levels.append(level := ModelLevel(contents, storey, heights[space]))
        level.spaces.append(space)
    for storey in contents.storeys:
        top = _slab_top(contents, storey.height)
        if top is not None and not level_at(levels, top, 3 * STEP):
            levels.append(ModelLevel(contents, storey, top))
    for level in levels:
        level.spaces.sort(key=lambda space: space.number)
    return sorted(levels, key=lambda level: level.height)


def _floor_under(space: Element, slabs: list[Element]) -> float:
    """Return the height of a space's bottom, or of its slab if it floats or is sunk in that."""
    spot = space.footprint.point_on_surface()
    near = (one for one in slabs if abs(one.top - space.bottom) < 3 * STEP)
    tops = [one.top for one in near if one.footprint.intersects(spot)]
    return (
        space.bottom
        if any(abs(top - space.bottom) <= STEP for top in tops) or not tops
        else max(tops)
    )


def level_at(levels: list[ModelLevel], height: float, reach: float = STEP) -> ModelLevel | None:
    """Return the level that is nearest to a height, if any is within reach."""
    near = [level for level in levels if abs(level.height - height) <= reach]
    return min(near, key=lambda level: abs(level.height - height), default=None)


def _storey_at(contents: Contents, height: float, stated: IfcStorey | None) -> IfcStorey:
    """Return the storey of a space: the stated one, unless another lies at the space's height."""
    nearest = min(contents.storeys, key=lambda one: abs(one.height - height), default=None)
    if stated and nearest and not abs(nearest.height - height) < STEP < abs(stated.height - height):
        return stated
    return nearest or IfcStorey(0, "", 0.0)


def _slab_top(contents: Contents, height: float) -> float | None:
    """Return the top of the large slabs about a storey's height, or None if it has no slab."""
    near = [one for one in contents.shaped("slab") if abs(one.top - height) <= 2 * STEP]
    largest = max((one.footprint.area for one in near), default=0)
    return max((one.top for one in near if one.footprint.area > largest / 4), default=None)


def _is_shaft(space: Element, heights: list[float], contents: Contents) -> bool:
    passes = any(space.bottom + HEADROOM < height < space.top - 1 for height in heights)
    if not passes or space.footprint.area > _LARGEST_SHAFT:
        return False
    stairs = contents.shaped("stair", "ramp")
    return all((one.footprint & space.footprint).area < 0.5 for one in stairs)
