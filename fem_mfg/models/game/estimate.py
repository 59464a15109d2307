"""The estimate of a solution's error by Richardson extrapolation.

A second solve has edges twice as long, and a third has that mesh and steps half as long. The first
difference measures the error in space and the second the error in time, and both solves are cheap.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_mfg.models.game.guesses import Transfer
from fem_mfg.models.game.methods.choice import Solution
from fem_mfg.solvers.spacetime import DENSITY

#: The estimate covers the places where this fraction of the people are. At a re-entrant corner, an
#: exit or a jump in the data, the error at the nearest nodes does not fall with the mesh size.
COVERED = 0.95
#: It omits the transients after the start and after each event, while a jump in the data is still
#: sharp. They last the first fraction of the horizon, or the second fraction of the time to the
#: next event if that is less.
_TRANSIENT = 0.02, 0.2
#: The order that is assumed. It is 2 for smooth fields and 1 at fronts, and this is within a factor
#: of 2 of the truth for either.
_ORDER = 1.6


class ErrorEstimate(NamedTuple):
    """The errors in density that come from the mesh and from the steps, relative to its peak."""

    space: float
    time: float

    @property
    def total(self) -> float:
        return self.space + self.time


@dataclass(frozen=True)
class RichardsonSolves:
    """The same game on a `coarse` and on a `fine` mesh, and on the first with `shorter` steps.

    The answer is one of the first two. A steady state has no third. At each of the `events`, a door
    moves or an inflow jumps.
    """

    coarse: Solution
    fine: Solution
    shorter: Solution | None
    events: np.ndarray

    @cached_property
    def by_time(self) -> np.ndarray:
        """Return the effect of halving the steps, at the middle and the end of each long step."""
        return (
            differences(self.shorter, self.coarse, self.events)[1:] if self.shorter else np.zeros(1)
        )

    def estimate(self, answer: Solution) -> ErrorEstimate:
        """Return the estimated error of the answer, which is `coarse` or `fine`."""
        ratio = 2 ** (1 + (_ORDER - 1) * answer.sweeps.setting.blending)
        space = _error(float(differences(self.fine, self.coarse, self.events).max()), ratio)
        time = _error(float(self.by_time.max()), ratio)
        space *= ratio if answer is self.coarse else 1
        # Both the mesh and the last steps can keep a crowd from its final density.
        return ErrorEstimate(space + answer.misplaced, time * ratio + answer.misplaced)


def _error(change: float, ratio: float) -> float:
    """Return the finer solution's error, if halving the resolution divides a small one by `ratio`.

    An error cannot much exceed the density itself, so a large one converges at a lower rate.
    """
    return change / (ratio - 1) * (1 + 2 * change)


def differences(fine: Solution, coarse: Solution, events: np.ndarray) -> np.ndarray:
    """Return the relative difference in density at each time of the fine solution.

    It is the `COVERED` quantile over the people, divided by the peak, for the worst population. The
    coarse density is interpolated in space and time as a stored result is, so the error of doing
    that counts too.
    """
    domain, move = fine.sweeps.forms.domain, Transfer(coarse.domain, fine.domain)
    areas, others = domain.gather(domain.owned_areas), coarse.at_times[..., DENSITY]
    places = np.interp(fine.times, coarse.times, range(len(others)))
    figures = []
    for own, place in zip(fine.at_times[..., DENSITY], places, strict=True):
        before, after = others[[math.floor(place), math.ceil(place)]]
        both = domain.gather(np.stack([own, move(before + place % 1 * (after - before))], axis=1))
        if not domain.comm.rank:
            figures.append([_figures(areas, *pair) for pair in both.T])
    found = None
    if not domain.comm.rank:
        errors, peaks, people = np.transpose(figures, (2, 0, 1))
        # A crowd that has spread far below its peak is held to its own density, if all are there.
        scales = np.minimum(peaks.max(axis=0), 2 * peaks * people.max(axis=0) / people)
        found = (errors / scales).max(axis=1) * _after_transients(fine.times, events)
    return domain.comm.bcast(found)


def _after_transients(times: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Return a mask of the times that lie outside the initial transients."""
    starts = np.append(0, events)
    spans = np.minimum(_TRANSIENT[0] * times[-1], _TRANSIENT[1] * np.diff(starts, append=times[-1]))
    return times >= (starts + spans)[np.searchsorted(events, times)]


def _figures(areas: np.ndarray, own: np.ndarray, other: np.ndarray) -> tuple[float, float, float]:
    """Return the `COVERED` quantiles of the difference and of the density, and the head count."""
    people = areas * np.maximum(own, other) + 1e-100
    error, peak = (
        np.quantile(field, COVERED, method="inverted_cdf", weights=people)
        for field in (np.abs(own - other), np.maximum(own, other))
    )
    return float(error), float(peak) + 1e-100, float(people.sum())
