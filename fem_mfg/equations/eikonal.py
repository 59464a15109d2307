"""The eikonal equation for the walking distance w to the exits: |∇w| = 1, with w = 0 there.

It is the value of a lone, undiscounted walker of unit speed, so the crowd's own Hamiltonian serves:

    −νΔw + |∇w|²/2 = 1/2.

The small diffusion ν picks the viscosity solution, and turns paths along the walls.
"""

from typing import Any

from fem_mfg.equations.quadratic import Quadratic
from fem_mfg.equations.scheme import Expr, Form, edges, lumped


def eikonal(mesh: Any, distance: Expr, at_exit: Expr, diffusion: Expr, test: Expr) -> Form:
    """Return the residual form. `at_exit` is 1 at the nodes where w = 0, and 0 at all others."""
    walking = Quadratic(edges(mesh), 1, diffusion)(distance) - 0.5
    return ((1 - at_exit) * walking + at_exit * distance) * test * lumped(mesh)
