"""Measures of density: its peaks, the time above thresholds, and Fruin's levels of service."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fem_mfg.venue.mesh import VenueMesh

SQUARE_FOOT = 0.3048**2
LEVELS = "ABCDEF"
FRUIN = {
    facility: 1 / (np.array(square_feet) * SQUARE_FOOT)
    for facility, square_feet in {
        "walkway": (35, 25, 15, 10, 5),
        "stairs": (20, 15, 10, 7, 4),
        "queue": (13, 10, 7, 3, 2),
    }.items()
}
"""The densities at which levels B to F begin (Fruin, Pedestrian Planning and Design)."""
_LIMITS = np.unique(list(FRUIN.values()))

THRESHOLDS = (2, 4, 6)
"""The densities, in people/m², for which the summary gives the time spent above."""


def share_above(before: np.ndarray, after: np.ndarray, level: float) -> np.ndarray:
    """Return the fraction of a step for which a quantity, linear in time, exceeds a level."""
    # A crowd that was given as exactly this dense is not above it, however it was rounded.
    level *= 1 + 1e-12
    high, low = np.maximum(before, after), np.minimum(before, after)
    share = np.asarray(low > level, dtype=float)
    return np.divide(high - level, high - low, out=share, where=(low <= level) & (high > level))


def times_above(peaks: np.ndarray, times: np.ndarray) -> dict[str, float]:
    """Return the seconds for which a series of densities exceeds each of THRESHOLDS."""
    before, after, steps = peaks[:-1], peaks[1:], np.diff(times)
    return {str(level): float(share_above(before, after, level) @ steps) for level in THRESHOLDS}


def time_at_level(density: np.ndarray, times: np.ndarray) -> dict[str, float]:
    """Return the seconds that a series of densities spends at each level of a walkway."""
    before, after, steps = density[:-1], density[1:], np.diff(times)
    above = [share_above(before, after, level) @ steps for level in FRUIN["walkway"]]
    return dict(zip(LEVELS, abs(np.diff([steps.sum(), *above, 0])).tolist(), strict=True))


def durations(times: np.ndarray) -> np.ndarray:
    """Return the weight of each time in the trapezoidal rule, in seconds."""
    halves = np.diff(times) / 2
    return np.append(halves, 0) + np.append(0, halves)


def by_level(amounts: np.ndarray, density: np.ndarray, facility: str) -> dict[str, float]:
    """Return the sum of `amounts`, such as person-seconds, by the level of service of `density`."""
    sums = np.bincount(np.searchsorted(FRUIN[facility], density), amounts, len(LEVELS))
    return dict(zip(LEVELS, sums.tolist(), strict=True))


def by_facility(amounts: np.ndarray, density: np.ndarray) -> dict[str, dict[str, float]]:
    """Return `by_level` for every facility, from one pass over the densities."""
    bands = np.zeros(len(density), np.uint8)
    for limit in _LIMITS[density.max() > _LIMITS]:
        bands += density > limit
    sums = np.bincount(bands, amounts, len(_LIMITS) + 1)
    return {name: by_level(sums, np.append(_LIMITS, np.inf), name) for name in FRUIN}


class Extremes(NamedTuple):
    """At one time, the lowest nodal density, and the highest measured density with its node."""

    lowest: float
    peak: float
    node: int

    @classmethod
    def of(cls, density: np.ndarray, measured: np.ndarray) -> "Extremes":
        """Return the extremes of a nodal density, whose peak is taken from `measured`."""
        node = int(measured.argmax())
        return cls(float(density.min()), float(measured[node]), node)


def summarise(
    series: Sequence[Extremes], mesh: VenueMesh, times: np.ndarray | None
) -> dict[str, Any]:
    """Return a summary's figures of density, from the extremes at each time."""
    lows, peaks, nodes = zip(*series, strict=True)
    worst = int(np.argmax(peaks))
    summary: dict[str, Any] = {"min_density": min(lows), "max_density": peaks[worst]}
    summary |= {f"peak_{key}": value for key, value in mesh.spot(nodes[worst]).items()}
    if times is not None:
        summary["peak_time"] = float(times[worst])
        summary["time_above"] = times_above(np.array(peaks), times)
    return summary
