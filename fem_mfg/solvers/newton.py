"""An inexact Newton method on the whole space-time system, in PETSc's SNES."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from fem_mfg.discrete.lowlevel import WHOLE_STEPS
from fem_mfg.solvers.jacobian import is_large, linearised
from fem_mfg.solvers.options import petsc_options
from fem_mfg.solvers.outcome import Outcome, Request
from fem_mfg.solvers.spacetime import DENSITY, Refactorisation, SpaceTime

DEFAULTS = {
    **WHOLE_STEPS,
    "snes_type": "newtonls",
    "snes_rtol": 0,
    "snes_stol": 0,
    "snes_max_linear_solve_fail": 10_000,
    "ksp_type": "fgmres",
    "ksp_pc_side": "right",
}
#: The solve is abandoned after this many iterations that do not halve the residual.
MAX_STAGNATION = 12
#: It is also abandoned after this many consecutive increases of the residual.
MAX_INCREASES = 4
#: After these numbers of iterations without halving the residual, the next step is halved.
_CYCLING = 4, 7, 10
#: The residual below which a Newton step hardly changes the Jacobian.
_SMALL_RESIDUAL = 0.05
#: Below this multiple of the tolerance the Jacobian is reused, as in the chord method.
_CHORD = 20
#: It is also reused after a step whose residual was within this factor of the linear prediction.
_PREDICTED = 1.1
#: Beyond this many sweeps for each digit gained, time steps no longer share their factors.
_SLOW = 12
#: The most sweeps of a linear solve, and of the first one with multigrid, which is a trial.
_SWEEPS, _TRIAL = 60, 12
#: The restart length of GMRES, in an ordinary and in a large system.
_RESTARTS = 30, 10


class _Newton:
    """The callbacks of one SNES solve, whose unknown vector is the state itself."""

    def __init__(self, system: SpaceTime, state: np.ndarray, request: Request, prefix: str):
        self.system, self.state, self.request = system, state, request
        self.weights = system.weights(state)
        self.jacobian = linearised(
            system, self.weights, prefix, single_precision=system.single_precision
        )
        self.outcome = Outcome()
        self.known: np.ndarray | None = None
        self.norm = self.best = self.linearised_at = np.inf
        self.as_predicted = False
        self.since_best, self.increases, self.stuck = 0, 0, False
        self.slow = self.multigrid = False
        self._trial, self._residual = np.empty((2, *state.shape))

    def evaluate(self, state: np.ndarray, out: np.ndarray) -> None:
        self.system.residual(state, out)
        out *= self.weights

    def function(self, _: Any, x: Any, f: Any) -> None:
        if self.known is None:
            self.evaluate(x.array_r.reshape(self.state.shape), f.array.reshape(self.state.shape))
        else:
            f.array[:], self.known = self.known.ravel(), None

    def final_norm(self) -> float:
        """Return the norm of the residual at the present state, or infinity for a NaN."""
        self.evaluate(self.state, self._residual)
        norm = self.system.norm(self._residual)
        return norm if np.isfinite(norm) else np.inf

    def refactorisation(self) -> Refactorisation:
        """Return the least refactorisation that should keep the next linear solve short."""
        if self.linearised_at == np.inf:
            return Refactorisation.SHARED
        # A step from a small residual is small, and leaves the factors good for the next.
        if self.norm < self.linearised_at / 10 < _SMALL_RESIDUAL / 10:
            return Refactorisation.NONE
        if self.slow:
            return Refactorisation.EXACT
        return (
            Refactorisation.FINE if self.norm < self.linearised_at / 3 else Refactorisation.SHARED
        )

    def linearise(self, _: Any, x: Any, matrix: Any, __: Any) -> None:
        refactorisation = self.refactorisation()
        # So near the root, the last Jacobian gives the one or two digits that are still wanted.
        serves = self.as_predicted or self.norm <= _CHORD * self.request.tolerance
        if refactorisation is not Refactorisation.NONE or not serves:
            statistics, state = self.request.statistics, x.array_r.reshape(self.state.shape)
            self.multigrid = statistics.prefers_multigrid
            self.jacobian.update(state, refactorisation, self.multigrid, statistics.robust)
        self.linearised_at = self.norm
        matrix.assemble()

    def record_linear_solve(self, ksp: Any) -> None:
        """Record the convergence rate of the last linear solve."""
        digits = np.log10(self.linearised_at / max(ksp.getResidualNorm(), 1e-300))
        self.as_predicted = self.norm < _PREDICTED * ksp.getResidualNorm()
        self.slow |= ksp.getIterationNumber() > 1 + _SLOW * digits
        if not self.system.steady and not np.isnan(digits):
            self.request.statistics.record(self.multigrid, ksp.getIterationNumber(), digits)

    def set_forcing_term(self, ksp: Any, fall: float) -> None:
        """Set the next linear solve's tolerance and limit. `fall` is the residual's last ratio."""
        statistics, given = self.request.statistics, self.request.options
        if "ksp_rtol" not in given:
            # Eisenstat and Walker's rule: a step is solved only as closely as it is likely to help.
            loosest = 0.1 if statistics.sweeps_per_digit > 4 else 0.01
            ksp.setTolerances(rtol=float(np.clip(np.nan_to_num(fall**2 / 4), 1e-4, loosest)))
        if "ksp_max_it" not in given:
            ksp.setTolerances(max_it=_TRIAL if statistics.is_trying_multigrid else _SWEEPS)

    def line_search(self, _: Any, y: Any) -> bool:
        """Backtrack on the step −y until the residual grows by at most half, and return True.

        Densities are kept positive if the system needs that. The search is non-monotone, because a
        queue's front moves by about a cell in each step while the residual may grow a little.
        """
        step, density = y.array.reshape(self.state.shape), self.state[..., DENSITY]
        rise = max(1.0, self.system.comm.allreduce(density.max(), MPI.MAX) / 6)
        trial, residual = self._trial, self._residual
        # Full steps can cycle between the two sides of a limiter, and one half step ends that.
        for length in 0.5 ** np.arange(self.since_best in _CYCLING, 7):
            np.multiply(step, -length, out=trial)
            trial += self.state
            if self.system.positive:
                np.clip(trial[..., DENSITY], density / 10, density + rise, out=trial[..., DENSITY])
            self.evaluate(trial, residual)
            if self.system.norm(residual) <= 1.5 * self.norm:
                np.subtract(self.state, trial, out=step)
                self.known = residual
                return True
        step[:], self.stuck = 0, True
        return True

    def monitor(self, snes: Any, iteration: int, norm: float) -> None:
        self.increases = self.increases + 1 if norm > self.norm else 0
        self.stuck |= self.increases >= MAX_INCREASES
        fall, self.norm = norm / self.norm if iteration else 1.0, norm
        if iteration:
            self.record_linear_solve(snes.ksp)
        self.set_forcing_term(snes.ksp, fall)
        self.since_best += 1
        if norm < self.best / 2:
            self.best, self.since_best = norm, 0
        if iteration:
            self.outcome.sweeps = self.jacobian.sweeps
            self.outcome.record("Newton", norm)
            self.request.callback(self.system, self.state)
        if not snes.getConvergedReason() and (self.stuck or self.since_best > MAX_STAGNATION):
            snes.setConvergedReason(PETSc.SNES.ConvergedReason.DIVERGED_LINE_SEARCH)


def newton(system: SpaceTime, state: np.ndarray, request: Request) -> Outcome:
    """Solve the system from the guess in `state`, in place, and return the convergence record."""
    options = DEFAULTS | {
        "snes_atol": request.tolerance,
        "snes_max_it": request.max_iterations,
        "ksp_atol": request.tolerance / 3,
        "ksp_gmres_restart": _RESTARTS[is_large(system, state)],
    }
    with petsc_options(options, request.options, request.options_key) as prefix:
        calls = _Newton(system, state, request, prefix)
        unknown = PETSc.Vec().createWithArray(state, comm=system.comm)
        operator = PETSc.Mat().createPython((unknown.sizes,) * 2, calls.jacobian, system.comm)
        snes = PETSc.SNES().create(system.comm)
        snes.setOptionsPrefix(prefix)
        residual = unknown.duplicate()
        snes.setFunction(calls.function, residual)
        snes.setJacobian(calls.linearise, operator)
        snes.setMonitor(calls.monitor)
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(calls.jacobian)
        snes.setFromOptions()
        snes.setLineSearchPreCheck(calls.line_search)
        snes.solve(None, unknown)
        # PETSc leaves its own norm at 0 after a NaN, and where a type of SNES computes none.
        calls.outcome.residual = calls.final_norm()
        met = calls.outcome.residual <= request.tolerance
        calls.outcome.converged = met and snes.getConvergedReason() > 0
        for item in (snes, operator, unknown, residual):
            item.destroy()
        calls.jacobian.release()
    return calls.outcome
