"""Find the slits, doorways and gaps beside doors of a meshed venue, and the edges along them.

All lines here are (n, 2, 2) arrays in the plane of `venue.spread()`.
"""

from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from fem_mfg.venue.chains import ends_of, follow
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.plans.necks import (
    REACH,
    THICKEST_WALL,
    are_clear,
    are_slits,
    doorways,
    find_necks,
    widths,
)
from fem_mfg.venue.plans.plan import Plan, segments
from fem_mfg.venue.triangles import among

#: The cosine of the least angle between a door and the gap beside its end.
_SHARPEST = 0.7


class Necks:
    """The necks that `find_necks` finds on a mesh's floors. No body passes its `slits`."""

    def __init__(self, venue: VenueMesh):
        self.venue, self.plane = venue, venue.spread()
        plane = self.plane
        self._floor = shapely.simplify(plane.walkable, 1e-6)
        lines = find_necks(self._floor)
        if plane is not venue:
            # On one floor by itself, the end of a stair looks like a wall.
            solid = plane.points[plane.boundary[among(plane.boundary, venue.boundary)]]
            shapely.prepare(walls := shapely.multilinestrings(solid))
            lines = lines[shapely.dwithin(walls, shapely.points(lines), 1e-5).all(axis=1)]
        self.slits, self._lines = lines[are_slits(lines)], lines

    def doorways(self, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the necks that limit a flow, and which `known` lines replace other such necks."""
        return doorways(self._floor, self._lines, known)

    def beside(self, doors: np.ndarray) -> np.ndarray:
        """Return the line from each free end of some doors to the nearest wall or door.

        An end with a slit on its other side as well has a line across that too.
        `doors` holds the pairs of nodes of all their edges, each edge once.
        """
        points = self.plane.points
        degrees = np.bincount(doors.ravel(), minlength=len(points))
        degrees[self.plane.boundary] = 0
        both = np.vstack([doors, doors[:, ::-1]])
        tips, inward = points[both[degrees[both[:, 0]] == 1]].transpose(1, 0, 2)
        if not len(tips):
            return np.empty((0, 2, 2))
        walls = shapely.linestrings(np.vstack([segments(Plan(self._floor).walls), points[doors]]))
        tip, wall = shapely.STRtree(walls).query(shapely.points(tips), "dwithin", REACH)
        lines = shapely.shortest_line(shapely.points(tips[tip]), walls[wall])
        lines = shapely.get_coordinates(lines).reshape(-1, 2, 2)
        back, lengths = (inward - tips)[tip], widths(lines)
        projections = ((lines[:, 1] - lines[:, 0]) * back).sum(axis=1) / np.hypot(*back.T)
        kept = np.flatnonzero((lengths > 1e-5) & (projections < _SHARPEST * lengths))
        kept = kept[np.argsort(lengths[kept], kind="stable")]
        lines, tip = lines[kept], tip[kept]
        _, nearest, own = np.unique(tip, return_index=True, return_inverse=True)
        directions = lines[:, 1] - lines[:, 0]
        facing = np.flatnonzero(
            are_slits(lines) & ((directions * directions[nearest[own]]).sum(axis=1) < -1e-9)
        )
        lines = lines[np.append(nearest, facing[np.unique(tip[facing], return_index=True)[1]])]
        # The gap between the ends of two doors is found from both.
        boxes = np.column_stack([lines.min(axis=1), lines.max(axis=1)]).round(5)
        lines = lines[np.sort(np.unique(boxes, return_index=True, axis=0)[1])]
        return lines[are_clear(self._floor, lines)]

    def cuts(
        self, doors: np.ndarray, doorways: ArrayLike = ()
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Find the chains of edges along the slits, the gaps beside some doors, and some doorways.

        Args:
            doors: One side of each inner edge of the doors.
            doorways: Further lines to follow.

        Returns:
            All these lines, the shortest first, and then what `follow` returns for them.
        """
        venue = self.venue
        gaps = self.beside(ends_of(venue, doors))
        lines = np.vstack([self.slits, gaps, np.reshape(doorways, (-1, 2, 2))])
        lines = lines[np.argsort(widths(lines).round(6), kind="stable")]
        barriers = venue.opposite < 0
        barriers[doors] = barriers[venue.opposite[doors]] = True
        return lines, *follow(venue, lines, barriers)

    def located(self, line: np.ndarray) -> tuple[int, np.ndarray]:
        """Return a node of the same floor as a line, and the line's middle in the plan."""
        plane, middle = self.plane, line.mean(axis=0)
        nodes = plane.boundary[:, 0]
        node = nodes[np.hypot(*(plane.points[nodes] - middle).T).argmin()]
        return int(node), middle - (plane.points[node] - self.venue.points[node])

    def listed(self, slits: np.ndarray) -> list[dict[str, Any]]:
        """Return a summary's entries for slits. One that runs through a wall is listed once."""
        slits = slits[np.argsort(widths(slits).round(6), kind="stable")]
        lengths = widths(slits)
        pairs = KDTree(slits.mean(axis=1)).query_pairs(THICKEST_WALL, output_type="ndarray")
        repeated = set(pairs[np.ptp(lengths[pairs], axis=1) < 1e-3, 1].tolist())
        return [
            {"width": float(lengths[k]), **self.venue.spot(*self.located(ends))}
            for k, ends in enumerate(slits)
            if k not in repeated
        ]
