"""One level of the multigrid in time: its blocks, their factors, and its Gauss-Seidel smoother."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from functools import cache, partial, reduce
from itertools import chain, pairwise, product
from typing import Self

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from fem_mfg.discrete.lowlevel import block_matrix
from fem_mfg.discrete.subdomain import Restriction, SubdomainPattern, add_diagonal
from fem_mfg.solvers.factors import IncompleteFactors, ModifiedILU, PetscILU, ilu_pattern
from fem_mfg.solvers.product import band_product, block_product
from fem_mfg.solvers.spacetime import DENSITY, VALUE, SpaceTime, ThetaMethod

#: How many steps of one level make a step of the next.
COARSENING = 4
#: A longer step couples nodes further apart, so its factors need more fill. These are the levels of
#: fill for blocks up to so many times the mass matrix; larger ones get a complete LU. A coarse
#: level may be less exact, and gets the fill of a step that is `COARSENING` times shorter.
_FILL = {5: 0, 12: 1, 40: 2, 150: 4}
#: The mean number of entries in a row for which `_FILL` holds. It is that of P2 on triangles.
_ROW = 11.5
#: The fraction of a row's dropped fill that is added to its pivot. At 1 the factors would be exact
#: for a constant, and so nearly exact for the smooth errors that a sweep carries from step to step.
_RELAXATION = 0.95
#: Where people move many cells in a step, as from an intruder, such factors can be unstable.
#: Robust factors are unmodified, and have this many more levels of fill.
_MORE_FILL = 2
#: Steps share factors only while no entry on their blocks' diagonals differs by this ratio.
_ALIKE = 2


class Workspace:
    """What all levels share: the subdomain, the compiled products, and one matrix of PETSc's.

    That `matrix` holds each block in turn while it is factorised, in its array `values`. A node has
    `size` unknowns, of which the even ones depend on later stages, unless the system is
    `transposed`. The levels store their blocks as `real`, C's "float" or "double". Their factors
    are `robust` or else modified.
    """

    def __init__(
        self,
        subdomain: SubdomainPattern,
        areas: np.ndarray,
        size: int,
        transposed: bool,
        real: str,
        robust: bool = False,
    ):
        self.areas, self.robust = areas, robust
        self.subdomain, self.size, self.dtype = subdomain, size, np.dtype(real[0])
        self.restriction, self.even = Restriction(subdomain, size), -1 if transposed else 1
        self.matrix, self.values = block_matrix(subdomain.starts, subdomain.columns, size)
        #: What the products add to.
        self.out = np.zeros(len(subdomain.owned) * size)
        self._pattern = cache(partial(ilu_pattern, subdomain.starts, subdomain.columns))
        rows = subdomain.owners, subdomain.starts.view(np.uint32), subdomain.columns.view(np.uint32)
        self._multiply = partial(
            block_product(size, self.dtype), *rows, self.restriction.values, self.out
        )

    def add_product(self, blocks: np.ndarray, x: np.ndarray, factor: float = 1.0) -> None:
        """Add `factor` times the product of a matrix with one step's owned values to `out`."""
        self.restriction.spread(x)
        self._multiply(blocks, factor)

    def fill(self, sizes: np.ndarray, step_ratio: float) -> float:
        """Return the levels of fill for owned rows of these sizes, or infinity for a full LU."""
        stiffness = np.sort(sizes / self.areas)[3 * len(sizes) // 4] / step_ratio
        fill = next((fill for most, fill in _FILL.items() if not stiffness > most), math.inf)
        return fill + _MORE_FILL * self.robust

    def factors(self, fill: float, prefix: str) -> IncompleteFactors:
        """Return new factors for the matrix. They are PETSc's own if any option has this prefix."""
        if fill == math.inf or PETSc.Options(prefix).getAll():
            return PetscILU(self.matrix, fill, prefix)
        given = self.subdomain.starts, self.subdomain.columns, self.values
        return ModifiedILU(
            given, self._pattern(int(fill)), self.dtype, 0.0 if self.robust else _RELAXATION
        )

    def destroy(self) -> None:
        self.restriction.destroy()
        self.matrix.destroy()


class TimeLevel(ABC):
    """A matrix with a sparse block for each step; a subclass has the coupling between the steps.

    Each rank factorises its subdomain's part of a block, which is restricted additive Schwarz.
    `right` is the right-hand side of the next sweep.
    """

    def __init__(self, work: Workspace, steps: int, prefix: str, finest: bool):
        self._work, self._prefix, self._finest = work, prefix, finest
        self.blocks = np.empty((steps, *work.values.shape), work.dtype)
        self.right = np.empty((steps, len(work.out)))
        #: The factors by their fill, and those that serve each step.
        self.factors: dict[float, list[IncompleteFactors]] = defaultdict(list)
        self._serving: list[IncompleteFactors] = []

    @abstractmethod
    def coarser(self, steps: int, prefix: str) -> Self:
        """Return the next level, whose entries `merge` will set."""

    @abstractmethod
    def merge(self, finer: Self) -> None:
        """Set this level to a finer one's coarse operator, for a prolongation by constants."""

    @abstractmethod
    def load_coupling(self, system: SpaceTime, state: np.ndarray) -> None:
        """Store the derivative of the system's time differences at this state."""

    @abstractmethod
    def add_mass(self, step: int) -> None:
        """Add the derivative of a step's difference in time by its own unknowns to its block."""

    @abstractmethod
    def row(self, step: int, x: np.ndarray) -> np.ndarray:
        """Return one step of the product with a contiguous x, in the workspace's `out`."""

    @abstractmethod
    def _relax(self, step: int, change: np.ndarray, side: int, damping: float) -> np.ndarray:
        """Return the inverse of a step's block, applied to `out` plus the coupling's product.

        That product is with the `change` of the earlier steps if `side` is −1, or of the later.
        """

    @abstractmethod
    def _row_sizes(self) -> np.ndarray:
        """Return the size of each owned row of the value's equation, in the workspace's matrix."""

    def factorise(self, sharing: int, most_fill: float) -> None:
        """Factorise the mean block of each run of up to `sharing` similar steps."""
        work, spare, self._serving = self._work, self.factors, []
        self.factors = defaultdict(list)
        for start, end in pairwise(self._runs(sharing)):
            np.multiply(reduce(np.add, self.blocks[start:end]), 1 / (end - start), out=work.values)
            work.matrix.stateIncrease()
            fill = min(work.fill(self._row_sizes(), 1 if self._finest else COARSENING), most_fill)
            factor = spare[fill].pop() if spare[fill] else work.factors(fill, self._prefix)
            factor.factorise()
            self.factors[fill].append(factor)
            self._serving += [factor] * (end - start)
        for factor in chain(*spare.values()):
            factor.destroy()

    def _runs(self, longest: int) -> list[int]:
        """Return the boundaries of the runs of similar steps. The two end steps run alone."""
        steps, subdomain = len(self.blocks), self._work.subdomain
        if longest == 1 or steps < 3:
            return list(range(steps + 1))
        jumps, last = np.empty(steps - 1), None
        for step in range(steps - 1):
            corners = self.blocks[step].take(subdomain.diagonal, axis=0)
            sizes = np.abs(corners.diagonal(axis1=1, axis2=2)) + 1e-300
            ratios = sizes / (sizes if last is None else last)
            jumps[step], last = max(ratios.max(), 1 / ratios.min()), sizes
        # Ranks that differed in their runs would wait for each other.
        subdomain.comm.Allreduce(MPI.IN_PLACE, jumps, MPI.MAX)
        starts = [0, 1]
        for step in range(2, steps - 1):
            if step - starts[-1] == longest or jumps[starts[-1] + 1 : step + 1].prod() > _ALIKE:
                starts.append(step)
        return [*starts, steps - 1, steps]

    def solve(self, step: int, right: np.ndarray) -> np.ndarray:
        """Return the product with one block's approximate inverse, valid until the next call."""
        return self._work.restriction.apply(self._serving[step].apply, right)

    def smooth(self, x: np.ndarray, damping: float, from_zero: bool = False) -> None:
        """Improve x by a symmetric Gauss-Seidel sweep, or set it `from_zero`, using up `right`.

        `damping` is the fraction of a step's correction that the sweep passes on to the next step.
        """
        change, out = self.right, self._work.out
        for step in range(len(x)):
            if from_zero:
                x[step] = 0
                np.negative(self.right[step], out=out)
            else:
                np.subtract(self.row(step, x), self.right[step], out=out)
            np.negative(self._relax(step, change, -1, damping), out=change[step])
        for step in reversed(range(len(x))):
            if step + 1 < len(x):
                out[:] = 0
                change[step] -= self._relax(step, change, 1, damping)
            x[step] += change[step]

    def destroy(self) -> None:
        for factor in chain(*self.factors.values()):
            factor.destroy()


class BandedLevel(TimeLevel):
    """A level whose steps are coupled by `depth` diagonal bands, as a lumped mass matrix gives.

    `bands[n, 0]` is added to the block's diagonal as that is made.
    """

    def __init__(self, work: Workspace, steps: int, prefix: str, depth: int):
        super().__init__(work, steps, prefix, finest=depth > 1)
        self.bands = np.zeros((steps, depth + 1, len(work.out)), work.dtype)
        self._couple = partial(band_product(work.dtype), work.even, work.out)

    def coarser(self, steps: int, prefix: str) -> Self:
        return type(self)(self._work, steps, prefix, depth=1)

    def merge(self, finer: Self) -> None:
        """Set this level to the Galerkin coarse operator of a finer one."""
        self.bands[:] = 0
        for place, band, odd in product(
            range(COARSENING), range(1, finer.bands.shape[1]), range(2)
        ):
            beyond = not 0 <= place + band * self._work.even * (-1) ** odd < COARSENING
            entries = finer.bands[place::COARSENING, band, odd::2]
            self.bands[: len(entries), int(beyond), odd::2] += entries
        for step, block in enumerate(self.blocks):
            finer.blocks[step * COARSENING : (step + 1) * COARSENING].sum(axis=0, out=block)
            self.add_mass(step)

    def load_coupling(self, system: SpaceTime, state: np.ndarray) -> None:
        system.bands(state, self.bands.reshape(len(state), -1, *state.shape[1:]))
        if self._work.even > 0:
            return
        # In the transpose, each entry is at the stage that it reached. Those that wrap are 0.
        for band in range(1, self.bands.shape[1]):
            for odd, shift in enumerate((band, -band)):
                self.bands[:, band, odd::2] = np.roll(self.bands[:, band, odd::2], shift, axis=0)

    def add_mass(self, step: int) -> None:
        add_diagonal(self._work.restriction, self.blocks[step], self.bands[step, 0])

    def row(self, step: int, x: np.ndarray) -> np.ndarray:
        self._work.out[:] = 0
        self._work.add_product(self.blocks[step], x[step])
        self._couple(self.bands[step], x, step, 1.0, 1.0)
        return self._work.out

    def _relax(self, step: int, change: np.ndarray, side: int, damping: float) -> np.ndarray:
        self._couple(self.bands[step], change, step, damping * (side < 0), damping * (side > 0))
        return self.solve(step, self._work.out)

    def _row_sizes(self) -> np.ndarray:
        """Return the diagonal, which in an upwind scheme holds both diffusion and transport."""
        subdomain = self._work.subdomain
        return self._work.values[subdomain.diagonal[subdomain.owned], VALUE, VALUE]


class ThetaLevel(TimeLevel):
    """A level whose steps are coupled by a `ThetaMethod`, with a consistent mass matrix M.

    With its block B = M + θF′ and c = (1 − θ)/θ, a step's row is B(x + cz) − (1 + c)Mz, so the
    coupling needs no second block for each step.
    """

    def __init__(self, work: Workspace, method: ThetaMethod, prefix: str, finest: bool = True):
        assert work.even > 0, "a theta method is not transposed"
        super().__init__(work, len(method.thetas), prefix, finest)
        self._method, self._explicit = method, 1 / method.thetas - 1
        self._mass = (method.mass[:, None, None] * np.eye(work.size)).astype(work.dtype)

    def coarser(self, steps: int, prefix: str) -> Self:
        method = self._method._replace(thetas=np.ones(steps))
        return type(self)(self._work, method, prefix, finest=False)

    def merge(self, finer: Self) -> None:
        """Set this level to the backward Euler method, with the sum of each group's F′."""
        self.blocks[:] = self._mass
        for step, (block, theta) in enumerate(zip(finer.blocks, finer._method.thetas, strict=True)):
            self.blocks[step // COARSENING] += (block - self._mass) / float(theta)

    def load_coupling(self, system: SpaceTime, state: np.ndarray) -> None:
        """Do nothing, since the coupling does not depend on the state."""

    def add_mass(self, step: int) -> None:
        self.blocks[step] += self._mass

    def _beside(self, step: int, x: np.ndarray, *sides: int) -> np.ndarray:
        """Return a step's z: earlier densities for the side −1, and later values for 1."""
        z = np.zeros(x.shape[1])
        for side in sides:
            if 0 <= step + side < len(x):
                kind = VALUE if side > 0 else DENSITY
                z[kind::2] = x[step + side, kind::2]
        return z

    def row(self, step: int, x: np.ndarray) -> np.ndarray:
        work, z, explicit = self._work, self._beside(step, x, -1, 1), self._explicit[step]
        work.out[:] = 0
        work.add_product(self.blocks[step], x[step] + explicit * z)
        work.add_product(self._mass, z, -1 - explicit)
        return work.out

    def _relax(self, step: int, change: np.ndarray, side: int, damping: float) -> np.ndarray:
        # B⁻¹Bcz is taken as cz. Through inexact factors, stiff modes would grow from step to step.
        # Nor is it damped, since those modes alternate in time, and no coarser level sees them.
        z, explicit = self._beside(step, change, side), self._explicit[step]
        self._work.add_product(self._mass, z, -damping - explicit)
        return self.solve(step, self._work.out) + explicit * z

    def _row_sizes(self) -> np.ndarray:
        """Return each row's 1-norm, since Galerkin's transport adds nothing to the diagonal.

        The norm is scaled down for a denser pattern, whose factors keep more at each level of fill.
        """
        subdomain, entries = self._work.subdomain, np.abs(self._work.values[:, VALUE, VALUE])
        density = len(entries) / len(subdomain.numbers) / _ROW
        return np.add.reduceat(entries, subdomain.starts[:-1])[subdomain.owned] / density**2
