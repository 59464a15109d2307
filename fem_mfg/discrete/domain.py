"""A venue's distributed mesh, and the maps between the venue's numbering and Firedrake's."""

from collections.abc import Callable
from functools import cached_property

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from fem_mfg import parallel
from fem_mfg.discrete.layout import Layout, OnRoot
from fem_mfg.discrete.lowlevel import cell_nodes, local, mesh_of, owned, owned_cell_nodes, put_local
from fem_mfg.discrete.subdomain import MARGIN, Subdomain
from fem_mfg.errors import InputError
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import keys, sides

#: Gives an array over the whole venue. Only rank 0 calls it.
Whole = Callable[[VenueMesh], np.ndarray]


class Domain:
    """The Firedrake mesh of a `venue`, which rank 0 alone holds, and which has `size` nodes.

    Its coordinates are relative to `origin`, since map coordinates would cost the geometry
    half its digits. `nodes` and `cells` give the venue's index of each local node and cell, those
    that this rank owns coming first. The nodes of a periodic seam are identified. Only an
    `overlapping` domain has a `subdomain`, and suits the loops of `assembly.py`.
    """

    def __init__(self, venue: OnRoot[VenueMesh] | VenueMesh, overlapping: bool = False):
        self.venue: OnRoot[VenueMesh] = venue if isinstance(venue, OnRoot) else OnRoot.of(venue)
        self.comm, twins = parallel.comm(), self.venue.then(lambda whole: whole.twins)
        self.size, cells, distinct, (low, high), lines = self.venue.ask(_outline)
        self.origin = np.where(np.abs(low) > 100 * (high - low).max(), low, 0.0)
        self.markers = {name: number for number, name in enumerate(lines, start=1)}
        self._layers = MARGIN + 1 if overlapping else 0
        triangles = None if self.comm.rank else _labelled(self.venue.value)
        self.mesh = mesh_of(triangles, self.comm, self._layers)
        self.nodes = local(self.mesh.coordinates)[:, 0].round().astype(int)
        self.owned = self.nodes[: len(owned(self.mesh.coordinates))]
        if self.anywhere(not len(self.owned)):
            raise InputError(
                f"a mesh of {distinct:,} nodes is too small to share among {self.comm.size} ranks, "
                "and leaves one with none; use fewer ranks, or lower venue.size"
            )
        shapes = self.comm.gather(self.nodes[cell_nodes(self.mesh.coordinates)])
        #: For each corner of each local cell, `corners` says which of the venue's cell it is.
        self.cells, self.corners = self.venue.deal(lambda whole: _find_cells(whole, shapes))
        self._nodes, self._cells = Layout(self.nodes, self.size), Layout(self.cells, cells)
        self.owned_nodes = Layout(self.owned, self.size, twins)
        self.owned_cells = Layout(self.cells[: len(owned_cell_nodes(self.mesh.coordinates))], cells)
        if distinct == self.size:
            put_local(self.mesh.coordinates, self.at_nodes(lambda v: v.points) - self.origin)
        else:
            self.mesh = fd.Mesh(self.by_corner(lambda v: v.points[v.cells] - self.origin))
        self.space = fd.FunctionSpace(self.mesh, "CG", 1)
        #: The lumped mass matrix: the area that each owned node stands for.
        self.owned_areas = self.at_nodes(joined_areas)[: len(self.owned)]

    @cached_property
    def subdomain(self) -> Subdomain:
        assert self._layers, "the domain is not overlapping"
        return Subdomain(self.space)

    @cached_property
    def edge_shares(self) -> fd.Function:
        """At each cell's corners, a factor on its part of the facing edge's stiffness weight.

        An obtuse cell's part is negative. With these factors no part is, and each sum is the same.
        """
        return self.by_corner(_edge_shares)

    def largest(self, values: np.ndarray) -> float:
        """Return the greatest magnitude among all ranks' values."""
        return self.comm.allreduce(float(np.abs(values).max(initial=0)), MPI.MAX)

    def anywhere(self, found: ArrayLike) -> bool:
        """Return whether any rank has a true value."""
        return bool(self.comm.allreduce(int(np.any(found))))

    def at_nodes(self, values: Whole) -> np.ndarray:
        """Return the local nodes' rows of an array by the venue's nodes."""
        return self._nodes.scatter(self.venue.then(values))

    def nodal(self, values: Whole) -> fd.Function:
        """Return the continuous function with these values at the venue's nodes."""
        function = fd.Function(self.space)
        put_local(function, self.at_nodes(values))
        return function

    def by_corner(self, values: Whole) -> fd.Function:
        """Return the DG1 function with these values at the corners of the venue's cells."""
        mine = self._at_corners(values)
        make = fd.FunctionSpace if mine.ndim == 2 else fd.VectorFunctionSpace
        function = fd.Function(make(self.mesh, "DG", 1, variant="equispaced"))
        put_local(function, mine, cell_nodes(function))
        return function

    def put_corners(self, function: fd.Function, values: Whole) -> None:
        """Give new values to a function that `by_corner` made."""
        put_local(function, self._at_corners(values), cell_nodes(function))

    def _at_corners(self, values: Whole) -> np.ndarray:
        mine = self._cells.scatter(self.venue.then(values))
        return mine[np.arange(len(mine))[:, None], self.corners]

    def gather_corners(self, function: fd.Function, values: np.ndarray) -> OnRoot[np.ndarray]:
        """Return the owned `values` of a DG1 function by the venue's cell and corner, on rank 0."""
        mine = values[owned_cell_nodes(function)]
        ordered = np.empty_like(mine)
        np.put_along_axis(ordered, self.corners[: len(mine)], mine, axis=1)
        return OnRoot.of(self.owned_cells.gather(ordered))

    def gather(self, field: fd.Function | np.ndarray) -> np.ndarray:
        """Return a nodal field in the venue's order on rank 0, and an empty array elsewhere."""
        return self.owned_nodes.gather(field if isinstance(field, np.ndarray) else owned(field))


def joined_areas(venue: VenueMesh) -> np.ndarray:
    """Return the area that each node stands for, together with its twins across a seam."""
    return np.bincount(venue.twins, venue.node_areas)[venue.twins]


def _outline(venue: VenueMesh) -> tuple[int, int, int, np.ndarray, list[str]]:
    distinct = np.count_nonzero(venue.twins == np.arange(len(venue.points)))
    return len(venue.points), len(venue.cells), int(distinct), venue.bounds, list(venue.lines)


def _labelled(venue: VenueMesh) -> tuple[np.ndarray, np.ndarray, list[list[list[int]]]]:
    """Return the input of `mesh_of`, with each vertex's index as its x, to survive partitioning."""
    kept, compact = np.unique(venue.twins, return_inverse=True)
    lines = [compact[line].tolist() for line in venue.lines.values()]
    return np.column_stack([kept, np.zeros(len(kept))]), compact[venue.cells], lines


def _find_cells(venue: VenueMesh, ranks: list[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return for each rank's cells, given by their nodes, the venue's cells and corners."""
    joined = venue.twins[venue.cells]
    # Big-endian bytes sort as the numbers do, and compare far faster than records.
    known, *wanted = (
        np.ascontiguousarray(np.sort(cells), ">u4").view("S12").ravel()
        for cells in (joined, *ranks)
    )
    order, found = np.argsort(known), []
    for names, nodes in zip(wanted, ranks, strict=True):
        cells = order[np.searchsorted(known, names, sorter=order)]
        found.append((cells, (joined[cells][:, None, :] == nodes[:, :, None]).argmax(axis=2)))
    return found


def _edge_shares(venue: VenueMesh) -> np.ndarray:
    _, edge = np.unique(keys(np.sort(venue.twins[sides(venue.cells)])), return_inverse=True)
    whole, positive = (np.bincount(edge, venue.cotangents.clip(low)) for low in (-np.inf, 0))
    shares = (venue.cotangents > 0) * (whole.clip(0) / positive.clip(1e-300))[edge]
    return np.roll(shares.reshape(-1, 3), -1, axis=1)
