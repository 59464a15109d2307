"""The method of matching: the linear-quadratic game through its differential equations.

The maximum principle gives the tagged a costate p and the ordinary a costate q:

    u = (p + desired_weight·desired_velocity)/inertia,    ṗ = ∇(the tagged's running cost),
    v = −q/effort,                                        dq = −∇(the ordinary's) dt + noise.

Their means solve a linear boundary value problem. Deviations from the means are linear in the
state s = (p, B, target's deviation, X): matching Y = a·s and q = b·s with the dynamics gives
Riccati equations for a and b. The two coordinates obey the same equations, independently.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.sparse.linalg import splu

from fem_mfg.errors import InputError, NotConverged
from fem_mfg.models.tagged import costs
from fem_mfg.models.tagged.costs import column
from fem_mfg.models.tagged.keys import Ordinary, TaggedScenario
from fem_mfg.models.tagged.result import Group
from fem_mfg.models.tagged.statistics import PathsAtTime, measure

COSTATE, BROWNIAN, TARGET, CROWD = np.eye(4)
NOBODY = Ordinary(start=(0.0, 0.0))


class Matching:
    """The equilibrium's means and spreads, without sampling, and paths with exactly its law."""

    def __init__(self, scenario: TaggedScenario):
        self.scenario, self.times = scenario, np.linspace(0, scenario.horizon, scenario.steps + 1)
        self.tagged, self.ordinary = scenario.tagged, scenario.ordinary or NOBODY
        self.means, self.mean_costs = _means(scenario)
        self.diffusion = np.diag(BROWNIAN + self.ordinary.noise**2 * CROWD)
        at_deadline = np.concatenate([TARGET, self.ordinary.target_weight * CROWD])
        self._gains = _integrate(self._riccati, scenario.horizon, 0, at_deadline)

    def _riccati(self, _: float, gains: np.ndarray) -> np.ndarray:
        """Return the time derivatives of the rows a and b."""
        a, b = gains.reshape(2, 4)
        drift = self._drift(a, b)
        velocity = COSTATE / self.tagged.inertia + self.tagged.noise * BROWNIAN
        gradient = self.ordinary.tagged_weight * (CROWD - a)
        return np.concatenate([velocity - a @ drift, -gradient - b @ drift])

    def _drift(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return the matrix A of ds = A s dt + noise."""
        return np.outer(COSTATE, self.tagged.pull * a) - np.outer(CROWD, b / self.ordinary.effort)

    def gains(self, time: float) -> np.ndarray:
        """Return the (2, 4) rows a and b at a time."""
        return self._gains(time).reshape(2, 4)

    def _start(self) -> np.ndarray:
        """Return the matrix from standard normal draws of both starts and the target to s(0)."""
        tagged, (a, _) = self.tagged, self.gains(0)
        # p = start_weight·(Y − preferred start), in which Y = a·s depends on p.
        gain = tagged.start_weight / (1 - tagged.start_weight * (a @ COSTATE))
        return np.column_stack(
            [
                -gain * tagged.start_spread * COSTATE,
                tagged.target_spread * (gain * (a @ TARGET) * COSTATE + TARGET),
                self.ordinary.start_spread * CROWD,
            ]
        )

    def _lyapunov(self, time: float, covariance: np.ndarray) -> np.ndarray:
        """Return the time derivative of the covariance of s."""
        growth = self._drift(*self.gains(time)) @ covariance
        return growth + growth.T + self.diffusion

    def _deviations(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the (2, times) standard deviations of Y and X, and the cost of each variance."""
        tagged, ordinary = self.tagged, self.ordinary

        def rates(time: float, unknowns: np.ndarray) -> np.ndarray:
            covariance, (a, b) = unknowns[:16].reshape(4, 4), self.gains(time)
            p, y, q, gap = (row @ covariance @ row for row in (COSTATE, a, b, CROWD - a))
            # Half a variance in each of two coordinates.
            incurred = p / tagged.inertia + tagged.pull * y
            crowd_incurred = q / ordinary.effort + ordinary.tagged_weight * gap
            return np.append(self._lyapunov(time, covariance), [incurred, crowd_incurred])

        start = self._start()
        missed = self.gains(0)[0] @ start - [tagged.start_spread, 0, 0]
        initial = np.append(start @ start.T, [tagged.start_weight * missed @ missed, 0])
        solution = _integrate(rates, 0, self.times[-1], initial)(self.times).T
        covariance, a = solution[:, :16].reshape(-1, 4, 4), self._gains(self.times)[:4].T
        a[-1] = TARGET
        variance = np.array([np.einsum("ti,tij,tj->t", a, covariance, a), covariance[:, 3, 3]])
        incurred = solution[-1, 16:] + [0, ordinary.target_weight * variance[1, -1]]
        return np.sqrt(np.maximum(variance, 0)), incurred

    def _transition(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """Return F and G such that s(end) = F s(start) + G·(standard normal draws)."""

        def rates(time: float, unknowns: np.ndarray) -> np.ndarray:
            flow, covariance = unknowns.reshape(2, 4, 4)
            drift = self._drift(*self.gains(time))
            return np.append(drift @ flow, self._lyapunov(time, covariance))

        initial = np.append(np.eye(4), np.zeros(16))
        flow, covariance = _integrate(rates, start, end, initial, "RK45")(end).reshape(2, 4, 4)
        # Each variable is scaled first, so that one without noise receives none by rounding.
        scale = np.sqrt(np.maximum(np.diag(covariance), 0))
        unit = np.where(scale > 0, scale, 1)
        variances, axes = np.linalg.eigh(covariance / np.outer(unit, unit))
        return flow, scale[:, None] * (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T

    def simulate(self, paths: int, seed: int) -> Iterator[PathsAtTime]:
        """Yield independent paths of the equilibrium, one time after another."""
        random = np.random.default_rng(seed)
        state = self._start() @ random.standard_normal((2, 3, paths))
        mean_velocity = np.diff(self.means, axis=0) / self.times[1]
        for step, (time, later) in enumerate(pairwise(self.times)):
            a, b = self.gains(time)
            position = self.means[step, :, :, None] + [a @ state, CROWD @ state]
            deviation = [COSTATE @ state / self.tagged.inertia, -b @ state / self.ordinary.effort]
            yield PathsAtTime(
                position, mean_velocity[step, :, :, None] + deviation, BROWNIAN @ state
            )
            flow, shock = self._transition(time, later)
            state = flow @ state + shock @ random.standard_normal(state.shape)
        position = self.means[-1, :, :, None] + [TARGET @ state, CROWD @ state]
        yield PathsAtTime(position, None, BROWNIAN @ state)

    def groups(self, paths: int, seed: int) -> dict[str, Group]:
        """Return each group's exact statistics, with a sample of its paths."""
        spreads, incurred = self._deviations()
        sampled = measure(self.simulate(paths, seed), self.scenario.groups)
        return {
            name: replace(
                group,
                mean_path=self.means[:, index],
                spread=np.column_stack([spreads[index]] * 2),
                mean_velocity=np.diff(self.means[:, index], axis=0) / self.times[1],
                distance_to_mean=math.sqrt(math.pi / 2) * spreads[index],  # Rayleigh's mean
                cost=float(self.mean_costs[index] + incurred[index]),
                standard_error=None,
            )
            for index, (name, group) in enumerate(sampled.items())
        }


def _means(scenario: TaggedScenario) -> tuple[np.ndarray, np.ndarray]:
    """Return the (times, group, 2) mean positions, and each group's cost along them.

    z = (Y, p, X, q) obeys ż = A z + f(t). All substeps are solved at once, since shooting from
    one end overflows under strong attraction, and a Riccati equation for the means may have a
    pole where the problem has none.
    """
    tagged, ordinary = scenario.tagged, scenario.ordinary or NOBODY
    landmark, crowd, rival = tagged.landmark_weight, tagged.crowd_weight, ordinary.tagged_weight
    system = np.array(
        [
            [0, 1 / tagged.inertia, 0, 0],
            [landmark + crowd, 0, -crowd, 0],
            [0, 0, 0, -1 / ordinary.effort],
            [rival, 0, -rival, 0],
        ]
    )
    every = math.ceil(10_000 / scenario.steps)
    count = every * scenario.steps
    step = scenario.horizon / count
    desired = costs.desired_velocity(tagged, (np.arange(count) + 0.5) * step)
    forcing = np.zeros((count, 4, 2))
    forcing[:, 0] = tagged.desired_weight * desired / tagged.inertia
    forcing[:, 1] = -landmark * column(tagged.landmark).T

    exponential = expm(step * np.block([[system, np.eye(4)], [np.zeros((4, 8))]]))
    flow, accumulation = exponential[:4, :4], exponential[:4, 4:]
    first, last = (sparse.eye(1, count + 1, index) for index in (0, count))
    matrix = sparse.vstack(
        [
            sparse.kron(first, [[-tagged.start_weight, 1, 0, 0], [0, 0, 1, 0]]),
            sparse.kron(sparse.eye(count, count + 1, 1), np.eye(4))
            - sparse.kron(sparse.eye(count, count + 1), flow),
            sparse.kron(last, [[1, 0, 0, 0], [0, 0, -ordinary.target_weight, 1]]),
        ]
    )
    known = np.vstack(
        [
            -tagged.start_weight * column(tagged.start).T,
            ordinary.start,
            (accumulation @ forcing).reshape(-1, 2),
            tagged.target,
            -ordinary.target_weight * column(ordinary.target).T,
        ]
    )
    try:
        solution = splu(matrix.tocsc(), permc_spec="NATURAL").solve(known).reshape(-1, 4, 2)
    except RuntimeError:
        solution = np.full((count + 1, 4, 2), np.inf)
    means = solution[:, ::2]
    if not np.abs(means).max() <= 1e7 * (1 + np.abs(known).max()):
        raise InputError(
            "the game has no equilibrium: with ordinary.tagged_weight, each group's best reply "
            "drives the other ever further away; change either weight, or time.horizon",
            "tagged.crowd_weight",
        )
    means[-1, 0], means[0, 1] = tagged.target, ordinary.start

    y, x = means.transpose(1, 2, 0)
    terms = costs.Cost([(landmark, column(tagged.landmark)), (crowd, x)])
    tagged_cost = (
        step * costs.tagged_effort(tagged, desired.T)(np.diff(y) / step).sum()
        + np.trapezoid(terms(y), dx=step)
        + costs.tagged_start(tagged, column(tagged.start))(y[:, :1])
    )
    ordinary_cost = (
        step * costs.ordinary_effort(ordinary)(np.diff(x) / step).sum()
        + np.trapezoid(costs.Cost([(rival, y)])(x), dx=step)
        + costs.ordinary_terminal(ordinary)(x[:, -1:])
    )
    return means[::every], np.concatenate([tagged_cost, ordinary_cost])


def _integrate(
    rates: Callable, start: float, end: float, initial: np.ndarray, method: Any = "LSODA"
) -> Callable:
    """Return the solution of an initial value problem, as a function of time."""
    done = solve_ivp(
        rates, (start, end), initial, method=method, rtol=1e-9, atol=1e-12, dense_output=True
    )
    if not done.success:
        raise NotConverged(
            f"the Riccati equations could not be followed past t = {done.t[-1]:.4g} s; "
            "bring the weights closer to effort in size"
        )
    return done.sol
