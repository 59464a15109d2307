"""Use a user's Firedrake mesh as a venue, and interpolate its Functions onto any venue."""

import numpy as np
from scipy import sparse

from fem_mfg.errors import InputError
from fem_mfg.scenario.given import GivenField, GivenMesh
from fem_mfg.venue.formats.elements import Block, Elements
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.meshing.cleaning import FileMesh, clean
from fem_mfg.venue.plans.plan import place

#: A corner is sampled this share of the way to its cell's centre, so that jumps stay sharp.
_INSET = 1e-8


def file_mesh(given: GivenMesh) -> FileMesh:
    """Return the mesh, cleaned as if it had been read from a file."""
    shapes: list[tuple[str, np.ndarray, tuple[str, ...]]] = [("triangle", given.corners, ())]
    shapes += [("triangle", cells, (name,)) for name, cells in given.regions.items()]
    shapes += [("line", edges, (name,)) for name, edges in given.lines.items()]
    places = np.vstack([corners.reshape(-1, 2) for _, corners, _ in shapes])
    points, nodes = np.unique(places, axis=0, return_inverse=True)
    ends = np.cumsum([corners.size // 2 for _, corners, _ in shapes])[:-1]
    blocks = [
        Block(family, part.reshape(corners.shape[:2]), groups)
        for (family, corners, groups), part in zip(shapes, np.split(nodes, ends), strict=True)
    ]
    return clean(Elements(points, blocks))


def sampling(field: GivenField, venue: VenueMesh, cells: np.ndarray) -> sparse.csr_array:
    """Return the interpolation matrix from a field's corners to those of a venue's `cells`."""
    matrix = _sampling(field, points := _inset(venue, cells))
    for point in points[np.isnan(matrix.sum(axis=1))][:1]:
        raise InputError(
            f"the Function's mesh does not reach {place(point)}; make it cover the venue"
        )
    return matrix


def at_nodes(field: GivenField, venue: VenueMesh) -> np.ndarray:
    """Return a field's (functions, nodes) values on a venue, with NaN outside its own mesh.

    Where the field jumps, a node takes the mean over its cells, weighted by area.
    """
    matrix = _sampling(field, _inset(venue, np.arange(len(venue.cells))))
    thirds, nodes = np.repeat(venue.cell_areas / 3, 3), venue.cells.ravel()
    sums = [np.bincount(nodes, thirds * (matrix @ values.ravel())) for values in field.values]
    return np.array(sums) / venue.node_areas


def _inset(venue: VenueMesh, cells: np.ndarray) -> np.ndarray:
    corners = venue.points[venue.cells[cells]]
    return (corners + _INSET * (corners.mean(axis=1, keepdims=True) - corners)).reshape(-1, 2)


def _sampling(field: GivenField, points: np.ndarray) -> sparse.csr_array:
    places = field.corners.reshape(-1, 2)
    return VenueMesh(places, np.arange(len(places)).reshape(-1, 3)).interpolation(points)
