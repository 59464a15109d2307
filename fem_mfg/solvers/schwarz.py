"""The matrix of one stage, given as blocks on a subdomain, for an iterative or a direct solver."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from fem_mfg.discrete.lowlevel import block_matrix
from fem_mfg.discrete.subdomain import Subdomain, Window, add_diagonal
from fem_mfg.solvers.options import DIRECT


class Schwarz:
    """Each rank holds its subdomain's part, and preconditions by its incomplete factors.

    PETSc's PCASM would send every new matrix's margin between the ranks. This is the context of
    both a Python matrix and a Python preconditioner, for `size` unknowns at each node.
    """

    def __init__(self, subdomain: Subdomain, size: int):
        self._window = Window(subdomain, size)
        self._part, self._values = block_matrix(subdomain.starts, subdomain.columns, size)
        self._factors = PETSc.PC().create(PETSc.COMM_SELF)
        self._factors.setType("ilu")
        self._factors.setOperators(self._part)

    def attach(self, ksp: Any) -> dict[str, Any]:
        """Make this a solver's operator and preconditioner, and return any options for it."""
        subdomain = self._window.subdomain
        sizes = [(len(subdomain.owned) * self._values.shape[-1], None)] * 2
        operator = PETSc.Mat().createPython(sizes, self, subdomain.comm)
        operator.assemble()
        ksp.setOperators(operator)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(self)
        return {}

    def update(self, blocks: np.ndarray, diagonal: np.ndarray) -> None:
        """Become the sum of these blocks and of a diagonal, which is given at the owned nodes."""
        self._values[:] = blocks
        add_diagonal(self._window, self._values, diagonal)
        self._part.stateIncrease()

    def mult(self, _: Any, x: Any, y: Any) -> None:
        y.array_w[:] = self._window.apply(self._part.mult, x.array_r)

    def apply(self, _: Any, b: Any, x: Any) -> None:
        x.array_w[:] = self._window.apply(self._factors.apply, b.array_r)


class Direct:
    """The same for an endless step, where only complete factors of the whole matrix will do."""

    def __init__(self, subdomain: Subdomain, size: int):
        self._subdomain, self._window = subdomain, Window(subdomain, size)
        self._matrix = subdomain.whole_matrix(np.zeros((len(subdomain.columns), size, size)))

    def attach(self, ksp: Any) -> dict[str, Any]:
        ksp.setOperators(self._matrix)
        return DIRECT

    def update(self, blocks: np.ndarray, diagonal: np.ndarray) -> None:
        add_diagonal(self._window, blocks, diagonal)
        new = self._subdomain.whole_matrix(blocks)
        new.copy(self._matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        new.destroy()
