"""One rank's part of the mesh with a margin of its neighbours', on which it works alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

#: The margin, in layers of nodes.
OVERLAP = 6
_SELF = PETSc.COMM_SELF


class Subdomain:
    """Restricted additive Schwarz for many matrices of one pattern.

    PETSc's PCASM would find the margin anew for each matrix, and keep a second copy of each.
    Here a matrix is stored only as its part, whose owned rows are whole and so give products too.
    """

    def __init__(self, pattern: Any):
        start, end = pattern.getOwnershipRange()
        self._rows = PETSc.IS().createGeneral(
            np.arange(start, end, dtype=PETSc.IntType), comm=_SELF
        )
        self._shared, self._parts = pattern.comm.size > 1, None
        if self._shared:
            pattern.increaseOverlap(self._rows, OVERLAP)
            self._rows.sort()
        rows = self._rows.getIndices()
        self._owned = slice(*np.searchsorted(rows, [start, end]))
        self._right, self._left = (PETSc.Vec().createSeq(len(rows), comm=_SELF) for _ in range(2))
        self._in, self._out = self._right.array[self._owned], self._left.array[self._owned]
        self._whole = PETSc.Vec().createWithArray(self._in, comm=pattern.comm)
        margin = np.flatnonzero((rows < start) | (rows >= end)).astype(PETSc.IntType)
        sources, places = (PETSc.IS().createGeneral(i, comm=_SELF) for i in (rows[margin], margin))
        self._fetch = PETSc.Scatter().create(self._whole, sources, self._right, places)

    def part(self, matrix: Any) -> Any:
        """This rank's part of a distributed matrix, valid until the next call."""
        if not self._shared:
            return matrix
        self._parts = matrix.createSubMatrices(self._rows, self._rows, self._parts)
        return self._parts[0]

    def spread(self, values: np.ndarray) -> Any:
        """The vector on the subdomain with these owned entries, valid until the next call."""
        self._in[:] = values
        if self._shared:
            self._fetch.scatter(self._whole, self._right)
        return self._right

    def apply(self, operator: Callable[[Any, Any], None], values: np.ndarray) -> np.ndarray:
        """The owned entries of what a local operator makes of a vector, until the next call."""
        operator(self.spread(values), self._left)
        return self._out

    def destroy(self) -> None:
        for item in (self._fetch, self._whole, *(self._parts or ())):
            item.destroy()
