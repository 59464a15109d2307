"""The space-time Jacobian as a PETSc operator, and its preconditioner: multigrid in time.

Eliminating the density leaves an equation that is elliptic in space and time together. A sweep of
Gauss-Seidel, forward and back over the steps, therefore only smooths the error in time, and alone
it needs ever more iterations as a queue grows longer. Merging steps gives the same system with a
longer step, which removes the smooth error, and the count stays level. But where people hardly mind
each other a sweep is nearly exact, and merged steps suit a fast, narrow crowd so badly that they
spoil it. So the coarser levels are used only where they prove to pay.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from fem_mfg.solvers.direct import Factored
from fem_mfg.solvers.levels import MERGED, BandedLevel, ThetaLevel, TimeLevel, Workspace
from fem_mfg.solvers.spacetime import BANDS, Reach, Renewal, SpaceTime

#: How many steps may share their factors, on the finest level and the next ones.
_SHARING = 8, 8, 4
#: How many levels count as fine. The others' factors cost the most, and age the least.
_FINE = 2
#: How much of a change a sweep of the multigrid passes on to the next step. At 1 it would amplify
#: slow errors, by up to the number of steps; those are the coarser levels' work.
_MEMORY = 0.9
#: From this many unknowns times populations on, the solver spends some time to save memory.
LARGE = 4_000_000
#: The most levels of fill that it then uses. The work of finding their pattern grows as the cube.
_LEAN_FILL = 9


class Jacobian:
    """The context of both a Python matrix and a Python preconditioner in PETSc.

    Its rows are scaled by `weights`, which are those of one step or of all. The preconditioner
    leaves out the system's reaches, which smooth what they act on. If it may be `rounded`, as for
    a Newton step, whose error the next one mends, its blocks are stored in single precision.
    """

    def __init__(
        self,
        system: SpaceTime,
        weights: np.ndarray,
        prefix: str,
        transposed: bool = False,
        rounded: bool = False,
    ):
        self.system, self.prefix, self.transposed = system, prefix, transposed
        self._real = "float" if rounded else "double"
        self.weights = weights.reshape(-1, np.prod(weights.shape[-3:]))
        self._reaches: list[list[Reach]] = []
        self.levels: list[TimeLevel] = []
        self.sweeps, self._multigrid = 0, False

    def update(
        self,
        state: np.ndarray,
        renewal: Renewal = Renewal.EXACT,
        multigrid: bool = True,
        robust: bool = False,
    ) -> None:
        """Linearise the system at this state, and renew so much of the preconditioner.

        `robust` factors cost more, and serve where the usual ones have failed.
        """
        if not self.levels or robust != self._work.robust:
            self.release()
            self._allocate(state.shape, robust)
            renewal = Renewal.SHARED if renewal is Renewal.NONE else renewal
        self._drop_reaches()
        finest = self.levels[0]
        finest.load_coupling(self.system, state)
        for step, blocks in enumerate(finest.blocks):
            with np.errstate(over="ignore"):  # the step then fails, and Newton's method says so
                blocks[:] = self.system.blocks(state, step)
            finest.add_mass(step)
            self._reaches.append(self.system.reaches())
            if self.transposed:
                self.system.subdomain.transpose(blocks)
        if multigrid and not self._multigrid and renewal is not Renewal.EXACT:
            renewal = Renewal.SHARED
        self._multigrid, steps = multigrid, len(self.levels[-1].blocks)
        while multigrid and steps > 1:
            steps, prefix = -(-steps // MERGED), f"{self.prefix}level_{len(self.levels)}_"
            self.levels.append(self.levels[-1].coarser(steps, prefix))
        if renewal is not Renewal.NONE:
            levels = self.levels[
                : 1 if not multigrid else _FINE if renewal is Renewal.FINE else None
            ]
            for finer, level in pairwise(levels):
                level.merge(finer)
            lean = is_large(self.system, state)
            for depth, level in enumerate(levels):
                shared = (lean or renewal is not Renewal.EXACT) and depth < len(_SHARING)
                most_fill = min(3**depth, _LEAN_FILL) if lean else math.inf
                level.factorise(_SHARING[depth] if shared else 1, most_fill)

    def _drop_reaches(self) -> None:
        while self._reaches:
            for reach in self._reaches.pop():
                reach.destroy()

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
        unknown, product = self._by_step(x.array_r), self._by_step(y.array)
        for step in range(len(product)):
            row = self.levels[0].row(step, unknown)
            for reach in self._reaches[step]:
                row += reach(unknown[step], self.transposed)
            np.multiply(row, self.weights[step % len(self.weights)], out=product[step])

    def apply(self, _: Any, b: Any, x: Any) -> None:
        self.sweeps += 1
        np.divide(self._by_step(b.array_r), self.weights, out=self.levels[0].right)
        if self._multigrid:
            self._cycle(0, self._by_step(x.array))
        else:
            self.levels[0].smooth(self._by_step(x.array), 1.0, from_zero=True)

    def _cycle(self, depth: int, x: np.ndarray) -> None:
        level = self.levels[depth]
        if len(x) == 1:
            x[0] = level.solve(0, level.right[0])
            return
        for step, merged in enumerate(self.levels[depth + 1].right):
            level.right[step * MERGED : (step + 1) * MERGED].sum(axis=0, out=merged)
        self._cycle(depth + 1, x[: len(self.levels[depth + 1].right)])
        for step in reversed(range(1, len(x))):
            x[step] = x[step // MERGED]
        level.smooth(x, _MEMORY)

    def release(self) -> None:
        """Free the memory now: in parallel, PETSc would put that off indefinitely."""
        self._drop_reaches()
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
    rounded: bool = False,
) -> Jacobian | Factored:
    """Return the kind of Jacobian that suits a system."""
    if system.endless:
        return Factored(system, weights, transposed)
    return Jacobian(system, weights, prefix, transposed, rounded)
