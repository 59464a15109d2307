"""Between a user's own Firedrake objects and arrays that are whole, and alike, on every rank.

The arrays go by the corners of cells, sorted by place, and so do not depend on the ranks.
"""

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.lowlevel import local, owned, put, put_local
from fem_mfg.equations.scheme import lumped
from fem_mfg.gathering import CellCorners
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import cross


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
    corners = CellCorners(space.mesh())
    first, second, third = np.moveaxis(corners.places, 1, 0)
    thirds = np.abs(cross(second - first, third - first))[:, None] / 6
    form = corners.function * fd.TestFunction(space) * lumped(space.mesh())
    found = []
    for slope in slopes:
        corners.scatter(slope.reshape(-1, 3) / thirds)
        found.append(fd.assemble(form))
    return found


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
