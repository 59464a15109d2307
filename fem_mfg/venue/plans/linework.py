"""Join the lines of a drawing's walls where they stop short, or leave the end of a wall open."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Geometry
from shapely.ops import substring

from fem_mfg.errors import log
from fem_mfg.venue.plans.necks import NARROWEST
from fem_mfg.venue.plans.plan import parts, place, segments

#: In metres: the widest gap between strokes that were meant to meet, and the grid to which
#: crossings are rounded.
GAP, GRID = 0.05, 1e-6
#: Two lines that end abreast are one wall up to this far apart, and in doubt up to that far.
_DOUBLE, _DOUBTFUL = 0.52, 0.8


def joined(lines: Sequence[Geometry]) -> np.ndarray:
    """Return the lines, cut where they cross, with small gaps bridged and double lines capped."""
    pieces = _noded(lines)
    for mend in (_extensions, _bridges, _caps):
        if added := mend(pieces):
            pieces = _noded([*pieces, *added])
    return pieces


def faces(lines: Sequence[Geometry] | np.ndarray) -> np.ndarray:
    """Return the areas into which lines cut the plane."""
    return shapely.get_parts(shapely.polygonize(parts(shapely.union_all(lines, grid_size=GRID), 1)))


def _noded(lines: Sequence[Geometry]) -> np.ndarray:
    """Return lines that meet only at their ends, without the short dangles of overshoots."""
    cut = shapely.MultiLineString(parts(shapely.union_all(lines, grid_size=GRID), 1))
    pieces = shapely.get_parts(shapely.line_merge(cut))
    loose = _loose_ends(pieces)[0]
    return np.delete(pieces, loose[shapely.length(pieces[loose]) < GAP])


def _loose_ends(pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the piece, the point and the outward direction of each end that meets nothing."""
    ends, before = (
        shapely.get_coordinates(shapely.get_point(pieces[:, None], at).ravel())
        for at in ([0, -1], [1, -2])
    )
    _, index, counts = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    loose = np.flatnonzero(counts[index.ravel()] == 1)
    directions = ends[loose] - before[loose]
    return loose // 2, ends[loose], directions / np.hypot(*directions.T)[:, None]


def _extensions(pieces: np.ndarray) -> list[Geometry]:
    """Return extensions of loose ends to any line within `GAP`, which keep corners sharp."""
    _, ends, directions = _loose_ends(pieces)
    rays = shapely.linestrings(
        np.stack([ends + 3 * GRID * directions, ends + GAP * directions], axis=1)
    )
    tree = shapely.STRtree([*rays, *pieces])
    ray, other = tree.query(rays, "intersects")
    ray, other = ray[ray != other], other[ray != other]
    crossings = shapely.intersection(rays[ray], tree.geometries[other])
    reach = np.full(len(ends), np.inf)
    np.fmin.at(reach, ray, shapely.distance(shapely.points(ends[ray]), crossings))
    met = np.isfinite(reach)
    beyond = ends[met] + (reach[met, None] + 5 * GRID) * directions[met]
    return list(shapely.linestrings(np.stack([ends[met], beyond], axis=1)))


def _bridges(pieces: np.ndarray) -> list[Geometry]:
    """Return a segment from each loose end to just beyond the nearest line within `GAP`."""
    tree, bridges = shapely.STRtree(pieces), []
    for own, end, _ in zip(*_loose_ends(pieces), strict=True):
        point, piece = shapely.Point(end), pieces[own]
        near = [pieces[k] for k in tree.query(point, "dwithin", GAP) if k != own]
        if piece.length > 4 * GAP:
            forward = piece if (piece.coords[0] == end).all() else piece.reverse()
            near.append(substring(forward, 3 * GAP, piece.length))
        directions = shapely.shortest_line(point, np.array(near, dtype=object))
        way = min(directions, key=shapely.length, default=None)
        if way is not None and 0 < way.length <= GAP:
            foot = np.array(way.coords[1])
            beyond = foot + (foot - end) * 5 * GRID / way.length
            bridges.append(shapely.LineString([end, foot, beyond]))
    return bridges


def _caps(pieces: np.ndarray) -> list[Geometry]:
    """Return segments across the open ends of double lines, and gaps that no body passes."""
    _, ends, directions = _loose_ends(pieces)
    a, b = KDTree(ends).query_pairs(_DOUBTFUL, output_type="ndarray").T
    steps = ends[b] - ends[a]
    widths = np.hypot(*steps.T)
    parallel = (directions[a] * directions[b]).sum(axis=1) > 0.9
    abreast = parallel & (abs((steps * directions[a]).sum(axis=1)) < 0.75 * widths)
    capped = (abreast & (widths <= _DOUBLE)) | (widths < NARROWEST - 1e-3)
    done = np.concatenate([a[capped], b[capped]])
    for k in np.flatnonzero(abreast & ~np.isin(a, done) & ~np.isin(b, done))[:1]:
        log.warning(
            f"two lines of wall end {widths[k]:.2g} m apart at {place(ends[a[k]] + steps[k] / 2)}, "
            "and were read as a passage; if they are the faces of one wall, close its end"
        )
    return list(shapely.linestrings(np.stack([ends[a], ends[b]], axis=1)[capped]))


def between_floors(lines: Sequence[Geometry] | np.ndarray, floor: Geometry, gap: float) -> Geometry:
    """Return the segments of some lines that have floor `gap` metres away on both sides."""
    pieces = segments(np.array(lines, dtype=object))
    middles, directions = pieces.mean(axis=1), pieces[:, 1] - pieces[:, 0]
    aside = gap * directions[:, ::-1] * (-1, 1) / np.hypot(*directions.T)[:, None]
    shapely.prepare(floor)
    left, right = (shapely.contains_xy(floor, *(middles + step).T) for step in (aside, -aside))
    return shapely.line_merge(shapely.MultiLineString(list(pieces[left & right])))
