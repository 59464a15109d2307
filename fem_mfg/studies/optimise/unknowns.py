"""The varied keys as one vector, whose entries run from 0 at a key's low bound to 1 at its high."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_mfg.errors import InputError, log
from fem_mfg.scenario.base import BaseScenario
from fem_mfg.scenario.finite_differences import value_of
from fem_mfg.scenario.given import GivenField
from fem_mfg.scenario.values import number, show


@dataclass(frozen=True)
class _Varied:
    key: str
    low: float
    high: float
    field: GivenField | None
    entries: slice
    #: The permutation that sorts all ranks' degrees of freedom by position.
    order: np.ndarray


class Unknowns:
    """The vector of a search: an entry for each number, and for each node of a Function.

    Nodes are sorted by position, so the order does not depend on the ranks. `layout` is a digest of
    those positions.
    """

    def __init__(self, scenario: BaseScenario, vary: Mapping[str, Any]):
        if not isinstance(vary, Mapping) or not vary:
            raise InputError("must map a dotted key to its bounds, (low, high)", "vary")
        self._scenario, self._keys, layout = scenario, [], hashlib.sha256()
        starts: list[np.ndarray] = []
        for key, bounds in vary.items():
            (low, high), value = _bounds(key, bounds), value_of(scenario, key)
            field = value if isinstance(value, GivenField) else None
            if not (field or value is None or isinstance(value, float)):
                cause = "holds no real number or Function; to vary a part of it, use [parameters]"
                raise InputError(cause, key)
            places = _places(field) if field else np.zeros((1, 1), int)
            order = np.lexsort(places.T)
            layout.update(places[order].tobytes())
            first = _gathered(field.functions, order) if field else np.array([value], float)
            first = np.nan_to_num((first - low) / (high - low), nan=0.5)
            if first.min() < 0 or first.max() > 1:
                log.warning(f"{key} lies outside its bounds, so the search starts at the nearest")
            done = sum(map(len, starts))
            entries = slice(done, done + len(first))
            self._keys.append(_Varied(key, low, high, field, entries, order))
            starts.append(first.clip(0, 1))
        self.start, self.layout = np.concatenate(starts), layout.hexdigest()
        self.bounds = {one.key: [one.low, one.high] for one in self._keys}
        self.fields = [one.key for one in self._keys if one.field]

    def numbers(self, x: np.ndarray) -> dict[str, float]:
        """Return the value at `x` of each varied key that holds a number."""
        return {one.key: float(_values(one, x)[0]) for one in self._keys if not one.field}

    def scenario(self, x: np.ndarray) -> BaseScenario:
        """Return the scenario at a point `x` of the unit box."""
        fields = {
            one.key: _functions(one.field, _values(one, x), one.order)
            for one in self._keys
            if one.field
        }
        return self._scenario.set(self.numbers(x) | fields)

    def gradient(self, derivatives: Mapping[str, Any]) -> np.ndarray:
        """Return the gradient with respect to the vector, given the derivative by each key."""
        return np.concatenate(
            [
                (one.high - one.low)
                * (_gathered(found, one.order) if one.field else np.array([found]))
                for one in self._keys
                for found in [derivatives[one.key]]
            ]
        )


def _bounds(key: str, bounds: Any) -> tuple[float, float]:
    try:
        low, high = map(number, [] if isinstance(bounds, str) else bounds)
    except (TypeError, ValueError):
        raise InputError(
            f"needs two finite bounds, low and high, not {show(bounds)}", key
        ) from None
    if low >= high:
        raise InputError(f"needs a low bound under its high one, not {low:g} and {high:g}", key)
    return low, high


def _values(varied: _Varied, x: np.ndarray) -> np.ndarray:
    return (varied.low + (varied.high - varied.low) * x[varied.entries]).clip(
        varied.low, varied.high
    )


def _places(field: GivenField) -> np.ndarray:
    from fem_mfg.discrete.exchange import node_keys

    return node_keys(field.functions[0].function_space())


def _gathered(functions: Any, order: np.ndarray) -> np.ndarray:
    """Return the degrees of freedom of all ranks, for one function after another."""
    from fem_mfg.discrete.lowlevel import owned

    ranks = functions[0].function_space().mesh().comm.allgather([owned(one) for one in functions])
    return np.hstack(ranks)[:, order].ravel()


def _functions(field: GivenField, values: np.ndarray, order: np.ndarray) -> Any:
    from fem_mfg.discrete.lowlevel import owned, put

    functions = [one.copy(deepcopy=True) for one in field.functions]
    comm, count = functions[0].function_space().mesh().comm, len(owned(functions[0]))
    start = sum(comm.allgather(count)[: comm.rank])
    mine = np.argsort(order)[start : start + count]
    for function, whole in zip(functions, values.reshape(len(functions), -1), strict=True):
        put(function, whole[mine])
    return functions if field.timed else functions[0]
