"""The interface of a space-time system, as Newton's method and its preconditioner use it.

A state is an array indexed by stage, owned node, population and kind: `state[n, :, p, VALUE]` is u
and `state[n, :, p, DENSITY]` is m at the time of stage n. A value depends on those of later stages,
and a density on those of earlier ones. The Jacobian has a sparse block for each stage. With a
lumped mass matrix, a few diagonal bands couple the stages; with a consistent one, a `ThetaMethod`.
"""

from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np
from mpi4py import MPI

from fem_mfg.discrete.subdomain import SubdomainPattern

VALUE, DENSITY = 0, 1
#: On how many other stages the equations of one stage depend.
BANDS = 3


class Refactorisation(Enum):
    """Which of the preconditioner's factors to recompute."""

    NONE = auto()
    FINE = auto()  #: those of the fine levels, which similar steps share
    SHARED = auto()  #: those of all levels, shared in the same way
    EXACT = auto()  #: those of all levels, with one set for each step


class MatrixFreeTerm(Protocol):
    """A dense part of one stage's Jacobian, which is applied and never assembled."""

    def __call__(self, x: np.ndarray, transposed: bool) -> np.ndarray:
        """Return its product, or that of its transpose, with a stage's flattened unknowns."""

    def destroy(self) -> None:
        """Free its memory."""


class ThetaMethod(NamedTuple):
    """The coupling of stages whose residual is M(x − z) + F(θx + (1 − θ)z).

    Here x is the stage's own unknowns, and z has the next stage's values and the previous stage's
    densities, or 0 beyond the ends. F is the spatial terms, times the stage's length.
    """

    mass: np.ndarray  #: M, with one number for each entry of the subdomain's pattern
    thetas: np.ndarray  #: θ for each stage


class SpaceTime(Protocol):
    """A system of equations whose unknown is a state, on the ranks of `comm`."""

    comm: Any
    subdomain: SubdomainPattern
    areas: np.ndarray  #: the lumped mass matrix, or a positive diagonal like it, at the owned nodes
    #: Whether it is a steady state, which has a single stage.
    steady: bool = False
    #: Whether the scheme needs positive densities, so that Newton's steps must keep them so.
    positive: bool = True
    #: Whether Newton's method may store the Jacobian in single precision.
    single_precision: bool = True
    #: The coupling in time, if that is not by `bands`. Its Jacobian cannot be transposed.
    theta_method: ThetaMethod | None = None

    def residual(self, state: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` with the residual of both equations at every stage and node."""

    def blocks(self, state: np.ndarray, stage: int) -> np.ndarray:
        """Return the derivative of a stage's spatial terms by its unknowns, on the subdomain."""

    def matrix_free_terms(self) -> list[MatrixFreeTerm]:
        """Return the rest of that derivative, as of the last call of `blocks`."""
        return []

    def bands(self, state: np.ndarray, out: np.ndarray) -> None:
        """Fill `out[n, k]` with the derivative of stage n's time difference by the stage k away."""
        out[:] = 0  # as for a system that has a `theta_method` instead

    def weights(self, state: np.ndarray) -> np.ndarray:
        """Return the row scaling that makes the residual's norm dimensionless."""

    def range_weights(self, state: np.ndarray, steps: int) -> np.ndarray:
        """Return a row scaling from the range of each unknown in this state, for this many steps.

        The norm is then the root mean square of each equation's residual, times the horizon, over
        the range of its unknown. It depends neither on the units nor on the resolution.
        """
        unknowns = state.reshape(-1, 2 * state.shape[2]).T
        extremes = np.array([[one.max(), -one.min()] for one in unknowns])
        self.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        ranges = np.abs(extremes).max(axis=1).reshape(-1, 2)
        ranges[:, VALUE] = extremes[VALUE::2].sum(axis=1) + 1e-3 * ranges[:, VALUE]
        ranges[~(ranges > 1e-12)] = 1.0
        count = self.comm.allreduce(state.size)
        return steps / np.sqrt(count) / (self.areas[:, None, None] * ranges)

    def norm(self, array: np.ndarray) -> float:
        """Return the Euclidean norm, over all ranks, of an array that is shaped like a state."""
        return float(np.sqrt(self.comm.allreduce(np.vdot(array, array))))
