"""Incomplete LU factorisations of one step's block, which act on a subdomain's values."""

import math
from typing import Any, Protocol

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from fem_mfg.solvers.incomplete import factorisation, substitution


class IncompleteFactors(Protocol):
    """An incomplete LU factorisation of one matrix, whose entries may change."""

    def factorise(self) -> None:
        """Factorise the matrix with its current entries."""

    def apply(self, right: Any, left: Any) -> None:
        """Solve with the factors, from the PETSc vector `right` into `left`."""

    def destroy(self) -> None:
        """Free the memory of the factors."""


class PetscILU(IncompleteFactors):
    """PETSc's ILU with `fill` levels, or its LU if that is infinite. `prefix` selects options."""

    def __init__(self, matrix: Any, fill: float, prefix: str):
        self._pc = PETSc.PC().create(PETSc.COMM_SELF)
        self._pc.setOptionsPrefix(prefix)
        self._pc.setOperators(matrix)
        if fill < math.inf:
            self._pc.setType("ilu")
            self._pc.setFactorLevels(fill)
        else:
            self._pc.setType("lu")
            self._pc.setFactorOrdering("nd")
        self._pc.setFromOptions()

    def factorise(self) -> None:
        self._pc.setReusePreconditioner(False)
        self._pc.setUp()
        self._pc.setReusePreconditioner(True)

    def apply(self, right: Any, left: Any) -> None:
        self._pc.apply(right, left)

    def destroy(self) -> None:
        self._pc.destroy()


class ModifiedILU(IncompleteFactors):
    """The relaxed modified ILU factorisation of a block matrix, stored as `dtype`.

    PETSc has no modified ILU for blocks, and its factors each keep a pattern of their own and use
    double precision. `given` holds the matrix's compressed rows and blocks, and `pattern` comes
    from `ilu_pattern`. The fraction `relaxation` of a row's dropped fill is added to its pivot.
    """

    def __init__(
        self,
        given: tuple[np.ndarray, np.ndarray, np.ndarray],
        pattern: tuple[np.ndarray, np.ndarray],
        dtype: np.dtype,
        relaxation: float,
    ):
        starts, columns, blocks = given
        size, self._relaxation = blocks.shape[-1], relaxation
        self._given = starts.view(np.uint32), columns.view(np.uint32), blocks
        self._arrays = *pattern, np.empty(len(pattern[1]) * size**2, dtype)
        self._factorise, self._solve = factorisation(size, dtype), substitution(size, dtype)

    def factorise(self) -> None:
        rows, block = len(self._given[0]) - 1, self._given[2][0].size
        work = np.empty((rows + 1) * block), np.zeros(rows, np.uint32)
        self._factorise(*self._arrays, *self._given, *work, self._relaxation)

    def apply(self, right: Any, left: Any) -> None:
        self._solve(*self._arrays, right.array_r, left.array_w)

    def destroy(self) -> None:
        del self._arrays


def ilu_pattern(
    starts: np.ndarray, columns: np.ndarray, fill: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the row starts and columns of the ILU(`fill`) factors, as `incomplete.py` has them."""
    whole, lowers, uppers = sparse.csr_array((np.ones(len(columns), bool), columns, starts)), [], []
    for _ in range(fill):
        lowers.append(sparse.tril(whole, -1, "csr"))
        uppers.append(sparse.triu(whole, 1, "csr"))
        whole = sum((a @ b for a, b in zip(lowers, uppers[::-1], strict=True)), whole)
    lower = sparse.tril(whole, -1, "csr").sorted_indices()
    upper = sparse.triu(whole, 0, "csr").sorted_indices()
    ends = lower.nnz + np.diff(upper.indptr)[::-1].cumsum()
    parts = np.append(lower.indptr, ends), np.append(lower.indices, upper.indices[::-1])
    return parts[0].astype(np.uint32), parts[1].astype(np.uint32)
