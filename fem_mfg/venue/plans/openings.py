"""Find the gaps in a drawing's walls, both those that lead outdoors and the doors within."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse import csgraph
from shapely import Geometry

from fem_mfg.venue.plans.linework import GRID, faces
from fem_mfg.venue.plans.necks import NARROWEST
from fem_mfg.venue.plans.plan import Plan, parts, ring_segments, turning_angles

#: In metres: the widest opening between any corners, and the widest in line with a wall.
WIDEST, _WIDEST_IN_LINE = 6.0, 30.0
#: In metres: the thickest jamb, and the widest doorway that has a jamb on one side only.
_THICKEST, _ONE_SIDED = 1.5, 2.0
#: A recess in the outer wall that leads nowhere is outdoors unless it is this many metres deep.
_RECESS = 2.0
#: The weight in the minimum cut of an opening that starts at a jamb, and so is likely a door.
_AT_A_JAMB = 0.25


@dataclass(frozen=True)
class WallGap:
    """The line from the middle of a jamb across the gap, and the jamb's thickness."""

    line: Geometry
    depth: float


class _Faces:
    """The straight faces of walls, each with the open space to its left."""

    def __init__(self, walls: Geometry):
        self.ends, before, after = ring_segments(shapely.reverse(Plan(walls).walls))
        steps = self.ends[:, 1] - self.ends[:, 0]
        self.lengths = np.hypot(*steps.T)
        self.directions = steps / self.lengths[:, None]
        self.normals = self.directions[:, ::-1] * (-1, 1)
        self.before = before
        #: How far the wall turns away from the open space, at the start of each face.
        self.turns = turning_angles(self.directions, before)
        right = abs(self.turns - np.pi / 2) < np.pi / 6
        sides = np.maximum(self.lengths[before], self.lengths[after])
        #: The end of a wall or the side of a column; the end of a wall for certain; and
        #: the side of a square column.
        self.blunt = right & right[after] & (self.lengths <= np.minimum(_THICKEST, 1.01 * sides))
        self.jambs = self.blunt & (sides > np.maximum(1.5 * self.lengths, 0.6))
        self.square = sides < 1.2 * self.lengths
        self.tree = shapely.STRtree(shapely.linestrings(self.ends))

    def ahead(
        self, points: np.ndarray, directions: np.ndarray, angles: np.ndarray | float, reach: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the segment from each point to the nearest face in a cone, and its index."""
        angles = np.broadcast_to(angles, len(points))
        tips, wings = (
            points + reach * directions,
            (reach * np.sin(angles))[:, None] * directions[:, ::-1],
        )
        wings = wings * (-1, 1)
        fans = np.stack([points, tips + wings, tips - wings], axis=1)
        point, face = self.tree.query(shapely.polygons(fans))
        offsets = self.ends[face, 0] - points[point]
        along = np.clip(-(offsets * self.directions[face]).sum(axis=1), 0, self.lengths[face])
        steps = offsets + along[:, None] * self.directions[face]
        widths = np.hypot(*steps.T)
        seen = (steps * directions[point]).sum(axis=1) > widths * np.cos(angles[point])
        seen = np.flatnonzero(seen & (widths > 1e-3) & (widths <= reach))
        seen = seen[np.argsort(widths[seen], kind="stable")]
        nearest = seen[np.unique(point[seen], return_index=True)[1]]
        starts = points[point[nearest]]
        return np.stack([starts, starts + steps[nearest]], axis=1), point[nearest]

    def closures(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the segments that may close an opening, from jambs and from other corners."""
        jambs = np.flatnonzero(self.jambs)
        jamb_corners = self.ends[jambs].reshape(-1, 2), np.repeat(self.normals[jambs], 2, axis=0)
        corners = np.flatnonzero(self.turns > np.pi / 9)
        points, normals = self.ends[corners, 0], self.normals[[corners, self.before[corners]]]
        middle = normals.sum(axis=0) + 1e-3 * self.directions[self.before[corners]]
        middle /= np.hypot(*middle.T)[:, None]
        fan = np.minimum(self.turns[corners] / 2 + 0.2, 1.4)
        others = [self.ahead(points, normal, 0.05, WIDEST)[0] for normal in normals]
        others.append(self.ahead(points, middle, fan, WIDEST)[0])
        return self.ahead(*jamb_corners, 0.05, _WIDEST_IN_LINE)[0], np.vstack(others)


def enclosed(walls: Geometry) -> tuple[Geometry, list[Geometry]]:
    """Return the floor that walls enclose, and the lines across the openings that lead out.

    Lines across all gaps cut the open space into cells. The outdoors is then the set of cells
    that a minimum cut gives: that for which the width of the openings, plus the area that is
    given up over `_RECESS`, is least. So a door is closed at its outer face, the space between
    two buttresses stays outdoors, and an open-ended corridor is indoors.
    """
    sure, others = _Faces(walls).closures()
    cells = faces([walls.boundary, *_extended(sure), *_extended(others)])
    shapely.prepare(walls)
    free = ~shapely.contains(walls, shapely.point_on_surface(cells))
    edges, left, right = _borders(cells)
    outdoors, sink = len(cells), len(cells) + 1
    passable = np.append(free, True)
    open_edge = passable[left] & passable[right]
    edges, left, right = edges[open_edge], left[open_edge], right[open_edge]
    costs = np.hypot(*(edges[:, 1] - edges[:, 0]).T)
    middles = shapely.STRtree(shapely.points(edges.mean(axis=1)))
    costs[middles.query(shapely.linestrings(sure), "dwithin", 1e-4)[1]] *= _AT_A_JAMB
    # The solver takes whole numbers, so a unit is a tenth of a millimetre.
    weights = np.concatenate([costs, costs, shapely.area(cells) / _RECESS])
    tails = np.concatenate([left, right, np.arange(outdoors)])
    heads = np.concatenate([right, left, np.full(outdoors, sink)])
    capacities = np.ceil(1e4 * weights).clip(1, 1e9).astype(np.int32)
    links = tails.astype(np.int32), heads.astype(np.int32)
    graph = sparse.csr_matrix((capacities, links), shape=(sink + 1, sink + 1))
    spare = graph - csgraph.maximum_flow(graph, outdoors, sink).flow
    indoors = passable.copy()
    indoors[csgraph.breadth_first_order(spare > 0, outdoors, return_predecessors=False)] = False
    outer_gaps = shapely.MultiLineString(list(edges[indoors[left] != indoors[right]]))
    floor = shapely.union_all(cells[indoors[:-1]], grid_size=GRID)
    return floor, [line.simplify(1e-3) for line in parts(shapely.line_merge(outer_gaps), 1)]


def _extended(closures: np.ndarray) -> np.ndarray:
    """Return the segments extended just into the far wall, so that rounding leaves no leak."""
    steps = closures[:, 1] - closures[:, 0]
    beyond = closures[:, 1] + 5 * GRID * steps / np.hypot(*steps.T)[:, None]
    return shapely.linestrings(np.concatenate([closures, beyond[:, None]], axis=1))


def _borders(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the edges of cells, and the cell on each side. The exterior is numbered last."""
    rings, cell = shapely.get_rings(cells, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    nodes, node = np.unique(points, axis=0, return_inverse=True)
    within = ring[:-1] == ring[1:]
    pairs = np.sort(np.column_stack([node.ravel()[:-1], node.ravel()[1:]])[within], axis=1)
    owners = cell[ring[:-1][within]]
    edges, first, edge = np.unique(pairs, axis=0, return_index=True, return_inverse=True)
    second = np.delete(np.arange(len(pairs)), first)
    right = np.full(len(edges), len(cells))
    right[edge.ravel()[second]] = owners[second]
    return nodes[edges], owners[first], right


def wall_gaps(walls: Geometry) -> list[WallGap]:
    """Return the gaps between the end of a wall and the jamb or wall that it points at."""
    wall = _Faces(walls.simplify(1e-4))
    jambs = np.flatnonzero(wall.blunt & ~wall.square)
    ends, which = wall.ahead(wall.ends[jambs].mean(axis=1), wall.normals[jambs], 0.12, WIDEST)
    shapely.prepare(walls)
    found: list[WallGap] = []
    for (start, end), jamb in zip(ends, jambs[which], strict=True):
        line = shapely.LineString(sorted([start, end], key=lambda point: tuple(point.round(3))))
        hit = wall.tree.query(shapely.Point(end), "dwithin", 1e-3)
        facing = wall.blunt[hit] & (wall.normals[hit] @ wall.normals[jamb] < -0.8)
        clear = shapely.LineString([0.99 * start + 0.01 * end, 0.01 * start + 0.99 * end])
        widest = (0, _ONE_SIDED, WIDEST)[int(facing.any()) + int(wall.jambs[jamb])]
        if NARROWEST <= line.length <= widest and not walls.intersects(clear):
            found.append(WallGap(line, float(wall.lengths[jamb])))
    # A doorway with two jambs was found from each.
    middles = shapely.centroid(np.array([door.line for door in found], dtype=object))
    a, b = shapely.STRtree(middles).query(middles, "dwithin", NARROWEST)
    repeated = set(a[a > b].tolist())
    return [door for k, door in enumerate(found) if k not in repeated]
