"""Incomplete LU factors of a matrix of dense blocks, each stored by columns. Numba compiles this.

The factors are one flat array, in the order in which a solve reads them: the rows of L from the
first on, and then those of U from the last on, each followed by the inverse of its pivot. `starts`
and `columns` are the compressed form of these rows. Indices are unsigned, which spares Numba its
test for those that count from the end.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy import ndarray

from fem_mfg.discrete.blocks import add, inlined, jit, prefetch, put, zeros

#: The largest fraction by which the dropped fill may reduce a diagonal entry.
_MOST = 0.25


@inlined
def _invert(size: int, a: Any, inverse: Any) -> None:
    """Write the inverse of `a` into the zeros of `inverse` by Gauss–Jordan, overwriting `a`."""
    for k in range(size):
        inverse[k * size + k] = 1
    for k in range(size):
        best = k
        for j in range(k + 1, size):
            if abs(a[j * size + k]) > abs(a[best * size + k]):
                best = j
        scale = 1 / a[best * size + k]
        for i in range(size):
            lead, other = scale * a[best * size + i], scale * inverse[best * size + i]
            a[best * size + i], inverse[best * size + i] = a[k * size + i], inverse[k * size + i]
            a[k * size + i], inverse[k * size + i] = lead, other
        for j in range(size):
            factor = a[j * size + k] if j != k else 0.0
            for i in range(size):
                a[j * size + i] -= factor * a[k * size + i]
                inverse[j * size + i] -= factor * inverse[k * size + i]


@cache
def factorisation(size: int, dtype: np.dtype) -> Callable[..., None]:
    """Return the function that makes factors of this type, for blocks of `size` by `size`."""
    block = size * size

    @jit(size, dtype)
    def factorise(
        starts: ndarray,
        columns: ndarray,
        factors: ndarray,
        given_starts: ndarray,
        given_columns: ndarray,
        given: ndarray,
        work: ndarray,
        slots: ndarray,
        relaxation: float,
    ) -> None:
        """Factorise the `given` matrix. Its pivots get `relaxation` times the dropped fill.

        `work` has a block more than there are rows. `slots` is 0 for each row, before and after.
        """
        rows = len(slots)
        for row in range(rows):
            parts, last = (row, 2 * rows - 1 - row), 0
            # The row's entries have the slots from 1 on, and all other columns share slot 0.
            put(block, work, 0, 1, zeros(block), 0)
            for part in parts:
                for entry in range(starts[part], starts[part + 1]):
                    slots[columns[entry]] = last = last + 1
                    put(block, work, last * block, 1, zeros(block), 0)
            for entry in range(given_starts[row], given_starts[row + 1]):
                put(block, work, slots[given_columns[entry]] * block, 1, given, entry * block)
            for lower in range(starts[row], starts[row + 1]):
                other, own = 2 * rows - 1 - columns[lower], slots[columns[lower]] * block
                pivot, multiplier = np.uint32(starts[other + 1] - 1), zeros(block)
                for j in range(size):
                    for k in range(size):
                        factor = factors[pivot * block + j * size + k]
                        add(size, multiplier, j * size, factor, work, own + k * size)
                put(block, work, own, 1, multiplier, 0)
                for entry in range(starts[other], pivot):
                    target = slots[columns[entry]] * block
                    for j in range(size):
                        product = zeros(size)
                        for k in range(size):
                            factor = factors[entry * block + j * size + k]
                            add(size, product, 0, factor, multiplier, k * size)
                        add(size, work, target + j * size, -1, product, 0)
            share, diagonal, inverse = relaxation, zeros(block), zeros(block)
            put(block, diagonal, 0, 1, work, last * block)
            for i in range(size):
                loss = -work[i * size + i] / diagonal[i * size + i]
                if share * loss > _MOST:
                    share = _MOST / loss
            add(block, diagonal, 0, share, work, 0)
            _invert(size, diagonal, inverse)
            put(block, work, last * block, 1, inverse, 0)
            for part in parts:
                for entry in range(starts[part], starts[part + 1]):
                    put(block, factors, entry * block, 1, work, slots[columns[entry]] * block)
                    slots[columns[entry]] = 0

    return factorise


@cache
def substitution(size: int, dtype: np.dtype) -> Callable[..., None]:
    """Return the function that does forward and back substitution with such factors."""
    block = size * size

    @jit(size, dtype)
    def solve(
        starts: ndarray, columns: ndarray, factors: ndarray, right: ndarray, x: ndarray
    ) -> None:
        rows = len(starts) // 2
        for part in range(2 * rows):
            upper, sums, rest = part >= rows, zeros(block), zeros(size)
            row = 2 * rows - 1 - part if upper else part
            end = np.uint32(starts[part + 1] - upper)
            for entry in range(starts[part], end):
                prefetch(factors, entry * block)
                for j in range(size):
                    factor = x[columns[entry] * size + j]
                    add(size, sums, j * size, factor, factors, entry * block + j * size)
            if upper:
                put(size, rest, 0, 1, x, row * size)
            else:
                put(size, rest, 0, 1, right, row * size)
            for j in range(size):
                add(size, rest, 0, -1, sums, j * size)
            if upper:
                total = zeros(size)
                for j in range(size):
                    add(size, total, 0, rest[j], factors, end * block + j * size)
                put(size, rest, 0, 1, total, 0)
            put(size, x, row * size, 1, rest, 0)

    return solve
