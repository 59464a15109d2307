"""The connected components of a venue."""

import numpy as np

from fem_mfg.discrete.domain import Domain


class Parts:
    """Takes means over each connected part of a domain."""

    def __init__(self, domain: Domain):
        self._comm, self._areas = domain.comm, domain.owned_areas
        self._labels = domain.at_nodes(lambda venue: venue.pieces)[: len(domain.owned)]
        self._count = int(domain.largest(self._labels)) + 1
        self._sizes = self._sums(np.ones(len(self._areas)))

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return self._comm.allreduce(np.bincount(self._labels, self._areas * values, self._count))

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return, at each owned node, the mean of nodal values over its part."""
        columns = values.reshape(len(values), -1).T
        means = np.column_stack([self._sums(column) / self._sizes for column in columns])
        return means[self._labels].reshape(values.shape)
