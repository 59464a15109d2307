"""Checks of what a user asks of a result, alike for every model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import hint

#: An array of real numbers, of a type in which a checker finds nothing unknown.
Floats = np.ndarray[tuple[int, ...], np.dtype[np.float64]]


def choose(word: Any, known: Sequence[str], key: str) -> int:
    """Return the index of `word` in `known`, or raise InputError for the argument `key`."""
    if word not in known:
        raise InputError(f"this result has no {key} {word!r}; {hint(str(word), known)}", key)
    return list(known).index(word)


def population_numbers(population: str | None, populations: Sequence[str]) -> list[int]:
    """Return the index of the named population in a list, or all indices if none is named."""
    if population is None:
        return list(range(len(populations)))
    return [choose(population, populations, "population")]


def as_points(points: ArrayLike) -> np.ndarray:
    """Return a user's points as a finite array of shape (n, 2), or raise InputError."""
    try:
        places = np.atleast_2d(np.asarray(points, dtype=float))
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.shape[1:] != (2,) or not np.isfinite(places).all():
        raise InputError("must be finite [x, y] pairs, such as [[1.0, 2.5]]", "points")
    return places


def refuse_outside(outside: np.ndarray) -> None:
    """Raise InputError if there are any points in this (n, 2) array of those outside the venue."""
    if len(outside):
        x, y = outside[0]
        others = f", like {len(outside) - 1} more" if len(outside) > 1 else ""
        raise InputError(
            f"({x:.10g}, {y:.10g}) is outside the walkable area{others}; "
            "sample only where people can stand",
            "points",
        )
