"""One stage of the product with the space-time Jacobian. Numba compiles this.

PETSc's own product would need a matrix for each stage, each with its copy of the pattern, and in
double precision.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy import ndarray

from fem_mfg.discrete.blocks import add, jit, prefetch, zeros


@cache
def block_product(size: int, dtype: np.dtype) -> Callable[..., None]:
    """Return the function that multiplies by a sparse matrix of `size` by `size` blocks."""
    block = size * size

    @jit(size, dtype)
    def multiply(
        owners: ndarray,
        starts: ndarray,
        columns: ndarray,
        x: ndarray,
        out: ndarray,
        blocks: ndarray,
        factor: float,
    ) -> None:
        """Add `factor` times the owned rows of the product to `out`.

        `x` is on the whole subdomain. `owners` has each row's place in `out`, or −1.
        """
        for row in range(len(owners)):
            if owners[row] < 0:
                continue
            sums, total = zeros(block), zeros(size)
            for entry in range(starts[row], starts[row + 1]):
                prefetch(blocks, entry * block)
                for j in range(size):
                    value = x[columns[entry] * size + j]
                    add(size, sums, j * size, value, blocks, entry * block + j * size)
            for j in range(size):
                add(size, total, 0, 1, sums, j * size)
            add(size, out, owners[row] * size, factor, total, 0)

    return multiply


@cache
def band_product(dtype: np.dtype) -> Callable[..., None]:
    """Return the function that multiplies by a stage's diagonal bands of this type."""

    @jit(dtype)
    def couple(
        even: int, out: ndarray, bands: ndarray, x: ndarray, stage: int, past: float, future: float
    ) -> None:
        """Add the products of the bands from 1 on with their stages of x to `out`.

        The even unknowns couple in the direction `even`, and the odd ones in the other. `past` and
        `future` are factors on what comes from earlier and from later stages.
        """
        for k in range(1, len(bands)):
            first, second = stage + even * k, stage - even * k
            a, b = (future, past) if even > 0 else (past, future)
            a, b = a * (0 <= first < len(x)), b * (0 <= second < len(x))
            first, second = first if a else stage, second if b else stage
            for pair in range(len(out) // 2):
                i, j = np.uintp(2 * pair), np.uintp(2 * pair + 1)
                out[i] += a * bands[k, i] * x[first, i]
                out[j] += b * bands[k, j] * x[second, j]

    return couple
