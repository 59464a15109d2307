"""The result of collision avoidance: every agent's path, and the crowd's measures on them."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fem_mfg.models.avoidance.neighbourhood import Neighbourhood
from fem_mfg.results import crowding
from fem_mfg.results.arguments import Floats, as_points, choose, population_numbers, refuse_outside
from fem_mfg.results.counts import Counts, add_counts, summarise, warn_unless_clear
from fem_mfg.results.result import ARRAYS, CrowdResult, mesh_path, store_counts
from fem_mfg.results.trajectories import Trajectories
from fem_mfg.venue.mesh import VenueMesh


class HeadCounts(Counts):
    """Counts of whole people, whose flow within one frame would be all spikes."""

    def flow(self, line: str) -> np.ndarray:
        """Return the people who crossed a line or an exit in the second up to each time."""
        count = self.lines[line] if line in self.lines else self.exited[line]
        return (count - np.interp(self.times - 1, self.times, count)).round(9)

    @classmethod
    def together(cls, groups: Iterable[Counts]) -> Self:
        return cls(**vars(add_counts(groups)))


@dataclass(frozen=True)
class Paths:
    """Every agent at every frame. Agents come in the order of their populations."""

    times: np.ndarray
    positions: np.ndarray
    """(frames, agents, 2), like `velocities`; NaN once an agent has left."""
    velocities: np.ndarray
    population: np.ndarray
    """The number of each agent's population."""
    exit_times: np.ndarray
    """Infinite for those who stay, whose entry in `exits` is empty."""
    exits: np.ndarray

    def trajectories(self, agents: np.ndarray) -> Trajectories:
        """Return some agents' paths. An agent's id is its index among all agents, from 1."""
        chosen = Trajectories.from_paths(self.positions[:, agents], 1 / self.times[1])
        return replace(chosen, ids=agents[chosen.ids - 1] + 1)


def write_paths(
    folder: Path, paths: Paths, mesh: VenueMesh | None, exits: dict[str, tuple[str, ...]]
) -> dict[str, Any]:
    """Write a result's files, and return the summary's `populations` and `total`.

    `exits` has the exits of each population, in the order of their numbers.
    """
    (folder / ARRAYS).mkdir()
    np.savez(folder / ARRAYS / "paths.npz", **vars(paths))
    if mesh:
        mesh.save(mesh_path(folder))
    paths.trajectories(np.arange(len(paths.population))).save(folder / "trajectories.txt")
    around = Neighbourhood(mesh)
    density = np.array([around.density(people, people) for people in paths.positions])
    counts, populations = {}, {}
    for number, (name, own_exits) in enumerate(exits.items()):
        members = np.flatnonzero(paths.population == number)
        taken = {int(agent) + 1: str(paths.exits[agent]) for agent in members if paths.exits[agent]}
        counted = paths.trajectories(members).counts(mesh, paths.times, taken)
        exited = {door: counted.exited.get(door, 0 * paths.times) for door in own_exits}
        counts[name] = HeadCounts.together([replace(counted, exited=exited)])
        warn_unless_clear(name, counts[name])
        populations[name] = _measures(paths, members, counts[name], density)
    store_counts(folder, counts)
    everyone = np.arange(len(paths.population))
    total = _measures(paths, everyone, HeadCounts.together(counts.values()), density)
    frames, agents = np.nonzero(np.isfinite(density))
    seconds, met = crowding.durations(paths.times)[frames], density[frames, agents]
    total["level_of_service"] = {
        facility: crowding.by_level(seconds, met, facility) for facility in crowding.FRUIN
    }
    return {"populations": populations, "total": total}


def _measures(
    paths: Paths, agents: np.ndarray, counts: Counts, density: np.ndarray
) -> dict[str, Any]:
    """Return a crowd's measures for some agents, with the density of everybody around them."""
    density = np.nan_to_num(density[:, agents])
    frame, agent = np.unravel_index(density.argmax(), density.shape)
    peaks = density.max(axis=1)
    left = paths.exit_times[agents][np.isfinite(paths.exit_times[agents])]
    return summarise(counts) | {
        "mean_exit_time": float(left.mean()) if len(left) else None,
        "mean_speed": float(np.nanmean(np.linalg.norm(paths.velocities[:, agents], axis=-1))),
        "max_density": float(peaks[frame]),
        "peak_position": paths.positions[frame, agents[agent]].tolist(),
        "peak_time": float(paths.times[frame]),
        "time_above": crowding.times_above(peaks, paths.times),
    }


class AvoidanceResult(CrowdResult):
    """The agents of `populations` at each of `times`, in the venue `mesh`, which may be None.

    A sample is of the 4 m² around each point, at the nearest frame. Where there is nobody, the
    velocity is 0.
    """

    def __init__(self, folder: Path, summary: dict[str, Any]):
        super().__init__(folder, summary)
        self.mesh = VenueMesh.load(mesh_path(self.folder)) if summary.get("mesh") else None
        with np.load(self.folder / ARRAYS / "paths.npz") as arrays:
            self._paths = Paths(*(arrays[item.name] for item in fields(Paths)))
        self._around = Neighbourhood(self.mesh)

    def positions(self, population: str | None = None) -> Floats:
        """Return the (times, agents, 2) positions in metres, with NaN once an agent has left."""
        return self._paths.positions[:, self._members(population)]

    def velocities(self, population: str | None = None) -> Floats:
        """Return the (times, agents, 2) velocities in m/s, with NaN once an agent has left."""
        return self._paths.velocities[:, self._members(population)]

    def trajectories(self, population: str | None = None) -> Trajectories:
        """Return the paths as rows, with the ids of trajectories.txt."""
        return self._paths.trajectories(self._members(population))

    def counts(self, population: str | None = None) -> Counts:
        """Return the people in each region, across each line and out of each exit, over time."""
        return HeadCounts.together([super().counts(population)])

    def sample(
        self,
        field: str,
        points: ArrayLike,
        time: float | None = None,
        population: str | None = None,
    ) -> Floats:
        """Return the "density" or the "velocity" at an (n, 2) array of points."""
        places = as_points(points)
        choose(field, ("density", "velocity"), "field")
        frame, members = np.abs(self.times - self._time(time)).argmin(), self._members(population)
        people = self._paths.positions[frame, members]
        density = self._around.density(places, people)
        refuse_outside(places[np.isnan(density)])
        if field == "density":
            return density
        return self._around.mean(places, people, self._paths.velocities[frame, members])

    def _members(self, population: str | None) -> np.ndarray:
        numbers = population_numbers(population, self.populations)
        return np.flatnonzero(np.isin(self._paths.population, numbers))
