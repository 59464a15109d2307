"""One solve with the transpose of Newton's Jacobian."""

import numpy as np
from firedrake.petsc import PETSc

from fem_mfg.errors import NotConverged
from fem_mfg.solvers.jacobian import linearised
from fem_mfg.solvers.options import petsc_options
from fem_mfg.solvers.spacetime import SpaceTime

_OPTIONS = {"ksp_type": "fgmres", "ksp_rtol": 1e-8, "ksp_atol": 1e-200}
#: The attempts, in order: whether to use multigrid, whether robust factors, and the most sweeps.
_TRIES = (False, False, 30), (True, False, 150), (False, True, 600), (True, True, 600)


def solve_transposed(
    system: SpaceTime, state: np.ndarray, right: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the λ with Jᵀλ = `right` at a state, shaped like it. `weights` scale the residual."""
    found, weighted = np.zeros(state.shape), np.ascontiguousarray(right * weights)
    with petsc_options(_OPTIONS, {}) as prefix:
        jacobian = linearised(system, weights, prefix, transposed=True)
        unknown, known = (
            PETSc.Vec().createWithArray(a, comm=system.comm) for a in (found, weighted)
        )
        operator = PETSc.Mat().createPython((unknown.sizes,) * 2, jacobian, system.comm)
        operator.assemble()
        ksp = PETSc.KSP().create(system.comm)
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(operator)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(jacobian)
        ksp.setFromOptions()
        ksp.setInitialGuessNonzero(True)
        for multigrid, robust, sweeps in _TRIES:
            jacobian.update(state, multigrid=multigrid, robust=robust)
            ksp.setTolerances(max_it=sweeps)
            ksp.solve(known, unknown)
            if converged := ksp.getConvergedReason() > 0:
                break
        for item in (ksp, operator, unknown, known):
            item.destroy()
        jacobian.release()
    if not converged:
        raise NotConverged(
            "The equilibrium was found, but not its adjoint, so there is no gradient. It may be "
            "about to split in two; try more noise or more time.steps"
        )
    return found
