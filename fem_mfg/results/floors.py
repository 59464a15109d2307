"""The answers for each floor and stair of a building."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fem_mfg.results.arrivals import ToCome
from fem_mfg.results.counts import CLEAR, Counts, peak_flow, time_of_clearing
from fem_mfg.results.frames import Frame
from fem_mfg.results.integrals import Integrals
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.triangles import components


class FloorCounts(NamedTuple):
    """One time, by floor or stair. `people` and `entering` have a row for each population."""

    people: np.ndarray
    entering: np.ndarray  #: in people a second, in the step that ends then
    peaks: np.ndarray


class FloorTally:
    """The people on each floor and stair, and their greatest density."""

    def __init__(self, mesh: BuildingMesh, scenario: Any):
        self.mesh, self._populations = mesh, scenario.populations
        # Without a horizon, those who remain are shut in and will pass nowhere.
        self._cut_short = bool(getattr(scenario.time, "horizon", None))
        starts = np.searchsorted(mesh.part_of, np.arange(1, len(mesh.parts)))
        self._people = Integrals.over(mesh, np.split(np.arange(len(mesh.cells)), starts))
        number = {name: k for k, name in enumerate(mesh.parts)}
        #: For each end of a stair, the numbers of the floor and of the stair.
        self._ends = [
            (end, number[floor], number[name])
            for name, flight in mesh.stairs.items()
            for end, floor in zip(flight.ends, flight.floors, strict=True)
        ]

    def measure(self, frames: Mapping[str, Frame], density: np.ndarray) -> FloorCounts:
        """Return what the summary needs of one time, with the peaks taken from `density`."""
        own, parts = [frames[name] for name in self._populations], self._people.by_node
        entering = np.zeros((len(own), parts.shape[0]))
        for row, frame, crowd in zip(entering, own, self._populations.values(), strict=True):
            if crowd.entrances and frame.entering is not None:
                row[:] = np.bincount(self.mesh.node_parts, frame.entering, len(row))
        peaks = np.maximum.reduceat(density[parts.indices], parts.indptr[:-1])
        return FloorCounts(np.array([self._people(frame) for frame in own]), entering, peaks)

    def summarise(
        self,
        seen: Sequence[FloorCounts],
        times: np.ndarray,
        crossed: Mapping[str, Mapping[str, np.ndarray]],
        to_come: ToCome,
    ) -> dict[str, Any]:
        """Return the summary's `floors` and `stairs`, from what `measure` gave for each time.

        `crossed` has each population's net crossings of each line, toward its left.
        """
        people, entering, peaks = (np.stack(one, axis=-1) for one in zip(*seen, strict=True))
        remaining = [
            people[k]
            + self._yet_to_arrive(entering[k, :, 1:] * np.diff(times), crossed[name])
            + self._after_horizon(crowd.exits, people[k, :, -1], to_come[name])[:, None]
            for k, (name, crowd) in enumerate(self._populations.items())
            if crowd.exits
        ]
        due = np.sum(remaining, axis=0)
        found = {}
        for k, (name, heads) in enumerate(zip(self.mesh.parts, people.sum(axis=0), strict=True)):
            found[name] = {
                "people_start": float(heads[0]),
                "people_end": float(heads[-1]),
                "people_peak": float(heads.max()),
                "clearance_time": time_of_clearing(times, due[k]) if remaining else None,
                "max_density": float(peaks[k].max()),
                "peak_time": float(times[peaks[k].argmax()]),
            }
        streams = [Counts(times, 0 * times, 0 * times, lines=one) for one in crossed.values()]
        for name, flight in self.mesh.stairs.items():
            # A line on a floor's edge counts outward, so the lower one counts those who go up.
            lower = flight.ends[flight.rise < 0]
            found[name]["count"] = float(sum(one[lower][-1] for one in crossed.values()))
            widths = {end: self.mesh.lengths(self.mesh.lines[end]).sum() for end in flight.ends}
            narrow = min(lower, *flight.ends, key=lambda end: round(widths[end], 6))
            found[name]["peak_flow"] = peak_flow(streams, narrow)
        return {
            "floors": {name: found[name] for name in self.mesh.floors},
            "stairs": {name: found[name] for name in self.mesh.stairs},
        }

    def _yet_to_arrive(self, entered: np.ndarray, crossed: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return, by part and time, those of a population who come onto it before the horizon.

        `entered` has those whom an inflow puts on each part in each step.
        """
        arriving = entered.copy()
        for end, floor, stair in self._ends:
            onto_stair = np.diff(crossed[end])
            arriving[stair] += onto_stair.clip(min=0)
            arriving[floor] -= onto_stair.clip(max=0)
        return np.pad(arriving[:, ::-1].cumsum(axis=1)[:, ::-1], [(0, 0), (0, 1)])

    def _after_horizon(
        self, exits: Iterable[str], inside: np.ndarray, to_come: Mapping[str, float]
    ) -> np.ndarray:
        """Return, by part, those of a population who must come onto it after the horizon.

        Their routes are not known, so they count only where they enter, and on the parts that lie
        on every way from where they are to an exit.
        """
        size = len(inside)
        later = np.zeros(size)
        for place, people in to_come.items():
            parts = self._parts_of(place)
            later += people * np.bincount(parts, minlength=size) / len(parts)
        waiting = inside + later
        if not self._cut_short or waiting.sum() < CLEAR / 100:
            return later
        # The outside is one more part, to which the exits lead.
        ways = [(part, size) for name in exits for part in np.unique(self._parts_of(name))]
        links = np.array([*((floor, stair) for _, floor, stair in self._ends), *ways])

        def leads_out(links: np.ndarray) -> np.ndarray:
            labels = components(size + 1, links)
            return labels[:-1] == labels[-1]

        free = leads_out(links)
        for part in range(size):
            behind = free & ~leads_out(links[(links != part).all(axis=1)])
            behind[part] = False
            later[part] += waiting @ behind
        return later

    def _parts_of(self, place: str) -> np.ndarray:
        """Return the number of the part at each node of a line, or else each cell of a region."""
        if place in self.mesh.lines:
            return self.mesh.node_parts[self.mesh.nodes_of(place)]
        return self.mesh.part_of[self.mesh.regions[place]]
