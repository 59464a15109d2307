"""Inflows and doors, averaged over time steps."""

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.fields import Formula
from fem_mfg.scenario.tables import Door

#: The points at which an inflow is averaged over a time step.
_SAMPLES = (np.arange(64) + 0.5) / 64


def arrivals(rate: Formula, horizon: float, steps: int, key: str) -> np.ndarray:
    """The mean of an inflow over each time step, in people a second."""
    times = (np.arange(steps)[:, None] + _SAMPLES) * horizon / steps
    with np.errstate(all="ignore"):
        if isinstance(rate, Expression):
            values = rate.evaluate({"t": times})
        elif callable(rate):
            values = np.vectorize(lambda t: float(rate(t=t)))(times)
        else:
            values = rate
    rates = np.broadcast_to(np.asarray(values, float), times.shape)
    wrong = ~(np.isfinite(rates) & (rates >= 0))
    if wrong.any():
        cause = f"is {rates[wrong][0]:g} at t = {times[wrong][0]:g}"
        raise InputError(f"{cause}; make it finite and non-negative at all times", key)
    return rates.mean(axis=1)


def open_share(door: Door, start: float, end: float) -> float:
    """The share of the time from start to end during which the door is open."""
    overlaps = (min(closes, end) - max(opens, start) for opens, closes in door.open)
    return round(sum(max(0.0, overlap) for overlap in overlaps) / (end - start), 9)
