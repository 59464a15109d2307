"""The terms of the game, for one population over one time step.

With ν = σ²/2, Hamiltonian H, discount γ, running cost c, rate of leaving κ, exit cost g and inflow
s, equations 7 and 8 of Butano et al., "Mean-Field Games Modeling of Anticipation in Dense Crowds",
are

    −∂t u + γu − νΔu + H(∇u)        + κ(u − g) = c(x, t, m),    u(T) = c_T(x, m(T)),
     ∂t m      − νΔm − div(mH′(∇u)) + κm       = s,             m(0) = m₀,

where the paper's H is |∇u|²/(2μ), and a drift b adds −b·∇u to it. Over a step, with the discount's
exact weight, they are

    U(start) − e^(−γΔt) U(end) + (1 − e^(−γΔt))/γ · (−νΔu + H(∇u) + κ(u − g) − c)  = 0,
    M(end) − M(start)          +               Δt · (−νΔm − div(mH′(∇u)) + κm − s) = 0.

Here u and m stand for the middle of the step, and `discrete/bdf.py` extrapolates U and M from them.
This file has the rest, with the second-order terms of `equations/limited.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl
from ufl.algorithms import expand_derivatives

from fem_mfg.equations.limited import Limited
from fem_mfg.equations.scheme import Expr


@dataclass(frozen=True)
class Clock:
    """The stage at hand, in seconds."""

    horizon: Expr  #: T
    step: Expr  #: Δt, which is 0 in the first and the last stage
    time: Expr  #: the middle of the step
    last: Expr  #: 1 in the last stage, and 0 before
    alone: Expr  #: 1 while a lone walk to the exits is priced, and otherwise 0


@dataclass(frozen=True)
class Crowd:
    """The symbols of one population's equations.

    Efforts and costs are in terms of all populations' `density`. That is the same m as the one in
    `motion`, and a symbol of its own so that a sweep can hold it still.
    """

    clock: Clock
    density: Expr  #: m, in people/m²
    motion: Limited
    effort: Expr  #: μ
    discount: Expr  #: γ, in 1/s
    discounted_step: Expr  #: (1 − e^(−γΔt))/γ
    haste: Expr  #: the part of c that is the cost of time
    running_cost: Expr  #: c
    terminal_cost: Expr  #: c_T
    leaving: Expr  #: κ, in 1/s
    exit_cost: Expr  #: g
    inflow: Expr  #: s, in people per m² and second
    initial_density: Expr  #: m₀

    @property
    def value(self) -> Expr:
        """u, the cost still to pay."""
        return self.motion.value.values


def haste(effort: Expr, walking_speed: Expr) -> Expr:
    """μv²/2: the cost of time at which a lone walker of effort μ chooses the speed v."""
    return effort * walking_speed**2 / 2


def crowding(aversion: Expr, density: Expr) -> Expr:
    """−gm: what the density m costs a second, where the aversion is the paper's −g."""
    return aversion * density


def price(crowd: Crowd) -> Expr:
    """What one person pays for standing at a vertex during a stage, discounted to its start."""
    running = ufl.conditional(crowd.clock.alone > 0.5, crowd.haste, crowd.running_cost)
    # Each cost is taken only at its own times, since it may have no value at the others.
    running = ufl.conditional(crowd.clock.step > 0, crowd.discounted_step * running, 0.0)
    return ufl.conditional(crowd.clock.last > 0.5, crowd.terminal_cost, running)


def hamilton_jacobi_bellman(crowd: Crowd) -> Expr:
    """Equation 7 at a vertex, integrated over a stage, but for the difference in time."""
    moving = crowd.motion.hamiltonian + crowd.leaving * (crowd.value - crowd.exit_cost)
    return crowd.discounted_step * moving - price(crowd)


def fokker_planck(crowd: Crowd, test: Expr) -> Expr:
    """Equation 8 against a test function, in the same way."""
    lost = crowd.leaving * crowd.motion.density.values - crowd.inflow
    return crowd.clock.step * (lost * test - ufl.dot(crowd.motion.flux, ufl.grad(test)))


def externality(crowd: Crowd, everybody: Sequence[Crowd]) -> Expr:
    """What one more of this crowd, at a vertex during a stage, costs `everybody`."""
    variable, clock = ufl.variable(crowd.density), crowd.clock

    def slope(term: Expr) -> Expr:
        term = ufl.replace(ufl.as_ufl(term), {crowd.density: variable})
        return expand_derivatives(ufl.diff(term, variable))

    def cost_to(other: Crowd) -> Expr:
        monotone, u = other.motion.monotone, other.value
        galerkin = monotone.pointwise(other.motion.slope)
        moving = other.motion.blend(slope(monotone(u)), slope(galerkin))
        loss = slope(price(other)) - other.discounted_step * moving
        # Both pay in money of time 0, and each discounts at their own rate.
        worth = ufl.exp((crowd.discount - other.discount) * (clock.time - clock.step / 2))
        return worth * other.density * loss

    return sum(map(cost_to, everybody))


def coupled(crowds: Sequence[Crowd], tests: dict[int, Expr], altruism: Expr = None) -> Expr:
    """Those of the equations that have a test: number 2k is crowd k's 7, and 2k + 1 its 8.

    With `altruism`, each person also pays that share of their externality; at 1, the solution is
    the planner's optimum.
    """
    total = 0
    for number, test in tests.items():
        crowd = crowds[number // 2]
        if number % 2:
            total += fokker_planck(crowd, test)
        else:
            toll = 0 if altruism is None else altruism * externality(crowd, crowds)
            total += (hamilton_jacobi_bellman(crowd) - toll) * test
    return total
