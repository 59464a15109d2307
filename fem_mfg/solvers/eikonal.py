"""The walking distance to exits, by Newton's method on all ranks."""

from collections.abc import Mapping

import firedrake as fd
import numpy as np

from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.lowlevel import WHOLE_STEPS, put_local
from fem_mfg.equations.eikonal import eikonal
from fem_mfg.errors import NotConverged
from fem_mfg.solvers.options import DIRECT
from fem_mfg.venue.mesh import VenueMesh

# The diffusion, over the width of a typical cell. Less makes headings follow the mesh's edges,
# and more lengthens the way through a door.
VISCOSITY = 0.1

# On a convex, monotone equation Newton's method is policy iteration, and needs no line search.
# Its first step, from w = 0, is pure diffusion, and overshoots by a large factor.
_OPTIONS = DIRECT | WHOLE_STEPS | {"snes_rtol": 1e-10}


def distances_to_exits(
    venue: VenueMesh, at_exits: Mapping[str, np.ndarray], max_iterations: int = 100
) -> dict[str, np.ndarray]:
    """Return the distance at the venue's nodes on rank 0, for each mask of exit nodes.

    It is 0 throughout a part of the venue that has no exit.
    """
    domain = Domain(venue)
    distance, at_exit = fd.Function(domain.space), fd.Function(domain.space)
    diffusion = fd.Constant(VISCOSITY * np.sqrt(2 * np.median(venue.cell_areas)))
    form = eikonal(domain.mesh, distance, at_exit, diffusion, fd.TestFunction(domain.space))
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(form, distance),
        solver_parameters=_OPTIONS | {"snes_max_it": max_iterations},
    )
    distances = {}
    for name, nodes in at_exits.items():
        put_local(at_exit, (nodes | ~np.isin(venue.pieces, venue.pieces[nodes]))[domain.nodes])
        distance.zero()
        try:
            solver.solve()
        except fd.ConvergenceError:
            raise NotConverged(
                f"the distance to the exits of {name!r} was not found in {max_iterations} Newton "
                "steps; raise solver.max_iterations, or change venue.size"
            ) from None
        distances[name] = domain.gather(distance)
    return distances
