"""The public function. It loads Firedrake only when it is called."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fem_mfg import parallel
from fem_mfg.errors import explain_missing_firedrake

if TYPE_CHECKING:
    from fem_mfg.models.galerkin.solution import GalerkinSolution


def solve(
    space: Any,
    *,
    initial_density: Any,
    noise: Any,
    horizon: float,
    steps: int,
    hamiltonian: Any = None,
    running_cost: Any = 0,
    terminal_cost: Any = 0,
    discount: Any = 0,
    source: Any = 0,
    exits: Mapping[Any, Any] | None = None,
    guess: "GalerkinSolution | None" = None,
    tolerance: float = 1e-6,
    max_iterations: int = 400,
    solver_parameters: Mapping[str, Any] | None = None,
) -> "GalerkinSolution":
    """Return the equilibrium of a mean-field game on a Firedrake space.

    With A = σσᵀ/2, the value u and the density m solve::

        −∂u/∂t − A : D²u + H(x, t, ∇u, m) + γu = c,      u(T) = g,
         ∂m/∂t − D² : (Am) − div(m ∂H/∂p) = s,           m(0) = m₀.

    The method is plain Galerkin with the midpoint rule. It conserves people, and does not promise
    a positive density. Each of the data is a number, a ``Constant``, a ``Function``, a UFL
    expression, or a Python function that returns UFL. Such a function's parameters are named from
    ``x``, ``t``, ``m`` and ``p``, where ``x`` and ``p`` = ∇u are vectors. All ranks call this.

    Args:
        space: A scalar space of continuous Lagrange elements, of any degree and on any mesh.
        initial_density: m₀, in ``x``.
        noise: σ, in ``x``, ``t`` and ``m``: a scalar, or a matrix with a row for each coordinate.
            It is Itô's, and must be continuous in space. On a surface, a matrix must be tangential.
        horizon: T.
        steps: The number of equal time steps.
        hamiltonian: H, in ``x``, ``t``, ``m`` and ``p``. Left out, it is ``dot(p, p)/2``.
        running_cost: c, in ``x``, ``t`` and ``m``.
        terminal_cost: g, in ``x`` and ``m``.
        discount: γ, in ``x``, ``t`` and ``m``.
        source: s, in ``x``, ``t``, ``m`` and ``p``.
        exits: The value u, in ``x`` and ``t``, by marker of the boundary. There m = 0. The rest of
            the boundary is a wall, which nobody crosses.
        guess: An earlier solution, on any space that covers this one, from which Newton's method
            starts. Its horizon is stretched to this one.
        tolerance: The greatest ``residual`` of the solution.
        max_iterations: The most Newton steps in all.
        solver_parameters: PETSc's options for the SNES over all of space and time. Its matrix is
            never assembled; options under ``level_0_`` go to the factors of each step's block.

    Raises:
        InputError: An argument is wrong.
        NotConverged: Newton's method stopped short of the tolerance.
    """
    with explain_missing_firedrake():
        from petsctools import flatten_parameters
        from ufl import dot

        from fem_mfg.models.galerkin import checks
        from fem_mfg.models.galerkin.equilibrium import equilibrium
        from fem_mfg.models.galerkin.forms import StageForms
        from fem_mfg.models.galerkin.solution import GalerkinSolution, InterpolatedGuess
        from fem_mfg.models.galerkin.stages import ThetaStages
        from fem_mfg.solvers.outcome import Request

    checks.check_space(space)
    if space.comm.size == parallel.world()[1]:
        parallel.start()
    stages = ThetaStages(
        checks.positive_number(horizon, "horizon"), checks.positive_count(steps, "steps")
    )
    options = checks.mapping(solver_parameters, "solver_parameters", '{"snes_monitor": None}')
    request = Request(
        checks.positive_number(tolerance, "tolerance"),
        checks.positive_count(max_iterations, "max_iterations"),
        flatten_parameters(options),
        options_key="solver_parameters",
    )
    start = None if guess is None else InterpolatedGuess(guess, space)
    data = {
        "hamiltonian": (lambda p: dot(p, p) / 2) if hamiltonian is None else hamiltonian,
        "noise": noise,
        "discount": discount,
        "running_cost": running_cost,
        "source": source,
        "terminal_cost": terminal_cost,
        "initial_density": initial_density,
    }
    forms = StageForms(space, data, checks.mapping(exits, "exits", "{1: 0.0}"))
    return GalerkinSolution(space, stages, *equilibrium(forms, stages, start, request))
