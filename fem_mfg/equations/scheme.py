"""A monotone P1 scheme for any Hamiltonian, and the Fokker-Planck operator that is its adjoint.

This is a Markov chain approximation, in which people jump between nodes along the edges of the
mesh. A `Hamiltonian` gives the discrete H and the optimal jump rates. The density's equation and
the cost of moving are derived from those two.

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
    """Return the measure of the vertex quadrature rule, which lumps the mass matrix."""
    return ufl.dx(domain=mesh, scheme="KMV", degree=1)


def hats(mesh: Any) -> tuple[Expr, Expr, Expr]:
    """Return the three P1 basis functions of a cell."""
    point = CellCoordinate(mesh)
    return 1 - point[0] - point[1], point[0], point[1]


def hat_gradients(mesh: Any) -> tuple[Expr, Expr, Expr]:
    """Return the gradients of the three P1 basis functions of a cell."""
    inverse = JacobianInverse(mesh)
    return -inverse[0, :] - inverse[1, :], inverse[0, :], inverse[1, :]


def along_sides(mesh: Any, flux: Expr) -> Expr:
    """Return a vector whose integral over a cell is the flow from each vertex to the next."""
    slopes, (first, second) = hat_gradients(mesh), (Jacobian(mesh)[:, k] for k in range(2))
    sides = enumerate((first, second - first, -second))
    return ufl.as_vector(
        [-ufl.dot(slopes[k], slopes[(k + 1) % 3]) * ufl.dot(flux, side) for k, side in sides]
    )


@dataclass(frozen=True)
class Edge:
    """The edge from the quadrature point's vertex i to another vertex j of the same cell."""

    vector: Expr
    #: This cell's part of the stiffness weight w_ij = −K_ij, over its area at the vertex.
    weight: Expr
    #: The drift b times the vector, in m²/s; None without a drift.
    drift: Expr | None = None

    def drop(self, field: Expr) -> Expr:
        """Return f_i − f_j, for a field that is linear in the cell."""
        return -ufl.dot(ufl.grad(field), self.vector)


def edges(
    mesh: Any, permeability: Expr | None = None, drift: Expr | None = None
) -> tuple[Edge, Edge]:
    """Return the edges to the cell's next and previous vertex.

    Jump rates onto a node are multiplied by the `permeability` there, so a line of zeros is a shut
    door. The `drift` is a vector in m/s.
    """
    point, here, slopes = CellCoordinate(mesh), hats(mesh), hat_gradients(mesh)
    corners = ((0, 0), (1, 0), (0, 1))

    def toward(turn: int) -> Edge:
        ends = [(i, (i + turn) % 3) for i in range(3)]
        end = ufl.as_vector([sum(here[i] * corners[j][k] for i, j in ends) for k in range(2)])
        weight = -3 * sum(here[i] * ufl.dot(slopes[i], slopes[j]) for i, j in ends)
        vector = ufl.dot(Jacobian(mesh), end - point)
        edge = Edge(vector, weight, None if drift is None else ufl.dot(drift, vector))
        if permeability is None:
            return edge
        return replace(edge, weight=weight * (permeability - edge.drop(permeability)))

    return toward(1), toward(2)


def reweighted(pair: tuple[Edge, Edge], shares: Expr) -> tuple[Edge, Edge]:
    """Return the edges, each with its weight multiplied by `shares` at the opposite corner."""
    one, other = pair
    return (
        replace(one, weight=one.weight * (shares - other.drop(shares))),
        replace(other, weight=other.weight * (shares - one.drop(shares))),
    )


class Hamiltonian(Protocol):
    """The discrete −νΔu + H(∇u) − b·∇u at a vertex, with the drift b of its edges."""

    @property
    def edges(self) -> tuple[Edge, Edge]:
        """Return the two edges of the cell that leave the vertex."""

    @property
    def diffusion(self) -> Expr:
        """Return ν, in m²/s."""

    def __call__(self, value: Expr) -> Expr:
        """Return the discrete term, which increases with the value's drop along each edge."""

    def rates(self, value: Expr) -> list[Expr]:
        """Return the jump rate along each edge in 1/s, the term's derivative by that drop."""

    def pointwise(self, gradient: Expr) -> Expr:
        """Return the continuous H at this gradient."""

    def mobility(self, value: Expr) -> Expr:
        """Return the k for which H′(∇u) = k∇u. It is 1/μ for the quadratic Hamiltonian."""


def velocity(hamiltonian: Hamiltonian, value: Expr) -> Expr:
    """Return −H′(∇u), people's own velocity, in m/s."""
    return -hamiltonian.mobility(value) * ufl.grad(value)


def mean_jump(hamiltonian: Hamiltonian, value: Expr) -> Expr:
    """Return the mean velocity of the jumps from a vertex, which crosses no wall or shut door."""
    pairs = zip(hamiltonian.rates(value), hamiltonian.edges, strict=True)
    return sum(rate * edge.vector for rate, edge in pairs)


def transport(hamiltonian: Hamiltonian, value: Expr, density: Expr, test: Expr) -> Expr:
    """Return −νΔm − div(mH′(∇u)) against a test function, as the transpose of ∂H/∂u times m."""
    return -density * ufl.dot(mean_jump(hamiltonian, value), ufl.grad(test))


def kinetic_cost(hamiltonian: Hamiltonian, value: Expr) -> Expr:
    """Return the Legendre transform ∇u·H′(∇u) − H(∇u), one person's cost per second of moving."""
    return transport(hamiltonian, value, 1, value) - hamiltonian(value)
