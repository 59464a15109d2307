"""The Jacobian of a steady system, preconditioned by the LU factors of its sparse part."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fem_mfg.discrete.lowlevel import set_up
from fem_mfg.solvers.options import DIRECT, petsc_options
from fem_mfg.solvers.spacetime import BANDS, MatrixFreeTerm, Refactorisation, SpaceTime


class FactoredJacobian:
    """Has the interface of `Jacobian`, for a steady system, on which incomplete LU is too weak."""

    def __init__(self, system: SpaceTime, weights: np.ndarray, transposed: bool = False):
        self.system, self.weights, self.transposed = system, weights.ravel(), transposed
        self.sweeps = 0
        self._ksp: Any = None
        self._matrix_free: list[MatrixFreeTerm] = []

    def update(
        self,
        state: np.ndarray,
        refactorisation: Refactorisation = Refactorisation.EXACT,
        multigrid: bool = True,
        robust: bool = False,
    ) -> None:
        """Linearise the system at this state and factorise it. The other arguments are ignored."""
        self.release()
        block = self.system.subdomain.whole_matrix(self.system.blocks(state, 0))
        own, diagonal = np.zeros((1, BANDS + 1, *state.shape[1:])), block.getDiagonal()
        self.system.bands(state, own)
        diagonal.array[:] += own[0, 0].ravel()
        block.setDiagonal(diagonal)
        self._block = block.transpose() if self.transposed else block
        self._matrix_free = self.system.matrix_free_terms()
        self._ksp = PETSc.KSP().create(self.system.comm)
        self._ksp.setOperators(self._block)
        with petsc_options(DIRECT | {"mat_mumps_icntl_14": 200}, {}) as prefix:
            set_up(self._ksp, prefix)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self._block.mult(x, y)
        for matrix_free in self._matrix_free:
            y.array[:] += matrix_free(x.array_r, self.transposed)
        y.array[:] *= self.weights

    def apply(self, _: Any, b: Any, x: Any) -> None:
        self.sweeps += 1
        right = b.duplicate()
        right.array[:] = b.array_r / self.weights
        self._ksp.solve(right, x)
        right.destroy()

    def release(self) -> None:
        if self._ksp is not None:
            for item in (self._ksp, self._block, *self._matrix_free):
                item.destroy()
        self._ksp = None
