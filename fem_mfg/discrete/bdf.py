"""The second-order backward difference formula (BDF2), limited and in conservative form.

The unknown x of a step stands for its middle. A straight line through it and the unknown before
gives the value X at the step's end, and the time derivative is the difference of those ends:

    Xₙ = xₙ + ωₙ(xₙ − xₙ₋₁),    Xₙ − Xₙ₋₁ + Δtₙ F(xₙ) = 0,

where ω is 1/2 for equal steps. This is L-stable, so long steps over small cells do not ring, and it
conserves X whatever is done to the line's slope. So the slope is limited, node by node, where it
changes abruptly, and where it would take a density below zero. With ω = 0 it is backward Euler.

A grid has a stage for each step, and one of no length at either end, for the initial density and
the terminal cost. The value takes the same formula from the last stage to the first.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

#: On how many stages, its own first, the end of a stage depends.
DEPTH = 3


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """The `times`, in seconds from 0, at which steps begin and end."""

    times: np.ndarray

    @classmethod
    def equal(cls, horizon: float, steps: int) -> Self:
        return cls(np.linspace(0, horizon, steps + 1))

    @classmethod
    def counting(cls, times: np.ndarray, counts: np.ndarray, events: np.ndarray) -> Self:
        """The grid with at least `counts` steps before these `times`, and an end at each event."""
        ends = np.union1d(times[[0, -1]], events)
        marks = np.interp(ends, times, counts)
        steps = np.ceil(np.diff(marks) - 1e-6).clip(min=1).astype(int)
        inner = [np.linspace(marks[k], marks[k + 1], n + 1)[1:-1] for k, n in enumerate(steps)]
        return cls(np.union1d(ends, np.interp(np.concatenate(inner), counts, times)))

    @property
    def horizon(self) -> float:
        return float(self.times[-1])

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @cached_property
    def widths(self) -> np.ndarray:
        """The length of each stage."""
        return np.pad(np.diff(self.times), 1)

    @cached_property
    def middles(self) -> np.ndarray:
        """The time of each stage."""
        return np.append(0, self.times) + self.widths / 2

    def step_of(self, stage: int) -> int:
        """The step that a stage is, or that it adjoins."""
        return min(max(stage - 1, 0), self.steps - 1)

    def with_steps(self, steps: int) -> Self:
        """A grid that is graded in the same way."""
        places = np.linspace(0, self.steps, steps + 1)
        return type(self)(np.interp(places, np.arange(self.steps + 1), self.times))


class Reconstruction:
    """The ends of the stages of one kind of unknown, from arrays by stage, node and population.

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
        gaps = np.abs(np.diff(grid.middles[::direction], prepend=np.inf))
        self._stretches = np.append(0, gaps[1:] / gaps[:-1].clip(max=1e300))[::direction]
        self._reaches = factors * (grid.widths / 2 / gaps[::direction])[:, None]

    def stages(self, ends: np.ndarray) -> np.ndarray:
        """The stages that would have these ends if nothing were limited."""
        series = np.array(ends)
        for stage in range(len(series))[:: self.direction][1:]:
            reach = self._reaches[stage]
            series[stage] = (ends[stage] + reach * series[stage - self.direction]) / (1 + reach)
        return series

    def end(self, series: np.ndarray, stage: int, slopes: np.ndarray | None = None) -> np.ndarray:
        """One stage's end. `slopes` gets its derivatives by that stage and by the two before."""
        now, reach = series[stage], self._reaches[stage]
        if not reach.any():
            if slopes is not None:
                slopes[0], slopes[1:] = 1, 0
            return now
        before, stretch = series[stage - self.direction], self._stretches[stage]
        rise = now - before
        expected = stretch * (before - series[(stage - 2 * self.direction) % len(series)])
        surplus, usual = rise - expected, self._floor + expected * expected
        if self._relative:
            usual += self._relative * now * now
        total = usual + surplus * surplus
        limiter = reach * usual / total
        gain = limiter * rise
        if slopes is not None:
            common = 2 * reach * rise * surplus / (total * total)
            by_rise = limiter - common * usual
            by_earlier_rise = stretch * common * (usual + expected * surplus)
            slopes[0] = 1 + by_rise + self._relative * common * surplus * now
            slopes[1], slopes[2] = by_earlier_rise - by_rise, -by_earlier_rise
        return _non_negative(now, gain, slopes) if self._relative else now + gain


def _non_negative(now: np.ndarray, gain: np.ndarray, slopes: np.ndarray | None) -> np.ndarray:
    """now + gain down to half of `now`, and then a hyperbola that tends to a quarter of it."""
    end = now + gain
    steep = np.nonzero(2 * gain < -np.maximum(now, 1e-300))
    if len(steep[0]):
        density = now[steep]
        ratio = np.maximum(density, 0) / (-16 * gain[steep] - 4 * np.maximum(density, 0))
        end[steep] = density * (1 / 4 + ratio)
        if slopes is not None:
            by_gain = 16 * ratio**2
            for slope in slopes:
                slope[steep] *= by_gain
            slopes[0][steep] += 1 / 4 + 2 * ratio + 4 * ratio**2 - by_gain
    return end
