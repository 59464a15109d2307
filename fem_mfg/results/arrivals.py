"""The people whom a scenario's inflows and journeys would bring after its horizon."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.fields import Formula, entries
from fem_mfg.scenario.journeys import HOUR, pairs
from fem_mfg.scenario.schedule import LOOKOUT, Inflow

ToCome = Mapping[str, Mapping[str, float]]
"""People who enter after the horizon, by population and then by line or region."""


def people_to_come(scenario: Any) -> ToCome:
    """Return those who enter in the two hours after `time.horizon`.

    A run that chooses its own horizon waits for its inflows to end, so nobody is then to come.
    Later trains do not count, so that a venue can clear after the last train within the horizon.
    """
    horizon: Any = getattr(getattr(scenario, "time", None), "horizon", None)
    found: dict[str, dict[str, float]] = {name: {} for name in scenario.populations}
    for name, crowd in scenario.populations.items() if horizon else ():
        found[name] = own = {at: _after(rate, horizon) for at, rate in (crowd.inflow or {}).items()}
        if any(_goes_on(entry, horizon) for entry in entries(getattr(crowd, "source", None))):
            own[""] = math.inf
        for origin, _, rate in pairs(getattr(crowd, "journeys", None)):
            if origin not in scenario.trains:
                own[origin] = own.get(origin, 0.0) + _after(rate, horizon) / HOUR
    return found


def _goes_on(source: Any, horizon: float) -> bool:
    """Return whether a source may still bring people, as it does unless a factor in t ends it."""
    factor = source.factorised("t")[0] if isinstance(source, Expression) else None
    if factor is None:
        return bool(source)
    (before,) = Inflow(factor, horizon, "source").by(np.array([horizon]))
    return _after(factor, horizon) > 1e-4 * before


def _after(rate: Formula, horizon: float) -> float:
    """Return the people who come at this rate after the horizon, for as long as it is valid."""
    # A rate need only be valid up to the horizon. Later, a formula may turn negative, and a
    # user's function may raise anything.
    for seconds in LOOKOUT / 8.0 ** np.arange(4):
        with suppress(Exception):
            span = np.array([horizon, horizon + seconds])
            return float(np.diff(Inflow(rate, span[1], "inflow").by(span))[0])
    return 0.0
