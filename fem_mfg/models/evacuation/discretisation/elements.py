"""The masses and stiffness weights of linear elements, which Firedrake assembles cell by cell."""

import firedrake as fd
import numpy as np

from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.discrete.lowlevel import owned
from fem_mfg.venue.building import BuildingMesh


def element_matrices(domain: Domain) -> OnRoot[tuple[np.ndarray, np.ndarray]]:
    """Return the lumped mass of each cell's corners, and the stiffness weight of its sides.

    The space is discontinuous, so that the cells can be joined as the cut mesh joins them.
    """
    mesh = domain.mesh
    if domain.venue.ask(lambda venue: isinstance(venue, BuildingMesh)):  # a stair lies unrolled
        mesh = fd.Mesh(domain.by_corner(lambda venue: venue.corners - venue.corners[:, :1]))
    space = fd.FunctionSpace(mesh, "DG", 1, variant="equispaced")
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    stiffness = fd.assemble(fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, diagonal=True)
    masses, diagonal = (
        domain.gather_corners(fd.Function(space), owned(one))
        for one in (fd.assemble(v * fd.dx), stiffness)
    )

    def by_side(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The rows of a cell's matrix sum to 0, so its diagonal gives the rest.
        weights = (own + np.roll(own, -1, axis=1) - np.roll(own, 1, axis=1)) / 2
        # The last digits may depend on the number of ranks.
        return masses.value.astype(np.float32).astype(float).ravel(), weights.round(6).ravel()

    return diagonal.then(by_side)
