"""One rank's nodes with a margin of its neighbours', and the pattern of all matrices on them."""

from functools import cached_property
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fem_mfg.discrete.assembly import trimmed
from fem_mfg.discrete.lowlevel import cell_map, cell_nodes, global_nodes, local, owned_count
from fem_mfg.discrete.neighbours import Neighbours
from fem_mfg.venue.triangles import cross

#: The margin, in layers of nodes. The mesh needs one more layer of cells, to complete their rows.
MARGIN = 6


class Subdomain:
    """The nodes of a space on which this rank assembles and factorises, with no other's help.

    They are numbered anew, across the seam between the rank's own and the margin, since incomplete
    factors are best with neighbours close together. `owned` are the places of the rank's own,
    and `owners` says which of those is at each place, or has −1.

    A form that depends on a field's roughness joins each node to its neighbours' neighbours.
    `starts` and `columns` are the compressed rows of such a matrix. It is assembled on the narrower
    pattern of `links` entries, in which each cell has its `places`, and then `widened`.
    """

    def __init__(self, space: Any):
        self.comm, cells, count = space.mesh().comm, cell_map(space), owned_count(space)
        numbers = global_nodes(space)
        rows, columns = np.repeat(cells, 3, axis=1), np.tile(cells, 3)
        stiffness = _stiffness(space.mesh()).ravel()
        graph = sparse.csr_array((stiffness, (rows.ravel(), columns.ravel())))
        diagonal = graph.diagonal()
        graph.data /= np.repeat(diagonal, np.diff(graph.indptr))
        #: Those of the owned nodes, among the local ones.
        self.own_neighbours = Neighbours(graph[:count])
        #: The factors on their weights that make those symmetric.
        self.degrees = diagonal[:count]
        nodes = np.arange(count)
        if self.comm.size > 1:
            near, pattern = np.arange(len(numbers)) < count, _filled(graph, True)
            for _ in range(MARGIN):
                near = pattern @ near
            nodes = np.flatnonzero(near)
            nodes = nodes[reverse_cuthill_mckee(pattern[nodes][:, nodes], symmetric_mode=True)]
            graph = graph[nodes][:, nodes].sorted_indices()
        place = np.full(len(numbers), -1, np.int32)
        place[nodes] = np.arange(len(nodes))
        self.numbers, self.owned = numbers[nodes], place[:count]
        self.owners = np.where(nodes < count, nodes, -1).astype(np.int32)
        #: The local node at each place, and the neighbours among the places.
        self.nodes, self._neighbours = nodes, Neighbours(graph)
        rows, columns, self.links = place[rows], place[columns], graph.nnz
        #: The row and the column of each of those links.
        self.link_ends = graph.tocoo().coords
        inside, places = (rows >= 0) & (columns >= 0), np.full(rows.shape, -1)
        places[inside] = _filled(graph, np.arange(graph.nnz))[rows[inside], columns[inside]]
        self.places = trimmed(places)
        wide = (_filled(graph, True) @ _filled(graph, True)).sorted_indices()
        self.starts, self.columns = wide.indptr.astype(np.int32), wide.indices.astype(np.int32)

    def widened(self, blocks: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """A derivative by some fields, from that by them, their roughness and their variation.

        The columns of `fields` are their local values.
        """
        fields = fields if self.comm.size == 1 else fields[self.nodes]
        return self._neighbours.chain(blocks, fields, self.starts, self.columns)

    def whole_matrix(self, blocks: np.ndarray) -> Any:
        """The PETSc matrix on all ranks that has these blocks in each rank's own rows."""
        size, rows = blocks.shape[-1], self._entries[self.owned]
        total = size * self.comm.allreduce(len(self.owned))
        parts = blocks[rows.data].swapaxes(1, 2), self.numbers[rows.indices], rows.indptr
        mine = sparse.bsr_array(parts, (size * len(self.owned), total)).tocsr().sorted_indices()
        pattern = (part.astype(PETSc.IntType) for part in (mine.indptr, mine.indices))
        sizes = [(mine.shape[0], total)] * 2
        return PETSc.Mat().createAIJ(sizes, csr=(*pattern, mine.data), comm=self.comm)

    @cached_property
    def _entries(self) -> sparse.csr_array:
        return sparse.csr_array((np.arange(len(self.columns)), self.columns, self.starts))

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The entries on the diagonal."""
        return self._entries.diagonal()

    @cached_property
    def _mirror(self) -> np.ndarray:
        return self._entries.tocsc().data

    def transpose(self, blocks: np.ndarray) -> None:
        """Transpose a matrix's array of blocks in place."""
        blocks[:] = blocks.take(self._mirror, axis=0).swapaxes(1, 2)


def _filled(matrix: sparse.csr_array, values: Any) -> sparse.csr_array:
    """A matrix of the same pattern, with other entries."""
    entries = np.broadcast_to(values, matrix.nnz).copy()
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def _stiffness(mesh: Any) -> np.ndarray:
    """Each local cell's 3 × 3 stiffness matrix, up to a common factor."""
    corners = local(mesh.coordinates)[cell_nodes(mesh.coordinates)]
    sides = np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)
    areas = np.abs(cross(sides[:, 0], sides[:, 1]))
    return sides @ sides.swapaxes(1, 2) / areas[:, None, None]


class Window:
    """The way between owned values, `size` at each node, and vectors on the whole subdomain."""

    def __init__(self, subdomain: Subdomain, size: int):
        self.subdomain = subdomain
        #: Where each of those values meets itself, in a matrix's flattened blocks.
        self.diagonal = np.add.outer(
            subdomain.diagonal * size**2, np.arange(size) * (size + 1)
        ).ravel()
        self._owned, comm, alone = subdomain.owned, subdomain.comm, PETSc.COMM_SELF
        #: The values on the subdomain, after `spread`.
        self.values, self._left = np.zeros((2, len(subdomain.numbers) * size))
        self._vectors = [
            PETSc.Vec().createWithArray(a, comm=alone) for a in (self.values, self._left)
        ]
        self._in, self._out, self._fetch = self.values, self._left, None
        if comm.size > 1:
            self._in, self._out = np.zeros((2, len(self._owned) * size))
            self._whole = PETSc.Vec().createWithArray(self._in, bsize=size, comm=comm)
            sources = PETSc.IS().createBlock(size, subdomain.numbers, comm=alone)
            self._fetch = PETSc.Scatter().create(self._whole, sources, self._vectors[0], None)
            self._by_node = self._left.reshape(-1, size), self._out.reshape(-1, size)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """The values on the subdomain that have these owned ones, until the next call."""
        self._in[:] = values
        if self._fetch:
            self._fetch.scatter(self._whole, self._vectors[0])
        return self.values

    def apply(self, operator: Any, values: np.ndarray) -> np.ndarray:
        """The owned entries of what a local operator makes of a vector, until the next call."""
        self.spread(values)
        operator(*self._vectors)
        if self._fetch:
            left, out = self._by_node
            left.take(self._owned, axis=0, out=out, mode="clip")
        return self._out

    def destroy(self) -> None:
        """Free the memory now: in parallel, PETSc would put that off indefinitely."""
        for item in (self._fetch, self._whole) if self._fetch else ():
            item.destroy()


def add_diagonal(window: Window, blocks: np.ndarray, values: np.ndarray) -> None:
    """Add a diagonal matrix, given at the owned nodes, to the blocks of a window's subdomain."""
    np.add.at(
        blocks.reshape(-1), window.diagonal, window.spread(values.ravel()).astype(blocks.dtype)
    )
