"""The equations of one stage on a user's space, compiled, and the values at its exits."""

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from fem_mfg.discrete.lowlevel import Assembled, owned, put
from fem_mfg.discrete.subdomain import AlgebraicSubdomain
from fem_mfg.errors import InputError
from fem_mfg.models.galerkin.checks import exit_nodes
from fem_mfg.models.galerkin.data import DataReader
from fem_mfg.models.galerkin.equations import fokker_planck, hamilton_jacobi_bellman
from fem_mfg.solvers.spacetime import DENSITY, VALUE

#: The kinds of stage: a step, and the projection of the data at either end of the horizon.
STEP, END = range(2)
#: The advice when a term is no number.
NOT_FINITE = (
    "look for a division by 0, or a root or logarithm of a negative number. Galerkin's density can "
    "dip below 0, so write ln(max_value(m, 0) + 0.01), and sqrt(dot(p, p) + 1e-6) for |p|"
)


class StageForms:
    """The residual and the Jacobian of each kind of stage, for the values that `load` gives.

    The forms see (u, m) within the stage, and the `change` of each over it, in its own direction
    of time. `viscosity` is a diffusion that continuation adds to the game's.
    """

    def __init__(self, space: Any, data: Mapping[str, Any], exits: Mapping[Any, Any]):
        self.space, self.comm, mesh = space, space.comm, space.mesh()
        pairs = fd.VectorFunctionSpace(mesh, space.ufl_element(), dim=2)
        self._unknowns, self._change = fd.Function(pairs), fd.Function(pairs)
        self._time, self._width, self._viscosity = (fd.Constant(0.0) for _ in range(3))
        self.reader = DataReader(self._unknowns, self._time)
        self.game = game = self.reader.game(data)
        self._exits = [
            (exit_nodes(space, marker), self.reader.scalar(value, "exits"))
            for marker, value in exits.items()
        ]
        #: The owned nodes on exits, where both fields are given.
        self.fixed = np.unique(np.concatenate([np.empty(0, int), *(e[0] for e in self._exits)]))
        #: Whether the data alone determine the head count.
        self.closed = not (exits or any(self.reader.depends(game.source, n) for n in "mp"))

        # UFL's own estimate of the degree soars with each exponential or quotient in the data.
        degree = int(np.max(space.ufl_element().degree()))
        self.dx, finer = (fd.dx(mesh, degree=2 * degree + more) for more in (1, 6))
        (u, m), test = self._unknowns, fd.TestFunction(pairs)
        added = self._viscosity * ufl.Identity(len(game.p))
        noisier, rate = game._replace(diffusion=game.diffusion + added), self._change / self._width
        backward = hamilton_jacobi_bellman(noisier, u, -rate[VALUE], test[VALUE])
        forward = fokker_planck(noisier, m, rate[DENSITY], test[DENSITY])
        # One form serves both ends, since compiling takes longer than a small solve.
        terminal = ufl.conditional(self._time > 0, game.terminal_cost, 0)
        initial = ufl.conditional(self._time > 0, 0, game.initial_density)
        forms = (
            self._width * (backward + forward) * self.dx,
            ufl.dot(self._change - ufl.as_vector([terminal, initial]), test) * finer,
        )
        self._residuals = [Assembled(form) for form in forms]
        varying = [STEP, END] if self.reader.depends(game.terminal_cost, "m") else [STEP]
        self._jacobians = {
            kind: Assembled(fd.derivative(forms[kind], self._unknowns), mat_type="baij")
            for kind in varying
        }
        self._set_mass(fd.assemble(fd.TrialFunction(space) * fd.TestFunction(space) * self.dx))

    def _set_mass(self, mass: Any) -> None:
        self._mass = mass.petscmat
        self.subdomain = AlgebraicSubdomain(self._mass, self.comm)
        starts, columns, entries = self._mass.getValuesCSR()
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        diagonal = columns == rows + self._mass.getOwnershipRange()[0]
        #: The integral of each owned node's basis function, and the measure of the domain.
        self.integrals = np.bincount(rows, entries)
        self.volume = self.comm.allreduce(self.integrals.sum())
        #: A positive lumping of the mass matrix; beyond degree 1, its rows' sums can be 0.
        self.areas = entries[diagonal] * self.volume / self.comm.allreduce(entries[diagonal].sum())
        self._in_exit = np.isin(rows, self.fixed)
        self._exit_diagonal = np.flatnonzero(self._in_exit & diagonal)
        #: The mass matrix on the subdomain, without the rows of exits.
        self.mass = self.subdomain.fetch(np.where(self._in_exit, 0.0, entries))
        # PETSc lists a row of blocks as two plain rows, and a block is wanted by columns.
        first, lengths = 2 * (np.arange(len(rows)) + starts[rows]), 2 * np.diff(starts)[rows]
        self._as_blocks = first[:, None, None] + [[0], [1]] + lengths[:, None, None] * [0, 1]

    def load(self, time: float, width: float, viscosity: float, unknowns: np.ndarray) -> None:
        """Give the forms a stage's time and length, and (u, m) within it at the owned nodes."""
        put(self._time, time)
        put(self._width, width)
        put(self._viscosity, viscosity)
        put(self._unknowns, unknowns)

    def residual(self, kind: int, change: np.ndarray | float) -> np.ndarray:
        """Return both equations at the owned nodes, valid until the next call."""
        put(self._change, change)
        return self._residuals[kind].vector()

    def blocks(self, kind: int, factor: float) -> np.ndarray:
        """Return a factor times the derivative by (u, m) on the subdomain, but for exits' rows."""
        if kind in self._jacobians:
            blocks = self._jacobians[kind].matrix().getValuesCSR()[2].take(self._as_blocks)
            blocks *= factor
        else:
            blocks = np.zeros(self._as_blocks.shape)
        if len(self.fixed):
            blocks[self._in_exit] = 0
            blocks[self._exit_diagonal] = self.areas[self.fixed, None, None] * np.eye(2)
        return self.subdomain.fetch(blocks)

    def impose(self, fields: np.ndarray, times: np.ndarray) -> None:
        """Give the exits their values, in fields that are indexed by time, node and kind."""
        fields[:, self.fixed, DENSITY], scratch = 0, fd.Function(self.space)
        for nodes, value in self._exits:
            varies = self.reader.depends(value, "t")
            for index, time in enumerate(times):
                if varies or not index:
                    put(self._time, time)
                    scratch.interpolate(value)
                fields[index, nodes, VALUE] = owned(scratch)[nodes]
            self._require_finite(fields[:, nodes, VALUE], "exits")

    def standing(self, horizon: float) -> np.ndarray:
        """Return the projections of the terminal cost and the initial density, by node and kind."""
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOperators(self._mass)
        ksp.setType("cg")
        ksp.pc.setType("jacobi")
        ksp.setTolerances(rtol=1e-12, max_it=500)
        found, right = self._mass.createVecs()
        pair = np.zeros((len(self.areas), 2))
        for kind, time, key in (DENSITY, 0.0, "initial_density"), (VALUE, horizon, "terminal_cost"):
            self.load(time, 0.0, 0.0, pair)
            right.array[:] = -self.residual(END, 0.0)[:, kind]
            self._require_finite(right.array_r, key)
            ksp.solve(right, found)
            pair[:, kind] = found.array_r
        ksp.destroy()
        if self.comm.allreduce(self.integrals @ pair[:, DENSITY]) < 0:
            raise InputError("has a negative integral; a density is at least 0", "initial_density")
        return pair

    def _require_finite(self, values: np.ndarray, key: str) -> None:
        if self.comm.allreduce(not np.isfinite(values).all()):
            raise InputError(f"is not finite everywhere; {NOT_FINITE}", key)
