"""The joint energy of Lachapelle, "Human Crowds and Groups Interactions", equations 7 to 10.

Where effort does not depend on density and the costs are the derivatives of a potential Φ, the
equilibria are the critical points of an energy in the momenta q and the densities m,

    F = Σ_groups ∫∫ μ|q|²/(2m) + ∫ Φ(m) dt + Ψ(m(T)),    where  ∂t m − νΔm = −div q.      (7, 8)

The momentum is held as q = mα, with the velocity α = −∇ψ/μ of a velocity potential ψ. Every
critical point has this form, no step can make m negative, and nothing is divided by m. Then

    δF = Σ_groups ∫∫ (μq/m + ∇θ)·m δα,                                                     (9)
    −∂t θ − νΔθ = −μ|q|²/(2m²) + Φ′(m) + α·(μq/m + ∇θ),    θ(T) = Ψ′.                      (10)

The last term, which the paper's has not, comes from holding α fixed in place of q. It vanishes at
an equilibrium, and it makes θ the cost to one person of following α.

The monotone scheme's own kinetic energy stands for μ|q|²/(2m), so the minimum is that scheme's
equilibrium. The limited scheme has no such energy, since its two equations are adjoint only up to
its error.
"""

from collections.abc import Sequence

import numpy as np
import ufl

from fem_mfg.equations.scheme import Expr, kinetic_cost, transport
from fem_mfg.models.game.equations import PopulationSymbols, stage_cost


def kinetic(population: PopulationSymbols) -> Expr:
    """Return μ|q|²/(2m) times the step, for a population whose `value` holds the potential ψ."""
    return (
        population.clock.step
        * population.density
        * kinetic_cost(population.motion.monotone, population.value)
    )


def potential(populations: Sequence[PopulationSymbols], anchors: Sequence[Expr]) -> Expr:
    """Return Φ(m) − Φ(anchors) times the step, or Ψ(m) − Ψ(anchors) in the last stage.

    A scenario gives only the derivative Φ′, so Gauss's rule integrates that along the line from the
    anchors to the densities m. The costs at exits count as part of Φ.
    """
    pairs = [
        (population.density, anchor)
        for population, anchor in zip(populations, anchors, strict=True)
    ]
    total = sum(
        population.clock.step * population.leaving * population.exit_cost * (m - anchor)
        for population, (m, anchor) in zip(populations, pairs, strict=True)
    )
    for point, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
        between = {m: anchor + float(1 + point) / 2 * (m - anchor) for m, anchor in pairs}
        for population, (m, anchor) in zip(populations, pairs, strict=True):
            total += float(weight) / 2 * ufl.replace(stage_cost(population), between) * (m - anchor)
    return total


def lagrangian(population: PopulationSymbols, adjoint: Expr) -> Expr:
    """Return the terms whose derivative by one population's ψ is equation 9, given its θ."""
    carried = transport(population.motion.monotone, population.value, population.density, adjoint)
    return kinetic(population) - population.clock.step * carried
