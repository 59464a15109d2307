"""The doors of an indoor map: their lines and names, and the walls that they open or imply."""

import re
from dataclasses import replace
from itertools import count

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.errors import log
from fem_mfg.scenario.venue import METRES
from fem_mfg.venue.formats.indoor_tags import Feature, listed
from fem_mfg.venue.plans.linework import GAP, between_floors
from fem_mfg.venue.plans.necks import NARROWEST
from fem_mfg.venue.plans.plan import parts, segments
from fem_mfg.venue.triangles import components

#: In metres: the width of a door that is mapped as a point and gives none, and the widest that
#: such a door may give.
DOOR_WIDTH, _WIDEST = 0.9, 30.0
#: The thickest wall, in metres, through which a door joins two rooms.
THICKEST = 0.6


def as_lines(doors: list[Feature], walls: list[Geometry]) -> list[Feature]:
    """Return the doors as lines; a point becomes a line of its `width` on the nearest wall."""
    pieces = segments([line for wall in walls for line in parts(wall, 1)])
    tree = shapely.STRtree(shapely.linestrings(pieces))
    lines, guessed, astray = [], [], []
    for door in doors:
        if not door.shape.length:
            near, gaps = tree.query_nearest(door.shape, THICKEST, return_distance=True)
            if not len(near):
                astray.append(door)
                continue
            # At a corner, the door is in the longer of the walls that meet there.
            near = tree.query(door.shape, "dwithin", gaps[0] + 1e-3)
            wall = max(tree.geometries[near], key=shapely.length)
            width = _width(door)
            guessed += [] if width else [door]
            start, end = shapely.get_coordinates(wall)
            way = (end - start) / wall.length
            middle = start + way * ((door.shape.coords[0] - start) @ way)
            half = way * (width or DOOR_WIDTH) / 2
            door = replace(door, shape=shapely.LineString([middle - half, middle + half]))
        lines.append(door)
    if guessed:
        log.warning(
            f"found no width for {listed(guessed, 'door')}; each was made {DOOR_WIDTH:g} m wide, "
            'so give it the property "width", in metres'
        )
    if astray:
        log.warning(f"left out {listed(astray, 'door')}, as no wall is within {THICKEST:g} m")
    return lines


def _width(door: Feature) -> float | None:
    """Return the metres in a width such as `1.2`, `1,2 m`, `90 cm` or `3'6"`."""
    text = door.tags.get("width") or door.tags.get("door:width", "")
    if metric := re.fullmatch(r"(\d*[.,]?\d+) ?(m|cm|mm|ft|in)?", text.casefold()):
        width = float(metric[1].replace(",", ".")) * METRES[metric[2] or "m"]
    elif feet := re.fullmatch(r"""(\d+)' ?(?:(\d+)")?""", text):
        width = float(feet[1]) * METRES["ft"] + float(feet[2] or 0) * METRES["in"]
    else:
        return None
    return width if 0 < width <= _WIDEST else None


def sills(doors: list[Geometry], floor: Geometry) -> list[Geometry]:
    """Return the floor of each doorway between rooms that end at the faces of their walls."""
    found = []
    for door in doors:
        near = floor & door.buffer(3 * THICKEST, cap_style="square")
        near = shapely.MultiPolygon(parts(near))
        healed = near.buffer(THICKEST / 2, join_style="mitre")
        between = healed.buffer(-THICKEST / 2, join_style="mitre") - near
        found += parts(door.buffer(THICKEST, cap_style="flat") & between)
    return [sill.buffer(1e-5, join_style="mitre") for sill in found if sill.area > 1e-4]


def pierced(solids: list[Geometry], doors: list[Geometry]) -> list[Geometry]:
    """Return solid walls less the doorways of the doors that lie on them or in them."""
    tree = shapely.STRtree(doors)
    left = []
    for solid in solids:
        for door in tree.geometries[tree.query(solid, "dwithin", GAP)]:
            if solid.dwithin(door.centroid, GAP):
                passage = parts(solid & door.buffer(2 * THICKEST, cap_style="flat"))
                cut = shapely.union_all([p for p in passage if p.dwithin(door.centroid, GAP)])
                solid -= cut.buffer(1e-6, join_style="mitre")
        left.append(solid)
    return left


def follows(line: Geometry, walls: shapely.STRtree) -> bool:
    """Return whether a line runs along walls, and not across them."""
    reach = line.buffer(2 * GAP)
    near = shapely.union_all(shapely.intersection(walls.geometries[walls.query(reach)], reach))
    return bool((line & near.buffer(GAP)).length > 0.9 * line.length)


def implied_walls(areas: list[Feature], doors: list[Feature]) -> list[Geometry]:
    """Return the borders between open areas that have a door, which is then the only way across."""
    tree = shapely.STRtree([area.shape.boundary for area in areas])
    pairs: dict[tuple[int, int], Feature] = {}
    for door in doors:
        middle = door.shape.interpolate(0.5, normalized=True)
        near = sorted(tree.query(middle, "dwithin", GAP).tolist())
        sides = [k for k in near if follows(door.shape, shapely.STRtree([tree.geometries[k]]))]
        pairs |= {(a, b): door for a in sides for b in sides if a < b}
    if pairs:
        _warn_of_ways_round([area.shape for area in areas], pairs)
    borders = [tree.geometries[a] & tree.geometries[b].buffer(GAP / 2) for a, b in sorted(pairs)]
    return [line for border in borders for line in parts(border, 1)]


def _warn_of_ways_round(areas: list[Geometry], doors: dict[tuple[int, int], Feature]) -> None:
    """Warn if a door can be bypassed across an open border, where the map may mean a wall."""
    links = [
        (a, b)
        for a, b in shapely.STRtree(areas).query(areas, "intersects").T.tolist()
        if a < b and (a, b) not in doors and (areas[a] & areas[b]).length > NARROWEST
    ]
    piece = components(len(areas), np.array(links, dtype=int).reshape(-1, 2))
    if passed := [door for (a, b), door in doors.items() if piece[a] == piece[b]]:
        log.warning(
            f"people can walk round {listed(passed, 'door')}, across borders between open areas "
            'that have no door; if a wall stands there, add a line with "indoor": "wall"'
        )


def named(
    doors: list[Feature], floor: Geometry, outline: Geometry, taken: set[str | None]
) -> tuple[list[Feature], list[Geometry]]:
    """Return the doors, each with a name, and the lines of those that lead out.

    Those have floor on one side only. If some are entrances or lie on the building's `outline`,
    the others lead to rooms that the map lacks.
    """
    outer = [door for door in doors if between_floors([door.shape], floor, GAP).is_empty]
    outer = [door for door in outer if floor.dwithin(door.shape, GAP)]
    if not outline.is_empty:
        indoors = outline.buffer(-2 * THICKEST)
        sure = [d for d in outer if _is_entrance(d) or not indoors.contains(d.shape.centroid)]
        outer = sure or outer
    exits, result = {id(door) for door in outer}, []
    numbers = {"exit": count(1), "door": count(1)}
    for door in doors:
        if not door.name:
            kind = "exit" if id(door) in exits else "door"
            names = (f"{kind}_{number}" for number in numbers[kind])
            door = replace(door, tags={"name": next(n for n in names if n not in taken)})
        result.append(door)
    return result, [door.shape for door in outer]


def _is_entrance(door: Feature) -> bool:
    return "entrance" in door.tags or door.says("category", "pedestrian.principal|emergencyexit")
