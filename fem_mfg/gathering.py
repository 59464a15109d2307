"""Copy a user's Firedrake meshes and Functions into arrays that are the same on every rank.

The arrays are indexed by the corners of cells, sorted by position, so they do not depend on the
partition. This module lies below `scenario`, which imports it only when given such an object.
"""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains


def _in_order(corners: np.ndarray) -> np.ndarray:
    """Return the flat indices that sort the corners of each shape, and then the shapes.

    `corners` is (shapes, corners of a shape, 2), and the result is (shapes, corners of a shape).
    """
    count, size = corners.shape[:2]
    within = np.lexsort(np.moveaxis(corners, -1, 0)) + size * np.arange(count)[:, None]
    return within[np.lexsort(corners.reshape(-1, 2)[within].reshape(count, -1).T)]


class CellCorners:
    """The corners of all of a mesh's cells, as `places` of shape (cells, 3, 2) on every rank."""

    def __init__(self, mesh: Any):
        element = mesh.ufl_coordinate_element()
        flat = mesh.ufl_cell() == ufl.triangle and mesh.coordinates.ufl_shape == (2,)
        if not flat or element.degree() != 1:
            raise ValueError("needs a mesh of straight triangles in the plane")
        self.comm = mesh.comm
        self.function = fd.Function(fd.FunctionSpace(mesh, "DG", 1, variant="equispaced"))
        self._nodes = self.function.cell_node_map().values
        points = mesh.coordinates.dat.data_ro_with_halos
        parts = self.comm.allgather(points[mesh.coordinates.cell_node_map().values])
        start = sum(map(len, parts[: self.comm.rank]))
        self._mine = slice(start, start + len(parts[self.comm.rank]))
        self._order = _in_order(np.vstack(parts))
        self.places = np.vstack(parts).reshape(-1, 2)[self._order]

    def gather(self, function: Any) -> np.ndarray:
        """Return a scalar function's values at the `places`, as (cells, 3)."""
        mine = self.function.interpolate(function).dat.data_ro[self._nodes]
        return np.vstack(self.comm.allgather(mine)).ravel()[self._order]

    def scatter(self, values: np.ndarray) -> fd.Function:
        """Return `function`, set to these values at the `places`."""
        by_rank = np.empty(values.size)
        by_rank[self._order] = values
        self.function.dat.data[self._nodes] = by_rank.reshape(-1, 3)[self._mine]
        return self.function


def corner_values(functions: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners, (cells, 3, 2), and the values there, (functions, cells, 3)."""
    if not all(isinstance(one, fd.Function) and not one.ufl_shape for one in functions):
        raise ValueError("must be a scalar Function, or a list of them alone")
    if any(one.function_space() != functions[0].function_space() for one in functions):
        raise ValueError("has Functions of several spaces; give them all in one")
    corners = CellCorners(functions[0].function_space().mesh())
    return corners.places, np.array([corners.gather(one) for one in functions])


def frozen(term: Any) -> Any:
    """Return scalar UFL with its coefficients copied, or a number if it needs no mesh."""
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


def marked_corners(mesh: Any) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the corners of a mesh's cells and, by marker, of its marked cells and edges."""
    places = CellCorners(mesh).places
    if mesh.ufl_coordinate_element().family() != "Lagrange":
        raise ValueError('is periodic; use builtin = "rectangle" with periodic instead')

    def marked(label: str, size: int) -> dict[str, np.ndarray]:
        points = mesh.coordinates.dat.data_ro_with_halos
        mine = {key: points[nodes] for key, nodes in _marked_nodes(mesh, label, size).items()}
        ranks, found = mesh.comm.allgather(mine), {}
        for key in sorted(set().union(*ranks)):
            shapes = np.vstack([rank[key] for rank in ranks if key in rank])
            found[str(key)] = np.unique(shapes.reshape(-1, 2)[_in_order(shapes)], axis=0)
        return found

    return places, marked("Cell Sets", 3), marked("Face Sets", 2)


def _marked_nodes(mesh: Any, label: str, size: int) -> dict[int, np.ndarray]:
    """Return, by marker, the local vertices of the marked entities that have `size` of them."""
    plex, section = mesh.topology_dm, fd.FunctionSpace(mesh, "CG", 1).dm.getLocalSection()
    vertices, found = range(*plex.getDepthStratum(0)), {}
    for marker in plex.getLabelIdIS(label).indices if plex.hasLabel(label) else ():
        closures = (
            plex.getTransitiveClosure(p)[0] for p in plex.getStratumIS(label, marker).indices
        )
        shapes = [[section.getOffset(p) for p in one.tolist() if p in vertices] for one in closures]
        if shapes := [shape for shape in shapes if len(shape) == size]:
            found[int(marker)] = np.array(shapes)
    return found
