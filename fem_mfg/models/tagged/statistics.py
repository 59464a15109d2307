"""Accumulate statistics time by time, so that all paths need never be in memory together."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fem_mfg.models.tagged.result import Group

KEPT_PATHS = 5000


class PathsAtTime(NamedTuple):
    """All paths at one time. The first axis is the group: tagged, then ordinary."""

    position: np.ndarray  # (group, 2, paths)
    velocity: np.ndarray | None  # chosen for the step that starts now; None at the deadline
    brownian: np.ndarray  # (2, paths): the tagged's B
    incurred: np.ndarray | None = None  # (group, paths): this time's share of the cost


def measure(moments: Iterable[PathsAtTime], names: Sequence[str]) -> dict[str, Group]:
    """Return each group's sample statistics from independent paths, with standard errors."""
    series: dict[str, list[np.ndarray]] = defaultdict(list)
    errors: dict[str, list[np.ndarray]] = defaultdict(list)
    incurred = np.zeros((2, 1))

    def average(key: str, samples: np.ndarray) -> np.ndarray:
        # About the first sample, so that equal samples have their own value and no error.
        deviation = samples - samples[..., :1]
        series[key].append(samples[..., 0] + deviation.mean(axis=-1))
        errors[key].append(deviation.std(axis=-1) / np.sqrt(samples.shape[-1]))
        return series[key][-1]

    for moment in moments:
        squares = np.square(moment.position - average("mean_path", moment.position)[..., None])
        average("variance", squares)
        average("distance_to_mean", np.sqrt(squares.sum(axis=1)))
        series["paths"].append(moment.position[..., :KEPT_PATHS].transpose(0, 2, 1).copy())
        if moment.velocity is not None:
            average("mean_velocity", moment.velocity)
        if moment.incurred is not None:
            incurred = incurred + moment.incurred
    average("cost", incurred)

    def group(index: int) -> Group:
        value = {key: np.array([row[index] for row in rows]) for key, rows in series.items()}
        error = {key: np.array([row[index] for row in rows]) for key, rows in errors.items()}
        spread = np.sqrt(value.pop("variance"))
        error["spread"] = error.pop("variance") / np.where(spread > 0, 2 * spread, 1)
        error["cost"] = error["cost"][0]
        return Group(spread=spread, cost=float(value.pop("cost")[0]), standard_error=error, **value)

    return {name: group(index) for index, name in enumerate(names)}
