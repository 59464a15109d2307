"""Approximate inverses of one step's block, which act on a window's values."""

import ctypes
import math
from functools import partial
from typing import Any, Protocol

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from fem_mfg.discrete.assembly import pointers

#: The share of the dropped fill that joins the pivot of its row. At 1 the factors would be exact
#: for a constant, and so nearly exact for the smooth errors that a sweep carries from step to step.
_KEPT = 0.95
#: The most that this may take of an entry on the diagonal.
_MOST = 0.25


class IncompleteFactors(Protocol):
    """Those of the matrix that they were made for."""

    def renew(self) -> None:
        """Factorise the matrix as it now is."""

    def apply(self, right: Any, left: Any) -> None:
        """Solve, from one PETSc vector into another."""

    def destroy(self) -> None:
        """Free their memory."""


class ByPetsc(IncompleteFactors):
    """PETSc's factors with so many levels of `fill`, which heed the options with this prefix."""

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

    def renew(self) -> None:
        self._pc.setReusePreconditioner(False)
        self._pc.setUp()
        self._pc.setReusePreconditioner(True)

    def apply(self, right: Any, left: Any) -> None:
        self._pc.apply(right, left)

    def destroy(self) -> None:
        self._pc.destroy()


class Modified(IncompleteFactors):
    """Modified incomplete factors, by the `library` of `incomplete.c`, which are stored as `dtype`.

    PETSc has none for blocks. Its own are also in double precision, each with its own pattern.
    `given` is the matrix's compressed rows and its blocks, and `pattern` is from `filled`.
    """

    def __init__(
        self,
        library: ctypes.CDLL,
        given: tuple[np.ndarray, np.ndarray, np.ndarray],
        pattern: tuple[np.ndarray, np.ndarray],
        dtype: np.dtype,
    ):
        self._library, self._given, self._rows = library, given, len(given[0]) - 1
        self._arrays = *pattern, np.empty((len(pattern[1]), *given[2].shape[1:]), dtype)
        self._solve = partial(library.solve, self._rows, *pointers(*self._arrays))

    def renew(self) -> None:
        work = np.empty((self._rows + 1, *self._given[2].shape[1:])), np.zeros(self._rows, np.int32)
        arrays = pointers(*self._arrays, *self._given, *work)
        self._library.factorise(self._rows, *arrays, *map(ctypes.c_double, (_KEPT, _MOST)))

    def apply(self, right: Any, left: Any) -> None:
        self._solve(*pointers(right.array_r, left.array_w))

    def destroy(self) -> None:
        del self._solve, self._arrays


def filled(starts: np.ndarray, columns: np.ndarray, fill: int) -> tuple[np.ndarray, np.ndarray]:
    """The pattern of a matrix's factors with so many levels of fill, as `incomplete.c` has it."""
    whole, lowers, uppers = sparse.csr_array((np.ones(len(columns), bool), columns, starts)), [], []
    for _ in range(fill):
        lowers.append(sparse.tril(whole, -1, "csr"))
        uppers.append(sparse.triu(whole, 1, "csr"))
        whole = sum((a @ b for a, b in zip(lowers, uppers[::-1], strict=True)), whole)
    lower = sparse.tril(whole, -1, "csr").sorted_indices()
    upper = sparse.triu(whole, 0, "csr").sorted_indices()
    ends = lower.nnz + np.diff(upper.indptr)[::-1].cumsum()
    parts = np.append(lower.indptr, ends), np.append(lower.indices, upper.indices[::-1])
    return parts[0].astype(np.int32), parts[1].astype(np.int32)
