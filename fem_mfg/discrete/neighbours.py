"""Weighted means over each node's neighbours, from which the limiters judge a field."""

import ctypes
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fem_mfg.discrete.assembly import pointers
from fem_mfg.discrete.lowlevel import compiled


class Neighbours:
    """Some rows of a stiffness matrix, each over its diagonal entry.

    Row i is that of node i. A link is one of the matrix's entries, and fields have a row for each
    of its columns.
    """

    def __init__(self, rows: sparse.csr_array, comm: Any):
        self._rows, self._library = rows, cache(partial(_library, comm))
        self._arrays = rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data
        #: The nodes at which each link starts and ends.
        self.starts, self.ends = (
            np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr)),
            rows.indices,
        )
        self._diagonal = np.flatnonzero(self.starts == self.ends).astype(np.int32)
        weights = np.where(self.starts == self.ends, 0, -rows.data)
        shape = rows.shape[0], rows.nnz
        #: The matrix from values on the links to each node's weighted mean of them.
        self.means = sparse.csr_array((weights, np.arange(rows.nnz), rows.indptr), shape)

    def roughness(self, fields: np.ndarray) -> np.ndarray:
        """Each node's value less the mean of its neighbours'."""
        return self._rows @ fields

    def drops(self, fields: np.ndarray) -> np.ndarray:
        """The value at each link's start less that at its end."""
        return fields.take(self.starts, axis=0) - fields.take(self.ends, axis=0)

    def variation(self, fields: np.ndarray) -> np.ndarray:
        """The mean magnitude of the drops from each node to its neighbours."""
        fields, rows = np.ascontiguousarray(fields), len(self._diagonal)
        out = np.empty((rows, fields.shape[1]))
        self._library(out.shape[1]).variation(rows, *pointers(*self._arrays, fields, out))
        return out

    def chain(
        self, blocks: np.ndarray, fields: np.ndarray, starts: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """A derivative by some fields, from that by them, their roughness and their variation.

        The `blocks` are on the links, and the answer's on the compressed rows of neighbours'
        neighbours. A node's rows may depend on no variation but its own.
        """
        fields, size, rows = np.ascontiguousarray(fields), blocks.shape[-1], len(self._diagonal)
        out, work = np.empty((len(columns), size, size)), np.empty(rows, np.int32)
        arrays = *self._arrays, self._diagonal, fields, blocks, starts, columns, out, work
        self._library(size).chain(rows, *pointers(*arrays))
        return out


def _library(comm: Any, size: int) -> ctypes.CDLL:
    source = Path(__file__).with_name("neighbours.c").read_text(encoding="utf-8")
    return compiled(f"#define SIZE {size}\n{source}", comm)
