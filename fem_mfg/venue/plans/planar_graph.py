"""Turn a plan into a planar straight-line graph, whose edges meet only at their ends."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Geometry

from fem_mfg.venue.plans.plan import Plan, parts, segments
from fem_mfg.venue.triangles import keys

_GRID = 1e-9
_MAX_WELDS = 8


@dataclass(frozen=True)
class Face:
    """A face's rings of point indices, the outer one first, and the `loose` edges inside it."""

    rings: list[np.ndarray]
    loose: np.ndarray


@dataclass(frozen=True)
class PlanarGraph:
    """A planar graph. `regions` holds indices of faces, and `lines` directed pairs of points."""

    points: np.ndarray
    faces: list[Face]
    regions: dict[str, np.ndarray]
    lines: dict[str, np.ndarray]


def planar_graph(plan: Plan, tolerance: float) -> PlanarGraph:
    """Return the graph of a plan's outlines, with points closer than `tolerance` metres merged."""
    points, edges, lines = _welded(plan, tolerance)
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
    kept = keys(np.vstack([edges[on_ring], loose[inside]]))
    return PlanarGraph(
        points,
        [Face(face_rings, loose[inside[face == k]]) for k, face_rings in enumerate(rings)],
        {name: _centred_in(region, polygons) for name, region in plan.regions.items()},
        {name: line[np.isin(keys(np.sort(line, axis=1)), kept)] for name, line in lines.items()},
    )


def _centred_in(area: Geometry, polygons: np.ndarray) -> np.ndarray:
    """Return the indices of the polygons that lie in an area, judged by a point inside each."""
    shapely.prepare(area)
    near = np.flatnonzero(shapely.intersects(area.envelope, shapely.envelope(polygons)))
    return near[shapely.contains(area, shapely.point_on_surface(polygons[near]))]


def along(
    lines: dict[str, Geometry], points: np.ndarray, edges: np.ndarray, reach: float
) -> dict[str, np.ndarray]:
    """Return the edges that follow each line within `reach`, directed as the line is."""
    middles = shapely.STRtree(shapely.points(points[edges].mean(axis=1)))
    followers = {}
    for name, line in lines.items():
        pieces = segments(parts(line, 1))
        piece, edge = middles.query(shapely.linestrings(pieces), "dwithin", reach)
        directions, steps = (
            ends[:, 1] - ends[:, 0] for ends in (pieces[piece], points[edges[edge]])
        )
        cosines = (directions * steps).sum(axis=1) / (np.hypot(*directions.T) * np.hypot(*steps.T))
        shapely.prepare(line)
        ends_on_line = shapely.dwithin(line, shapely.points(points[edges[edge]]), reach)
        follows = np.flatnonzero((abs(cosines) > 0.7) & ends_on_line.all(axis=1))
        follows = follows[np.unique(edge[follows], return_index=True)[1]]
        found = edges[edge[follows]]
        followers[name] = np.where(cosines[follows, None] > 0, found, found[:, ::-1])
    return followers


def _welded(plan: Plan, tolerance: float) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Return the points, edges and named lines. Welding can make new crossings, so it repeats."""
    corners = KDTree(shapely.get_coordinates(plan.walkable))
    outlines = [*plan.walls, *plan.lines.values()]
    outlines += [polygon.boundary for area in plan.regions.values() for polygon in parts(area)]
    drawn = plan.lines
    for _ in range(_MAX_WELDS):
        pieces = segments(shapely.get_parts(shapely.union_all(outlines, grid_size=_GRID)))
        points, index = np.unique(pieces.reshape(-1, 2), axis=0, return_inverse=True)
        crossed = _distinct(index.reshape(-1, 2))
        representative = _representatives(points, corners.query(points)[0] > 2 * _GRID, tolerance)
        kept = np.unique(representative)
        edges = _distinct(_through(points, representative[crossed], kept, tolerance))
        lines = {
            name: _through(points, representative[line], kept, tolerance)
            for name, line in along(drawn, points, crossed, 5 * _GRID).items()
        }
        if np.array_equal(edges, crossed):
            break
        outlines = list(shapely.linestrings(points[edges]))
        drawn = {name: shapely.MultiLineString(list(points[line])) for name, line in lines.items()}
    for axis in plan.periodic:
        seams = plan.walkable.bounds[axis::2]
        points, added = _mirrored(points, np.unique(edges), seams, axis, tolerance)
        edges = _distinct(_through(points, edges, added, _GRID))
        lines = {name: _through(points, line, added, _GRID) for name, line in lines.items()}
    return points, edges, lines


def _distinct(edges: np.ndarray) -> np.ndarray:
    return np.unique(np.sort(edges, axis=1), axis=0)


def _representatives(points: np.ndarray, movable: np.ndarray, tolerance: float) -> np.ndarray:
    """Return for each point the one within `tolerance` that replaces it. Walls' corners stay."""
    representative = np.arange(len(points))
    pairs = [
        (b, a) if movable[a] and not movable[b] else (a, b)
        for a, b in KDTree(points).query_pairs(tolerance)
    ]
    for a, b in sorted(pairs, key=lambda pair: (movable[pair[0]], pair)):
        if representative[a] == a and representative[b] == b:
            representative[b] = a
    return representative


def _through(points: np.ndarray, edges: np.ndarray, among: np.ndarray, reach: float) -> np.ndarray:
    """Return the edges, each split at those points of `among` that lie within `reach` of it."""
    edges = edges[edges[:, 0] != edges[:, 1]]
    tree = shapely.STRtree(shapely.linestrings(points[edges]))
    point, edge = tree.query(shapely.points(points[among]), "dwithin", 0.99 * reach)
    beside = (among[point, None] != edges[edge]).all(axis=1)
    passed: dict[int, list[int]] = {}
    for node, index in zip(among[point[beside]].tolist(), edge[beside].tolist(), strict=True):
        passed.setdefault(index, []).append(node)
    chains = [np.delete(edges, list(passed), axis=0)]
    for index, nodes in passed.items():
        a, b = edges[index]
        order = np.argsort((points[nodes] - points[a]) @ (points[b] - points[a]))
        chains.append(np.array(list(pairwise([a, *np.array(nodes)[order], b]))))
    return np.vstack(chains)


def _mirrored(
    points: np.ndarray, used: np.ndarray, seams: tuple[float, ...], axis: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return points that match across a periodic seam, and the indices of those added."""
    points, added = points.copy(), []
    low, high = (used[abs(points[used, axis] - seam) < tolerance] for seam in seams)
    points[low, axis], points[high, axis] = seams
    for here, there, seam in ((low, high, seams[1]), (high, low, seams[0])):
        images = points[here]
        images[:, axis] = seam
        gaps, nearest = KDTree(points[there]).query(images)
        mutual = KDTree(images).query(points[there[nearest]])[1] == np.arange(len(here))
        matched = mutual & (gaps < tolerance)
        points[there[nearest[matched]]] = images[matched]
        added.append(images[~matched])
    everything = np.vstack([points, *added])
    return everything, np.arange(len(points), len(everything))
