"""What a picture of a crowd shows beside its fields, and which times are worth showing."""

import numpy as np

from fem_mfg.results.result import FieldResult


def exits(result: FieldResult) -> list[str]:
    populations = result.summary["populations"].values()
    return list(dict.fromkeys(name for one in populations for name in one.get("exited", ())))


def last_moment(result: FieldResult) -> float:
    """The horizon, or a little after the venue clears if that is sooner."""
    horizon = float(result.times[-1])
    if not exits(result):
        return horizon
    people = result.counts().people
    occupied = np.flatnonzero(people >= min(0.5, 0.005 * people.max()))
    return min(horizon, 1.05 * float(result.times[min(occupied[-1] + 1, len(people) - 1)]))


def moments(result: FieldResult, most: int) -> np.ndarray:
    """At most so many of the computed times, evenly spread up to the last moment."""
    last = int(np.searchsorted(result.times, last_moment(result) * (1 - 1e-12)))
    stride = max(1, int(np.ceil(last / (most - 1))))
    return result.times[np.append(np.arange(0, last, stride), last)]


def round_times(result: FieldResult, count: int) -> list[float]:
    """So many times up to the last moment, about evenly spread, and easy to read."""
    last = last_moment(result)
    if last == 0:
        return [0.0]
    digits = -int(np.floor(np.log10(last / count / 1.5)))
    times = np.linspace(0, last, count).round(digits).tolist()
    return [*times[:-1], last if last == result.times[-1] else min(times[-1], result.times[-1])]


def intruder(result: FieldResult, time: float) -> tuple[np.ndarray, float] | None:
    """The centre and radius of an intruder that passes through."""
    table = result.summary["scenario"].get("intruder") or {}
    if table.get("start") is None or table.get("radius") is None:
        return None
    return np.add(table["start"], np.multiply(table["velocity"], time)), table["radius"]


def doors(result: FieldResult, time: float) -> dict[str, bool]:
    """Whether each door is shut."""
    # JSON has no infinity, so a door that stays open for good has no closing time.
    return {
        name: not any(a <= time <= (np.inf if b is None else float(b)) for a, b in door["open"])
        for name, door in (result.summary["scenario"].get("doors") or {}).items()
    }
