"""Find the necks of a floor, which are the local minima of the distance between two walls."""

import numpy as np
import shapely
from scipy.spatial import Delaunay, QhullError

from fem_mfg.venue.plans.plan import Plan, ring_segments, segments
from fem_mfg.venue.triangles import cross

#: Metres. No body passes a narrower gap: it is about an adult's width when turned sideways.
NARROWEST = 0.35
#: Metres. Every wall this near to a corner is tried for a neck.
REACH = 6.0
#: Metres. Two lines whose ends are this near along the walls are the two faces of one doorway.
THICKEST_WALL = 0.7
#: The cosine of the angle to a wall that still counts as a right angle.
_SQUARE = 0.01
#: Metres. A line that passes this near to a wall touches it.
_GRAZE = 1e-3
#: The floor beside a doorway is at least this many times as wide.
_WIDER = 1.02


def find_necks(floor: shapely.Geometry, longest: float = np.inf) -> np.ndarray:
    """Return the ends of a floor's necks as an (n, 2, 2) array, the shortest first.

    A neck starts at a re-entrant corner, and meets the walls at no acute angle. With no
    `longest`, walls beyond REACH are tried where they are a corner's neighbours in a Delaunay
    triangulation, which finds every neck that has no obstacle on one of its sides.
    """
    walls, before, after = ring_segments(Plan(floor).walls)
    starts, directions = walls[:, 0], walls[:, 1] - walls[:, 0]
    units = directions / np.hypot(*directions.T)[:, None]
    reentrant = np.flatnonzero(cross(units[before], units) < -1e-6)
    corner, wall = _candidates(walls, reentrant, longest)
    along = ((starts[corner] - starts[wall]) * units[wall]).sum(axis=1) / np.hypot(
        *directions[wall].T
    )
    feet = starts[wall] + along.clip(0, 1)[:, None] * directions[wall]
    spans = feet - starts[corner]
    lengths = np.hypot(*spans.T)

    def is_shortest(vertex: np.ndarray, span: np.ndarray) -> np.ndarray:
        """Return whether a step along either wall at the vertex would lengthen the span."""
        projections = [(span * way).sum(axis=1) for way in (units[vertex], -units[before[vertex]])]
        return np.maximum(*projections) <= _SQUARE * lengths

    at_foot = np.where(
        along <= 0, is_shortest(wall, -spans), (along < 1) | is_shortest(after[wall], -spans)
    )
    kept = np.flatnonzero((lengths > 1e-5) & is_shortest(corner, spans) & at_foot)
    ends = np.stack([starts[corner[kept]], feet[kept]], axis=1)
    ends = ends[are_clear(floor, ends)]
    boxes = np.column_stack([ends.min(axis=1), ends.max(axis=1)]).round(4)
    # The order depends on the places alone, so that a plan and its mesh have the same.
    return ends[np.unique(np.column_stack([widths(ends).round(4), boxes]), True, axis=0)[1]]


def doorways(
    floor: shapely.Geometry, necks: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the necks that limit a flow, and which `known` lines replace other such necks.

    A neck is left out if it is a slit, crosses a narrower one, or lies in the same doorway as a
    line that is no wider.
    """
    necks = necks[~are_slits(necks)]
    necks = necks[_widen(floor, necks)]
    corners = np.unique(necks.reshape(-1, 2).round(4), return_inverse=True, axis=0)[1].reshape(
        -1, 2
    )
    np.minimum.at(least := np.full(corners.size, np.inf), corners, widths(necks)[:, None])
    lines = np.vstack(
        [known, necks[widths(necks) <= np.maximum(2 * least[corners].min(axis=1), 2)]]
    )
    shapes, lengths = shapely.linestrings(lines), widths(lines)
    later, earlier = shapely.STRtree(shapes).query(shapes, "dwithin", THICKEST_WALL)
    rivals = (earlier < later) & (later >= len(known)) & (lengths[earlier] < lengths[later] + 2e-4)
    later, earlier, directions = later[rivals], earlier[rivals], lines[:, 1] - lines[:, 0]
    alike = (directions[later] * directions[earlier]).sum(axis=1)[:, None, None] > 0
    jambs = np.stack([lines[later], np.where(alike, lines[earlier], lines[earlier, ::-1])], 2)
    shapely.prepare(walls := floor.boundary)
    same = shapely.dwithin(walls, shapely.points(jambs.mean(axis=2)), 0.02).all(axis=1)
    same &= widths(jambs.reshape(-1, 2, 2)).reshape(-1, 2).max(axis=1) <= THICKEST_WALL
    same |= shapely.crosses(shapes[later], shapes[earlier]) & (earlier >= len(known))
    kept = np.ones(len(lines), bool)
    for one, other in sorted(zip(later[same].tolist(), earlier[same].tolist(), strict=True)):
        kept[one] &= not kept[other]
    replacing = np.isin(np.arange(len(known)), earlier[same])
    return lines[len(known) :][kept[len(known) :]], replacing


def are_slits(lines: np.ndarray) -> np.ndarray:
    """Return whether each line is too short for a body to pass."""
    return widths(lines) < NARROWEST - 1e-6


def widths(lines: np.ndarray) -> np.ndarray:
    """Return the lengths of an (n, 2, 2) array of lines."""
    return np.hypot(*(lines[:, 1] - lines[:, 0]).T)


def are_clear(floor: shapely.Geometry, lines: np.ndarray) -> np.ndarray:
    """Return whether each line keeps off the walls, except at its ends.

    One that runs along a wall does not, to whichever side of it rounding has put the line.
    """
    margins = np.minimum(_GRAZE, widths(lines) / 12)
    trim = np.diff(lines, axis=1) * (3 * margins / widths(lines))[:, None, None] * [[1], [-1]]
    shapely.prepare(walls := floor.boundary)
    shapely.prepare(floor)
    inside = shapely.contains_xy(floor, *lines.mean(axis=1).T)
    return inside & ~shapely.dwithin(walls, shapely.linestrings(lines + trim), margins)


def _widen(floor: shapely.Geometry, necks: np.ndarray) -> np.ndarray:
    """Return whether the floor is wider to at least one side of each neck.

    That leaves out the line from a door's jamb to the far wall of its room or corridor.
    """
    walls = shapely.STRtree(shapely.linestrings(segments(Plan(floor).walls)))
    middles, spans = necks.mean(axis=1), necks[:, 1] - necks[:, 0]
    normals = spans[:, ::-1] * [1, -1] * (1 + 1 / widths(necks)[:, None])
    widens = np.zeros(len(necks), bool)
    for way in (normals, -normals):
        depths = _ray_hits(walls, middles, way)[:, None]
        probes = [middles + share * depths * way for share in (0.35, 0.7)]
        chords = [_ray_hits(walls, at, spans) + _ray_hits(walls, at, -spans) for at in probes]
        widens |= np.min(chords, axis=0) > _WIDER
    return widens


def _ray_hits(walls: shapely.STRtree, starts: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return the share of each ray's length at which it first meets a wall, or 1."""
    rays = shapely.linestrings(np.stack([starts, starts + directions], axis=1))
    ray, wall = walls.query(rays, "intersects")
    near, far = shapely.get_coordinates(walls.geometries[wall]).reshape(-1, 2, 2).transpose(1, 0, 2)
    with np.errstate(all="ignore"):
        shares = cross(near - starts[ray], far - near) / cross(directions[ray], far - near)
    free = np.ones(len(starts))
    np.fmin.at(free, ray, abs(shares))
    return free


def _candidates(walls: np.ndarray, corners: np.ndarray, longest: float) -> np.ndarray:
    """Return pairs of a corner, by the wall that starts at it, and a wall that may face it."""
    tree, spots = shapely.STRtree(shapely.linestrings(walls)), shapely.points(walls[corners, 0])
    corner, wall = tree.query(spots, "dwithin", longest if longest < np.inf else REACH)
    near = np.stack([corners[corner], wall])
    if longest < np.inf or not len(corners):
        return near
    far = segments(shapely.segmentize(tree.geometries, REACH / 4)).mean(axis=1)
    points = np.vstack([walls[corners, 0], far])
    try:
        first, others = Delaunay(points - points.min(axis=0)).vertex_neighbor_vertices
    except QhullError:  # so few walls have no gap that the search has missed
        return near
    corner = np.repeat(corners, np.diff(first)[: len(corners)])
    link, wall = tree.query(shapely.points(points[others[: len(corner)]]), "dwithin", 1e-5)
    return np.hstack([near, [corner[link], wall]])
