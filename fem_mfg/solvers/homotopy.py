"""Natural-parameter continuation: Newton's method along a path from an easy system."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fem_mfg.solvers.newton import newton
from fem_mfg.solvers.outcome import Outcome, Request
from fem_mfg.solvers.spacetime import SpaceTime

#: The residual at which a solve is good enough as the next one's guess.
ROUGH = 0.03
#: The most Newton steps that one solve on the way may take.
_MOST_STEPS = 40


class Homotopy:
    """A series of Newton solves that share a request's iterations. `outcome` adds them all up."""

    def __init__(self, request: Request, outcome: Outcome | None = None):
        self.request, self.outcome = request, outcome or Outcome()

    def attempt(self, system: SpaceTime, state: np.ndarray, tolerance: float) -> bool:
        """Solve once, within what is left of the iterations, and return whether that converged."""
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
        strides: tuple[float, float] = (1.0, 1e-3),
    ) -> bool:
        """Carry a solution from `path(0)` toward `path(1)`, and return whether it arrived.

        `strides` are the first and the least step in the path's parameter.
        """
        stride, least = strides
        reached = 0.0
        while reached < 1 and stride > least and not self.exhausted:
            goal = 1.0 if reached + 1.3 * stride > 1 else reached + stride
            trial, before = state.copy(), self.outcome.iterations
            if self.attempt(path(goal), trial, tolerance if goal == 1 else max(tolerance, ROUGH)):
                state[:], reached = trial, goal
                stride *= 1.5 if self.outcome.iterations - before <= 3 else 1
            elif goal == 1 and min(self.outcome.history[before:], default=1) < ROUGH / 10:
                break  # the start was near enough, so a nearer one would not help
            else:
                stride = (goal - reached) / 2.5
        self.outcome.converged = reached == 1
        return self.outcome.converged

    def quieten(
        self,
        noisy: Callable[[float], SpaceTime],
        state: np.ndarray,
        noise: float,
        tolerance: float,
        least: float = 1e-3,
    ) -> bool:
        """Carry a solution from `noisy(noise)` toward `noisy(1)`, and return whether it arrived.

        The last of the noise is the hardest to do without, so the path slows toward its end.
        """
        strides = min(0.5, 0.5 / math.log(noise)), least
        return self.follow(lambda s: noisy(noise ** (1 - s) ** 1.4), state, tolerance, strides)
