"""Objects that only rank 0 holds, and the scatter and gather between them and the ranks' parts."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from fem_mfg import parallel

_T = TypeVar("_T")
_U = TypeVar("_U")


class OnRoot(Generic[_T]):
    """Something that rank 0 alone makes and holds, such as a whole mesh.

    All ranks make each call, and all get the exception of a function that fails on rank 0. Only
    within such a function, or elsewhere on that rank, is there a `value`.
    """

    value: _T

    def __init__(self, make: Callable[[], _T]):
        parallel.on_root(lambda: setattr(self, "value", make()))

    @classmethod
    def of(cls, value: _U) -> "OnRoot[_U]":
        """Return a holder of a value that rank 0 already has. The other ranks' are dropped."""
        held: Any = cls.__new__(cls)
        if not parallel.rank():
            held.value = value
        return held

    def then(self, function: Callable[[_T], _U]) -> "OnRoot[_U]":
        """Apply a function to the value, and return its result held on rank 0."""
        return OnRoot(lambda: function(self.value))

    def ask(self, function: Callable[[_T], _U]) -> _U:
        """Apply a function to the value, and return its result on every rank."""
        return parallel.on_root(lambda: function(self.value))

    def deal(self, function: Callable[[_T], Sequence[_U]]) -> _U:
        """Apply a function that gives an entry for each rank, and return this rank's entry."""
        entries = self.then(function)
        if parallel.size() == 1:
            return entries.value[0]
        return parallel.comm().scatter(None if parallel.rank() else entries.value)


class Layout:
    """Which of a venue's `count` nodes, cells or edges each rank has, by the venue's numbers.

    `twins` gives, for each of them, the one that stands for it in a `gather`.
    """

    def __init__(self, numbers: np.ndarray, count: int, twins: OnRoot[np.ndarray] | None = None):
        self.numbers, self.count = numbers, count
        self._comm = comm = parallel.comm()
        self._lengths = np.array(comm.allgather(len(numbers)))
        #: On rank 0, every rank's `numbers`.
        self.all_numbers: list[np.ndarray] = comm.gather(numbers)
        if not comm.rank:
            # Where each row of the whole is among those of one rank after another.
            order = np.full(count, -1)
            order[np.concatenate(self.all_numbers)] = np.arange(self._lengths.sum())
            self._order = order[twins.value] if twins else order

    def scatter(self, whole: OnRoot[np.ndarray], axis: int = 0) -> np.ndarray:
        """Return this rank's rows of an array."""
        return whole.deal(lambda rows: [rows.take(some, axis) for some in self.all_numbers])

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """Return all ranks' rows in the venue's order on rank 0, and an empty array elsewhere.

        A row that no rank has is 0.
        """
        comm, shape = self._comm, rows.shape[1:]
        if comm.rank:
            comm.Gatherv(np.ascontiguousarray(rows), None)
            return np.empty((0, *shape), rows.dtype)
        joined = np.empty((self._lengths.sum() + 1, *shape), rows.dtype)
        joined[-1] = 0
        comm.Gatherv(np.ascontiguousarray(rows), (joined, self._lengths * joined[0].size))
        return joined.take(self._order, axis=0)

    def locate(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rank that has each of some rows, and its place there. Only rank 0 can ask."""
        places, ends = self._order[numbers], self._lengths.cumsum()
        ranks = np.searchsorted(ends, places, side="right")
        return ranks, places - (ends - self._lengths)[ranks]


def write_on_root(wholes: Iterable[_T], write: Callable[[_T], object]) -> None:
    """Run through a series on all ranks, and write each item on rank 0, while the others go on.

    If `write` fails, all ranks raise its OSError at the end.
    """
    failure = None
    for whole in wholes:
        try:
            if not parallel.rank() and not failure:
                write(whole)
        except OSError as error:
            failure = error
    if failure := parallel.on_root(lambda: failure):
        raise failure
