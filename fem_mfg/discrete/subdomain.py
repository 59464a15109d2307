"""Overlapping subdomains: one rank's nodes with some of its neighbours', and matrices on them."""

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

#: The overlap, in layers of nodes. A `Subdomain` needs one more layer of cells, for their rows.
MARGIN = 6


class SubdomainPattern:
    """The nodes on which this rank factorises, and the sparsity pattern of all matrices on them.

    Under MPI they are numbered anew, by reverse Cuthill-McKee over both the rank's own nodes and
    the overlap, since incomplete factors are best with neighbours close together. A matrix is an
    array with a dense block, stored by columns, for each entry of the pattern. Global numbers have
    PETSc's integer type, and places within one rank have 32 bits whatever that is.

    Args:
        comm: The ranks that share the mesh.
        numbers: The global number of the node at each place.
        owned: The place of each of the rank's own nodes.
        pattern: A matrix on the places, with sorted indices.
    """

    def __init__(self, comm: Any, numbers: np.ndarray, owned: np.ndarray, pattern: Any):
        self.comm, self.numbers, self.owned = comm, numbers.astype(PETSc.IntType), owned
        #: Which of the rank's own nodes is at each place, or −1.
        self.owners = np.full(len(numbers), -1, np.int32)
        self.owners[owned] = np.arange(len(owned))
        #: The compressed rows of the pattern.
        self.starts = pattern.indptr.astype(np.int32)
        self.columns = pattern.indices.astype(np.int32)

    def whole_matrix(self, blocks: np.ndarray) -> Any:
        """Return the PETSc matrix on all ranks that has these blocks in each rank's own rows."""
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
        """Return the index of each entry on the diagonal."""
        return self._entries.diagonal()

    @cached_property
    def _mirror(self) -> np.ndarray:
        return self._entries.tocsc().data

    def transpose(self, blocks: np.ndarray) -> None:
        """Transpose a matrix's array of blocks in place."""
        blocks[:] = blocks.take(self._mirror, axis=0).swapaxes(1, 2)


class AlgebraicSubdomain(SubdomainPattern):
    """The subdomain that the graph of a parallel AIJ matrix gives, whatever its mesh and element.

    It needs no overlap of the mesh, for the rows of the overlap are fetched from their owners.
    """

    def __init__(self, matrix: Any, comm: Any):
        starts, columns, _ = matrix.getValuesCSR()
        first, last = matrix.getOwnershipRange()
        numbers, self._sources = np.arange(first, last), None
        if comm.size == 1:
            pattern = sparse.csr_array((np.ones(len(columns), bool), columns, starts))
        else:
            # Each entry holds its own number among all ranks' entries, counted from 1.
            labels = comm.scan(len(columns)) - np.arange(len(columns), dtype=float)[::-1]
            labelled = PETSc.Mat().createAIJ(matrix.sizes, csr=(starts, columns, labels), comm=comm)
            near = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), PETSc.COMM_SELF)
            labelled.increaseOverlap(near, MARGIN)
            near.sort()
            (part,) = labelled.createSubMatrices(near)
            pattern = sparse.csr_array(part.getValuesCSR()[::-1])
            order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
            numbers, pattern = near.indices[order], pattern[order][:, order].sorted_indices()
            self._sources = (pattern.data - 1).astype(PETSc.IntType)
            labelled.destroy()
        owned = np.flatnonzero((first <= numbers) & (numbers < last))
        super().__init__(comm, numbers, owned[np.argsort(numbers[owned])], pattern)
        self._scatters: dict[int, tuple[Any, Any, Any]] = {}

    def fetch(self, entries: np.ndarray) -> np.ndarray:
        """Return a matrix on the subdomain, from the entries or blocks of each rank's own rows."""
        if self._sources is None:
            return entries
        if (size := entries[0].size) not in self._scatters:
            whole = PETSc.Vec().createMPI((entries.size, None), size, self.comm)
            part = PETSc.Vec().createSeq(size * len(self._sources), size, PETSc.COMM_SELF)
            sources = PETSc.IS().createBlock(size, self._sources, PETSc.COMM_SELF)
            self._scatters[size] = PETSc.Scatter().create(whole, sources, part, None), whole, part
        scatter, whole, part = self._scatters[size]
        whole.array_w[:] = entries.ravel()
        scatter.scatter(whole, part)
        return part.array_r.reshape(-1, *entries.shape[1:]).copy()


class Subdomain(SubdomainPattern):
    """The subdomain of a P1 space on triangles, on which this rank assembles with no other's help.

    A form that depends on a field's undivided Laplacian couples each node to its neighbours'
    neighbours, and the pattern is that of such a matrix. It is assembled on the narrower pattern of
    `links` entries, in which each cell has its `places`, and then `widened`.
    """

    def __init__(self, space: Any):
        self.comm, cells, count = space.mesh().comm, cell_map(space), owned_count(space)
        numbers = global_nodes(space)
        rows, columns = np.repeat(cells, 3, axis=1), np.tile(cells, 3)
        stiffness = _stiffness(space.mesh()).ravel()
        graph = sparse.csr_array((stiffness, (rows.ravel(), columns.ravel())))
        diagonal = graph.diagonal()
        graph.data /= np.repeat(diagonal, np.diff(graph.indptr))
        #: The neighbours of the owned nodes, in the local numbering.
        self.own_neighbours = Neighbours(graph[:count])
        #: The stiffness matrix's diagonal, by which the rows of those weights were divided.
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
        #: The local node at each place, and the neighbours among the places.
        self.nodes, self._neighbours = nodes, Neighbours(graph)
        rows, columns, self.links = place[rows], place[columns], graph.nnz
        #: The row and the column of each of those links.
        self.link_ends = graph.tocoo().coords
        inside, places = (rows >= 0) & (columns >= 0), np.full(rows.shape, -1)
        places[inside] = _filled(graph, np.arange(graph.nnz))[rows[inside], columns[inside]]
        self.places = trimmed(places)
        wide = (_filled(graph, True) @ _filled(graph, True)).sorted_indices()
        super().__init__(self.comm, numbers[nodes], place[:count], wide)

    def widened(self, blocks: np.ndarray, fields: np.ndarray) -> np.ndarray:
        """Return the total derivative by some fields, as blocks on the wide pattern.

        `blocks` are the partial derivatives by the fields, their Laplacians and their variations.
        The columns of `fields` are their local values.
        """
        fields = fields if self.comm.size == 1 else fields[self.nodes]
        return self._neighbours.chain(blocks, fields, self.starts, self.columns)


def _filled(matrix: sparse.csr_array, values: Any) -> sparse.csr_array:
    """Return a matrix of the same pattern, with other entries."""
    entries = np.broadcast_to(values, matrix.nnz).copy()
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


def _stiffness(mesh: Any) -> np.ndarray:
    """Return each local cell's 3 × 3 stiffness matrix, up to a common factor."""
    corners = local(mesh.coordinates)[cell_nodes(mesh.coordinates)]
    sides = np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)
    areas = np.abs(cross(sides[:, 0], sides[:, 1]))
    return sides @ sides.swapaxes(1, 2) / areas[:, None, None]


class Restriction:
    """The restriction to a subdomain, and back to its owned nodes, for `size` values at a node."""

    def __init__(self, subdomain: SubdomainPattern, size: int):
        self.subdomain = subdomain
        #: The indices of the diagonal entries in a matrix's flattened blocks.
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
        """Return the subdomain's values, from each rank's owned ones, valid until the next call."""
        self._in[:] = values
        if self._fetch:
            self._fetch.scatter(self._whole, self._vectors[0])
        return self.values

    def apply(self, operator: Any, values: np.ndarray) -> np.ndarray:
        """Return the owned entries of a local operator's product, valid until the next call."""
        self.spread(values)
        operator(*self._vectors)
        if self._fetch:
            left, out = self._by_node
            left.take(self._owned, axis=0, out=out, mode="clip")
        return self._out

    def destroy(self) -> None:
        """Free the memory now, since in parallel PETSc would defer that indefinitely."""
        for item in (self._fetch, self._whole) if self._fetch else ():
            item.destroy()


def add_diagonal(restriction: Restriction, blocks: np.ndarray, values: np.ndarray) -> None:
    """Add a diagonal matrix, given at the owned nodes, to a subdomain's blocks in place."""
    np.add.at(
        blocks.reshape(-1),
        restriction.diagonal,
        restriction.spread(values.ravel()).astype(blocks.dtype),
    )
