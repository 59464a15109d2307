"""The space-time Jacobian as a PETSc operator, and its preconditioner: multigrid in time.

Eliminating the density leaves an equation that is elliptic in space and time together. A sweep of
Gauss-Seidel, forward and back over the steps, therefore only smooths the error in time, and alone
it needs ever more iterations as a queue grows longer. Merging steps gives the same system with a
longer step, which removes the smooth error, and the count stays level. But with weak coupling a
sweep is nearly exact, and for a fast, narrow crowd the coarse correction is so poor that it does
harm. So the coarser levels are used only if they are measured to save work.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from fem_mfg.solvers.direct import FactoredJacobian
from fem_mfg.solvers.levels import COARSENING, BandedLevel, ThetaLevel, TimeLevel, Workspace
from fem_mfg.solvers.spacetime import BANDS, MatrixFreeTerm, Refactorisation, SpaceTime

#: How many steps may share their factors, on the finest level and the next ones.
_SHARING = 8, 8, 4
#: How many levels count as fine. The factors of the others cost the most and change the least.
_FINE = 2
#: The fraction of a step's correction that the smoother passes on to the next step. At 1 it would
#: amplify errors that are smooth in time, by up to the number of steps.
_DAMPING = 0.9
#: From this many unknowns times populations on, the solver trades time for memory.
LARGE = 4_000_000
#: The most levels of fill in such a system. The work of finding their pattern grows as the cube.
_LEAN_FILL = 9


class Jacobian:
    """The context of both a Python matrix and a Python preconditioner in PETSc.

    Its rows are scaled by `weights`, which are given for one step or for all. The preconditioner
    omits the system's matrix-free terms, which are smoothing operators. Blocks in
    `single_precision` suffice for a Newton step, because the next step corrects their error.
    """

    def __init__(
        self,
        system: SpaceTime,
        weights: np.ndarray,
        prefix: str,
        transposed: bool = False,
        single_precision: bool = False,
    ):
        self.system, self.prefix, self.transposed = system, prefix, transposed
        self._real = "float" if single_precision else "double"
        self.weights = weights.reshape(-1, np.prod(weights.shape[-3:]))
        self._matrix_free: list[list[MatrixFreeTerm]] = []
        self.levels: list[TimeLevel] = []
        self.sweeps, self._multigrid = 0, False

    def update(
        self,
        state: np.ndarray,
        refactorisation: Refactorisation = Refactorisation.EXACT,
        multigrid: bool = True,
        robust: bool = False,
    ) -> None:
        """Linearise the system at this state, and refactorise this part of the preconditioner.

        `robust` factors cost more, and are for systems on which the modified ones have failed.
        """
        if not self.levels or robust != self._work.robust:
            self.release()
            self._allocate(state.shape, robust)
            refactorisation = (
                Refactorisation.SHARED
                if refactorisation is Refactorisation.NONE
                else refactorisation
            )
        self._drop_matrix_free()
        finest = self.levels[0]
        finest.load_coupling(self.system, state)
        for step, blocks in enumerate(finest.blocks):
            with np.errstate(over="ignore"):  # the step then fails, and Newton's method says so
                blocks[:] = self.system.blocks(state, step)
            finest.add_mass(step)
            self._matrix_free.append(self.system.matrix_free_terms())
            if self.transposed:
                self.system.subdomain.transpose(blocks)
        if multigrid and not self._multigrid and refactorisation is not Refactorisation.EXACT:
            refactorisation = Refactorisation.SHARED
        self._multigrid, steps = multigrid, len(self.levels[-1].blocks)
        while multigrid and steps > 1:
            steps, prefix = -(-steps // COARSENING), f"{self.prefix}level_{len(self.levels)}_"
            self.levels.append(self.levels[-1].coarser(steps, prefix))
        if refactorisation is not Refactorisation.NONE:
            levels = self.levels[
                : 1 if not multigrid else _FINE if refactorisation is Refactorisation.FINE else None
            ]
            for finer, level in pairwise(levels):
                level.merge(finer)
            lean = is_large(self.system, state)
            for depth, level in enumerate(levels):
                shared = (lean or refactorisation is not Refactorisation.EXACT) and depth < len(
                    _SHARING
                )
                most_fill = min(3**depth, _LEAN_FILL) if lean else math.inf
                level.factorise(_SHARING[depth] if shared else 1, most_fill)

    def _drop_matrix_free(self) -> None:
        while self._matrix_free:
            for matrix_free in self._matrix_free.pop():
                matrix_free.destroy()

    def _allocate(self, shape: tuple[int, ...], robust: bool) -> None:
        system, size = self.system, math.prod(shape[2:])
        self._work: Workspace = Workspace(
            system.subdomain, system.areas, size, self.transposed, self._real, robust
        )
        prefix = f"{self.prefix}level_0_"
        if system.theta_method:
            self.levels.append(ThetaLevel(self._work, system.theta_method, prefix))
        else:
            self.levels.append(BandedLevel(self._work, shape[0], prefix, BANDS))

    def _by_step(self, array: np.ndarray) -> np.ndarray:
        return array.reshape(len(self.levels[0].blocks), -1)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        """Set y to the scaled Jacobian times x. PETSc calls this."""
        unknown, product = self._by_step(x.array_r), self._by_step(y.array)
        for step in range(len(product)):
            row = self.levels[0].row(step, unknown)
            for matrix_free in self._matrix_free[step]:
                row += matrix_free(unknown[step], self.transposed)
            np.multiply(row, self.weights[step % len(self.weights)], out=product[step])

    def apply(self, _: Any, b: Any, x: Any) -> None:
        """Set x to the preconditioner applied to b. PETSc calls this."""
        self.sweeps += 1
        np.divide(self._by_step(b.array_r), self.weights, out=self.levels[0].right)
        if self._multigrid:
            self._cycle(0, self._by_step(x.array))
        else:
            self.levels[0].smooth(self._by_step(x.array), 1.0, from_zero=True)

    def _cycle(self, depth: int, x: np.ndarray) -> None:
        """Set x by one V-cycle from this level down, with post-smoothing only."""
        level = self.levels[depth]
        if len(x) == 1:
            x[0] = level.solve(0, level.right[0])
            return
        for step, merged in enumerate(self.levels[depth + 1].right):
            level.right[step * COARSENING : (step + 1) * COARSENING].sum(axis=0, out=merged)
        self._cycle(depth + 1, x[: len(self.levels[depth + 1].right)])
        for step in reversed(range(1, len(x))):
            x[step] = x[step // COARSENING]
        level.smooth(x, _DAMPING)

    def release(self) -> None:
        """Free the memory now, since in parallel PETSc would defer that indefinitely."""
        self._drop_matrix_free()
        if self.levels:
            self._work.destroy()
        while self.levels:
            self.levels.pop().destroy()


def is_large(system: SpaceTime, state: np.ndarray) -> bool:
    """Return whether the solver should spend time to save memory. All ranks call this."""
    return system.comm.allreduce(state.size) * state.shape[2] >= LARGE


def linearised(
    system: SpaceTime,
    weights: np.ndarray,
    prefix: str,
    transposed: bool = False,
    single_precision: bool = False,
) -> Jacobian | FactoredJacobian:
    """Return the kind of Jacobian that suits a system."""
    if system.steady:
        return FactoredJacobian(system, weights, transposed)
    return Jacobian(system, weights, prefix, transposed, single_precision)
