"""The permanent regime: a standing crowd, seen from an intruder that has long been crossing it.

With ν = ξc_s, the Cole-Hopf variables f = Φ/√m₀ and g = Γ/√m₀ satisfy

    −νΔf + v·∇f + P f = 0,    −νΔg − v·∇g + P g = 0,    P = (c_s/ξ)(fg − 1) + γ ln f,

and are 0 on the intruder and 1 far away. The density is m₀fg, and the value is −μσ² ln f.

Around a fast intruder f and g span ten decades, which no polynomial follows. So f = w eᵃ and
g = w eᵇ, where the envelope w is fixed and vanishes on the intruder. The exponents a and b are
smooth up to the intruder, and no value of theirs gives a negative density.
"""

from typing import NamedTuple

import ufl

from fem_mfg.equations.scheme import Expr, Form

# Exact where w is linear, as it nearly is on the intruder: w², times a slope squared, times a test.
_DEGREE = 6
# Nitsche's penalty, comfortably above the trace constant of quadratics on well-shaped cells.
_PENALTY = 30.0


class Symbols(NamedTuple):
    """The coefficients of the equations, as UFL."""

    envelope: Expr  #: w
    diffusion: Expr  #: ν = ξc_s, in m²/s
    reaction_rate: Expr  #: c_s/ξ, in 1/s
    discount: Expr  #: γ, in 1/s
    velocity: Expr  #: v, in m/s


def envelope_operator(symbols: Symbols, trial: Expr, test: Expr) -> Form:
    """Return the bilinear form of −ξ²Δw + w. The envelope w solves this with the source 1."""
    smoothing = (
        symbols.diffusion / symbols.reaction_rate * ufl.inner(ufl.grad(trial), ufl.grad(test))
    )
    return (smoothing + trial * test) * ufl.dx


def scaled_gradient(envelope: Expr, exponent: Expr) -> Expr:
    """Return ∇f/eᵃ for the exponent a, or ∇g/eᵇ for b."""
    return ufl.grad(envelope) + envelope * ufl.grad(exponent)


def drift_and_diffusion(symbols: Symbols, exponent: Expr, drift: Expr, test: Expr) -> Expr:
    """Return the weak form of −νΔf + v·∇f, or of the same for g with the drift −v.

    The test function is w e⁻ᵃ φ, so that the exponentials cancel.
    """
    w = symbols.envelope
    test_slope = scaled_gradient(w, -exponent) * test + w * ufl.grad(test)
    return ufl.dot(scaled_gradient(w, exponent), symbols.diffusion * test_slope + drift * w * test)


def potential(symbols: Symbols, a: Expr, b: Expr, test: Expr) -> Expr:
    """Return P f or P g, tested as in `drift_and_diffusion`."""
    w = symbols.envelope
    crowding = symbols.reaction_rate * (w**2 * ufl.exp(a + b) - 1)
    discounting = symbols.discount * (ufl.ln(ufl.max_value(abs(w), 1e-30)) + a)
    return (crowding + discounting) * w**2 * test


def bulk_state(symbols: Symbols, exponent: Expr, drift: Expr, test: Expr) -> Expr:
    """Return the terms of Nitsche's method for f = 1 or g = 1 on the outer boundary.

    Where the wake flows out, this condition makes a layer ν/v thick. Imposed strongly on the large
    cells there, it would send ripples back to the intruder.
    """
    mesh = ufl.domain.extract_unique_domain(exponent)
    normal = ufl.FacetNormal(mesh)
    flux = ufl.dot(
        scaled_gradient(symbols.envelope, exponent) * test + ufl.grad(test) * exponent, normal
    )
    inflow = ufl.max_value(-ufl.dot(drift, normal), 0)
    penalty = _PENALTY * symbols.diffusion / ufl.CellDiameter(mesh) + inflow
    return penalty * exponent * test - symbols.diffusion * flux


def residual(symbols: Symbols, exponents: Expr, tests: Expr, outer: int) -> Form:
    """Return both equations for the exponents (a, b). `outer` marks the outer boundary."""
    dx, ds = ufl.dx(degree=_DEGREE), ufl.ds(outer, degree=_DEGREE)
    total = potential(symbols, exponents[0], exponents[1], tests[0] + tests[1]) * dx
    for k, drift in enumerate([symbols.velocity, -symbols.velocity]):
        total += drift_and_diffusion(symbols, exponents[k], drift, tests[k]) * dx
        total += bulk_state(symbols, exponents[k], drift, tests[k]) * ds
    return total
