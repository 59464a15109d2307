"""The limiters' sensors: a field's undivided Laplacian, and its variation about each node."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy import ndarray
from scipy import sparse

from fem_mfg.discrete.blocks import add, jit, put, zeros


class Neighbours:
    """Some rows of a stiffness matrix, each divided by its diagonal entry.

    Row i is that of node i. A link is one of the matrix's entries, and fields have a row for each
    of its columns.
    """

    def __init__(self, rows: sparse.csr_array):
        self._rows = rows
        self._arrays = rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data
        #: The nodes at which each link starts and ends.
        self.starts, self.ends = (
            np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)),
            rows.indices,
        )
        self._diagonal = np.flatnonzero(self.starts == self.ends).astype(np.uint32)
        weights = np.where(self.starts == self.ends, 0, -rows.data)
        shape = rows.shape[0], rows.nnz
        #: The matrix from values on the links to each node's weighted mean of them.
        self.means = sparse.csr_array((weights, np.arange(rows.nnz), rows.indptr), shape)

    def laplacian(self, fields: np.ndarray) -> np.ndarray:
        """Return the undivided Laplacian: each node's value minus the mean of its neighbours'."""
        return self._rows @ fields

    def drops(self, fields: np.ndarray) -> np.ndarray:
        """Return the value at each link's start less that at its end."""
        return fields.take(self.starts, axis=0) - fields.take(self.ends, axis=0)

    def variation(self, fields: np.ndarray) -> np.ndarray:
        """Return the mean magnitude of the drops from each node to its neighbours."""
        fields, rows = np.ascontiguousarray(fields), len(self._diagonal)
        out = np.empty((rows, fields.shape[1]))
        _variation(out.shape[1])(*self._arrays, fields, out)
        return out

    def chain(
        self, blocks: np.ndarray, fields: np.ndarray, starts: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """Return the total derivative by some fields, by the chain rule through both sensors.

        `blocks` has the partial derivatives by the fields, their Laplacians and their variations,
        on the links. The result is on the pattern of neighbours' neighbours, which `starts` and
        `columns` give. A node's rows may depend on no variation but its own.
        """
        fields, size, rows = np.ascontiguousarray(fields), blocks.shape[-1], len(self._diagonal)
        out, work = np.empty((len(columns), size, size)), np.empty(rows, np.uint32)
        wide = starts.view(np.uint32), columns.view(np.uint32), out
        _chain(size)(*self._arrays, self._diagonal, fields, blocks, *wide, work)
        return out


@cache
def _variation(size: int) -> Callable[..., None]:
    """Return the loop of `Neighbours.variation`, for so many fields."""

    @jit(size)
    def variation(
        starts: ndarray, ends: ndarray, entries: ndarray, fields: ndarray, out: ndarray
    ) -> None:
        for row in range(len(out)):
            total = zeros(size)
            for link in range(starts[row], starts[row + 1]):
                for k in range(size):
                    total[k] -= entries[link] * abs(fields[row, k] - fields[ends[link], k])
            put(size, out, row * size, 1, total, 0)

    return variation


@cache
def _chain(size: int) -> Callable[..., None]:
    """Return the loop of `Neighbours.chain`, for so many fields."""
    block = size * size

    @jit(size)
    def chain(
        starts: ndarray,
        ends: ndarray,
        entries: ndarray,
        diagonal: ndarray,
        fields: ndarray,
        narrow: ndarray,
        wide_starts: ndarray,
        wide_columns: ndarray,
        wide: ndarray,
        places: ndarray,
    ) -> None:
        """Fill `wide`. In `narrow`, each link has a block by the fields and one by each sensor.

        `diagonal` is each node's link to itself, and `places` has room for a number at each node.
        """
        for row in range(len(diagonal)):
            for entry in range(wide_starts[row], wide_starts[row + 1]):
                places[wide_columns[entry]] = entry
                put(block, wide, entry * block, 1, zeros(block), 0)
            by_variation, by_roughness, own = zeros(block), zeros(block), zeros(block)
            put(block, by_variation, 0, 1, narrow, (3 * diagonal[row] + 2) * block)
            for link in range(starts[row], starts[row + 1]):
                end, direct = ends[link], zeros(block)
                put(block, direct, 0, 1, narrow, 3 * link * block)
                put(block, by_roughness, 0, 1, narrow, (3 * link + 1) * block)
                for j in range(size):
                    drop = fields[row, j] - fields[end, j]
                    factor = entries[link] * np.copysign(np.float64(drop != 0), drop)
                    add(size, direct, j * size, factor, by_variation, j * size)
                    add(size, own, j * size, factor, by_variation, j * size)
                add(block, wide, places[end] * block, 1, direct, 0)
                for onward in range(starts[end], starts[end + 1]):
                    add(block, wide, places[ends[onward]] * block, entries[onward], by_roughness, 0)
            add(block, wide, places[row] * block, -1, own, 0)

    return chain
