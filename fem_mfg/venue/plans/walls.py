"""Find the floor that a drawing's walls enclose, with the gaps in them as its doors."""

from collections.abc import Sequence

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.errors import InputError, log
from fem_mfg.venue.limits import MAX_SPAN, require_span
from fem_mfg.venue.plans import openings
from fem_mfg.venue.plans.linework import GAP, GRID, between_floors, faces, joined
from fem_mfg.venue.plans.necks import NARROWEST
from fem_mfg.venue.plans.plan import Plan, counted, parts, place, span

#: The thickness, in metres, of a single line that has floor on both sides.
SINGLE_LINE = 0.02
#: Half the thickness of any single line while the floor is sought, and the grid that removes it.
_HAIR, _ROUNDING = 2e-5, 1e-4
#: A closed outline is a wall if no wider than this many metres, and masonry may be that wide.
_THIN, _MASSIVE = 0.7, 1.5
#: A closed outline of fewer square metres is a column or a shaft.
_SMALLEST_ROOM = 4.0
#: No drawing of walls has more points than this on each square metre.
_MOST_POINTS = 200


def plan_of_walls(
    lines: Sequence[Geometry],
    fills: Sequence[Geometry],
    outline: Geometry | None = None,
    exits: Sequence[Geometry] = (),
) -> Plan:
    """Return the plan that walls enclose, or else `outline` less the walls, all in metres.

    `lines` are single lines, double lines or outlines, and `fills` are solid. Gaps in the outer
    wall become the lines `exit_1`, `exit_2`, and so on, and those within `door_1`, `door_2`.
    Where the drawing marks `exits` of its own, the outer gaps are only doors.
    """
    strokes = _strokes([*lines, *(fill.boundary for fill in fills)])
    hairs = _thickened(strokes, _HAIR, "square")
    for solids in _solids(faces(strokes)):
        solid = shapely.union_all([*solids, *fills], grid_size=GRID)
        walls = shapely.union(solid, hairs, grid_size=GRID).simplify(3 * GRID)
        floor, outer_gaps = (
            openings.enclosed(walls) if outline is None else (_less(outline, walls), [])
        )
        if floor.area > 0.01:
            break
    else:
        raise InputError(
            "its walls enclose no floor; add the missing layers to venue.layers.walls, or draw "
            "the floor's outline and name its layer in venue.layers.walkable"
        )
    partitions = _thickened([between_floors(strokes, floor, SINGLE_LINE / 4)], SINGLE_LINE / 2)
    floor = _rounded(floor - partitions)
    walls = _rounded(shapely.union(solid, _singles(strokes, solid), grid_size=GRID))
    wall_gaps = openings.wall_gaps(walls)
    if outline is not None:
        outer_gaps = [gap_line for door in wall_gaps for gap_line in _on_edge(door, outline, floor)]
    outer_gaps = [gap_line for gap_line in outer_gaps if gap_line.length >= NARROWEST]
    floor, notes = _rooms(floor, [*outer_gaps, *exits])
    outer_gaps = _in_order([gap_line for gap_line in outer_gaps if gap_line.dwithin(floor, 1e-3)])
    doors = _in_order(_inner(wall_gaps, floor, outer_gaps))
    named = numbered("door", outer_gaps + doors) if exits else numbered("exit", outer_gaps)
    named |= {} if exits else numbered("door", doors)
    found = f"found {counted(len(outer_gaps), 'outer gap')} and {counted(len(doors), 'inner door')}"
    notes = [found, *notes]
    return Plan(floor, lines=named, notes=tuple(notes), sketch={"walls": walls}).simplified()


def _strokes(lines: list[Geometry]) -> np.ndarray:
    """Return the joined lines, and refuse a size that shows a wrong unit, which would be slow."""
    whole = shapely.GeometryCollection(lines)
    if whole.is_empty:
        raise InputError("shows no walls; check the layers in venue.layers.walls")
    require_span(span(whole))
    crowded = shapely.get_num_coordinates(whole) > _MOST_POINTS * max(span(whole), 2) ** 2
    if crowded or not len(strokes := joined(lines)):
        raise InputError(f"its walls are only {span(whole):.3g} m across; set venue.unit")
    return strokes


def _less(outline: Geometry, walls: Geometry) -> Geometry:
    """Return an outline less the walls, and less slivers where it was traced outside them."""
    floor = outline - walls
    wide = floor.buffer(-GAP / 2, join_style="mitre").buffer(GAP / 2 + GRID, join_style="mitre")
    edge = outline.boundary
    slivers = [
        part for part in parts(floor - wide) if (part.buffer(GRID) & edge).length > NARROWEST
    ]
    return floor - shapely.MultiPolygon(slivers).buffer(2 * GRID, join_style="mitre")


def _thickened(lines: Sequence[Geometry] | np.ndarray, half: float, cap: str = "flat") -> Geometry:
    bands = shapely.buffer(lines, half, cap_style=cap, join_style="mitre", mitre_limit=3)
    return shapely.union_all(bands, grid_size=GRID)


def _singles(strokes: np.ndarray, solid: Geometry) -> Geometry:
    """Return the strokes that are not the face of a solid wall, as thin walls."""
    body = _rounded(solid)
    shapely.prepare(body)
    middles = shapely.line_interpolate_point(strokes, 0.5, normalized=True)
    single = strokes[~shapely.dwithin(body, middles, 2 * _ROUNDING)]
    return _thickened([shapely.line_merge(shapely.multilinestrings(single))], SINGLE_LINE / 2)


def _rounded(area: Geometry) -> Geometry:
    return shapely.MultiPolygon(
        parts(shapely.set_precision(shapely.set_precision(area, _ROUNDING), 0))
    )


def _narrow(areas: np.ndarray, width: float) -> np.ndarray:
    return shapely.is_empty(shapely.buffer(areas, -width / 2, quad_segs=2))


def is_solid(outline: Geometry) -> bool:
    """Return whether a closed outline of wall is too narrow or too small to hold a room."""
    return bool(outline.area < _SMALLEST_ROOM or _narrow(np.array([outline]), _MASSIVE)[0])


def _solids(closed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the closed outlines that are solid, and fewer in case one of those is the floor."""
    thin = _narrow(closed, _THIN)
    areas, perimeters = shapely.area(closed), shapely.length(closed)
    solid = thin | (areas < _SMALLEST_ROOM)
    skin = shapely.union_all(closed[thin]).buffer(GAP / 10)
    for k in np.flatnonzero(~solid & (2 * areas < 1.1 * perimeters) & _narrow(closed, _MASSIVE)):
        # What is this narrow between walls of its own is a corridor.
        solid[k] = (closed[k].boundary & skin).length < perimeters[k] / 2
    return closed[solid], closed[thin]


def _on_edge(door: openings.WallGap, outline: Geometry, floor: Geometry) -> list[Geometry]:
    """Return the edge of the floor where it runs across a doorway, which then leads out."""
    passage = door.line.buffer(door.depth / 2 + GAP, cap_style="flat")
    edge = shapely.MultiLineString(parts(outline.boundary & passage, 1))
    return [
        line
        for line in parts(shapely.line_merge(edge), 1)
        if line.length > 0.9 * door.line.length and line.centroid.dwithin(floor, GAP)
    ]


def _rooms(floor: Geometry, ways_out: list[Geometry]) -> tuple[Geometry, list[str]]:
    """Return the floor less columns and outdoor recesses, and notes. Warn of shut rooms."""
    largest, *others = sorted(parts(floor), key=lambda piece: -piece.area)
    tree = shapely.STRtree(ways_out)
    holes = shapely.STRtree([shapely.Polygon(r) for part in parts(floor) for r in part.interiors])
    kept, blocks = [largest], list[Geometry]()
    shut = [largest] if ways_out and not len(tree.query(largest, "dwithin", GAP)) else []
    for piece in others:
        outer_gaps = tree.geometries[tree.query(piece, "dwithin", GAP)]
        if len(outer_gaps):
            kept += [] if _is_recess(piece, outer_gaps) else [piece]
        elif piece.area >= _SMALLEST_ROOM:
            # One line around it, with floor all around that, is the outline of an obstacle.
            around = holes.geometries[holes.query(piece, "within")]
            rim = shapely.Polygon(piece.exterior).buffer(SINGLE_LINE + GAP, join_style="mitre")
            (blocks if shapely.contains(rim, around).any() else shut).append(piece)
    if shut:
        log.warning(
            f"walls close off {_listed(shut)} with no door, so nobody can leave; if it has one, "
            "cut a gap in the wall"
        )
    kept += [piece for piece in shut if piece is not largest]
    notes = [f"took {_listed(blocks)} for solid, being outlined by one line"] if blocks else []
    return shapely.MultiPolygon(kept), notes


def _is_recess(piece: Geometry, outer_gaps: np.ndarray) -> bool:
    """Return whether a dead end is nowhere wider than its only opening."""
    if len(outer_gaps) > 1 or outer_gaps[0].area:
        return False
    start, end = shapely.get_coordinates(outer_gaps[0])[[0, -1]]
    across = shapely.get_coordinates(piece) @ (end - start)
    return bool(np.ptp(across) < 1.02 * (end - start) @ (end - start))


def _listed(pieces: list[Geometry]) -> str:
    some = [f"{p.area:,.1f} m² at {place(p.point_on_surface().coords)}" for p in pieces[:3]]
    return ", ".join(some) + (f" and {len(pieces) - 3} more" if pieces[3:] else "")


def _inner(
    doors: list[openings.WallGap], floor: Geometry, outer_gaps: list[Geometry]
) -> list[Geometry]:
    """Return the doorways that have floor on both sides."""
    tree = shapely.STRtree(outer_gaps)
    shapely.prepare(floor)
    return [
        door.line
        for door in doors
        if floor.contains(door.line.centroid)
        and not len(tree.query(door.line.centroid, "dwithin", door.depth / 2 + GAP))
    ]


def _in_order(lines: list[Geometry]) -> list[Geometry]:
    """Return the lines from west to east and then north, whatever the order of drawing."""
    return sorted(lines, key=lambda line: tuple(np.round(line.centroid.coords[0], 1)))


def numbered(kind: str, lines: list[Geometry]) -> dict[str, Geometry]:
    """Return the lines under the names `KIND_1`, `KIND_2`, and so on."""
    return {f"{kind}_{number}": line for number, line in enumerate(lines, 1)}


def looks_like_walls(floor: Geometry, thickness: float, lines: Sequence[Geometry] = ()) -> bool:
    """Return whether a floor is mostly strips of at most this thickness, around a larger space.

    The `lines` that drew it may cut it into such strips and the rooms between them.
    """
    if not 2 < span(floor) < MAX_SPAN:
        return False
    cells = faces([*lines, floor.boundary]) if lines else np.array(parts(floor))
    cells = cells[shapely.contains(floor, shapely.point_on_surface(cells))]
    thin = cells[2 * shapely.area(cells) < thickness * shapely.length(cells)]
    strips = shapely.union_all(thin, grid_size=GRID)
    if strips.length < floor.length / 2 or strips.convex_hull.area < 2 * strips.area:
        return False
    return bool(openings.enclosed(strips)[0].area > strips.area)


def warn_if_walls(
    floor: Geometry, fix: str, thickness: float = _THIN, lines: Sequence[Geometry] = ()
) -> None:
    """Warn of a floor that looks like the walls around one."""
    if looks_like_walls(floor, thickness, lines):
        log.warning(
            "the floor is made of strips as thin as walls, around a larger space; if walls are "
            f"what is drawn, {fix}"
        )
