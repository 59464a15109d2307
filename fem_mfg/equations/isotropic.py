"""Any Hamiltonian H(p) that is convex and increasing in the slope p = |∇u|.

In each cell H is replaced by a quadratic Hamiltonian, and the scheme of `quadratic.py` is applied
with a mobility in place of 1/μ. The discrete Hamiltonian uses the mobility c that reproduces H's
value, and the jump rates use the mobility k that reproduces H's derivative:

    c = 2(H(p) − H(0))/p²,    k = H′(p)/p.

So every rate is positive, and for H = p²/(2μ) this is the quadratic scheme itself. For any other H
the rates equal the derivative of the discrete Hamiltonian only up to the discretisation error. The
exact derivative would let densities fall below zero, as along the diagonals of a mesh of squares.
"""

from dataclasses import dataclass

import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.transformer import strip_variables

from fem_mfg.equations.quadratic import bias, half_peclet
from fem_mfg.equations.scheme import Edge, Expr

#: The regularisation of the slope p, in cost per metre. Both mobilities are 0/0 at p = 0.
FLAT = 1e-4
#: Used in place of p = 0, where the derivative of p^a with respect to a is undefined.
_ZERO = 1e-30


@dataclass(frozen=True)
class Isotropic:
    """The discrete H(|∇u|), from a `formula` for H in the symbol `slope`, and ν in m²/s."""

    edges: tuple[Edge, Edge]
    formula: Expr
    slope: Expr
    diffusion: Expr

    def __call__(self, value: Expr) -> Expr:
        p, rest = _regularised_norm(ufl.grad(value)), self._at(self.formula, _ZERO)
        mobility = 2 * (self._at(self.formula, p) - rest) / (p * p)

        def along(edge: Edge) -> Expr:
            half = mobility * edge.drop(value) / (2 * self.diffusion)
            mean = _mean_bias(half_peclet(edge, self.diffusion), half)
            return edge.weight * self.diffusion * edge.drop(value) * mean

        return rest + sum(map(along, self.edges))

    def rates(self, value: Expr) -> list[Expr]:
        scale = self.mobility(value) / (2 * self.diffusion)
        halves = (scale * e.drop(value) + half_peclet(e, self.diffusion) for e in self.edges)
        return [
            self.diffusion * e.weight * bias(h) for e, h in zip(self.edges, halves, strict=True)
        ]

    def pointwise(self, gradient: Expr) -> Expr:
        p, rest = _regularised_norm(gradient), self._at(self.formula, _ZERO)
        return rest + (self._at(self.formula, p) - rest) * (1 - (FLAT / p) ** 2)

    def mobility(self, value: Expr) -> Expr:
        variable, p = ufl.variable(self.slope), _regularised_norm(ufl.grad(value))
        speed = expand_derivatives(ufl.diff(self._at(self.formula, variable), variable))
        return self._at(strip_variables(speed), p) / p

    def _at(self, term: Expr, slope: Expr) -> Expr:
        return ufl.replace(term, {self.slope: ufl.as_ufl(slope)})


def _mean_bias(start: Expr, length: Expr) -> Expr:
    """Return the mean of `bias` over an interval, which is a divided difference of G."""
    first, last = 1 if start == 0 else bias(start), bias(start + length)
    exact = (last + (start * (last - first) + ufl.ln(last / first)) / length) / 2
    # Simpson's rule keeps the digits where the mobility vanishes.
    short = (first + 4 * bias(start + length / 2) + last) / 6
    return ufl.conditional(abs(length) < 1e-3, short, exact)


def _regularised_norm(gradient: Expr) -> Expr:
    return ufl.sqrt(ufl.dot(gradient, gradient) + FLAT**2)
