"""Snap regions and lines that were drawn a little off a wall onto it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import shapely
from shapely import Geometry
from shapely.ops import substring

from fem_mfg.venue.plans.plan import Plan, parts

#: Metres. Lines and regions are snapped to walls within these distances.
LINE_REACH = 0.05
REGION_REACH = 0.02
#: More moves than this share one note.
_MOST_NOTES = 8


def snapped(plan: Plan) -> Plan:
    """Return the plan with its regions and lines snapped to its walls, with notes of the moves."""
    walls = _Walls(plan)
    frame = shapely.box(*plan.walkable.bounds).buffer(plan.span / 10, join_style="mitre")
    moves: list[tuple[float, str]] = []

    def note(name: str) -> None:
        if walls.moved > plan.tolerance:
            moves.append((walls.moved, repr(name)))
        walls.moved = 0.0

    regions, lines = {}, {}
    for name, region in plan.regions.items():
        polygons = parts(region if frame.contains(region) else region & frame)
        regions[name] = shapely.union_all([walls.fit_area(polygon) for polygon in polygons])
        note(name)
    for name, line in plan.lines.items():
        paths = [path for whole in parts(line, 1) for path in _within(whole, frame)]
        lines[name] = shapely.MultiLineString([fit for p in paths for fit in walls.fit_line(p)])
        note(name)
    if len(moves) > _MOST_NOTES:
        furthest, name = max(moves)
        moves = [(furthest, f"{name} and {len(moves) - 1} other regions and lines")]
    notes = (f"moved {what} by up to {100 * far:.2g} cm, onto the wall" for far, what in moves)
    return replace(plan, regions=regions, lines=lines, notes=(*plan.notes, *notes))


def _within(line: Geometry, area: Geometry) -> list[Geometry]:
    return [line] if area.contains(line) else parts(line & area, 1)


class _Walls:
    """The rings of a plan; `moved` is the furthest that a point has been taken to reach one."""

    def __init__(self, plan: Plan):
        self.plan, self.rings, self.moved = plan, plan.walls, 0.0
        self.tree = shapely.STRtree(self.rings)

    def fit_area(self, polygon: Geometry) -> Geometry:
        reach = min(REGION_REACH, self.plan.span / 200, polygon.area / polygon.length / 2)
        outer, *holes = (self._follow(ring, reach) for ring in shapely.get_rings(polygon))
        return shapely.union_all(parts(shapely.make_valid(shapely.Polygon(outer, holes))))

    def fit_line(self, line: Geometry) -> list[np.ndarray]:
        reach = min(LINE_REACH, self.plan.span / 50, line.length / 4)
        fitted = self._follow(line, reach)
        gap = shapely.distance(shapely.LineString(fitted), self.plan.walkable)
        if not self.plan.tolerance < gap < reach:
            return [fitted]
        # It runs along the outside of a wall and past both ends, so no vertex is near the wall.
        beside = _within(line, self.plan.walkable.buffer(0.99 * reach))
        return [self._follow(path, reach) for path in beside]

    def _follow(self, line: Geometry, reach: float) -> np.ndarray:
        """Return the points of a line, snapped to the walls within `reach`."""
        points = shapely.get_coordinates(line)
        if self.tree.query(line, "covered_by").size:
            return points
        rings = np.full(len(points), -1)
        near, gaps = self.tree.query_nearest(
            shapely.points(points), max_distance=reach, all_matches=False, return_distance=True
        )
        for index, ring, gap in zip(*near, gaps, strict=True):
            rings[index] = ring
            if gap > 1e-9:
                points[index] = self._foot(points[index], self.rings[ring], gap)
        path = [points[:1]]
        for a, b in pairwise(range(len(points))):
            if rings[a] == rings[b] >= 0:
                path.append(self._between(points[a], points[b], self.rings[rings[a]], reach))
            path.append(points[b : b + 1])
        return np.vstack(path)

    def _foot(self, point: np.ndarray, ring: Geometry, gap: float) -> np.ndarray:
        """Return the nearest point of a ring, or a corner that is about as near."""
        self.moved = max(self.moved, gap)
        corners = shapely.get_coordinates(ring)
        distances = np.hypot(*(corners - point).T)
        if distances.min() < 1.5 * gap:
            return corners[distances.argmin()]
        return shapely.get_coordinates(shapely.shortest_line(ring, shapely.Point(point)))[0]

    def _between(self, a: np.ndarray, b: np.ndarray, ring: Geometry, reach: float) -> np.ndarray:
        """Return the ring's corners from a to b, if the straight way between them hugs it."""
        wall = shapely.LineString(ring)
        start, end = shapely.line_locate_point(wall, shapely.points([a, b]))
        if abs(end - start) <= wall.length / 2:
            legs = [(start, end)]
        elif start > end:
            legs = [(start, wall.length), (0, end)]
        else:
            legs = [(start, 0), (wall.length, end)]
        corners = shapely.get_coordinates([substring(wall, *leg) for leg in legs])[1:-1]
        gaps = shapely.distance(shapely.points(corners), shapely.LineString([a, b]))
        return corners if (gaps <= reach).all() else corners[:0]
