"""What Newton's method and its preconditioner ask of a system over all of space and time.

A state is an array indexed by stage, owned node, population and kind: `state[n, :, p, VALUE]` is u
and `state[n, :, p, DENSITY]` is m at the time of stage n. The unknowns of one stage meet those of
the others only through the lumped mass matrix, a value those of later stages and a density those of
earlier ones. So the Jacobian is a sparse block for each stage, and a few diagonal bands.
"""

from enum import Enum, auto
from typing import Any, Protocol

import numpy as np

from fem_mfg.discrete.subdomain import Subdomain

VALUE, DENSITY = 0, 1
#: How many other stages an equation of one stage reaches.
BANDS = 3


class Renewal(Enum):
    """Which of a preconditioner's factors to make anew."""

    NONE = auto()
    FINE = auto()  #: those of the short steps, with like steps sharing theirs
    SHARED = auto()  #: all, in the same way
    EXACT = auto()  #: all, and each step's own


class Reach(Protocol):
    """A part of one stage's derivative that joins far-off nodes, and so is no sparse matrix."""

    def __call__(self, x: np.ndarray, transposed: bool) -> np.ndarray:
        """Its product, or that of its transpose, with a stage's flattened unknowns."""

    def destroy(self) -> None:
        """Free its memory."""


class SpaceTime(Protocol):
    """A system of equations whose unknown is a state, on the ranks of `comm`."""

    comm: Any
    subdomain: Subdomain
    areas: np.ndarray  #: the lumped mass matrix, at the owned nodes
    #: Whether it is a single stage with no end, which is to say a steady state.
    endless: bool = False

    def residual(self, state: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` with the residual of both equations at every stage and node."""

    def blocks(self, state: np.ndarray, stage: int) -> np.ndarray:
        """The subdomain's part of the derivative of a stage's spatial terms by its unknowns."""

    def reaches(self) -> list[Reach]:
        """The rest of that derivative, for the stage and the state of the last `blocks`."""
        return []

    def bands(self, state: np.ndarray, out: np.ndarray) -> None:
        """Fill `out[n, k]` with the derivative of stage n's time difference by the stage k away."""

    def weights(self, state: np.ndarray) -> np.ndarray:
        """Factors on a stage's residual that make the norm of the whole a pure number."""

    def norm(self, array: np.ndarray) -> float:
        """The Euclidean norm, over all ranks, of an array that is shaped like a state."""
        return float(np.sqrt(self.comm.allreduce(np.vdot(array, array))))
