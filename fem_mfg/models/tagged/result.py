"""The result of tagged pedestrians: each group's statistics, and a sample of its paths."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem_mfg.results.arguments import Floats, population_numbers
from fem_mfg.results.result import ARRAYS, Result
from fem_mfg.results.trajectories import Trajectories

PATHS = f"{ARRAYS}/paths.npz"
SERIES = ("mean_path", "spread", "distance_to_mean", "mean_velocity")


@dataclass(frozen=True)
class Group:
    """One group's statistics. The first axis of an array is time, and a vector's last is [x, y]."""

    mean_path: np.ndarray
    spread: np.ndarray  # the standard deviation of each coordinate
    distance_to_mean: np.ndarray
    mean_velocity: np.ndarray  # the one chosen, on each step
    cost: float
    standard_error: dict[str, np.ndarray] | None  # of each of the above; None if not sampled
    paths: np.ndarray  # (times, paths, 2)


def write_groups(folder: Path, groups: dict[str, Group], desired: np.ndarray) -> dict[str, Any]:
    """Store the paths, and return the summary's `populations`."""
    arrays: dict[str, Any] = {name: group.paths for name, group in groups.items()}
    (folder / ARRAYS).mkdir()
    np.savez(folder / PATHS, desired_velocity=desired, **arrays)
    return {
        name: {"cost": group.cost}
        | {key: getattr(group, key) for key in SERIES}
        | ({"standard_error": group.standard_error} if group.standard_error else {})
        for name, group in groups.items()
    }


class TaggedResult(Result):
    """Some people of the `populations`, "tagged" and perhaps "ordinary", at each of `times`."""

    def __init__(self, folder: Path, summary: dict[str, Any]):
        super().__init__(folder, summary)
        self.populations: tuple[str, ...] = tuple(summary["populations"])
        time = summary["time"]
        self.times: Floats = np.linspace(0, time["horizon"], time["steps"] + 1)
        with np.load(self.folder / PATHS) as arrays:
            self._stored = [arrays[name] for name in self.populations]

    def positions(self, population: str | None = None) -> Floats:
        """Return the (times, people, 2) stored paths in metres, by default of both groups."""
        numbers = population_numbers(population, self.populations)
        return np.concatenate([self._stored[number] for number in numbers], axis=1)

    def trajectories(self, population: str | None = None) -> Trajectories:
        """Return the same paths as rows, in the form that PedPy reads once saved."""
        return Trajectories.from_paths(self.positions(population), 1 / self.times[1])


def read_desired_velocity(result: TaggedResult) -> Floats:
    """Return the (times, 2) desired velocity, in m/s."""
    with np.load(result.folder / PATHS) as arrays:
        return arrays["desired_velocity"]


def read_groups(result: TaggedResult) -> dict[str, Group]:
    """Return the groups that `write_groups` stored."""
    groups = {}
    for name, figures in result.summary["populations"].items():
        errors = {key: np.array(error) for key, error in figures.get("standard_error", {}).items()}
        series = {key: np.array(figures[key]) for key in SERIES} | {"paths": result.positions(name)}
        groups[name] = Group(cost=figures["cost"], standard_error=errors or None, **series)
    return groups
