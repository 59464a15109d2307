"""Build areas from the strokes of a drawing, which may be loose, doubled or not quite closed."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Geometry

from fem_mfg.errors import log
from fem_mfg.venue.plans.plan import counted, parts, place, valid


def enclose(strokes: Sequence[np.ndarray], gap: float) -> tuple[list[Geometry], list[Geometry]]:
    """Return the areas that strokes outline once gaps up to `gap` are bridged, and the rest."""
    areas, loose = [], []
    for points in strokes:
        if len(points) > 3 and (points[0] == points[-1]).all():
            areas.append(valid(shapely.Polygon(points)))
        elif len(points) > 1 and np.ptp(points, axis=0).any():
            loose.append(shapely.LineString(points))
    if loose:
        joined = shapely.union_all([*loose, *_bridges(loose, gap)])
        faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(joined)))
        faces = faces[shapely.area(faces) > gap * gap]
        areas += list(shapely.polygons(shapely.get_exterior_ring(faces)))
        rims = shapely.STRtree(shapely.boundary(faces))
        middles = shapely.line_interpolate_point(loose, 0.5, normalized=True)
        used = set(rims.query(middles, "dwithin", gap)[0].tolist())
        loose = [line for index, line in enumerate(loose) if index not in used]
    return [area for area in areas if area.area > 0], loose


def _bridges(lines: list[Geometry], gap: float) -> list[Geometry]:
    """Return short segments that pair up free ends, the nearest first."""
    ends = np.array([line.coords[end] for line in lines for end in (0, -1)])
    points, counts = np.unique(ends, axis=0, return_counts=True)
    free = points[counts == 1]
    pairs = KDTree(free).query_pairs(gap, output_type="ndarray")
    bridges, taken = [], set()
    for a, b in pairs[np.argsort(np.hypot(*(free[pairs[:, 0]] - free[pairs[:, 1]]).T))].tolist():
        if a not in taken and b not in taken:
            taken |= {a, b}
            bridges.append(shapely.LineString(free[[a, b]]))
    return bridges


def slits(points: np.ndarray) -> list[Geometry]:
    """Return the spikes of a closed stroke, where it runs out and back and encloses nothing."""
    if len(points) < 3 or (points[0] != points[-1]).any():
        return []
    ring = shapely.LineString(points)
    area = shapely.Polygon(points) if len(points) > 3 else shapely.Polygon()
    if area.area and area.is_valid:
        return []
    edge = valid(area).boundary.buffer(1e-7 * ring.length) if area.area else shapely.Polygon()
    lost = shapely.line_merge(shapely.MultiLineString(parts(ring - edge, 1)))
    return [line for line in parts(lost, 1) if line.length > 1e-3 * ring.length]


def warn_of_bare_walls(
    lines: Sequence[Geometry], polygons: Sequence[Geometry], floor: Geometry, fix: str
) -> Geometry:
    """Warn of lines and of polygons' spikes, which have no width, and return them."""
    rings = map(shapely.get_coordinates, shapely.get_rings(np.array(polygons, dtype=object)))
    cuts = [slit for ring in rings for slit in slits(ring) if floor.contains(slit.centroid)]
    for kind, found in (("bare line", lines), ("slit", cuts)):
        if found:
            start, *_, end = found[0].coords
            log.warning(
                f"left out {counted(len(found), kind)} of no width, the first from {place(start)} "
                f"to {place(end)}; if it is a wall, {fix}"
            )
    return shapely.GeometryCollection([*lines, *cuts])


def distinct(
    areas: Sequence[Geometry], reach: float, known: Sequence[Geometry] = ()
) -> list[Geometry]:
    """Return the areas that repeat neither an earlier one nor a `known` one, to within `reach`."""
    shapes = np.array([*known, *areas], dtype=object)
    later, earlier = shapely.STRtree(shapes).query(shapes)
    bounds = shapely.bounds(shapes).reshape(-1, 4)
    alike = (earlier < later) & (abs(bounds[later] - bounds[earlier]).max(axis=1) <= reach)
    later, earlier = later[alike], earlier[alike]
    differences = shapely.area(shapely.symmetric_difference(shapes[later], shapes[earlier]))
    repeats = set(later[differences < reach * shapely.length(shapes[later]) / 2].tolist())
    return [area for k, area in enumerate(areas, len(known)) if k not in repeats]


def nested(areas: Sequence[Geometry], deepest: int | None = None) -> Geometry:
    """Return the union of areas by the even-odd rule, so that one inside another is a hole.

    Areas that lie within more than `deepest` others are ignored.
    """
    shapes = np.array([polygon for area in areas for polygon in parts(area)], dtype=object)
    sizes = shapely.area(shapes)
    outer, inner = shapely.STRtree(shapes).query(shapes, "covers")
    smaller = sizes[inner] < (1 - 1e-6) * sizes[outer]
    depths = np.zeros(len(shapes), int)
    for around, within in sorted(
        zip(outer[smaller], inner[smaller], strict=True), key=lambda pair: -sizes[pair[0]]
    ):
        depths[within] = max(depths[within], depths[around] + 1)
    whole = shapely.Polygon()
    for depth in range(depths.max(initial=0) + 1 if deepest is None else deepest + 1):
        level = shapely.union_all(shapes[depths == depth])
        whole = whole - level if depth % 2 else whole | level
    return whole
