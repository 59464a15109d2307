"""The joint energy of Lachapelle, "Human Crowds and Groups Interactions", equations 7 to 10.

Where effort does not depend on density and the costs are the derivatives of a potential Φ, the
equilibria are the critical points of an energy in the momenta q and the densities m,

    F = Σ_groups ∫∫ μ|q|²/(2m) + ∫ Φ(m) dt + Ψ(m(T)),    where  ∂t m − νΔm = −div q.      (7, 8)

The momentum is held as q = mα, with the velocity α = −∇ψ/μ of a steering field ψ. Every critical
point has this form, no step can make m negative, and nothing is divided by m. Then

    δF = Σ_groups ∫∫ (μq/m + ∇θ)·m δα,                                                     (9)
    −∂t θ − νΔθ = −μ|q|²/(2m²) + Φ′(m) + α·(μq/m + ∇θ),    θ(T) = Ψ′.                      (10)

The last term, which the paper's has not, comes from holding α still in place of q. It vanishes at
an equilibrium, and it makes θ the cost to one person of following α.

The monotone scheme's own kinetic energy stands for μ|q|²/(2m), so the minimum is that scheme's
equilibrium. The limited scheme has no such energy, since its two equations are adjoint only up to
its error.
"""

from collections.abc import Sequence

import numpy as np
import ufl

from fem_mfg.equations.scheme import Expr, exertion, transport
from fem_mfg.models.game.equations import Crowd, price


def kinetic(crowd: Crowd) -> Expr:
    """μ|q|²/(2m) over a step, for one group whose value stands for the steering field ψ."""
    return crowd.clock.step * crowd.density * exertion(crowd.motion.monotone, crowd.value)


def potential(crowds: Sequence[Crowd], anchors: Sequence[Expr]) -> Expr:
    """Φ(m) − Φ(anchors) over a step, at the crowds' densities m; at the end, the same of Ψ.

    A scenario gives only the derivative Φ′, which Gauss's rule integrates along the straight way.
    What is paid at the exits counts as part of Φ.
    """
    pairs = [(crowd.density, anchor) for crowd, anchor in zip(crowds, anchors, strict=True)]
    total = sum(
        crowd.clock.step * crowd.leaving * crowd.exit_cost * (m - anchor)
        for crowd, (m, anchor) in zip(crowds, pairs, strict=True)
    )
    for point, weight in zip(*np.polynomial.legendre.leggauss(3), strict=True):
        between = {m: anchor + float(1 + point) / 2 * (m - anchor) for m, anchor in pairs}
        for crowd, (m, anchor) in zip(crowds, pairs, strict=True):
            total += float(weight) / 2 * ufl.replace(price(crowd), between) * (m - anchor)
    return total


def lagrangian(crowd: Crowd, adjoint: Expr) -> Expr:
    """The terms whose derivative by one group's steering field is equation 9, given its θ."""
    carried = transport(crowd.motion.monotone, crowd.value, crowd.density, adjoint)
    return kinetic(crowd) - crowd.clock.step * carried
