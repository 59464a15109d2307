"""The terms of the game, for one population over one time step.

With ν = σ²/2, Hamiltonian H, discount γ, running cost c, rate of leaving κ, exit cost g and source
s, equations 7 and 8 of Butano et al., "Mean-Field Games Modeling of Anticipation in Dense Crowds",
are

    −∂t u + γu − νΔu + H(∇u)        + κ(u − g) = c(x, t, m),    u(T) = c_T(x, m(T)),
     ∂t m      − νΔm − div(mH′(∇u)) + κm       = s,             m(0) = m₀,

where the paper's H is |∇u|²/(2μ), and a drift b adds −b·∇u to it. Over a step, with the discount's
exact weight, they are

    U(start) − e^(−γΔt) U(end) + (1 − e^(−γΔt))/γ · (−νΔu + H(∇u) + κ(u − g) − c)  = 0,
    M(end) − M(start)          +               Δt · (−νΔm − div(mH′(∇u)) + κm − s) = 0.

Here u and m stand for the middle of the step, and `discrete/bdf.py` extrapolates U and M from them.
This file has the terms other than those differences, built from the second-order terms of
`equations/limited.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl
from ufl.algorithms import expand_derivatives

from fem_mfg.equations.limited import Limited
from fem_mfg.equations.scheme import Expr


@dataclass(frozen=True)
class Clock:
    """The symbols of the current stage. Times are in seconds."""

    horizon: Expr  #: T
    step: Expr  #: Δt, which is 0 in the first and the last stage
    time: Expr  #: the middle of the step
    last: Expr  #: 1 in the last stage, and 0 before
    free_walk: Expr  #: 1 while the cost to exit the empty venue is computed, and otherwise 0


@dataclass(frozen=True)
class PopulationSymbols:
    """The symbols of one population's equations.

    Efforts and costs are in terms of all populations' `density`. That is the same m as the one in
    `motion`, and a symbol of its own so that a sweep can freeze it.
    """

    clock: Clock
    density: Expr  #: m, in people/m²
    motion: Limited
    effort: Expr  #: μ
    discount: Expr  #: γ, in 1/s
    discounted_step: Expr  #: (1 − e^(−γΔt))/γ
    time_cost: Expr  #: the part of c that is the cost of time
    running_cost: Expr  #: c
    terminal_cost: Expr  #: c_T
    leaving: Expr  #: κ, in 1/s
    exit_cost: Expr  #: g
    inflow: Expr  #: s, in people per m² and second
    initial_density: Expr  #: m₀

    @property
    def value(self) -> Expr:
        """Return the value function u, the cost that is still to pay."""
        return self.motion.value.values


def time_cost(effort: Expr, walking_speed: Expr) -> Expr:
    """Return μv²/2, the cost per second at which a lone walker of effort μ chooses the speed v."""
    return effort * walking_speed**2 / 2


def crowding(aversion: Expr, density: Expr) -> Expr:
    """Return the cost per second of the density m. The `aversion` is the paper's −g."""
    return aversion * density


def stage_cost(population: PopulationSymbols) -> Expr:
    """Return one person's running or terminal cost in a stage, discounted to its start."""
    running = ufl.conditional(
        population.clock.free_walk > 0.5, population.time_cost, population.running_cost
    )
    # Each cost is taken only at its own times, since it may have no value at the others.
    running = ufl.conditional(population.clock.step > 0, population.discounted_step * running, 0.0)
    return ufl.conditional(population.clock.last > 0.5, population.terminal_cost, running)


def hamilton_jacobi_bellman(population: PopulationSymbols) -> Expr:
    """Return equation 7 at a vertex, integrated over a stage, without the time difference."""
    moving = population.motion.hamiltonian + population.leaving * (
        population.value - population.exit_cost
    )
    return population.discounted_step * moving - stage_cost(population)


def fokker_planck(population: PopulationSymbols, test: Expr) -> Expr:
    """Return equation 8 against a test function, over a stage, without the time difference."""
    lost = population.leaving * population.motion.density.values - population.inflow
    return population.clock.step * (lost * test - ufl.dot(population.motion.flux, ufl.grad(test)))


def externality(population: PopulationSymbols, everybody: Sequence[PopulationSymbols]) -> Expr:
    """Return the marginal cost to `everybody` of one more person at a vertex during a stage."""
    variable, clock = ufl.variable(population.density), population.clock

    def slope(term: Expr) -> Expr:
        term = ufl.replace(ufl.as_ufl(term), {population.density: variable})
        return expand_derivatives(ufl.diff(term, variable))

    def cost_to(other: PopulationSymbols) -> Expr:
        monotone, u = other.motion.monotone, other.value
        galerkin = monotone.pointwise(other.motion.slope)
        moving = other.motion.blend(slope(monotone(u)), slope(galerkin))
        loss = slope(stage_cost(other)) - other.discounted_step * moving
        # Costs are compared at time 0, and each population discounts at its own rate.
        discount_ratio = ufl.exp(
            (population.discount - other.discount) * (clock.time - clock.step / 2)
        )
        return discount_ratio * other.density * loss

    return sum(map(cost_to, everybody))


def coupled(
    populations: Sequence[PopulationSymbols], tests: dict[int, Expr], altruism: Expr = None
) -> Expr:
    """Return the sum of the equations that have a test function in `tests`.

    The key 2k selects population k's equation 7, and 2k + 1 its equation 8. With `altruism`, each
    person also pays that fraction of their externality. At 1 the solution is the planner's optimum.
    """
    total = 0
    for number, test in tests.items():
        population = populations[number // 2]
        if number % 2:
            total += fokker_planck(population, test)
        else:
            toll = 0 if altruism is None else altruism * externality(population, populations)
            total += (hamilton_jacobi_bellman(population) - toll) * test
    return total
