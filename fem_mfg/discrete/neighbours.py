"""Weighted means over each node's neighbours, from which the limiters judge a field."""

import numpy as np
from scipy import sparse


class Neighbours:
    """Some rows of a stiffness matrix, each over its diagonal entry.

    Row i is that of node i. A link is one of the matrix's entries, and fields have a row for each
    of its columns.
    """

    def __init__(self, rows: sparse.csr_array):
        self._rows, self._counts = rows, np.diff(rows.indptr)
        #: The nodes at which each link starts and ends.
        self.starts, self.ends = np.repeat(np.arange(rows.shape[0]), self._counts), rows.indices
        #: The links from each node to itself.
        self.diagonal = np.flatnonzero(self.starts == self.ends)
        weights = np.where(self.starts == self.ends, 0, -rows.data)
        #: Each link's weight, as a column; a node's add up to 1.
        self.weights = weights[:, None]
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
        return self.means @ np.abs(self.drops(fields))
