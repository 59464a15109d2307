"""Head counts as integrals of a density that may jump where the mesh is cut open."""

from collections.abc import Collection

import numpy as np
from scipy import sparse

from fem_mfg.results.frames import Frame
from fem_mfg.venue.mesh import VenueMesh


class Integrals:
    """Weighted sums of the people in the cells' corners, with one row of `weights` for each sum."""

    def __init__(self, mesh: VenueMesh, weights: sparse.csr_array):
        areas = weights.data * mesh.cell_areas[weights.indices // 3] / 3
        self._by_corner = sparse.csr_array((areas, weights.indices, weights.indptr), weights.shape)
        nodes = mesh.cells.ravel()[weights.indices]
        shape = weights.shape[0], len(mesh.points)
        #: The matrix from nodal densities to the sums.
        self.by_node = sparse.csr_array((areas, nodes, weights.indptr), shape, copy=True)
        self.by_node.sum_duplicates()
        self._cut, self._by_jump = np.empty(0, int), sparse.csr_array((shape[0], 0))

    @classmethod
    def over(cls, mesh: VenueMesh, places: Collection[np.ndarray]) -> "Integrals":
        """Return the head counts in some places, each of which is given as its cells."""
        corners = (3 * np.concatenate([np.empty(0, int), *places])[:, None] + np.arange(3)).ravel()
        starts = 3 * np.cumsum([0, *map(len, places)])
        shape = len(places), mesh.cells.size
        return cls(mesh, sparse.csr_array((np.ones(len(corners)), corners, starts), shape))

    def __call__(self, frame: Frame) -> np.ndarray:
        """Return the sums for one frame, in people."""
        sums = self.by_node @ frame.density
        if frame.jumps is None:
            return sums
        corners, jumps = frame.jumps
        if not np.array_equal(corners, self._cut):
            self._cut, self._by_jump = corners, self._by_corner[:, corners]
        return sums + self._by_jump @ jumps
