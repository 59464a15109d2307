"""Where the doors and slits of an evacuation let a responder pass.

The mesh is cut open along whatever stays closed, which then acts as a wall of no thickness. The
nodes of a one-way door count as lying before it, and nobody steps onto them from beyond it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import shapely
from numpy.typing import ArrayLike

from fem_mfg.scenario.schedule import open_share
from fem_mfg.scenario.tables import Door
from fem_mfg.venue.chains import ends_of
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.meshing.delaunay import make_delaunay
from fem_mfg.venue.meshing.repair import cut_open
from fem_mfg.venue.necks import Necks
from fem_mfg.venue.plans.necks import are_slits, widths
from fem_mfg.venue.triangles import cross, fans, following

#: The name of the line along all that stays closed. No line of a venue can have it.
_CLOSED = ""
#: Metres. A route keeps this far from a fence, so that rounding cannot put it on the other side.
_MARGIN = 1e-7
#: The share of the way to a cell's centre that takes a point off the cell's edges.
_INWARD = 1e-4


@dataclass(frozen=True)
class CutFloor:
    """A mesh with its barriers.

    Attributes:
        mesh: The mesh, cut open along what stays closed.
        barred: For each cell's corners, whether nobody may step onto that node from that cell.
        fences: An (n, 2, 2) array of the edges that nobody crosses from their left to their right.
    """

    mesh: VenueMesh
    barred: np.ndarray
    fences: np.ndarray = field(default_factory=lambda: np.empty((0, 2, 2)))

    def locate(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's cell and weights. A point on a one-way door lies before it."""
        mesh = self.mesh
        cells, weights = mesh.locate(points)
        for k in np.flatnonzero((weights * ~self.barred[cells]).sum(axis=1) < 1e-9):
            point = weights[k] @ mesh.points[mesh.cells[cells[k]]]
            near = mesh.tree.query(shapely.Point(point), "dwithin", _MARGIN)
            shares = mesh.weights(point[None], near).clip(min=0)
            best = (shares * ~self.barred[near]).sum(axis=1).argmax()
            cells[k], weights[k] = near[best], shares[best]
        return cells, weights

    def own_side(self, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the weights of some cells' corners, without those behind a one-way door."""
        kept = weights * ~self.barred[cells]
        kept = np.where(kept.any(axis=-1, keepdims=True), kept, weights)
        return kept / kept.sum(axis=-1, keepdims=True)

    def inside(self, cells: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return points by their cells and weights, moved off any fence into those cells."""
        share = _INWARD if len(self.fences) else 0.0
        weights = (1 - share) * weights + share / 3
        return (weights[..., None] * self.mesh.points[self.mesh.cells[cells]]).sum(axis=-2)

    def at_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each node as a cell and weights. The cell may step onto it, if any cell may."""
        order = np.argsort(self.barred.ravel(), kind="stable")
        corners = order[np.unique(self.mesh.cells.ravel()[order], return_index=True)[1]]
        return corners // 3, np.eye(3)[corners % 3]

    def allowed(self, place: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return a step, or its part along the fence that it meets, or none in a corner."""
        if len(met := self._met(place, step)):
            way = met[0, 1] - met[0, 0]
            step = way * (step @ way) / (way @ way)
        return 0 * step if self.stops(place, step) else step

    def stops(self, place: np.ndarray, step: np.ndarray) -> bool:
        """Return whether a step would cross a fence."""
        return bool(len(self._met(place, step)))

    def _met(self, place: np.ndarray, step: np.ndarray) -> np.ndarray:
        lengths, arms = widths(self.fences), place - self.fences[:, 0]
        units = (self.fences[:, 1] - self.fences[:, 0]) / lengths[:, None]
        gaps, nearing = cross(units, arms), -cross(units, step)
        reached = (gaps >= 0) & (nearing > 1e-9 * np.hypot(*step)) & (gaps - nearing < _MARGIN)
        shares = np.minimum(gaps / np.where(reached, nearing, 1), 1)
        along = ((arms + shares[:, None] * step) * units).sum(axis=1)
        return self.fences[reached & (along > -_MARGIN) & (along < lengths + _MARGIN)]


def with_closed_line(
    mesh: VenueMesh, doors: Mapping[str, Door], start: float, end: float
) -> VenueMesh:
    """Return an evacuation's mesh with a line along all that is closed from start to end.

    That is its slits, the slits beside the ends of its doors, and the doors that stay shut.
    """
    inner = {name: _left_sides(mesh, [name]) for name in doors}
    every = np.concatenate([np.empty(0, int), *inner.values()])
    lines, line, side, _ = Necks(mesh).cuts(np.unique(np.minimum(every, mesh.opposite[every])))
    shut = [inner[name] for name, door in doors.items() if not open_share(door, start, end)]
    closed = np.concatenate([side[are_slits(lines)[line]], *shut])
    if not len(closed):
        return mesh
    edges = np.unique(np.sort(ends_of(mesh, closed)), axis=0)
    return make_delaunay(replace(mesh, lines=mesh.lines | {_CLOSED: edges}))[0]


def floor_of(mesh: VenueMesh, doors: Mapping[str, Door]) -> CutFloor:
    """Return a mesh cut open along the line of `with_closed_line`, with its one-way doors."""
    closed = _left_sides(mesh, [_CLOSED] if _CLOSED in mesh.lines else [])
    closed = np.append(closed, mesh.opposite[closed])
    backward = _left_sides(mesh, [name for name, door in doors.items() if door.one_way])
    fences = mesh.points[ends_of(mesh, np.append(closed, backward))]
    joined = mesh.opposite.copy()
    joined[closed] = -1
    cut = mesh
    if len(closed):
        lines = {name: line for name, line in mesh.lines.items() if name != _CLOSED}
        cut = cut_open(replace(mesh, lines=lines), fans(joined))

    backward = np.setdiff1d(backward, closed)
    joined[backward] = joined[mesh.opposite[backward]] = -1
    fan, nodes = fans(joined), cut.cells.ravel()
    barred = np.isin(fan, fan[np.append(backward, following(backward))])
    # Where a slit ends on a one-way door, the door's node would lead from one side to the other.
    ways_in = nodes[~barred][np.unique(fan[~barred], return_index=True)[1]]
    barred |= (
        np.isin(nodes, nodes[barred]) & (np.bincount(ways_in, None, len(cut.points)) > 1)[nodes]
    )
    return CutFloor(cut, barred.reshape(-1, 3), fences)


def _left_sides(mesh: VenueMesh, names: list[str]) -> np.ndarray:
    """Return the sides of the cells to the left of some lines, where those are not in a wall."""
    found = mesh.find_sides(np.vstack([np.empty((0, 2), int), *map(mesh.lines.__getitem__, names)]))
    return found[(found >= 0) & (mesh.opposite[found] >= 0)]
