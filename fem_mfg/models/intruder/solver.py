"""Newton's method for the permanent regime, with continuation in the intruder's speed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.lowlevel import owned, put, set_up
from fem_mfg.errors import NotConverged, log
from fem_mfg.models.intruder import equations
from fem_mfg.models.intruder.keys import Regime
from fem_mfg.solvers.options import DIRECT, as_flags, blamed_on, petsc_options

_NEWTON = {
    "mat_type": "aij",
    "snes_type": "newtonls",
    # Deuflhard's damping. Backtracking on the residual takes seven times the steps when γ is large.
    "snes_linesearch_type": "nleqerr",
    # A step cut shorter than this is a sign to slow the intruder down, which is cheaper.
    "snes_linesearch_minlambda": 0.05,
    "snes_rtol": 0.0,
    "snes_stol": 0.0,
}
_NEWTON_STEPS_PER_STAGE = 15
_STAGE_TOLERANCE = 1e-3
_SMALLEST_INCREMENT = 1 / 200
_ROUNDING = 1e-11


@dataclass
class Work:
    """The Newton steps and linear solves so far, on all meshes, and the most steps allowed."""

    limit: int
    iterations: int = 0
    linear_iterations: int = 0
    petsc: Mapping[str, Any] = field(default_factory=dict)


class PermanentSolver:
    """Newton's method on one mesh. Its arrays are over `points`, the nodes that this rank owns."""

    def __init__(self, domain: Domain, regime: Regime, work: Work, degree: int = 2):
        self.domain, self.work = domain, work
        scalars, space = (
            make(domain.mesh, "CG", degree) for make in (fd.FunctionSpace, fd.VectorFunctionSpace)
        )
        numbers = map(fd.Constant, (0.0, 0.0, 0.0, (0.0, 0.0)))
        self._symbols = symbols = equations.Symbols(fd.Function(scalars), *numbers)
        self._load(regime)
        self.exponents, self.unknowns = fd.Function(space), space.dim()
        places = fd.Function(space).interpolate(fd.SpatialCoordinate(domain.mesh))
        self.points = owned(places) + domain.origin
        inner, outer = domain.markers["intruder"], domain.markers["outer"]
        ends = [fd.DirichletBC(scalars, 0.0, inner), fd.DirichletBC(scalars, 1.0, outer)]
        test = fd.TestFunction(scalars)
        smoothing = equations.envelope_operator(symbols, fd.TrialFunction(scalars), test)
        fd.solve(smoothing == test * fd.dx, symbols.envelope, ends, solver_parameters=DIRECT)
        self.envelope = owned(symbols.envelope)
        self._form = equations.residual(symbols, self.exponents, fd.TestFunction(space), outer)
        self._problem = fd.NonlinearVariationalProblem(self._form, self.exponents)
        with blamed_on(self.work.petsc):
            self._newton = fd.NonlinearVariationalSolver(
                self._problem, solver_parameters=_options(work.petsc)
            )
        self._newton.snes.setMonitor(self._report)
        self._unit, self._stage = 1.0, ""
        self.residual = np.inf
        """The residual's norm, over its norm in the undisturbed crowd, a = b = 0."""

    def solve(self, regime: Regime, tolerance: float, start: np.ndarray | None = None) -> None:
        """Solve from the exponents `start`, or else by continuation from an intruder at rest."""
        if start is not None and self.attempt(regime, tolerance, start):
            return
        reached, increment, start = 0.0, 1.0, np.zeros_like(self.points)
        while reached < 1:
            if self.work.iterations >= self.work.limit:
                raise NotConverged(
                    f"The residual is {self.residual:.1e} after {self.work.iterations} Newton "
                    f"steps, not {tolerance:.1e}. Raise solver.max_iterations or solver.tolerance"
                )
            if increment < _SMALLEST_INCREMENT:
                remedy = "other solver.petsc options" if self.work.petsc else "a smaller venue.size"
                raise NotConverged(
                    f"Newton's method stalls at {reached:.0%} of the intruder's speed, with a "
                    f"residual of {self.residual:.1e}. Try {remedy}, or a larger healing_length"
                )
            share = min(1.0, reached + increment)
            vx, vy = regime.velocity
            slower = replace(regime, velocity=(share * vx, share * vy))
            self._stage = f" at {share:.0%} of the speed" if share < 1 else ""
            if self.attempt(slower, tolerance if share == 1 else _STAGE_TOLERANCE, start):
                reached, increment, start = share, 1.5 * increment, self.state
            elif self.residual < _ROUNDING:
                raise NotConverged(
                    f"Rounding keeps the residual at {self.residual:.0e}. Raise solver.tolerance"
                )
            else:
                increment = (share - reached) / 2

    def attempt(self, regime: Regime, tolerance: float, start: np.ndarray) -> bool:
        """Run Newton's method once, and return whether it converged.

        PETSc must say so, and the residual, assembled anew, must be within the tolerance. PETSc's
        own norm will not do, for it stays at 0 after a NaN and under `snes_type = "ksponly"`.
        """
        steps = min(_NEWTON_STEPS_PER_STAGE, self.work.limit - self.work.iterations)
        self._load(regime)
        self.exponents.zero()
        self._unit = self._norm()
        put(self.exponents, start)
        snes = self._newton.snes
        snes.setTolerances(atol=tolerance * self._unit, max_it=max(steps, 0))
        with blamed_on(self.work.petsc), suppress(fd.ConvergenceError):
            self._newton.solve()
        reason = snes.getConvergedReason()
        # A step that its line search refuses has cost as much as any other.
        refused = reason < 0 and snes.getIterationNumber() < steps
        self.work.iterations += snes.getIterationNumber() + refused
        self.work.linear_iterations += snes.getLinearSolveIterations()
        self.residual = self._norm() / self._unit
        return reason > 0 and self.residual <= tolerance

    @property
    def state(self) -> np.ndarray:
        """A copy of the exponents (a, b)."""
        return owned(self.exponents).copy()

    def scaled_gradient(self) -> np.ndarray:
        """Return the L² projection of the discontinuous ∇f/eᵃ onto the solution's space."""
        options = {"ksp_type": "cg", "pc_type": "jacobi", "ksp_rtol": 1e-12}
        scaled_gradient = equations.scaled_gradient(self._symbols.envelope, self.exponents[0])
        space = self.exponents.function_space()
        return owned(fd.project(scaled_gradient, space, solver_parameters=options))

    def best_response(self) -> float:
        """Return the largest change in ln f under one person's best response to this crowd.

        That response solves the first equation with the density frozen, here by one Newton
        step. The density depends on a + b alone, so freezing it is moving b against a.
        """
        jacobian = self._jacobian()
        first, last = jacobian.getOwnershipRange()
        a, b = (
            PETSc.IS().createStride((last - first) // 2, first + part, 2, comm=jacobian.comm)
            for part in range(2)
        )
        frozen = jacobian.createSubMatrix(a, a)
        frozen.axpy(-1.0, jacobian.createSubMatrix(a, b))
        (change,) = _solve_directly(frozen, [self._residuals()[:, 0]])
        return self.domain.largest(change)

    def tangents(self, neighbours: Sequence[Regime]) -> list[np.ndarray]:
        """Return the first-order change of the exponents toward each of some nearby regimes."""
        regime, here, loads = self.regime, self._residuals(), []
        for neighbour in neighbours:
            self._load(neighbour)
            loads.append((here - self._residuals()).ravel())
        self._load(regime)
        return [change.reshape(-1, 2) for change in _solve_directly(self._jacobian(), loads)]

    @contextmanager
    def moved_to(self, points: np.ndarray) -> Iterator[None]:
        """Move the mesh's vertices to these points, and restore them and the solution afterward."""
        coordinates = self.domain.mesh.coordinates
        before, state, residual = owned(coordinates).copy(), self.state, self.residual
        put(coordinates, points[self.domain.owned] - self.domain.origin)
        try:
            yield
        finally:
            put(coordinates, before)
            put(self.exponents, state)
            self.residual = residual

    def _load(self, regime: Regime) -> None:
        """Assign a regime's numbers to the forms' constants, so that nothing is compiled again."""
        self.regime, reaction_rate = regime, regime.sound_speed / regime.healing_length
        numbers = regime.diffusion, reaction_rate, regime.discount, regime.velocity
        for constant, number in zip(self._symbols[1:], numbers, strict=True):
            constant.assign(number)

    def _residuals(self) -> np.ndarray:
        return owned(fd.assemble(self._form))

    def _norm(self) -> float:
        return float(np.sqrt(self.domain.comm.allreduce(np.square(self._residuals()).sum())))

    def _jacobian(self) -> Any:
        return fd.assemble(self._problem.J, mat_type="aij").petscmat

    def _report(self, snes: Any, step: int, norm: float) -> None:
        if step:
            count, residual = self.work.iterations + step, norm / self._unit
            message = "Newton step %d%s, %d unknowns: residual %.1e"
            log.info(message, count, self._stage, self.unknowns, residual)


def _options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the user's PETSc options over ours, with GMRES for a preconditioner other than LU."""
    linear = DIRECT if given.get("pc_type", "lu") == "lu" else {"ksp_type": "gmres"}
    return as_flags({**_NEWTON, **linear, **given})


def _solve_directly(matrix: Any, loads: Sequence[np.ndarray]) -> list[np.ndarray]:
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    with petsc_options(DIRECT, {}) as prefix:
        set_up(solver, prefix)
    answer, right = matrix.createVecs()
    answers = []
    for load in loads:
        right.array[:] = load
        solver.solve(right, answer)
        answers.append(answer.array_r.copy())
    solver.destroy()
    return answers
