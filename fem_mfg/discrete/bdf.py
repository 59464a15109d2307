"""The second-order backward difference formula (BDF2), limited and in conservative form.

The unknown x of a step stands for its middle. A straight line through it and the unknown before
gives the value X at the step's end, and the time derivative is the difference of those ends:

    Xₙ = xₙ + ωₙ(xₙ − xₙ₋₁),    Xₙ − Xₙ₋₁ + Δtₙ F(xₙ) = 0,

where ω is 1/2 for equal steps. This is L-stable, so long steps over small cells do not oscillate,
and it conserves X whatever is done to the line's slope. So the slope is limited, node by node,
where it changes abruptly, and where it would take a density below zero. With ω = 0 it is backward
Euler.

A grid has a stage for each step, and one of no length at either end, for the initial density and
the terminal cost. The value takes the same formula from the last stage to the first.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

#: The end of a stage depends on this many stages, including itself.
DEPTH = 3


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """The `times`, in seconds from 0, at which steps begin and end."""

    times: np.ndarray

    @classmethod
    def equal(cls, horizon: float, steps: int) -> Self:
        """Return a uniform grid."""
        return cls(np.linspace(0, horizon, steps + 1))

    @classmethod
    def counting(cls, times: np.ndarray, counts: np.ndarray, events: np.ndarray) -> Self:
        """Return a grid with at least `counts` steps before `times`, and a node at each event."""
        ends = np.union1d(times[[0, -1]], events)
        at_ends = np.interp(ends, times, counts)
        steps = np.ceil(np.diff(at_ends) - 1e-6).clip(min=1).astype(int)
        inner = [np.linspace(at_ends[k], at_ends[k + 1], n + 1)[1:-1] for k, n in enumerate(steps)]
        return cls(np.union1d(ends, np.interp(np.concatenate(inner), counts, times)))

    @property
    def horizon(self) -> float:
        return float(self.times[-1])

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @cached_property
    def widths(self) -> np.ndarray:
        """Return the length of each stage in seconds, which is 0 for the first and the last."""
        return np.pad(np.diff(self.times), 1)

    @cached_property
    def middles(self) -> np.ndarray:
        """Return the midpoint of each stage, in seconds."""
        return np.append(0, self.times) + self.widths / 2

    def step_of(self, stage: int) -> int:
        """Return the index of a stage's step, or of the adjoining step for the first and last."""
        return min(max(stage - 1, 0), self.steps - 1)

    def with_steps(self, steps: int) -> Self:
        """Return a grid of this many steps, with the same grading."""
        places = np.linspace(0, self.steps, steps + 1)
        return type(self)(np.interp(places, np.arange(self.steps + 1), self.times))


class Reconstruction:
    """The limited extrapolation to the ends of stages. Arrays are by stage, node and population.

    Args:
        grid: The time grid.
        direction: 1 for an unknown that runs forward in time, and −1 for one that runs backward.
        factors: By stage and population, a factor from 0 to 1 on ω.
        scale: A change from one stage to the next that is too small to be limited.
        relative: The same, as a share of the unknown. If it is given, ends stay non-negative.
    """

    def __init__(
        self,
        grid: TimeGrid,
        direction: int,
        factors: np.ndarray,
        scale: np.ndarray | float,
        relative: float = 0.0,
    ):
        self.direction, self._floor, self._relative = direction, np.square(scale), relative**2
        spacings = np.abs(np.diff(grid.middles[::direction], prepend=np.inf))
        self._step_ratios = np.append(0, spacings[1:] / spacings[:-1].clip(max=1e300))[::direction]
        self._omegas = factors * (grid.widths / 2 / spacings[::direction])[:, None]

    def stages(self, ends: np.ndarray) -> np.ndarray:
        """Return the unknowns that would extrapolate to these ends without the limiter."""
        series = np.array(ends)
        for stage in range(len(series))[:: self.direction][1:]:
            omega = self._omegas[stage]
            series[stage] = (ends[stage] + omega * series[stage - self.direction]) / (1 + omega)
        return series

    def end(self, series: np.ndarray, stage: int, slopes: np.ndarray | None = None) -> np.ndarray:
        """Return the value at one stage's end, by node and population.

        If `slopes` is given, it is filled with the derivatives by that stage and by the two before
        it.
        """
        now, omega = series[stage], self._omegas[stage]
        if not omega.any():
            if slopes is not None:
                slopes[0], slopes[1:] = 1, 0
            return now
        before, step_ratio = series[stage - self.direction], self._step_ratios[stage]
        rise = now - before
        expected = step_ratio * (before - series[(stage - 2 * self.direction) % len(series)])
        surplus, usual = rise - expected, self._floor + expected * expected
        if self._relative:
            usual += self._relative * now * now
        total = usual + surplus * surplus
        limiter = omega * usual / total
        increment = limiter * rise
        if slopes is not None:
            common = 2 * omega * rise * surplus / (total * total)
            by_rise = limiter - common * usual
            by_earlier_rise = step_ratio * common * (usual + expected * surplus)
            slopes[0] = 1 + by_rise + self._relative * common * surplus * now
            slopes[1], slopes[2] = by_earlier_rise - by_rise, -by_earlier_rise
        return _non_negative(now, increment, slopes) if self._relative else now + increment


def _non_negative(now: np.ndarray, increment: np.ndarray, slopes: np.ndarray | None) -> np.ndarray:
    """Return now + increment down to now/2, and below that a hyperbola that tends to now/4."""
    end = now + increment
    steep = np.nonzero(2 * increment < -np.maximum(now, 1e-300))
    if len(steep[0]):
        density = now[steep]
        ratio = np.maximum(density, 0) / (-16 * increment[steep] - 4 * np.maximum(density, 0))
        end[steep] = density * (1 / 4 + ratio)
        if slopes is not None:
            by_increment = 16 * ratio**2
            for slope in slopes:
                slope[steep] *= by_increment
            slopes[0][steep] += 1 / 4 + 2 * ratio + 4 * ratio**2 - by_increment
    return end
