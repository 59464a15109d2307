"""A monotone P1 scheme for any Hamiltonian, and the Fokker-Planck operator that is its adjoint.

People jump between the nodes of the mesh, along its edges. A Hamiltonian says what the best jumps
gain, and at what rates they are made. The density's equation and the cost of moving follow.

All forms use the measure `lumped`, whose points are the vertices. At such a point a sum over
neighbours has two terms, one for each of the cell's edges that meet there.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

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


def hat_gradients(mesh: Any) -> tuple[Expr, Expr, Expr]:
    """The gradients of the `hats`."""
    inverse = JacobianInverse(mesh)
    return -inverse[0, :] - inverse[1, :], inverse[0, :], inverse[1, :]


def along_sides(mesh: Any, flux: Expr) -> Expr:
    """A flux as flows from each of a cell's vertices to the next, to be integrated over it."""
    slopes, (first, second) = hat_gradients(mesh), (Jacobian(mesh)[:, k] for k in range(2))
    sides = enumerate((first, second - first, -second))
    return ufl.as_vector(
        [-ufl.dot(slopes[k], slopes[(k + 1) % 3]) * ufl.dot(flux, side) for k, side in sides]
    )


@dataclass(frozen=True)
class Edge:
    """The edge from the vertex i at hand to another vertex j of the same cell."""

    vector: Expr
    #: This cell's part of the stiffness weight w_ij = −K_ij, over its area at the vertex.
    weight: Expr
    #: The drift b times the vector, in m²/s; None without a drift.
    drift: Expr | None = None

    def drop(self, field: Expr) -> Expr:
        """f_i − f_j, for a field that is linear in the cell."""
        return -ufl.dot(ufl.grad(field), self.vector)


def edges(mesh: Any, passable: Expr | None = None, drift: Expr | None = None) -> tuple[Edge, Edge]:
    """The edges to the cell's next and previous vertex.

    Jumps onto a node are scaled by the field `passable` there, so 0 along a line shuts it.
    """
    point, here, slopes = CellCoordinate(mesh), hats(mesh), hat_gradients(mesh)
    corners = ((0, 0), (1, 0), (0, 1))

    def toward(turn: int) -> Edge:
        ends = [(i, (i + turn) % 3) for i in range(3)]
        end = ufl.as_vector([sum(here[i] * corners[j][k] for i, j in ends) for k in range(2)])
        weight = -3 * sum(here[i] * ufl.dot(slopes[i], slopes[j]) for i, j in ends)
        vector = ufl.dot(Jacobian(mesh), end - point)
        edge = Edge(vector, weight, None if drift is None else ufl.dot(drift, vector))
        if passable is None:
            return edge
        return replace(edge, weight=weight * (passable - edge.drop(passable)))

    return toward(1), toward(2)


def reweighted(ways: tuple[Edge, Edge], shares: Expr) -> tuple[Edge, Edge]:
    """The edges, each with its weight times the value of `shares` at the corner that faces it."""
    one, other = ways
    return (
        replace(one, weight=one.weight * (shares - other.drop(shares))),
        replace(other, weight=other.weight * (shares - one.drop(shares))),
    )


class Hamiltonian(Protocol):
    """−νΔu + H(∇u) − b·∇u at a vertex, for the value u, the diffusion ν and its edges' drift b."""

    @property
    def edges(self) -> tuple[Edge, Edge]:
        """The ways out of the vertex."""

    @property
    def diffusion(self) -> Expr:
        """ν, in m²/s."""

    def __call__(self, value: Expr) -> Expr:
        """The term itself. It grows with the value's drop along each edge."""

    def rates(self, value: Expr) -> list[Expr]:
        """Its derivative by each edge's drop: the share of people who take the edge in a second."""

    def pointwise(self, gradient: Expr) -> Expr:
        """H itself."""

    def mobility(self, value: Expr) -> Expr:
        """The k for which H′(∇u) = k∇u; it is 1/μ for the quadratic Hamiltonian."""


def velocity(hamiltonian: Hamiltonian, value: Expr) -> Expr:
    """Return −H′(∇u), people's own velocity, in m/s."""
    return -hamiltonian.mobility(value) * ufl.grad(value)


def mean_jump(hamiltonian: Hamiltonian, value: Expr) -> Expr:
    """The velocity of the jumps from a vertex, which points through no wall and no shut door."""
    pairs = zip(hamiltonian.rates(value), hamiltonian.edges, strict=True)
    return sum(rate * edge.vector for rate, edge in pairs)


def transport(hamiltonian: Hamiltonian, value: Expr, density: Expr, test: Expr) -> Expr:
    """−νΔm − div(mH′(∇u)) against a test function: the transpose of ∂H/∂u, applied to m."""
    return -density * ufl.dot(mean_jump(hamiltonian, value), ufl.grad(test))


def exertion(hamiltonian: Hamiltonian, value: Expr) -> Expr:
    """∇u·H′(∇u) − H(∇u), the Legendre transform: what one person pays a second for moving."""
    return transport(hamiltonian, value, 1, value) - hamiltonian(value)
