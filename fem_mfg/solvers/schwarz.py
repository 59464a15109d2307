"""The matrix of one stage, given as blocks on a subdomain, for an iterative or a direct solver."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fem_mfg.discrete.lowlevel import block_matrix
from fem_mfg.discrete.subdomain import Restriction, Subdomain, add_diagonal
from fem_mfg.solvers.options import DIRECT


class Schwarz:
    """A distributed matrix with a restricted additive Schwarz preconditioner, and ILU on each rank.

    PETSc's PCASM would communicate the overlap of every new matrix. This is the context of both a
    Python matrix and a Python preconditioner, for `size` unknowns at each node.
    """

    def __init__(self, subdomain: Subdomain, size: int):
        self._restriction = Restriction(subdomain, size)
        self._part, self._values = block_matrix(subdomain.starts, subdomain.columns, size)
        self._factors = PETSc.PC().create(PETSc.COMM_SELF)
        self._factors.setType("ilu")
        self._factors.setOperators(self._part)

    def attach(self, ksp: Any) -> dict[str, Any]:
        """Make this a solver's operator and preconditioner, and return any options for it."""
        subdomain = self._restriction.subdomain
        sizes = [(len(subdomain.owned) * self._values.shape[-1], None)] * 2
        operator = PETSc.Mat().createPython(sizes, self, subdomain.comm)
        operator.assemble()
        ksp.setOperators(operator)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(self)
        return {}

    def update(self, blocks: np.ndarray, diagonal: np.ndarray) -> None:
        """Set the matrix to these blocks plus a diagonal, which is given at the owned nodes."""
        self._values[:] = blocks
        add_diagonal(self._restriction, self._values, diagonal)
        self._part.stateIncrease()

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._restriction.apply(self._part.mult, x.array_r)

    def apply(self, _: Any, b: Any, x: Any) -> None:
        x.array_w[:] = self._restriction.apply(self._factors.apply, b.array_r)


class Direct:
    """A matrix with the interface of `Schwarz` and a direct solver, for steady equations."""

    def __init__(self, subdomain: Subdomain, size: int):
        self._subdomain, self._restriction = subdomain, Restriction(subdomain, size)
        self._matrix = subdomain.whole_matrix(np.zeros((len(subdomain.columns), size, size)))

    def attach(self, ksp: Any) -> dict[str, Any]:
        ksp.setOperators(self._matrix)
        return DIRECT

    def update(self, blocks: np.ndarray, diagonal: np.ndarray) -> None:
        add_diagonal(self._restriction, blocks, diagonal)
        new = self._subdomain.whole_matrix(blocks)
        new.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        new.destroy()
