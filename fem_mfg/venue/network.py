"""A plan as straight edges that meet only at their ends, and the faces that they enclose."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Geometry

from fem_mfg.venue.mesh import keys
from fem_mfg.venue.plan import Plan, parts, segments

_GRID = 1e-9
_MAX_WELDS = 8


@dataclass(frozen=True)
class Face:
    """Rings of indices of points, the outer one first, and the edges of lines loose inside."""

    rings: list[np.ndarray]
    loose: np.ndarray


@dataclass(frozen=True)
class Network:
    """`regions` holds indices of faces; `lines` holds pairs of points, directed as drawn."""

    points: np.ndarray
    faces: list[Face]
    regions: dict[str, np.ndarray]
    lines: dict[str, np.ndarray]


def network(plan: Plan, grain: float) -> Network:
    """Cut the plan's outlines where they cross, and join what is closer than `grain`."""
    points, edges = _welded(plan, grain)
    polygons = shapely.get_parts(shapely.polygonize(shapely.linestrings(points[edges])))
    polygons = polygons[_centred_in(plan.walkable, polygons)]
    tree = KDTree(points)
    rings = [
        [tree.query(shapely.get_coordinates(ring))[1] for ring in shapely.get_rings(polygon)]
        for polygon in polygons
    ]
    around = np.concatenate([np.column_stack([r[:-1], r[1:]]) for face in rings for r in face])
    on_ring = np.isin(keys(edges), keys(np.sort(around, axis=1)))
    loose = edges[~on_ring]
    middles = shapely.STRtree(shapely.points(points[loose].mean(axis=1)))
    face, inside = middles.query(polygons, "contains")
    kept = np.vstack([edges[on_ring], loose[inside]])
    kept_middles = shapely.STRtree(shapely.points(points[kept].mean(axis=1)))
    return Network(
        points,
        [Face(face_rings, loose[inside[face == k]]) for k, face_rings in enumerate(rings)],
        {name: _centred_in(region, polygons) for name, region in plan.regions.items()},
        {name: along(line, points, kept, kept_middles, grain) for name, line in plan.lines.items()},
    )


def _centred_in(area: Geometry, polygons: np.ndarray) -> np.ndarray:
    shapely.prepare(area)
    near = np.flatnonzero(shapely.intersects(area.envelope, shapely.envelope(polygons)))
    return near[shapely.contains(area, shapely.point_on_surface(polygons[near]))]


def along(
    line: Geometry, points: np.ndarray, edges: np.ndarray, middles: shapely.STRtree, grain: float
) -> np.ndarray:
    """The edges that follow a line, each turned to run its way."""
    pieces = segments(parts(line, 1))
    piece, edge = middles.query(shapely.linestrings(pieces), "dwithin", 1.5 * grain)
    ways, steps = (np.diff(ends, axis=1)[:, 0] for ends in (pieces[piece], points[edges[edge]]))
    cosines = (ways * steps).sum(axis=1) / (np.hypot(*ways.T) * np.hypot(*steps.T))
    ends_on_line = shapely.dwithin(line, shapely.points(points[edges[edge]]), 1.5 * grain)
    follows = np.flatnonzero((abs(cosines) > 0.7) & ends_on_line.all(axis=1))
    follows = follows[np.unique(edge[follows], return_index=True)[1]]
    found = edges[edge[follows]]
    return np.where(cosines[follows, None] > 0, found, found[:, ::-1])


def _welded(plan: Plan, grain: float) -> tuple[np.ndarray, np.ndarray]:
    corners = KDTree(shapely.get_coordinates(plan.walkable))
    outlines = [*plan.walls, *plan.lines.values()]
    outlines += [polygon.boundary for area in plan.regions.values() for polygon in parts(area)]
    for _ in range(_MAX_WELDS):
        pieces = segments(shapely.get_parts(shapely.union_all(outlines, grid_size=_GRID)))
        points, index = np.unique(pieces.reshape(-1, 2), axis=0, return_inverse=True)
        edges = np.sort(index.reshape(-1, 2), axis=1)
        stand_in = _stand_ins(points, corners.query(points)[0] > 2 * _GRID, grain)
        welded = _through_near_points(points, stand_in[edges], grain)
        if np.array_equal(welded, np.unique(edges, axis=0)):
            break
        outlines = list(shapely.linestrings(points[welded]))
    for axis in plan.periodic:
        points, welded = _mirrored(points, welded, plan.walkable.bounds[axis::2], axis, grain)
    return points, welded


def _stand_ins(points: np.ndarray, movable: np.ndarray, grain: float) -> np.ndarray:
    """For each point, the one within `grain` that replaces it; the corners of walls stay."""
    stand_in = np.arange(len(points))
    pairs = [
        (b, a) if movable[a] and not movable[b] else (a, b)
        for a, b in KDTree(points).query_pairs(grain)
    ]
    for a, b in sorted(pairs, key=lambda pair: (movable[pair[0]], pair)):
        if stand_in[a] == a and stand_in[b] == b:
            stand_in[b] = a
    return stand_in


def _through_near_points(
    points: np.ndarray, edges: np.ndarray, grain: float, among: np.ndarray | None = None
) -> np.ndarray:
    """The distinct edges, each led through any point that it passes within `grain`."""
    edges = edges[edges[:, 0] != edges[:, 1]]
    among = np.unique(edges) if among is None else among
    tree = shapely.STRtree(shapely.linestrings(points[edges]))
    point, edge = tree.query(shapely.points(points[among]), "dwithin", 0.99 * grain)
    passed: dict[int, list[int]] = {}
    for node, index in zip(among[point].tolist(), edge.tolist(), strict=True):
        if node not in edges[index]:
            passed.setdefault(index, []).append(node)
    chains = [np.delete(edges, list(passed), axis=0)]
    for index, nodes in passed.items():
        a, b = edges[index]
        order = np.argsort((points[nodes] - points[a]) @ (points[b] - points[a]))
        chains.append(np.array(list(pairwise([a, *np.array(nodes)[order], b]))))
    return np.unique(np.sort(np.vstack(chains), axis=1), axis=0)


def _mirrored(
    points: np.ndarray, edges: np.ndarray, seams: tuple[float, ...], axis: int, grain: float
) -> tuple[np.ndarray, np.ndarray]:
    """The same points on both sides of a periodic seam."""
    for here, there in (seams, seams[::-1]):
        points = points.copy()
        used = np.unique(edges)
        images = points[used[abs(points[used, axis] - here) < grain]]
        images[:, axis] = there
        gaps, nearest = KDTree(points[used]).query(images)
        points[used[nearest[gaps < grain]]] = images[gaps < grain]
        added = len(points) + np.arange((gaps >= grain).sum())
        points = np.vstack([points, images[gaps >= grain]])
        edges = _through_near_points(points, edges, grain, added)
    return points, edges
