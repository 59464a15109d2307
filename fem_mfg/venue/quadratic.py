"""Interpolation of continuous piecewise quadratic (P2) fields on a venue."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fem_mfg.venue.mesh import VenueMesh


class QuadraticMesh:
    """The P2 nodes of a venue, which are its vertices and then the midpoints of its edges."""

    def __init__(self, venue: VenueMesh):
        self.venue, self.halved = venue, venue.subdivided()
        self.points = self.halved.points
        # The last quarter of a cell joins its midpoints, from the side after corner 0 onward.
        self._cells = np.hstack([venue.cells, self.halved.cells[3::4]])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Return the node nearest to each point."""
        return self._tree.query(points)[1]

    def interpolation(self, points: np.ndarray) -> sparse.csr_array:
        """Return the (points, nodes) matrix. A point outside takes its nearest node's value."""
        cells, _ = self.venue.locate(points)
        matrix = self.interpolation_in(cells, points)
        outside = np.flatnonzero(cells < 0)
        matrix.data.reshape(-1, 6)[outside] = np.eye(6)[0]
        matrix.indices[6 * outside] = self.nearest(points[outside])
        return matrix

    def interpolation_in(self, cells: np.ndarray, points: np.ndarray) -> sparse.csr_array:
        """Return the same matrix for points whose cells are known."""
        barycentric = self.venue.weights(points, cells)
        shapes = np.hstack(
            [
                barycentric * (2 * barycentric - 1),
                4 * barycentric * np.roll(barycentric, -1, axis=1),
            ]
        )
        entries = (shapes.ravel(), self._cells[cells].ravel(), np.arange(0, shapes.size + 1, 6))
        return sparse.csr_array(entries, shape=(len(points), len(self.points)))

    def subdivided_twice(self) -> tuple[VenueMesh, sparse.csr_array]:
        """Return the venue with each cell cut in 16, and the interpolation onto that mesh."""
        fine = self.halved.subdivided()
        parents = np.empty(len(fine.points), int)
        parents[fine.cells] = np.arange(len(fine.cells))[:, None] // 16
        return fine, self.interpolation_in(parents, fine.points)
