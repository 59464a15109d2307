"""Natural-parameter continuation: Newton's method along a path that starts at an easy system."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fem_mfg.solvers.newton import newton
from fem_mfg.solvers.outcome import Outcome, Request
from fem_mfg.solvers.spacetime import SpaceTime

#: The tolerance of a solve that only provides the initial guess for the next one.
LOOSE_TOLERANCE = 0.03
#: The most Newton steps that one solve along the path may take.
_MOST_STEPS = 40


class Continuation:
    """A series of Newton solves that share one limit on iterations. `outcome` is their total."""

    def __init__(self, request: Request, outcome: Outcome | None = None):
        self.request, self.outcome = request, outcome or Outcome()

    def attempt(self, system: SpaceTime, state: np.ndarray, tolerance: float) -> bool:
        """Run Newton's method on the state in place, and return whether it converged."""
        left = self.request.max_iterations - self.outcome.iterations
        request = replace(self.request, tolerance=tolerance, max_iterations=min(left, _MOST_STEPS))
        return self.outcome.then(newton(system, state, request))

    @property
    def exhausted(self) -> bool:
        """Return whether no iterations are left."""
        return self.outcome.iterations >= self.request.max_iterations

    def follow(
        self,
        path: Callable[[float], SpaceTime],
        state: np.ndarray,
        tolerance: float,
        step_sizes: tuple[float, float] = (1.0, 1e-3),
    ) -> bool:
        """Continue a solution in place from `path(0)` to `path(1)`, and return whether it arrived.

        `step_sizes` are the first and the smallest step in the path's parameter.
        """
        step, least = step_sizes
        reached = 0.0
        while reached < 1 and step > least and not self.exhausted:
            goal = 1.0 if reached + 1.3 * step > 1 else reached + step
            trial, before = state.copy(), self.outcome.iterations
            if self.attempt(
                path(goal), trial, tolerance if goal == 1 else max(tolerance, LOOSE_TOLERANCE)
            ):
                state[:], reached = trial, goal
                step *= 1.5 if self.outcome.iterations - before <= 3 else 1
            elif goal == 1 and min(self.outcome.history[before:], default=1) < LOOSE_TOLERANCE / 10:
                break  # the start was near enough, so a nearer one would not help
            else:
                step = (goal - reached) / 2.5
        self.outcome.converged = reached == 1
        return self.outcome.converged

    def reduce_noise(
        self,
        noisy: Callable[[float], SpaceTime],
        state: np.ndarray,
        noise: float,
        tolerance: float,
        least: float = 1e-3,
    ) -> bool:
        """Continue a solution from `noisy(noise)` to `noisy(1)`, and return whether it arrived.

        The system gets harder as the noise falls, so the steps shrink toward the end of the path.
        """
        step_sizes = min(0.5, 0.5 / math.log(noise)), least
        return self.follow(lambda s: noisy(noise ** (1 - s) ** 1.4), state, tolerance, step_sizes)
