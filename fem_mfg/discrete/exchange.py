"""Convert arrays that are the same on every rank into Firedrake objects for a user.

`gathering.py` has the opposite direction.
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
    """Return integer coordinates for the nodes of a space, in the order of the ranks.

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
    """Return derivatives by the values at the cells' corners as Cofunctions of a space.

    `slopes` has a row for each Cofunction, in the order of `CellCorners.places`.
    """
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
    """Return a venue as a Firedrake mesh, in the plan's own coordinates."""
    domain = Domain(venue)
    put_local(domain.mesh.coordinates, local(domain.mesh.coordinates) + domain.origin)
    return domain.mesh


def node_places(mesh: Any) -> np.ndarray:
    """Return the coordinates of the vertices that this rank owns, as (n, 2)."""
    if not isinstance(mesh, ufl.Mesh) or mesh.coordinates.ufl_shape != (2,):
        raise ValueError("must be a Firedrake mesh in the plane")
    space = fd.VectorFunctionSpace(mesh, "CG", 1)
    return owned(fd.Function(space).interpolate(fd.SpatialCoordinate(mesh))).copy()


def nodal_function(mesh: Any, values: np.ndarray, name: str) -> fd.Function:
    """Return the piecewise linear Function with these values at the `node_places`."""
    make = fd.FunctionSpace if values.ndim == 1 else fd.VectorFunctionSpace
    function = fd.Function(make(mesh, "CG", 1), name=name)
    put(function, values)
    return function
