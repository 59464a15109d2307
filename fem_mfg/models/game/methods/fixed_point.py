"""Fixed-point iteration between the best response and the density that it leads to."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fem_mfg.discrete.lowlevel import WHOLE_STEPS
from fem_mfg.models.game.system import System
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.solvers.options import petsc_options
from fem_mfg.solvers.outcome import Outcome, Request
from fem_mfg.solvers.spacetime import DENSITY

ANDERSON = {"snes_type": "anderson", "snes_anderson_m": 20, "snes_anderson_beta": 0.05}


def fixed_point(system: System, state: np.ndarray, request: Request, scenario: Scenario) -> Outcome:
    """Solve m = FP(HJB(m)) in place, and return the convergence record.

    The steps are damped, or use Anderson's acceleration if no damping is given. The residual is
    that of Newton's system, at the densities m and the best response to them.
    """
    outcome, damping = Outcome(), scenario.solver.damping
    guess = np.ascontiguousarray(state[..., DENSITY])
    reasons = PETSc.SNES.ConvergedReason

    def defect(_: Any, x: Any, f: Any) -> None:
        densities = x.array_r.reshape(guess.shape)
        state[..., DENSITY] = np.maximum(densities, 0)
        # Early sweeps need not be exact, only well within what remains to be gained.
        tolerance = min(outcome.residual, 1.0) / 100
        system.sweeps.backward(state, tolerance)
        residual = system.error(state)
        outcome.sweeps += 1
        outcome.record("fixed point", residual)
        outcome.converged = residual <= request.tolerance
        request.callback(system, state)
        if not outcome.converged:
            system.sweeps.forward(state, tolerance / len(state))
        f.array[:] = (densities - state[..., DENSITY]).ravel()

    def verdict(*_: Any) -> Any:
        if outcome.converged:
            return reasons.CONVERGED_FNORM_ABS
        if outcome.iterations >= request.max_iterations or not np.isfinite(outcome.residual):
            return reasons.DIVERGED_MAX_IT
        return reasons.CONVERGED_ITERATING

    damped = {**WHOLE_STEPS, "snes_type": "nrichardson", "snes_linesearch_damping": damping}
    limits = {"snes_max_it": request.max_iterations, "snes_max_funcs": 10**9}
    options = (damped if damping else ANDERSON) | limits
    with petsc_options(options, scenario.solver.petsc) as prefix:
        unknown = PETSc.Vec().createWithArray(guess, comm=system.comm)
        snes = PETSc.SNES().create(system.comm)
        snes.setOptionsPrefix(prefix)
        snes.setFunction(defect, unknown.duplicate())
        snes.setFromOptions()
        snes.setConvergenceTest(verdict)
        snes.solve(None, unknown)
        snes.destroy()
    return outcome
