"""The solver of one stage's values, or of its densities, with efforts and costs frozen."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fem_mfg.discrete.lowlevel import scalar
from fem_mfg.models.game.stage import StageTerms
from fem_mfg.solvers.options import GMRES, POLICY_STEPS, petsc_options
from fem_mfg.solvers.schwarz import Direct, Schwarz
from fem_mfg.solvers.spacetime import VALUE

#: Returns the time difference at given unknowns, and its derivative, by node and population.
Difference = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class StepFailed(ArithmeticError):
    """The equation of one time step has no finite solution that could be found."""


def linear(rate: np.ndarray | float, known: np.ndarray | float = 0.0) -> Difference:
    """Return the time difference x ↦ rate·x − known."""
    return lambda x: (rate * x - known, np.broadcast_to(rate, x.shape))


class StageSolver:
    """Solves for the unknowns of one `kind`, at the stage and densities that `Forms.at` has set."""

    def __init__(self, stage: StageTerms, kind: int, matrix: type[Schwarz | Direct]):
        domain, players = stage.game.domain, len(stage.game.players)
        self._stage, self._kind, self._areas = stage, kind, domain.owned_areas[:, None]
        self._derivative = stage.derivative(range(kind, stage.count, 2), True, False)
        self._matrix = matrix(domain.subdomain, players)
        self._size = np.sqrt(domain.comm.allreduce(np.square(self._areas).sum()))
        self._values = np.zeros((len(self._areas), players))
        self._unknown = PETSc.Vec().createWithArray(self._values, comm=domain.comm)
        self._right = self._unknown.duplicate()
        self._snes, self._ksp = PETSc.SNES().create(domain.comm), PETSc.KSP().create(domain.comm)
        _configure(self._ksp, GMRES | self._matrix.attach(self._ksp) | {"ksp_rtol": 1e-6})
        options = POLICY_STEPS | self._matrix.attach(self._snes.ksp)
        self._snes.setFunction(self._function, self._right)
        self._snes.setJacobian(self._linearise, self._snes.ksp.getOperators()[0])
        _configure(self._snes, options)

    def _function(self, _: Any, x: Any, f: Any) -> None:
        self._unknowns[..., self._kind] = values = x.array_r.reshape(self._values.shape)
        difference, self._slope = self._difference(values)
        f.array[:] = self._residual(self._unknowns, difference).ravel()

    def _residual(self, unknowns: np.ndarray, difference: np.ndarray) -> np.ndarray:
        self._stage.load(unknowns)
        residual = self._stage.residual()[..., self._kind] + self._areas * difference
        if self._kind == VALUE:
            self._stage.drop_rounding(residual, range(residual.shape[1]))
        return residual

    def _linearise(self, *_: Any) -> None:
        """Update the Jacobian. SNES calls this at the point of its last residual."""
        self._matrix.update(self._derivative.blocks(), self._areas * self._slope)

    def solve(self, unknowns: np.ndarray, difference: Difference, tolerance: float) -> None:
        """Solve in place to an absolute tolerance, or restore the guess and raise StepFailed.

        Full Newton steps are policy iteration, which converges for the monotone scheme. The limited
        scheme needs a line search, and is given fewer iterations because it fails early if at all.
        """
        self._unknowns, self._difference, guess = unknowns, difference, unknowns.copy()
        limited = scalar(self._stage.game.blending) > 0
        self._snes.setTolerances(atol=tolerance * self._size, max_it=30 if limited else 200)
        self._snes.getLineSearch().setType("bt" if limited else "basic")
        self._values[:] = guess[..., self._kind]
        self._unknown.stateIncrease()
        self._snes.solve(None, self._unknown)
        converged = self._snes.getConvergedReason() > 0
        unknowns[..., self._kind] = self._values if converged else guess[..., self._kind]
        if not converged:
            raise StepFailed

    def step(self, unknowns: np.ndarray, difference: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Return one Newton update, given the time difference and its derivative `slope`."""
        self._right.array[:], self._slope = -self._residual(unknowns, difference).ravel(), slope
        self._linearise()
        self._ksp.solve(self._right, self._unknown)
        if self._ksp.getConvergedReason() < 0:
            raise StepFailed
        return self._values.copy()


def _configure(solver: Any, options: Mapping[str, Any]) -> None:
    with petsc_options(options, {}) as prefix:
        solver.setOptionsPrefix(prefix)
        solver.setFromOptions()
