"""The integrals of inflows, and the opening of doors, over intervals of time."""

import inspect
import math
from collections.abc import Callable, Iterable
from functools import cached_property, partial
from itertools import islice
from numbers import Real
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, cast

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.fields import Formula, variables
from fem_mfg.scenario.tables import Door

#: Seconds. With no horizon, an inflow must end within this time.
LOOKOUT = 7200.0
#: Seconds between the times at which a rate is searched for jumps, up to this many of them.
_SEARCH, _MOST_SEARCHED = 0.05, 200_000
#: The most objects, of those that a Python function holds, that are searched for numbers.
_MOST_HELD = 20_000
_GAUSS = np.polynomial.legendre.leggauss(3)
#: Seconds. A peak may be of any width, so breakpoints are graded toward each event.
_AROUND = np.outer([-1, 1], _SEARCH * 0.6 ** np.arange(-4, 36)).ravel()


class Inflow:
    """A rate in people a second, integrated from 0 to `until` seconds, however short its bursts.

    The quadrature is split at each zero and extremum of a part of the formula, such as `t − 5` in
    `5 < t < 5.001`, so no burst falls between its points. A Python function has no such parts.
    It is sampled each 0.1 s and on both sides of every number that it holds, and each jump between
    two samples is found by bisection.
    """

    def __init__(self, rate: Formula, until: float, key: str):
        self._rate, self._until, self._key = rate, until, key

    def by(self, times: np.ndarray) -> np.ndarray:
        """Return the number of people who have come by each of these times, in seconds."""
        breakpoints, totals = self._table
        times = np.minimum(times, self._until)
        before = np.searchsorted(breakpoints, times, side="right") - 1
        return totals[before] + self._integrals(breakpoints[before], times)

    def end(self) -> float:
        """Return the time in seconds by which all but a ten-thousandth of the people have come."""
        breakpoints, totals = self._table
        end = float(breakpoints[np.searchsorted(totals, totals[-1] * (1 - 1e-4))])
        if end > 0.999 * self._until or self._goes_on(1e-4 * totals[-1]):
            raise InputError("does not end within two hours; give time.horizon", self._key)
        return end

    @cached_property
    def jumps(self) -> np.ndarray:
        """The times at which the rate jumps by over 1%, in seconds."""
        times = self._events[(self._events > 1e-7) & (self._events < self._until)]
        before, after = self._checked(times + np.array([[-1e-7], [1e-7]]))
        return times[abs(after - before) > 0.01 * np.maximum(before, after)]

    def _goes_on(self, people: float) -> bool:
        if not isinstance(self._rate, Expression):
            return False
        times = self._until * np.geomspace(1, 100, 2000)
        times = np.unique(
            np.concatenate([times, *(_zeros(f, times) for f in self._switching_functions)])
        )
        with np.errstate(all="ignore"):
            return bool(np.nansum(self._at((times[1:] + times[:-1]) / 2) * np.diff(times)) > people)

    @cached_property
    def _grid(self) -> np.ndarray:
        if not variables(self._rate):
            return np.array([0.0, self._until])
        sampled = 10 * _SEARCH if callable(self._rate) else _SEARCH
        return np.linspace(
            0, self._until, min(math.ceil(self._until / sampled), _MOST_SEARCHED) + 1
        )

    @cached_property
    def _switching_functions(self) -> list[Callable[..., np.ndarray]]:
        return self._rate.switches() if isinstance(self._rate, Expression) else []

    @cached_property
    def _events(self) -> np.ndarray:
        grid, found = self._grid, [np.empty(0)]
        if callable(self._rate) and variables(self._rate):
            samples = np.linspace(0, self._until, 5 * len(grid) - 4)
            held = (_numbers_held(self._rate)[:, None] + (-1e-9, 1e-9)).ravel()
            held = held[(held > 0) & (held < self._until)]
            found.append(_jumps(self._at, np.union1d(samples, held)))
        with np.errstate(all="ignore"):
            for switch in self._switching_functions:
                turns = _extrema(switch, grid)
                found += [turns, _zeros(switch, np.union1d(grid, turns))]
        events = np.unique(np.concatenate(found))
        return events[(events >= 0) & (events <= self._until)]

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        near = (self._events[:2000, None] + _AROUND).ravel().clip(0, self._until)
        breakpoints = np.unique(np.concatenate([self._grid, self._events, near]))
        return breakpoints, np.append(
            0, np.cumsum(self._integrals(breakpoints[:-1], breakpoints[1:]))
        )

    def _integrals(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        halves = (ends - starts) / 2
        rates = np.zeros((len(starts), 3))
        rates[halves > 0] = self._checked(
            (starts[:, None] + halves[:, None] * (1 + _GAUSS[0]))[halves > 0]
        )
        return halves * (rates @ _GAUSS[1])

    def _at(self, times: np.ndarray) -> np.ndarray:
        rate = self._rate
        if isinstance(rate, Expression):
            values = rate.evaluate({"t": times})
        elif callable(rate):
            given = (lambda t: rate(t=t)) if variables(rate) else (lambda t: rate())
            values = np.vectorize(lambda t: float(given(t)), otypes=[float])(times)
        else:
            values = rate
        return np.broadcast_to(np.asarray(values, float), times.shape)

    def _checked(self, times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            rates = self._at(times)
        wrong = ~(np.isfinite(rates) & (rates > -1e-12))
        if wrong.any():
            cause = f"is {rates[wrong][0]:g} at t = {times[wrong][0]:g}"
            raise InputError(f"{cause}; make it finite and non-negative at all times", self._key)
        return rates.clip(min=0)


def _zeros(switch: Callable[..., np.ndarray], times: np.ndarray) -> np.ndarray:
    """Return the times at which a function changes sign between two samples, found by bisection."""
    signs = np.sign(np.broadcast_to(switch(t=times), times.shape))
    (at,) = np.nonzero(abs(np.diff(signs)) > 0)
    low, high = times[at], times[at + 1]
    for _ in range(50 if len(at) else 0):
        middle = (low + high) / 2
        same = np.sign(switch(t=middle)) == signs[at]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high


def _extrema(switch: Callable[..., np.ndarray], times: np.ndarray) -> np.ndarray:
    """Return the times of a function's local extrema, near which it may cross zero twice."""
    rises = np.sign(np.diff(np.broadcast_to(switch(t=times), times.shape)))
    (at,) = np.nonzero((rises[:-1] != 0) & (rises[1:] != rises[:-1]))
    low, high = times[at], times[at + 2]
    for _ in range(60 if len(at) else 0):
        early, late = (2 * low + high) / 3, (low + 2 * high) / 3
        later = rises[at] * (switch(t=late) - switch(t=early)) > 0
        low, high = np.where(later, early, low), np.where(later, high, late)
    return (low + high) / 2


def _jumps(rate: Callable[[np.ndarray], np.ndarray], times: np.ndarray) -> np.ndarray:
    """Return the times of a function's jumps, found by bisection.

    A jump is sought between two samples that differ far more than the pair before or after them.
    """
    values = rate(times)
    changes = np.pad(abs(np.diff(values)), 1)
    (at,) = np.nonzero(changes[1:-1] > 10 * np.minimum(changes[:-2], changes[2:]) + 1e-9)
    low, high, before, after = times[at], times[at + 1], values[at], values[at + 1]
    for _ in range(40 if len(at) else 0):
        there = rate(middle := (low + high) / 2)
        same = abs(there - before) < abs(there - after)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high


def _numbers_held(rate: Callable[..., float]) -> np.ndarray:
    """Return the numbers in a function's code and defaults, and in the variables that it names."""
    found: set[float] = set()
    waiting: list[Any] = [rate]
    for item in islice(waiting, _MOST_HELD):  # breadth first, as the list grows
        if isinstance(item, Real):
            found.add(float(item) if abs(cast(float, item)) < 1e300 else 0.0)
        elif len(waiting) < _MOST_HELD:
            waiting += islice(_contents(item), _MOST_HELD)
    return np.array(sorted(found))


def _contents(item: Any) -> Iterable[Any]:
    """Return the objects that a function, a container or an instance refers to."""
    match item:
        case FunctionType():
            codes = [item.__code__]
            for code in codes:
                codes += [one for one in code.co_consts if isinstance(one, CodeType)]
            named = [item.__globals__.get(name) for code in codes for name in code.co_names]
            cells = inspect.getclosurevars(item).nonlocals
            constants = [code.co_consts for code in codes]
            return *constants, item.__defaults__, item.__kwdefaults__, cells, named
        case MethodType():
            return item.__func__, item.__self__
        case partial():
            return item.func, item.args, item.keywords
        case dict():
            return item.items()
        case np.ndarray():
            return item.flat
        case list() | tuple() | set() | frozenset():
            return item
        case ModuleType() | type():
            return ()
    return getattr(item, "__dict__", None), vars(type(item)).get("__call__")


def open_share(door: Door, start: float, end: float) -> float:
    """Return the fraction of the time from `start` to `end` during which a door is open."""
    overlaps = (min(closes, end) - max(opens, start) for opens, closes in door.open)
    return round(sum(max(0.0, overlap) for overlap in overlaps) / (end - start), 9)
