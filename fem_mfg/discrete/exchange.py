"""Between a user's own Firedrake objects and arrays that are whole, and alike, on every rank.

The arrays go by the corners of cells, sorted by place, and so do not depend on the ranks.
"""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.lowlevel import local, marked_nodes, owned, owned_cell_nodes, put, put_local
from fem_mfg.equations.scheme import lumped
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import cross


def _in_order(corners: np.ndarray) -> np.ndarray:
    """The flat indices that sort each shape's corners by place, and then the shapes."""
    count, size = corners.shape[:2]
    within = np.lexsort(np.moveaxis(corners, -1, 0)) + size * np.arange(count)[:, None]
    return within[np.lexsort(corners.reshape(-1, 2)[within].reshape(count, -1).T)]


class _CellCorners:
    """The `places` of all the corners of a mesh's cells."""

    def __init__(self, mesh: Any):
        element = mesh.ufl_coordinate_element()
        flat = mesh.ufl_cell() == ufl.triangle and mesh.coordinates.ufl_shape == (2,)
        if not flat or element.degree() != 1:
            raise ValueError("needs a mesh of straight triangles in the plane")
        self.comm = mesh.comm
        self.function = fd.Function(fd.FunctionSpace(mesh, "DG", 1, variant="equispaced"))
        parts = self.comm.allgather(local(mesh.coordinates)[owned_cell_nodes(mesh.coordinates)])
        start = sum(map(len, parts[: self.comm.rank]))
        self._mine = slice(start, start + len(parts[self.comm.rank]))
        self._order = _in_order(np.vstack(parts))
        self.places = np.vstack(parts).reshape(-1, 2)[self._order]

    def gather(self, function: Any) -> np.ndarray:
        mine = owned(self.function.interpolate(function))[owned_cell_nodes(self.function)]
        return np.vstack(self.comm.allgather(mine)).ravel()[self._order]

    def scatter(self, values: np.ndarray) -> fd.Function:
        by_rank, mine = np.empty(values.size), np.empty(len(owned(self.function)))
        by_rank[self._order] = values
        mine[owned_cell_nodes(self.function)] = by_rank.reshape(-1, 3)[self._mine]
        put(self.function, mine)
        return self.function


def corner_values(functions: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the functions' mesh, and each function's values there."""
    if not all(isinstance(one, fd.Function) and not one.ufl_shape for one in functions):
        raise ValueError("must be a scalar Function, or a list of them alone")
    if any(one.function_space() != functions[0].function_space() for one in functions):
        raise ValueError("has Functions of several spaces; give them all in one")
    corners = _CellCorners(functions[0].function_space().mesh())
    return corners.places, np.array([corners.gather(one) for one in functions])


def frozen(term: Any) -> Any:
    """Return scalar UFL with copies of its Functions and Constants; or its value, if it is even."""
    if term.ufl_shape or term.ufl_free_indices or isinstance(term, ufl.classes.Condition):
        raise ValueError("must be scalar UFL, and no vector or condition")
    if not extract_domains(term):
        return float(term(()))
    copies = {}
    for part in traverse_unique_terminals(term):
        if isinstance(part, fd.Function):
            copies[part] = part.copy(deepcopy=True)
        elif isinstance(part, fd.Constant):
            copies[part] = fd.Constant(part.values().reshape(part.ufl_shape))
    return ufl.replace(term, copies)


def node_keys(space: Any) -> np.ndarray:
    """Whole numbers that say where each node of a space is, for one rank's nodes after another's.

    Sorted by them, the nodes are in one order on any number of ranks.
    """
    mesh = space.mesh()
    axes = list(fd.SpatialCoordinate(mesh))
    if space.finat_element.is_dg():  # whose cells may each have a node at one place
        axes += [fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(axis) for axis in axes]
    mine = np.column_stack([owned(fd.Function(space).interpolate(axis)).copy() for axis in axes])
    places = np.vstack(mesh.comm.allgather(mine))
    places -= places.min(axis=0)
    # The odd factor keeps round places away from the edges of the rounding.
    return (places * (np.pi * 1e6 / (places.max() or 1))).round().astype(int)


def cofunctions(space: Any, slopes: np.ndarray) -> list[fd.Cofunction]:
    """Derivatives by the values at the corners, as derivatives by the functions of a space."""
    corners = _CellCorners(space.mesh())
    first, second, third = np.moveaxis(corners.places, 1, 0)
    thirds = np.abs(cross(second - first, third - first))[:, None] / 6
    form = corners.function * fd.TestFunction(space) * lumped(space.mesh())
    found = []
    for slope in slopes:
        corners.scatter(slope.reshape(-1, 3) / thirds)
        found.append(fd.assemble(form))
    return found


def marked_corners(mesh: Any) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The corners of a mesh's cells; and by marker, those of its marked cells and edges."""
    places = _CellCorners(mesh).places
    if mesh.ufl_coordinate_element().family() != "Lagrange":
        raise ValueError('is periodic; use builtin = "rectangle" with periodic instead')

    def marked(label: str, size: int) -> dict[str, np.ndarray]:
        points = local(mesh.coordinates)
        mine = {key: points[nodes] for key, nodes in marked_nodes(mesh, label, size).items()}
        ranks, found = mesh.comm.allgather(mine), {}
        for key in sorted(set().union(*ranks)):
            shapes = np.vstack([rank[key] for rank in ranks if key in rank])
            found[str(key)] = np.unique(shapes.reshape(-1, 2)[_in_order(shapes)], axis=0)
        return found

    return places, marked("Cell Sets", 3), marked("Face Sets", 2)


def mesh_of_venue(venue: VenueMesh) -> Any:
    """A venue as a Firedrake mesh, in its own coordinates."""
    domain = Domain(venue)
    put_local(domain.mesh.coordinates, local(domain.mesh.coordinates) + domain.origin)
    return domain.mesh


def node_places(mesh: Any) -> np.ndarray:
    """Where the vertices are that this rank owns."""
    if not isinstance(mesh, ufl.Mesh) or mesh.coordinates.ufl_shape != (2,):
        raise ValueError("must be a Firedrake mesh in the plane")
    space = fd.VectorFunctionSpace(mesh, "CG", 1)
    return owned(fd.Function(space).interpolate(fd.SpatialCoordinate(mesh))).copy()


def nodal_function(mesh: Any, values: np.ndarray, name: str) -> fd.Function:
    """The continuous, linear function with these values at the `node_places`."""
    make = fd.FunctionSpace if values.ndim == 1 else fd.VectorFunctionSpace
    function = fd.Function(make(mesh, "CG", 1), name=name)
    put(function, values)
    return function
