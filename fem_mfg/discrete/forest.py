"""Fetch entries of other ranks' arrays, through PETSc's star forest."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from mpi4py.util.dtlib import from_numpy_dtype

from fem_mfg import parallel


class StarForest:
    """Copies entries of all ranks' source arrays into target arrays. All ranks make each call.

    Args:
        size: The entries of this rank's source.
        targets: The places to fill in this rank's target.
        ranks: The rank from which each of them is filled.
        places: Its place in that rank's source.
    """

    def __init__(self, size: int, targets: np.ndarray, ranks: np.ndarray, places: np.ndarray):
        self._forest = PETSc.SF().create(parallel.comm())
        sources = np.column_stack([ranks, places]).astype(PETSc.IntType)
        self._forest.setGraph(size, targets.astype(PETSc.IntType), sources)

    def copy(self, *pairs: tuple[np.ndarray, np.ndarray]) -> None:
        """Fill the target of each pair from its source. They are contiguous, and may be one."""
        calls = [(_UNITS[to.dtype], source, to, MPI.REPLACE) for source, to in pairs]
        for call in calls:
            self._forest.bcastBegin(*call)
        for call in calls:
            self._forest.bcastEnd(*call)


_UNITS = {np.dtype(kind): from_numpy_dtype(kind) for kind in ("f4", "f8", "c8")}
