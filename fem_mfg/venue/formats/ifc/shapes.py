"""Plan views of solids, which are given as (n, 3, 3) arrays of triangles in metres."""

from collections.abc import Iterable

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.venue.plans.necks import NARROWEST
from fem_mfg.venue.plans.plan import parts

#: Metres. Corners are rounded to this where triangles are merged, so that they leave no cracks.
_GRID = 1e-6
#: Metres. A sheet with no thickness, such as a pane of glass may be, is given twice this.
_SHEET = 0.005
#: Metres. The gaps between bars or treads, and the depth of their details.
_SLIT, _DETAIL = 0.3, 0.025
#: Metres of floor that a strip must reach into.
_FOOTHOLD = 0.1


def union(shapes: Iterable[Geometry]) -> Geometry:
    """Return the union of the polygons in some shapes, each of which is valid."""
    areas = list(map(_polygons, shapes))
    return areas[0] if len(areas) == 1 else _polygons(shapely.union_all(areas))


def _polygons(shape: Geometry) -> Geometry:
    is_area = isinstance(shape, shapely.Polygon | shapely.MultiPolygon)
    return shape if is_area else shapely.MultiPolygon(parts(shape))


def clipped_near(shape: Geometry, other: Geometry) -> Geometry:
    """Return the part of a large area that is near another shape, far faster than an overlay."""
    part = shapely.clip_by_rect(shape, *np.add(other.bounds, [-0.513, -0.513, 0.513, 0.513]))
    return _polygons(part if part.is_valid else shape)


def difference(shape: Geometry, *others: Geometry) -> Geometry:
    """Return a shape less others, with none of the stray lines on which an overlay can fail."""
    for other in others:
        shape = union([shape]) - other
    return union([shape])


def dilated(shape: Geometry, reach: float) -> Geometry:
    """Return a shape with its edges moved outward, or inward, and its corners still sharp."""
    with np.errstate(all="ignore"):  # GEOS tries the mitre of edges that are parallel
        return shapely.buffer(shape, reach, join_style="mitre", cap_style="square", mitre_limit=3)


def closed(shape: Geometry, gap: float) -> Geometry:
    """Return the morphological closing of a shape, which fills gaps under this width."""
    return union([shape, dilated(dilated(shape, gap / 2), -gap / 2)])


def opened(shape: Geometry, width: float) -> Geometry:
    """Return the morphological opening of a shape, which removes parts under this width."""
    return union([dilated(dilated(shape, -width / 2), width / 2) & union([shape])])


def smoothed(shape: Geometry) -> Geometry:
    """Return a shape without gaps and details that are too small to matter to a walker."""
    return union([closed(shape, _SLIT).simplify(_DETAIL)])


def filled(shape: Geometry) -> Geometry:
    """Return a shape without its holes."""
    return union(shapely.Polygon(part.exterior) for part in parts(shape))


def strip(ends: np.ndarray, way: np.ndarray, near: float, far: float) -> Geometry:
    """Return the area that a line sweeps from `near` to `far` metres along a unit vector."""
    return shapely.Polygon([*(ends + near * way), *(ends + far * way)[::-1]])


def free_stretches(ends: np.ndarray, blocked: Geometry) -> list[np.ndarray]:
    """Return the ends of the stretches of a line that no part of `blocked` lies abreast of.

    A body can pass each, and the longest comes first.
    """
    start, end = ends
    length = float(np.hypot(*(end - start)))
    along, reached, found = (end - start) / length, 0.0, []
    spans = [(shapely.get_coordinates(p) - start) @ along for p in parts(blocked) if p.area > 1e-6]
    for low, high in [*sorted((span.min(), span.max()) for span in spans), (length, length)]:
        if min(low, length) - reached >= NARROWEST:
            found.append((reached, min(low, length)))
        reached = max(reached, high)
    return [start + np.outer(pair, along) for pair in sorted(found, key=lambda p: p[0] - p[1])]


def strip_to(
    floor: Geometry, ends: np.ndarray, way: np.ndarray, farthest: float
) -> Geometry | None:
    """Return the strip that joins a line to a floor in front of it, or None if none is in reach."""
    near = clipped_near(floor, strip(ends, way, 0, farthest + _FOOTHOLD))
    for gap in np.arange(0, farthest if near.area else 0, _FOOTHOLD / 2):
        step = strip(ends, way, gap, gap + _FOOTHOLD)
        if (step & near).area > min(step.area / 2, NARROWEST * _FOOTHOLD):
            return strip(ends, way, 0, gap + _FOOTHOLD)
    return None


def normals(triangles: np.ndarray) -> np.ndarray:
    """Return each triangle's outward normal, whose length is twice its area."""
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])


def facing_up(triangles: np.ndarray, steepest: float) -> np.ndarray:
    """Return the triangles that face upward, with a slope of up to so many degrees."""
    ways = normals(triangles)
    # A solid that was written inside out has a negative volume.
    if len(ways) and (ways * (triangles[:, 0] - triangles[0, 0])).sum() < -1e-9:
        ways = -ways
    return triangles[ways[:, 2] > np.cos(np.radians(steepest)) * np.linalg.norm(ways, axis=1)]


def projection(triangles: np.ndarray) -> Geometry:
    """Return the area that the triangles cover in plan."""
    flat = triangles[abs(normals(triangles)[:, 2]) > 1e-9][..., :2]
    return union([shapely.union_all(shapely.polygons(flat), grid_size=_GRID).simplify(10 * _GRID)])


def box(triangles: np.ndarray) -> Geometry:
    """Return the rectangle around a thing in plan, in line with its largest upright face."""
    ways = normals(triangles)[:, :2] @ (1, 1j)
    turn = np.exp(1j * np.angle(ways[abs(ways).argmax()]))
    points = triangles[..., :2].reshape(-1, 2) @ (1, 1j) / turn
    (left, right), (low, high) = ((one.min(), one.max()) for one in (points.real, points.imag))
    right = max(right, left + 2 * _SHEET)
    corners = turn * (np.array([left, right, right, left]) + 1j * np.array([low, low, high, high]))
    return shapely.Polygon(np.column_stack([corners.real, corners.imag]))


def _crossings(triangles: np.ndarray, height: float) -> tuple[np.ndarray, np.ndarray]:
    """Return where each edge would pass a height in plan, and whether it does."""
    heads = np.roll(triangles, -1, axis=1)
    above = triangles[..., 2] > height
    # An edge of two triangles is cut from the same end in both, and so at the same point.
    low, high = (np.where(side[..., None], heads, triangles) for side in (above, ~above))
    crosses = above != (heads[..., 2] > height)
    share = (height - low[..., 2]) / np.where(crosses, high[..., 2] - low[..., 2], 1)
    return (low + share[..., None] * (high - low))[..., :2], crosses


def between(triangles: np.ndarray, low: float, high: float) -> np.ndarray:
    """Return the plan of each triangle's part between two heights; an upright one gives a line."""
    heights = triangles[..., 2]
    triangles = triangles[(heights.max(axis=1) > low) & (heights.min(axis=1) <= high)]
    (lower, cut_low), (upper, cut_high) = (_crossings(triangles, z) for z in (low, high))
    within = (low < triangles[..., 2]) & (triangles[..., 2] <= high)
    points, kept = np.hstack([triangles[..., :2], lower, upper]), np.c_[within, cut_low, cut_high]
    if not len(points):
        return np.empty(0, object)
    return shapely.convex_hull(shapely.multipoints(points[kept], indices=np.nonzero(kept)[0]))


def outline(triangles: np.ndarray, low: float, high: float) -> Geometry:
    """Return the plan of a slender thing between two heights, such as a railing with its bars."""
    hulls = shapely.union_all(dilated(between(triangles, low, high), _SHEET), grid_size=1e-4)
    return smoothed(hulls)


def section(triangles: np.ndarray, height: float) -> Geometry:
    """Return the area in which a level plane cuts a solid."""
    points, crosses = _crossings(triangles, height)
    cuts = points[crosses].reshape(-1, 2, 2)
    if not len(cuts):
        return shapely.MultiPolygon()
    lines = shapely.union_all(shapely.linestrings(cuts), grid_size=_GRID)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
    if len(faces) > 1:  # the room within a ring of wall is a face too, so count a ray's crossings
        spots = shapely.get_coordinates(shapely.point_on_surface(faces))
        a, b = ((cuts[:, k] - spots[:, None]) @ (1, 1j) * np.exp(0.3j) for k in (0, 1))
        hits = ((a.imag > 0) != (b.imag > 0)) & (((a.conj() * b).imag > 0) == (b.imag > 0))
        faces = faces[hits.sum(axis=1) % 2 == 1]
    solid = union(faces).simplify(10 * _GRID)
    return union([solid, dilated(lines - dilated(solid, 100 * _GRID), _SHEET)])
