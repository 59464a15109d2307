"""Least-squares Monte Carlo: sweep backward and forward until the strategy reproduces itself.

The strategy is fitted on antithetic pairs of paths, first few and then all, and is then followed on
fresh, independent noise. So no path's own future can leak into it through a regression, and the
results are plain sample averages with plain standard errors.
"""

import math
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.linalg import LinAlgWarning
from scipy.optimize import anderson

from fem_mfg.errors import log
from fem_mfg.models.tagged.keys import TaggedScenario
from fem_mfg.models.tagged.result import Group
from fem_mfg.models.tagged.statistics import PathsAtTime, measure
from fem_mfg.models.tagged.sweeps import MonteCarloSweeps, Noise, SampledStates, Strategy

PILOT_PATHS = 2000
PATIENCE = 8  # iterations without progress, after which the continuation takes a smaller step
FORWARD, BACKWARD, FRESH = range(3)  # independent streams of one seed


class MonteCarlo:
    """A fitted strategy. `advice` is None at an equilibrium, and otherwise says what to try."""

    def __init__(self, scenario: TaggedScenario):
        self.scenario, self.sweeps, solver = scenario, MonteCarloSweeps(scenario), scenario.solver
        self.tolerance = solver.tolerance or (1e-7 if scenario.quadratic else 1e-4)
        self.iterations, self.residual = 0, math.inf
        strategy = self._pilot()
        if strategy and solver.paths > PILOT_PATHS:
            even = solver.paths + solver.paths % 2
            strategy = self._fixed_point(self.sweeps, strategy, even, self.tolerance)
        self.advice: str | None = None
        if strategy is None and self.iterations >= solver.max_iterations:
            self.advice = "raise solver.max_iterations, weaken the repulsion, or smooth the costs"
        elif strategy is None:
            self.advice = (
                "the paths do not settle, and the cost may have no minimum, or several; "
                "weaken the repulsion, smooth the costs, or lower solver.degree"
            )
        elif not self.sweeps.is_minimum(strategy):
            self.advice = (
                "the paths are a saddle of the cost, not a minimum; weaken the repulsion, "
                "start off any line of symmetry, or raise time.steps"
            )
        else:
            self.strategy = strategy

    def _pilot(self) -> Strategy | None:
        """Return a strategy from few paths, by continuation in the user's own costs, or None."""
        if self.scenario.quadratic:
            return self._fixed_point(self.sweeps, None, PILOT_PATHS, self.tolerance)
        strategy, reached, continuation = None, 0.0, 1.0
        while reached < 1:
            tolerance = self.tolerance if continuation == 1 else 3e-3
            found = self._fixed_point(
                MonteCarloSweeps(self.scenario, continuation), strategy, PILOT_PATHS, tolerance
            )
            if found:
                strategy, reached, continuation = (
                    found,
                    continuation,
                    min(1.0, 4 * continuation - 3 * reached),
                )
            else:
                continuation = reached + (continuation - reached) / (3 if strategy else 10)
                if continuation < max(1.02 * reached, 1e-6):
                    return None
        return strategy

    def _fixed_point(
        self, sweeps: MonteCarloSweeps, strategy: Strategy | None, paths: int, tolerance: float
    ) -> Strategy | None:
        """Return a fixed point of the sweeps by Anderson acceleration, or None on failure."""
        scenario, solver = self.scenario, self.scenario.solver
        noise = partial(Noise, solver.seed, paths=paths, antithetic=True)
        # The costate's mean is mixed with the positions', as the distance it makes people walk.
        metres = np.reshape([1, 1, scenario.horizon / scenario.tagged.inertia], (3, 1, 1))
        states, new, share = sweeps.initial_guess(paths), None, 1.0
        changes, residuals = [math.inf], [math.inf]

        def sweep(mixed: np.ndarray) -> np.ndarray:
            """Test the last sweep for convergence, and return the next one's change of means."""
            nonlocal strategy, states, new, share
            if new:
                changes.append(_change(states, new, mixed / metres))
                residuals.append(changes[-1] / max(_extent(new), 1.0))
                self.residual = residuals[-1]
                log.info(f"iteration {self.iterations}, {paths} paths: change {self.residual:.1e}")
                stalled = len(residuals) - 1 - np.argmin(residuals) > PATIENCE
                if self.residual <= tolerance or (stalled and not scenario.quadratic):
                    raise StopIteration
                share = 0.5 if changes[-1] > changes[-2] else share
                states = new._replace(means=mixed / metres)
            if self.iterations >= solver.max_iterations:
                raise StopIteration
            self.iterations += 1
            strategy = sweeps.backward(states, noise(BACKWARD))
            new = sweeps.forward(strategy, noise(FORWARD), states, share)
            return (new.means - states.means) * metres

        # SciPy's own w0 of 0.01 can double the iterations; a small one only makes it warn.
        mixing = {"alpha": 1, "w0": 1e-5, "M": 100 if scenario.quadratic else 8}
        try:
            quietly = warnings.catch_warnings(action="ignore", category=LinAlgWarning)
            with quietly, np.errstate(over="raise", invalid="raise", divide="raise"):
                states = sweeps.forward(strategy, noise(FORWARD), states) if strategy else states
                while True:  # SciPy returns once the means are exact, though the spreads may not be
                    start = (new or states).means * metres
                    anderson(sweep, start, iter=solver.max_iterations, line_search=None, **mixing)
        except StopIteration:
            return strategy if residuals[-1] <= tolerance else None
        except FloatingPointError:
            self.residual = math.inf
            return None

    def simulate(self, paths: int, seed: int) -> Iterator[PathsAtTime]:
        """Yield independent paths of the equilibrium, one time after another."""
        return self.sweeps.simulate(self.strategy, Noise(seed, FRESH, paths, antithetic=False))

    def groups(self, paths: int, seed: int) -> dict[str, Group]:
        """Return each group's sample statistics, from fresh paths."""
        return measure(self.simulate(paths, seed), self.scenario.groups)


def _extent(states: SampledStates) -> float:
    """Return the extent of the paths, in metres."""
    extent = np.ptp(states.means[:, :2], axis=0).max() + states.spreads.max()
    if extent > 1e9:
        raise FloatingPointError("the paths have run away")
    return float(extent)


def _change(old: SampledStates, new: SampledStates, mixed: np.ndarray) -> float:
    """Return the largest change in metres that a sweep or Anderson's step makes.

    Under strong cohesion a sweep moves little even far from the answer. The mixed step, a secant
    estimate of the distance left, does not.
    """
    moves = [(means - old.means)[:, :2] for means in (new.means, mixed)]
    return float(max(np.abs(move).max() for move in (*moves, new.spreads - old.spreads)))
