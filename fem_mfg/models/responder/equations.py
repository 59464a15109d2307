"""A responder, who must be near an incident at a deadline, and who does not move the crowd.

With τ the time left, ν = σ²/2 and effort μ = effort·(1 + congestion·m²), the least cost solves

    ∂τ u − νΔu + |∇u|²/(2μ) = 0,    u(τ = 0) = 0 within the radius, and ∞ elsewhere.

So u grows as 1/τ toward the deadline, and the steps are implicit in τu, which does not:

    (τₙ/τₙ₊₁) (uₙ₊₁ − uₙ)/Δτ + H(uₙ₊₁) = 0.

They start just short of the deadline from u = D²/(2τ), where the distance D to the incident, by
effort and round walls, solves H(D) = 1/2. Both equations have the one form of `residual`.
"""

from fem_mfg.equations.scheme import Expr, Hamiltonian


def congested(effort: Expr, congestion: Expr, density: Expr) -> Expr:
    """Return the effort μ = effort·(1 + congestion·m²) in a crowd of density m."""
    return effort * (1 + congestion * density**2)


def residual(
    hamiltonian: Hamiltonian, value: Expr, previous: Expr, rate: Expr, source: Expr
) -> Expr:
    """Return rate·(u − previous) + H(u) − source, at a vertex."""
    return rate * (value - previous) + hamiltonian(value) - source
