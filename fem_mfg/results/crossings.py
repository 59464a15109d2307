"""Flows across a venue's lines, from the scheme's own fluxes.

The scheme moves people from node to node, but lines run through the nodes. So each node's share of
the floor is cut into the corners of its cells, and each corner gets its own balance: whatever it
gains that did not come from within its cell came round the node, across the edges that meet there.
That gives every edge a flow, with which every cell, and so every region, balances to rounding. It
also gives the flow through a door at which the solver has cut the mesh open.

Corner 3c + k is corner k of cell c, and edge 3c + k runs from it to the next, with c on its left.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse

from fem_mfg.results.frames import Frame
from fem_mfg.results.integrals import Integrals
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import following, sides


class Lines:
    """The matrices for counting across lines, which all populations share.

    `doors` names the lines along which the solver cuts the mesh open. Only the cells that touch a
    line take part, and the private members number the corners and edges of those alone.
    `unnamed` has more lines as pairs of nodes, whose flows follow those of the venue's own.
    """

    def __init__(
        self, mesh: VenueMesh, doors: Iterable[str] = (), unnamed: Sequence[np.ndarray] = ()
    ):
        self.mesh, self.names = mesh, [*mesh.lines, *[""] * len(unnamed)]
        lines = [*mesh.lines.values(), *unnamed]
        pairs = np.vstack([np.empty((0, 2), int), *lines])
        on_line = np.bincount(mesh.twins[pairs].ravel(), minlength=len(mesh.points)) > 0
        self._cells = np.flatnonzero(on_line[mesh.twins][mesh.cells].any(axis=1))
        cells = mesh.cells[self._cells]
        self._corners = (3 * self._cells[:, None] + np.arange(3)).ravel()
        self._node = mesh.twins[cells].ravel()
        self._area = np.repeat(mesh.cell_areas[self._cells] / 3, 3)
        ends = sides(cells)[:, ::-1]
        near, joined = VenueMesh(mesh.points, cells), VenueMesh(mesh.points, mesh.twins[cells])
        self._opposite = near.find_sides(ends)
        seam = self._opposite < 0
        self._opposite[seam] = joined.find_sides(mesh.twins[ends[seam]])

        # Each piece of a line has a row, an edge, and a sign that is +1 if the cell is on its left.
        left, right = near.find_sides(pairs), near.find_sides(pairs[:, ::-1])
        self._edges, self._signs = np.where(left >= 0, left, right), np.where(left >= 0, 1.0, -1.0)
        self._rows = np.repeat(np.arange(len(self.names)), [len(edges) for edges in lines])
        self._lengths = mesh.lengths(pairs)

        door_edges = self._edges[self._pieces(doors)]
        door_edges = door_edges[self._opposite[door_edges] >= 0]
        self._barred = self._barred_edges(door_edges)
        self._inner = inner = self._inner_flows(np.append(door_edges, self._opposite[door_edges]))
        shape = len(self.names), mesh.cells.size

        def whole(part: sparse.csr_array) -> sparse.csr_array:
            return sparse.csr_array((part.data, self._corners[part.indices], part.indptr), shape)

        #: The people beside each line, whose change in a step belongs to the count across it.
        self.beside = Integrals(mesh, whole(inner))
        #: The matrix from a frame's flux to its part of the flow across each line.
        self.flux = whole(inner - inner[:, following(np.arange(len(self._node)))])
        self._by_area = self._shares(self._area)
        #: The matrix from those who leave the nodes to their flow across each line, if they are
        #: taken evenly from round each node.
        self.evenly = inner @ self._by_area

    def _shares(self, weight: np.ndarray) -> sparse.csr_array:
        """Return the matrix that shares out a nodal amount among the corners, by their weights."""
        shares, size = weight / np.bincount(self._node, weight)[self._node], len(self._node)
        entries = shares, (np.arange(size), self._node)
        return sparse.csr_array(entries, (size, len(self.mesh.points)))

    def _pieces(self, names: Iterable[str]) -> np.ndarray:
        """Return whether each piece belongs to one of these lines."""
        wanted = set(names)
        return np.array([name in wanted for name in self.names], bool)[self._rows]

    def _barred_edges(self, door_edges: np.ndarray) -> np.ndarray:
        """Return whether each edge is on the side of a line on which nobody leaves or enters.

        That is the stair's side of a stair's end, and the right of any other door.
        """
        barred = np.zeros(len(self._node), bool)
        barred[self._opposite[door_edges]] = True
        barred[door_edges] &= door_edges > self._opposite[door_edges]  # drawn both ways
        if isinstance(self.mesh, BuildingMesh):
            on_stair = np.repeat(self.mesh.part_of[self._cells] >= len(self.mesh.floors), 3)
            ends = (self._opposite >= 0) & (on_stair != on_stair[self._opposite])
            barred[ends] = on_stair[ends]
        return barred

    def _inner_flows(self, cuts: np.ndarray) -> sparse.csr_array:
        """Return the matrix from each corner's gain to the flow across each line."""
        inner = self._opposite[self._edges] >= 0
        edges, signs = self._edges[inner], self._signs[inner]
        halves, index = np.unique(np.append(edges, self._opposite[edges]), return_inverse=True)
        entries = np.append(signs, -signs), (np.tile(self._rows[inner], 2), index)
        by_half = sparse.csr_array(entries, (len(self.names), len(halves)))
        return by_half @ self._fans(halves, cuts)

    def _fans(self, halves: np.ndarray, cuts: np.ndarray) -> sparse.csr_array:
        """Return the matrix from the corners' gains to the flow into each of some corners.

        That flow crosses the corner's own edge, and feeds the corners that follow it round the
        node. `cuts` has the edges on both sides of the doors.
        """
        size = len(self._node)
        rows, corners = [np.arange(len(halves))], [halves]
        closed = np.zeros(len(halves), bool)
        while len(rows[-1]):
            onward = self._opposite[following(corners[-1], 2)]
            back = onward == halves[rows[-1]]
            closed[rows[-1][back]] = True
            goes_on = (onward >= 0) & ~back
            rows.append(rows[-1][goes_on])
            corners.append(onward[goes_on])
        # Away from walls the balance leaves a circulation round the node open. The stiffness
        # weights fix it so that a uniform stream crosses each edge as it should. At the free end
        # of a door the mesh is not cut, so people pass round that end and not through the door.
        weights = self.mesh.cotangents[self._corners]
        weights = weights + weights[self._opposite]
        is_cut = np.bincount(cuts, minlength=size) > 0
        free_end = np.bincount(self._node, is_cut)[self._node] == 1
        weights[free_end] = is_cut[free_end]
        passed, sums = np.zeros(len(halves)), []
        for row, corner in zip(rows, corners, strict=True):
            passed[row] += weights[corner]
            sums.append(passed[row])
        row, corner = np.concatenate(rows), np.concatenate(corners)
        shares = np.divide(np.concatenate(sums), passed[row], np.zeros(len(row)), where=closed[row])
        return sparse.csr_array((1 - shares, (row, corner)), (len(halves), size))

    def outlets(self, places: Iterable[str]) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return two matrices for those who leave the nodes at some lines and regions.

        The first, added to `evenly`, gives their flow across each line, and the second that part
        of it which goes outward through the boundary. Whoever leaves at a region's border counts
        as having crossed it. For those who enter, both change sign.
        """
        places, size = list(places), len(self._node)
        weight, through = np.zeros((2, size))
        pieces = self._pieces(places)
        edges, lengths = self._edges[pieces], self._lengths[pieces]
        inner = self._opposite[edges] >= 0
        through[edges], through[self._opposite[edges[inner]]] = lengths, lengths[inner]
        through[self._barred] = 0
        regions = [self.mesh.regions[name] for name in places if name not in self.mesh.lines]
        inside = np.repeat(np.isin(self._cells, np.concatenate([np.empty(0, int), *regions])), 3)
        weight += inside * self._area + through + through[following(np.arange(size), 2)]
        elsewhere = np.bincount(self._node, weight)[self._node] == 0
        weight[elsewhere] = self._area[elsewhere]
        total = np.bincount(self._node, weight)
        nodes = len(self.mesh.points)

        outer = self._opposite[self._edges] < 0
        edges = self._edges[outer]
        ends = self._node[np.append(edges, following(edges))]
        values = np.tile(-self._signs[outer] * through[edges], 2) / total[ends]
        entries = values, (np.tile(self._rows[outer], 2), ends)
        outward = sparse.csr_array(entries, (len(self.names), nodes))
        return self._inner @ (self._shares(weight) - self._by_area) + outward, outward


class Crossings:
    """The flow of one population across every line, toward the line's left."""

    def __init__(self, lines: Lines, exits: Iterable[str], entrances: Iterable[str]):
        self._lines = lines
        self._leaving, _ = lines.outlets(exits)
        self._entering, self._inward = lines.outlets(entrances)

    def flows(self, frame: Frame) -> np.ndarray:
        """Return the people a second in a frame's step, without the change in `Lines.beside`."""
        flows = np.zeros(len(self._lines.names))
        if frame.flux is not None:
            flows += self._lines.flux @ frame.flux.ravel()
        if frame.leaving is not None:
            flows += self._lines.evenly @ frame.leaving + self._leaving @ frame.leaving
        if frame.entering is not None:
            flows -= self._lines.evenly @ frame.entering + self._entering @ frame.entering
        return flows

    def inward(self, frame: Frame) -> np.ndarray:
        """Return the people a second who enter the venue through each line on its boundary."""
        if frame.entering is None:
            return np.zeros(len(self._lines.names))
        return self._inward @ frame.entering
