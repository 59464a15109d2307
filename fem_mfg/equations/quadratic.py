"""The quadratic Hamiltonian, for people who pay μ|velocity|²/2 per second.

With ν = σ²/2, effort μ, stiffness weights w_ij and δ_ij = (u_i − u_j)/(μ_i ν),

    −νΔu + |∇u|²/(2μ)    becomes    H_i(u) = Σ_j μ_i ν² w_ij G(δ_ij),

where G(δ) = δr/2 + ln r and r = G′(δ) = exp(asinh(δ/2)). G is δ + δ²/4 for small δ, a central
scheme, and δ²/2 downhill for large δ, an upwind one. People jump from node i to node j at the rate
ν w_ij r_ij, which is positive on a Delaunay mesh at any Péclet number.

A drift b adds β_ij = b·(x_j − x_i)/ν to δ_ij, and the sum is then of G(δ_ij + β_ij) − G(β_ij).
"""

from dataclasses import dataclass

import ufl

from fem_mfg.equations.scheme import Edge, Expr


@dataclass(frozen=True)
class Quadratic:
    """The discrete H(∇u) = |∇u|²/(2μ), for an `effort` μ and a `diffusion` ν in m²/s."""

    edges: tuple[Edge, Edge]
    effort: Expr
    diffusion: Expr

    def __call__(self, value: Expr) -> Expr:
        def along(edge: Edge) -> Expr:
            r, scale = self._bias(edge, value), self.effort * self.diffusion
            gain = edge.drop(value) * r / 2 + scale * ufl.ln(r)
            if edge.drift is not None:
                half = half_peclet(edge, self.diffusion)
                gain += scale * (half * (r - bias(half)) - ufl.ln(bias(half)))
            return edge.weight * self.diffusion * gain

        return sum(map(along, self.edges))

    def rates(self, value: Expr) -> list[Expr]:
        return [self.diffusion * edge.weight * self._bias(edge, value) for edge in self.edges]

    def pointwise(self, gradient: Expr) -> Expr:
        return ufl.dot(gradient, gradient) / (2 * self.effort)

    def mobility(self, value: Expr) -> Expr:
        return 1 / self.effort

    def _bias(self, edge: Edge, value: Expr) -> Expr:
        own = edge.drop(value) / (2 * self.effort * self.diffusion)
        return bias(own + half_peclet(edge, self.diffusion))


def half_peclet(edge: Edge, diffusion: Expr) -> Expr:
    """Return β_ij/2, half the Péclet number of the drift along an edge."""
    return 0 if edge.drift is None else edge.drift / (2 * diffusion)


def bias(half: Expr) -> Expr:
    """Return r_ij from δ_ij/2. It is the jump rate along an edge over that of pure diffusion."""
    root = ufl.sqrt(1 + half * half)
    # Both branches are equal, and each avoids cancellation on its own side.
    return ufl.conditional(half > 0, root + half, 1 / (root - half))
