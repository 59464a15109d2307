"""Least-squares polynomials of a few variables: the conditional expectations of Monte Carlo."""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

# Beyond this many standard deviations samples are few, so the polynomial goes on as a plane.
TRUSTED = 3.0
BLOCK = 4096  # samples at a time, so that the basis stays in the processor's cache


class Polynomial:
    """The best fit of `values`, (2, samples), by a polynomial of `variables`, (count, samples)."""

    def __init__(self, variables: np.ndarray, values: np.ndarray, degree: int):
        self.centre = variables.mean(axis=1, keepdims=True)
        self.scale = variables.std(axis=1, keepdims=True)
        self.scale[self.scale == 0] = np.inf
        self.level = values.mean(axis=1, keepdims=True)
        self.products = _products(len(variables), degree)

        size = 1 + len(variables) + len(self.products)
        gram, moments = np.zeros((size, size)), np.zeros((size, 2))
        for block in _blocks(variables):
            basis = self._basis(variables[:, block])
            gram += basis @ basis.T
            moments += basis @ (values[:, block] - self.level).T
        if not (np.isfinite(gram).all() and np.isfinite(moments).all()):
            raise FloatingPointError("the samples have overflowed")
        self.coefficients = np.linalg.lstsq(gram, moments, rcond=1e-12)[0].T
        linear = slice(1, 1 + len(variables))
        plane = np.linalg.lstsq(gram[linear, linear], moments[linear], rcond=1e-12)[0]
        self.slopes: np.ndarray = (plane / self.scale).T  # of the best plane, as (2, count)

    def __call__(self, variables: np.ndarray) -> np.ndarray:
        """Return the (2, samples) values of the polynomial."""
        parts = [self.coefficients @ self._basis(variables[:, b]) for b in _blocks(variables)]
        return self.level + np.hstack(parts)

    def _basis(self, variables: np.ndarray) -> np.ndarray:
        count, samples = variables.shape
        standard = (variables - self.centre) / self.scale
        basis = np.empty((1 + count + len(self.products), samples))
        basis[0] = 1
        if self.products:
            np.clip(standard, -TRUSTED, TRUSTED, out=basis[1 : 1 + count])
            for row, (left, right) in enumerate(self.products, 1 + count):
                np.multiply(basis[left], basis[right], out=basis[row])
        basis[1 : 1 + count] = standard
        return basis


@cache
def _products(count: int, degree: int) -> list[tuple[int, int]]:
    """Return for each monomial of degree two or more the earlier rows whose product it is."""
    monomials = [
        factors
        for order in range(degree + 1)
        for factors in combinations_with_replacement(range(count), order)
    ]
    row = {factors: index for index, factors in enumerate(monomials)}
    return [(row[factors[:-1]], row[factors[-1:]]) for factors in monomials[1 + count :]]


def _blocks(variables: np.ndarray) -> list[slice]:
    return [slice(start, start + BLOCK) for start in range(0, variables.shape[1], BLOCK)]
