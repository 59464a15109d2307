"""A size field on a background mesh, from which Gmsh makes the next mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import sides


@dataclass(frozen=True, eq=False)
class SizeField:
    """The `sizes`, in metres, that are wanted at the nodes of a `mesh`."""

    mesh: VenueMesh
    sizes: np.ndarray

    @classmethod
    def of(cls, mesh: VenueMesh) -> Self:
        """Return a mesh's sizes, as the edges of equilateral cells of each node's mean area."""
        areas = mesh.node_areas * 3 / np.bincount(mesh.cells.ravel())
        return cls(mesh, np.sqrt(areas * 4 / np.sqrt(3)))

    def times(self, factors: np.ndarray | float) -> Self:
        """Return these sizes multiplied by a factor, or by one for each node."""
        return type(self)(self.mesh, self.sizes * factors)

    def graded(self, growth: float) -> Self:
        """Return the largest sizes below these whose slope along the edges is at most `growth`."""
        edges, count = sides(self.mesh.cells), len(self.sizes)
        # One more node is joined to each of the others, at the distance of that one's size.
        starts, ends = np.vstack([edges, np.column_stack([[count] * count, range(count)])]).T
        lengths = np.append(growth * self.mesh.lengths(edges), self.sizes)
        graph = sparse.csr_array((lengths, (starts, ends)), shape=(count + 1,) * 2)
        return type(self)(self.mesh, dijkstra(graph, directed=False, indices=count)[:count])

    @property
    def nodes(self) -> float:
        """An estimate of the number of nodes in a mesh of these sizes."""
        return float(len(self.sizes) * np.mean((self.of(self.mesh).sizes / self.sizes) ** 2))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the size at the nearest node to each point."""
        return self.sizes[self._tree.query(points)[1]]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.mesh.points)
