"""The quadratic Hamiltonian, of people who pay μ|velocity|²/2 a second.

With ν = σ²/2, effort μ, stiffness weights w_ij and δ_ij = (u_i − u_j)/(μ_i ν),

    −νΔu + |∇u|²/(2μ)    becomes    H_i(u) = Σ_j μ_i ν² w_ij G(δ_ij),

where G(δ) = δr/2 + ln r and r = G′(δ) = exp(asinh(δ/2)). G is δ + δ²/4 for small δ, a central
scheme, and δ²/2 downhill for large δ, an upwind one. People jump from node i to node j at the rate
ν w_ij r_ij, which is positive on a Delaunay mesh at any Péclet number.
"""

from dataclasses import dataclass

import ufl

from fem_mfg.equations.scheme import Edge, Expr


@dataclass(frozen=True)
class Quadratic:
    """H(∇u) = |∇u|²/(2μ), for an `effort` μ and a `diffusion` ν in m²/s."""

    edges: tuple[Edge, Edge]
    effort: Expr
    diffusion: Expr

    def __call__(self, value: Expr) -> Expr:
        def along(edge: Edge) -> Expr:
            r = self._bias(edge, value)
            gain = edge.drop(value) * r / 2 + self.effort * self.diffusion * ufl.ln(r)
            return edge.weight * self.diffusion * gain

        return sum(map(along, self.edges))

    def rates(self, value: Expr) -> list[Expr]:
        return [self.diffusion * edge.weight * self._bias(edge, value) for edge in self.edges]

    def pointwise(self, gradient: Expr) -> Expr:
        return ufl.dot(gradient, gradient) / (2 * self.effort)

    def mobility(self, value: Expr) -> Expr:
        return 1 / self.effort

    def _bias(self, edge: Edge, value: Expr) -> Expr:
        return bias(edge.drop(value) / (2 * self.effort * self.diffusion))


def bias(half: Expr) -> Expr:
    """r_ij, from δ_ij/2: how many times faster than by noise alone people take an edge."""
    root = ufl.sqrt(1 + half * half)
    # The same number twice, each written so that nothing cancels.
    return ufl.conditional(half > 0, root + half, 1 / (root - half))
