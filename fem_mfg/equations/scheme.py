"""A monotone P1 scheme for the Hamiltonian, and the Fokker-Planck operator that is its adjoint.

With ν = σ²/2, effort μ, stiffness weights w_ij = −K_ij and δ_ij = (u_i − u_j)/(μ_i ν),

    −νΔu + |∇u|²/(2μ)    becomes    H_i(u) = Σ_j μ_i ν² w_ij G(δ_ij),

where G(δ) = δr/2 + ln r and r = G′(δ) = exp(asinh(δ/2)). G is δ + δ²/4 for small δ, a central
scheme, and δ²/2 downhill for large δ, an upwind one. People jump from node i to node j at the rate
ν w_ij r_ij, which is positive on a Delaunay mesh at any Péclet number.

All forms use the measure `lumped`, whose points are the vertices. At such a point the sum over j
has two terms, one for each of the cell's edges that meet there.
"""

from dataclasses import dataclass
from typing import Any

import ufl
from ufl.classes import CellCoordinate, Jacobian, JacobianInverse

Expr = Any
Form = Any


def lumped(mesh: Any) -> Any:
    """The measure that integrates by the values at the vertices."""
    return ufl.dx(domain=mesh, scheme="KMV", degree=1)


def hats(mesh: Any) -> tuple[Expr, Expr, Expr]:
    """For each of a cell's vertices, the function that is 1 there and 0 at the other two."""
    point = CellCoordinate(mesh)
    return 1 - point[0] - point[1], point[0], point[1]


@dataclass(frozen=True)
class Edge:
    """The edge from the vertex i at hand to another vertex j of the same cell."""

    vector: Expr
    #: This cell's part of w_ij, over the area that it gives to the vertex.
    weight: Expr

    def drop(self, field: Expr) -> Expr:
        """f_i − f_j, for a field that is linear in the cell."""
        return -ufl.dot(ufl.grad(field), self.vector)


def edges(mesh: Any, passable: Expr | None = None) -> tuple[Edge, Edge]:
    """The edges to the cell's next and previous vertex.

    Jumps onto a node are scaled by the field `passable` there, so 0 along a line shuts it.
    """
    point, inverse, here = CellCoordinate(mesh), JacobianInverse(mesh), hats(mesh)
    slopes = (-inverse[0, :] - inverse[1, :], inverse[0, :], inverse[1, :])
    corners = ((0, 0), (1, 0), (0, 1))

    def toward(turn: int) -> Edge:
        ends = [(i, (i + turn) % 3) for i in range(3)]
        end = ufl.as_vector([sum(here[i] * corners[j][k] for i, j in ends) for k in range(2)])
        weight = -3 * sum(here[i] * ufl.dot(slopes[i], slopes[j]) for i, j in ends)
        edge = Edge(ufl.dot(Jacobian(mesh), end - point), weight)
        if passable is None:
            return edge
        return Edge(edge.vector, weight * (passable - edge.drop(passable)))

    return toward(1), toward(2)


def bias(edge: Edge, value: Expr, effort: Expr, diffusion: Expr) -> Expr:
    """r_ij: how many times faster than by noise alone people take this edge."""
    half = edge.drop(value) / (2 * effort * diffusion)
    root = ufl.sqrt(1 + half * half)
    # The same number twice, each written so that nothing cancels.
    return ufl.conditional(half > 0, root + half, 1 / (root - half))


def hamiltonian(around: tuple[Edge, ...], value: Expr, effort: Expr, diffusion: Expr) -> Expr:
    """−νΔu + |∇u|²/(2μ) at a vertex."""

    def along(edge: Edge) -> Expr:
        r = bias(edge, value, effort, diffusion)
        return edge.weight * diffusion * (edge.drop(value) * r / 2 + effort * diffusion * ufl.ln(r))

    return sum(map(along, around))


def jump_rate(edge: Edge, value: Expr, effort: Expr, diffusion: Expr) -> Expr:
    """ν w_ij r_ij: the share of the people at a vertex that take this edge in a second."""
    return diffusion * edge.weight * bias(edge, value, effort, diffusion)


def transport(
    around: tuple[Edge, ...], value: Expr, effort: Expr, diffusion: Expr, density: Expr, test: Expr
) -> Expr:
    """−νΔm − div(m∇u/μ) against a test function: the transpose of ∂H/∂u, applied to m."""
    return density * sum(jump_rate(e, value, effort, diffusion) * e.drop(test) for e in around)


def exertion(edge: Edge, r: Expr, effort: Expr, diffusion: Expr) -> Expr:
    """One edge's part of μ|velocity|²/2: the Legendre transform of G, at the bias r."""
    return effort * diffusion**2 * edge.weight * ((r * r - 1) / 2 - ufl.ln(r))
