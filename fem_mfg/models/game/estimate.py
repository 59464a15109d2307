"""The error of a solution, by Richardson's comparison with others of the same game.

One other solve has edges twice as long, and a third has that mesh and steps half as long. So the
first difference shows the error of the mesh and the second that of the steps, and both are cheap.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fem_mfg.models.game.guesses import Transfer
from fem_mfg.models.game.methods.choice import Solution
from fem_mfg.solvers.spacetime import DENSITY

#: The estimate holds where this share of the people are. At a jutting corner, at an exit and at a
#: jump in the data, the error of the few nearest nodes does not fall with the mesh.
COVERED = 0.95
#: It leaves out the moments after the start and after each event, while a jump in the data is still
#: sharp. They last this share of the horizon, or of the time to the next event if that is less.
_SETTLING = 0.02, 0.2
#: The order that is assumed. It is 2 for smooth fields and 1 at fronts, and this is within a factor
#: of 2 of the truth for either.
_ORDER = 1.6


class ErrorEstimate(NamedTuple):
    """The errors in density, over its peak, that come from the mesh and from the steps."""

    space: float
    time: float

    @property
    def total(self) -> float:
        return self.space + self.time


@dataclass(frozen=True)
class Comparisons:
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
        """The difference that shorter steps make, at the middle and the end of each long one."""
        return (
            differences(self.shorter, self.coarse, self.events)[1:] if self.shorter else np.zeros(1)
        )

    def estimate(self, answer: Solution) -> ErrorEstimate:
        """The error of the answer."""
        ratio = 2 ** (1 + (_ORDER - 1) * answer.sweeps.setting.sharpness)
        space = _error(float(differences(self.fine, self.coarse, self.events).max()), ratio)
        time = _error(float(self.by_time.max()), ratio)
        space *= ratio if answer is self.coarse else 1
        # What keeps a crowd from its final density is the mesh and the last steps alike.
        return ErrorEstimate(space + answer.misplaced, time * ratio + answer.misplaced)


def _error(change: float, ratio: float) -> float:
    """The finer solution's error, where halving divides a small error by `ratio`.

    An error cannot grow much beyond the density itself, so a large one grows less with the mesh.
    """
    return change / (ratio - 1) * (1 + 2 * change)


def differences(fine: Solution, coarse: Solution, events: np.ndarray) -> np.ndarray:
    """At each time, the difference in density where the people are, over the peak.

    It is the largest of any population's. The coarse density is interpolated in space and time as
    a stored result is, so the error of doing that counts too.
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
        gaps, peaks, people = np.transpose(figures, (2, 0, 1))
        # A crowd that has spread far below its peak is held to its own density, if all are there.
        scales = np.minimum(peaks.max(axis=0), 2 * peaks * people.max(axis=0) / people)
        found = (gaps / scales).max(axis=1) * _settled(fine.times, events)
    return domain.comm.bcast(found)


def _settled(times: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Whether each time counts."""
    starts = np.append(0, events)
    spans = np.minimum(_SETTLING[0] * times[-1], _SETTLING[1] * np.diff(starts, append=times[-1]))
    return times >= (starts + spans)[np.searchsorted(events, times)]


def _figures(areas: np.ndarray, own: np.ndarray, other: np.ndarray) -> tuple[float, float, float]:
    """The difference and the density that nearly all people are within, and the head count."""
    people = areas * np.maximum(own, other) + 1e-100
    gap, peak = (
        np.quantile(field, COVERED, method="inverted_cdf", weights=people)
        for field in (np.abs(own - other), np.maximum(own, other))
    )
    return float(gap), float(peak) + 1e-100, float(people.sum())
