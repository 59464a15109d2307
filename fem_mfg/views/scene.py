"""Choose the places, times and colour scales that the pictures of a crowd show."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from fem_mfg.results.result import CrowdResult, FieldResult, averages_density
from fem_mfg.scenario.journeys import pairs
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.views.style import DENSITY_LABEL, Scale


def exits(result: CrowdResult, population: str | None = None) -> list[str]:
    """Return the names of the exits of one population, or of all."""
    return _places(result, population, "exits")


def entrances(result: CrowdResult, population: str | None = None) -> list[str]:
    """Return the places of inflows and the origins of journeys; a train stands for its doors."""
    trains = result.summary["scenario"].get("trains", {})
    names = _places(result, population, "inflow")
    for crowd in _crowds(result, population):
        for origin, _, _ in pairs(crowd.get("journeys")):
            names += trains[origin]["doors"] if origin in trains else [origin]
    return list(dict.fromkeys(names))


def _crowds(result: CrowdResult, population: str | None) -> list[dict[str, Any]]:
    crowds = result.summary["scenario"]["populations"]
    return [keys for name, keys in crowds.items() if population in (None, name)]


def _places(result: CrowdResult, population: str | None, key: str) -> list[str]:
    return list(
        dict.fromkeys(n for keys in _crowds(result, population) for n in keys.get(key) or ())
    )


def train_doors(result: CrowdResult) -> dict[str, str]:
    """Return the name of the train that each of the trains' doors belongs to."""
    trains = result.summary["scenario"].get("trains", {})
    return {door: name for name, keys in trains.items() for door in keys["doors"]}


def stair_ends(result: CrowdResult) -> set[str]:
    """Return the names of the lines at the ends of a building's stairs, in both spellings."""
    if not isinstance(mesh := result.mesh, BuildingMesh):
        return set()
    ends = [end for flight in mesh.stairs.values() for end in flight.ends]
    return {*ends, *map(mesh.short, ends)}


def repeated_regions(result: CrowdResult) -> set[str]:
    """Return the regions that are the same as an earlier one, as a floor that is all platform."""
    regions = result.mesh.regions if result.mesh else {}
    first = {np.sort(cells).tobytes(): name for name, cells in reversed(list(regions.items()))}
    return regions.keys() - first.values()


def last_moment(result: CrowdResult) -> float:
    """Return the last time to show, in seconds: the horizon, or just after the venue clears."""
    horizon = float(result.times[-1])
    if not horizon or not exits(result):
        return horizon
    people = result.counts().people
    occupied = np.flatnonzero(people >= min(0.5, 0.005 * people.max()))
    return min(horizon, 1.05 * float(result.times[min(occupied[-1] + 1, len(people) - 1)]))


def moments(result: CrowdResult, most: int) -> np.ndarray:
    """Return at most `most` evenly spaced times up to the last moment, for the frames of a film.

    They are stored times if the steps are equal, and otherwise multiples of a round interval.
    """
    steps = np.diff(result.times)
    # The last step may be a remainder, as where a result keeps one step in so many.
    if len(steps) < 3 or np.allclose(steps[:-1], steps[0], rtol=1e-6, atol=0):
        return _stored_times(result, most)
    last = last_moment(result)
    shortest = max(last / (most - 1), steps.min())
    intervals = np.array([1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10]) * 10 ** np.floor(np.log10(shortest))
    interval = intervals[intervals >= shortest * (1 - 1e-12)][0]
    count = int(np.ceil(last / interval - 1e-9))
    return np.minimum(interval * np.arange(count + 1), result.times[-1])


def _stored_times(result: CrowdResult, most: int) -> np.ndarray:
    """Return at most `most` stored times up to the last moment, closer where steps are shorter."""
    last = int(np.searchsorted(result.times, last_moment(result) * (1 - 1e-12)))
    stride = max(1, int(np.ceil(last / (most - 1))))
    return result.times[np.append(np.arange(0, last, stride), last)]


def round_times(result: FieldResult, count: int) -> list[float]:
    """Return `count` round times for snapshots, closer together where the density changes more."""
    if (last := last_moment(result)) == 0:
        return [0.0]
    times = np.unique(_stored_times(result, 40).clip(max=last))
    densities = (result.at("density", time) for time in times)
    changes = [result.mesh.node_areas @ abs(b - a) for a, b in pairwise(densities)]
    change = np.cumsum([0, *changes])
    progress = times / times[-1] + change / (change[-1] or 1)
    empty = int(not result.at("density", 0).any())  # at the start, which then needs no picture
    chosen = np.interp(np.linspace(0, progress[-1], count + empty)[empty:], progress, times)
    digits = -int(np.floor(np.log10(np.diff(chosen).min() / 2)))
    end = last if last == result.times[-1] else min(round(last, digits), float(result.times[-1]))
    return [*chosen[:-1].round(digits).tolist(), end]


def density_quantile(result: FieldResult, population: str | None, share: float) -> float:
    """Return the highest value over time of a quantile of the density, in people/m².

    The quantile is weighted by people: the fraction `share` of them stand at a lower density.
    """
    levels = [0.0]
    for time in _stored_times(result, 25):
        density = np.maximum(result.at("density", time, population), 0)
        order = np.argsort(density)
        people = np.cumsum((density * result.mesh.node_areas)[order])
        levels.append(density[order[np.searchsorted(people, share * people[-1])]])
    return float(max(levels))


def density_scale(crowds: Iterable[tuple[FieldResult, str | None]]) -> Scale:
    """Return one colour scale for some populations, cut off below any isolated peak."""
    peak = common = 0.0
    for result, name in crowds:
        figures = result.summary["total"] if name is None else result.summary["populations"][name]
        peak = max(peak, figures["max_density"])
        if averages_density(result.summary):  # whereas the fields that are drawn are nodal
            peak = max(peak, density_quantile(result, name, 1.0))
        common = max(common, density_quantile(result, name, 0.95))
    if peak <= 1.5 * common or not common:
        return Scale.up_to(DENSITY_LABEL, peak)
    top = Scale.up_to(DENSITY_LABEL, 1.2 * common).high
    return Scale(f"Density (people/m²; darkest is {top:g} or more)", top)


def intruder(result: CrowdResult, time: float | np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return a passing intruder's centre at one or more times and its radius in metres, or None."""
    table = result.summary["scenario"].get("intruder") or {}
    if table.get("start") is None or table.get("radius") is None:
        return None
    return table["start"] + np.multiply.outer(time, table["velocity"]), table["radius"]


def polylines(mesh: VenueMesh | None, paths: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Yield the pieces of some (times, 2) paths, split where they cross a periodic seam."""
    halves = [(period or np.inf) / 2 for period in (mesh.periods if mesh else (None, None))]
    for path in paths:
        jumps = (np.abs(np.diff(path, axis=0)) > halves).any(axis=1)
        yield from np.split(path, np.flatnonzero(jumps) + 1)


def doors(result: CrowdResult, time: float, until: float | None = None) -> dict[str, bool]:
    """Return whether each door is shut at a time, or all the while from then `until` another.

    A train's doors are open while it calls.
    """
    scenario = result.summary["scenario"]
    spans = {name: list(door["open"]) for name, door in (scenario.get("doors") or {}).items()}
    for name, keys in scenario.get("trains", {}).items():
        calls = result.summary["trains"][name]["calls"]
        times = [(one["arrival"], one["arrival"] + (one["dwell"] or np.inf)) for one in calls]
        for door in keys["doors"]:
            spans.setdefault(door, []).extend(times)
    end = time if until is None else until
    return {
        name: not any(a <= end and time <= float(b) for a, b in own) for name, own in spans.items()
    }
