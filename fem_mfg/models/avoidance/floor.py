"""The walls, exits and regions of a meshed venue, with points as complex numbers."""

import numpy as np
import shapely

from fem_mfg.models.avoidance.space import Space, as_complex, as_points
from fem_mfg.models.avoidance.walls import Segments
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import keys


class Floor:
    """The walls, exits and areas of a mesh."""

    def __init__(self, mesh: VenueMesh):
        self.mesh = mesh
        self.nodes = as_complex(mesh.points)
        width, height = (period or 0.0 for period in mesh.periods)
        self.space = Space((width, height), complex(*mesh.bounds[0]))
        self._boundary = self.walls()

    def contains(self, position: np.ndarray, region: str | None = None) -> np.ndarray:
        """Return whether each position is in the venue, or in a region of it, and off the walls."""
        points = shapely.points(as_points(self.space.wrap(position)))
        inside = np.zeros(len(position), bool)
        found, cells = self.mesh.tree.query(points, predicate="intersects")
        inside[found if region is None else found[np.isin(cells, self.mesh.regions[region])]] = True
        inside[self._boundary.tree.query(points, predicate="intersects")[0]] = False
        return inside

    def walls(self, exits: tuple[str, ...] = ()) -> Segments:
        """Return the boundary less the given exits."""
        walls = self.mesh.boundary
        for name in self.mesh.lines.keys() & set(exits):
            walls = walls[~np.isin(keys(np.sort(walls)), keys(np.sort(self.mesh.lines[name])))]
        return Segments(self.nodes[walls], self.space)

    def exit_line(self, name: str) -> Segments:
        """Return the segments of the line of that name, or else of the region's border."""
        return Segments(self.nodes[self.mesh.edges_of(name)], self.space)

    def at_exits(self, exits: tuple[str, ...]) -> np.ndarray:
        """Return whether each node is on one of these lines, or in one of these regions."""
        mesh, marked = self.mesh, np.zeros(len(self.nodes), bool)
        for name in exits:
            marked[mesh.twins[mesh.nodes_of(name)]] = True
        return marked[mesh.twins]
