"""Reaction times: the seconds that people take to set off."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_mfg.scenario.distributions import KINDS, Distribution, distribution, is_distribution
from fem_mfg.scenario.fields import ELSEWHERE, each_region
from fem_mfg.scenario.values import listed, number, show

#: A number, an even spread `(from, until)`, or a distribution.
Delay = float | tuple[float, float] | Distribution
ReactionTime = Delay | dict[str, Delay]


def delays(value: Any) -> ReactionTime:
    """Return a validated delay, or a table of them by region."""
    return _delay(value) if is_distribution(value) else each_region(value, _delay)


def by_region(given: ReactionTime | None) -> dict[str, Delay]:
    """Return a reaction time as a table by region."""
    return given if isinstance(given, dict) else {ELSEWHERE: given or 0.0}


def sudden_times(delay: Delay) -> tuple[float, ...]:
    """Return the times at which people suddenly begin or cease to set off."""
    return () if isinstance(delay, Distribution) else tuple(np.atleast_1d(delay).tolist())


def share_started(delay: Delay, times: np.ndarray) -> np.ndarray:
    """Return the fraction of people who have set off by each time, in seconds."""
    if isinstance(delay, Distribution):
        return delay.cdf(times)
    if isinstance(delay, tuple):
        return np.interp(times, delay, (0.0, 1.0))
    return (times >= delay).astype(float)


def _delay(value: Any) -> Delay:
    if is_distribution(value):
        return distribution(value)
    if isinstance(value, Mapping):
        raise ValueError(
            "must be seconds, [from, until] or a distribution such as { lognormal = [30, 0.5] }; "
            f"the distributions are {', '.join(KINDS)}"
        )
    if isinstance(value, list | tuple | np.ndarray):
        start, until = map(number, listed(value, "two numbers, as in [from, until]", 2))
        if not 0 <= start <= until:
            raise ValueError(f"must have 0 ≤ from ≤ until, unlike [{start:g}, {until:g}]")
        return (start, until) if start < until else start
    if number(value) < 0:
        raise ValueError(f"must be at least 0, not {show(value)}")
    return number(value)
