"""The forward and backward sweeps of least-squares Monte Carlo.

Velocities are constant on each step, and costs are summed by the trapezoid rule, with weights ω.
The optimality conditions of that discrete game are, with g and f the running costs' gradients,

    Yₙ = Eₙ[Yₙ₊₁] − Δt (uₙ + noise·Bₙ)        inertia·uₙ = pₙ + desired_weight·desiredₙ
    pₙ = pₙ₋₁ + ωₙ g(Yₙ)                      (and the start cost's gradient at n = 0)
    Xₙ₊₁ = Xₙ + Δt vₙ + noise·ΔW              effort·vₙ = −qₙ
    qₙ = Eₙ[qₙ₊₁ + ωₙ₊₁ f(Xₙ₊₁, Yₙ₊₁)]        (and the terminal cost's gradient at the end)

The ordinary choose vₙ halfway through their step's noise, which makes their spread second order.
A strategy holds the two backward unknowns as polynomials of the forward ones.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fem_mfg.models.tagged import costs
from fem_mfg.models.tagged.costs import column
from fem_mfg.models.tagged.keys import TaggedScenario
from fem_mfg.models.tagged.regression import Polynomial
from fem_mfg.models.tagged.statistics import PathsAtTime


class Strategy(NamedTuple):
    """The feedback at each step, given the two groups' (times, group, 2, 1) mean paths."""

    means: np.ndarray
    position: dict[int, Polynomial]  # Yₙ of (pₙ₋₁, Bₙ, target)
    costate: dict[int, Polynomial]  # qₙ of (X before its move, pₙ, Bₙ, target)


class SampledStates(NamedTuple):
    """The states of a forward sweep, at which the backward sweep fits the next strategy."""

    means: np.ndarray  # (times, 3, 2, 1): of Y, X and p
    spreads: np.ndarray  # (times, group, 2)
    deviations: np.ndarray  # (times, 2 or 3, 2, paths): of p, B and X from their means
    target: np.ndarray  # (2, paths)


class Noise:
    """A source of (2, paths) normal draws. If `antithetic`, the second half negates the first."""

    def __init__(self, seed: int, stream: int, paths: int, antithetic: bool):
        self.random, self.paths, self.antithetic = (
            np.random.default_rng([seed, stream]),
            paths,
            antithetic,
        )

    def __call__(self, scale: float | np.ndarray) -> np.ndarray:
        if not np.any(scale):
            return np.zeros((2, self.paths))
        if not self.antithetic:
            return scale * self.random.standard_normal((2, self.paths))
        half = scale * self.random.standard_normal((2, self.paths // 2))
        return np.hstack([half, -half])


class MonteCarloSweeps:
    """The sweeps of a scenario whose own, non-quadratic costs are scaled by `continuation`."""

    def __init__(self, scenario: TaggedScenario, continuation: float = 1.0):
        self.continuation = continuation
        self.scenario, self.tagged, self.ordinary = scenario, scenario.tagged, scenario.ordinary
        self.steps, self.step = scenario.steps, scenario.horizon / scenario.steps
        self.weights = np.full(self.steps + 1, self.step)
        self.weights[[0, -1]] /= 2
        within = (np.arange(16 * self.steps) + 0.5) * self.step / 16
        self.desired = costs.desired_velocity(self.tagged, within).reshape(-1, 16, 2, 1).mean(1)
        self.increment = np.sqrt(self.step) if self.tagged.noise else 0.0
        self.half_increment = self.ordinary.noise * np.sqrt(self.step / 2) if self.ordinary else 0.0

    def simulate(self, strategy: Strategy, noise: Noise) -> Iterator[PathsAtTime]:
        """Yield the paths that follow a strategy on new noise, with their costs at each time."""
        for n, (moment, _, preferred) in enumerate(self._advance(strategy, noise)):
            (y, x), incurred = moment.position, np.zeros((2, noise.paths))
            incurred[0] = self.weights[n] * self._running(n, strategy.means)(y)
            if n == 0:
                incurred[0] += costs.tagged_start(self.tagged, preferred)(y)
            if moment.velocity is not None:
                effort = costs.tagged_effort(self.tagged, self.desired[n])
                incurred[0] += self.step * effort(moment.velocity[0])
            if ordinary := self.ordinary:
                incurred[1] = self.weights[n] * costs.ordinary_running(ordinary, n * self.step, y)(
                    x
                )
                if moment.velocity is None:
                    incurred[1] += costs.ordinary_terminal(ordinary)(x)
                else:
                    incurred[1] += self.step * costs.ordinary_effort(ordinary)(moment.velocity[1])
            yield moment._replace(incurred=incurred)

    def forward(
        self, strategy: Strategy, noise: Noise, last: SampledStates, share: float = 1.0
    ) -> SampledStates:
        """Return the states that a strategy passes through.

        The `last` sweep's deviations, by far the largest array, are updated in place, with the
        relaxation factor `share`.
        """
        means, spreads = np.empty_like(last.means), np.empty_like(last.spreads)
        for n, (moment, costate, _) in enumerate(self._advance(strategy, noise)):
            means[n, :2] = moment.position.mean(axis=-1, keepdims=True)
            means[n, 2] = costate.mean(axis=-1, keepdims=True)
            spreads[n] = moment.position.std(axis=-1)
            new = costate - means[n, 2], moment.brownian, moment.position[1] - means[n, 1]
            for deviation, found in zip(last.deviations[n], new, strict=False):
                deviation += share * (found - deviation)
        return SampledStates(means, spreads, last.deviations, moment.position[0])

    def initial_guess(self, paths: int) -> SampledStates:
        """Return the initial guess: the tagged at their target, and the ordinary at their start."""
        means = np.zeros((self.steps + 1, 3, 2, 1))
        means[:, 0] = column(self.tagged.target)
        means[:, 1] = column(self.ordinary.start if self.ordinary else None)
        # The states only say where to fit, so single precision costs the fits no accuracy.
        shape = (self.steps + 1, 1 + len(self.scenario.groups), 2, paths)
        target = np.repeat(column(self.tagged.target), paths, axis=1)
        return SampledStates(
            means, np.zeros((self.steps + 1, 2, 2)), np.zeros(shape, np.float32), target
        )

    def _advance(
        self, strategy: Strategy, noise: Noise
    ) -> Iterator[tuple[PathsAtTime, np.ndarray, np.ndarray]]:
        """Yield the paths at each time, with the tagged's costate and their preferred starts."""
        tagged, ordinary = self.tagged, self.ordinary
        target = column(tagged.target) + noise(tagged.target_spread)
        preferred = column(tagged.start) + noise(tagged.start_spread)
        x = column(ordinary.start) + noise(ordinary.start_spread) if ordinary else noise(0)
        # With p₋₁ so defined, the start is a step like any other.
        p, brownian = -tagged.start_weight * preferred, noise(0)
        for n in range(self.steps):
            y = strategy.position[n](self._state(p, brownian, target))
            p = p + self._costate_step(n, strategy.means, y)
            velocity, moved = np.array([self._velocity(n, p), noise(0)]), x
            if ordinary:
                moved = x + noise(self.half_increment)
                q = strategy.costate[n](self._state(p, brownian, target, moved))
                velocity[1] = -q / ordinary.effort
                moved += self.step * velocity[1] + noise(self.half_increment)
            yield PathsAtTime(np.array([y, x]), velocity, brownian), p, preferred
            x, brownian = moved, brownian + noise(self.increment)
        yield PathsAtTime(np.array([target, x]), None, brownian), p, preferred

    def backward(self, states: SampledStates, noise: Noise) -> Strategy:
        """Return the best strategy against the sampled means, fitted from the deadline back.

        Each step starts from samples of the state after the move, averages the next step's fit over
        an antithetic pair of Brownian increments, and undoes the move. That needs no inner
        iteration, and for quadratic costs it is the discrete Riccati equation, however stiff.
        """
        tagged, ordinary, step = self.tagged, self.ordinary, self.step
        strategy = Strategy(states.means[:, :2].copy(), {}, {})
        degree = 1 if self.scenario.quadratic else self.scenario.solver.degree
        # Without some scatter the fits could not tell p from B, or see any slope at t = 0.
        reach = 0.3 * np.sqrt(np.square(states.spreads).mean(axis=(0, 2))) + 0.01
        scatter = noise(reach[0] * tagged.inertia / self.scenario.horizon), noise(reach[1])
        brownian_scatter = noise(self.increment / 2)
        target = states.target + noise(tagged.target_spread / 10)
        for n in reversed(range(self.steps)):
            p = states.means[n, 2] + states.deviations[n, 0] + scatter[0]
            brownian = states.deviations[n, 1] + brownian_scatter
            moved = noise(0)
            if ordinary:
                moved = states.means[n + 1, 1] + states.deviations[n + 1, 2] + scatter[1]
            increments = np.array(
                [noise(self.increment), noise(self.half_increment), noise(self.half_increment)]
            )
            state = p, brownian, target, moved
            ahead, mirror = (
                self._ahead(strategy, n + 1, state, increment)
                for increment in (increments, -increments)
            )
            expected, q = (ahead + mirror) / 2

            y = expected - step * (self._velocity(n, p) + tagged.noise * brownian)
            before = self._state(p - self._costate_step(n, strategy.means, y), brownian, target)
            strategy.position[n] = Polynomial(before, y, 1 if tagged.quadratic else degree)
            if ordinary:
                before = self._state(p, brownian, target, moved + step * q / ordinary.effort)
                strategy.costate[n] = Polynomial(before, q, degree)
        return strategy

    def _ahead(
        self, strategy: Strategy, n: int, state: tuple, increments: np.ndarray
    ) -> np.ndarray:
        """Return Yₙ and qₙ + ωₙ f, after these Brownian increments from the previous states."""
        p, brownian, target, moved = state
        brownian = brownian + increments[0]
        y = target if n == self.steps else strategy.position[n](self._state(p, brownian, target))
        if not self.ordinary:
            return np.array([y, moved])
        x = moved + increments[1]
        if n == self.steps:
            q = costs.ordinary_terminal(self.ordinary).gradient(x, self.continuation)
        else:
            p = p + self._costate_step(n, strategy.means, y)
            q = strategy.costate[n](self._state(p, brownian, target, x + increments[2]))
        gradient = costs.ordinary_running(self.ordinary, n * self.step, y).gradient(
            x, self.continuation
        )
        return np.array([y, q + self.weights[n] * gradient])

    def is_minimum(self, strategy: Strategy) -> bool:
        """Return whether each step's Hessian is positive, as it is not past a Riccati pole."""
        curvatures = [-fit.slopes[:, :2] for fit in strategy.position.values()]
        if self.ordinary:
            stiffest = np.eye(2) * self.ordinary.effort / self.step
            curvatures += [stiffest - fit.slopes[:, :2] for fit in strategy.costate.values()]
        return all(np.linalg.eigvalsh(matrix + matrix.T)[0] > 0 for matrix in curvatures)

    def _state(
        self, p: np.ndarray, brownian: np.ndarray, target: np.ndarray, x: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the variables of a fit, less those that are the same for everybody."""
        rows = [p] if x is None else [x, p]
        rows += [brownian] if self.tagged.noise else []
        rows += [target] if self.tagged.target_spread else []
        return np.concatenate(rows)

    def _velocity(self, n: int, p: np.ndarray) -> np.ndarray:
        return (p + self.tagged.desired_weight * self.desired[n]) / self.tagged.inertia

    def _running(self, n: int, means: np.ndarray) -> costs.Cost:
        return costs.tagged_running(self.tagged, n * self.step, means[n, 0], means[n, 1])

    def _costate_step(self, n: int, means: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return pₙ − pₙ₋₁."""
        impulse = self.weights[n] * self._running(n, means).gradient(y, self.continuation)
        if n == 0:
            impulse += costs.tagged_start(self.tagged, column(None)).gradient(y, self.continuation)
        return impulse
