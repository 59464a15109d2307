"""The answers for each floor and stair of a building."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fem_mfg.results.counts import Counts, clearance_time, peak_flow
from fem_mfg.venue.building import BuildingMesh


class FloorTally:
    """The people on each floor and stair, and their greatest density."""

    def __init__(self, mesh: BuildingMesh):
        self.mesh = mesh
        places = np.repeat(mesh.part_of, 3), mesh.cells.ravel()
        self._areas = sparse.csr_array((np.repeat(mesh.cell_areas / 3, 3), places))

    def see(self, density: np.ndarray) -> np.ndarray:
        """A row of the people, and one of the greatest densities, at one time."""
        peaks = np.maximum.reduceat(density[self._areas.indices], self._areas.indptr[:-1])
        return np.array([self._areas @ density, peaks])

    def summarise(self, seen: list[np.ndarray], total: Counts) -> dict[str, Any]:
        """The summary's `floors` and `stairs`, from what `see` gave for each time."""
        times, found = total.times, {}
        series = np.transpose(seen, (1, 2, 0))
        for name, people, peaks in zip(self.mesh.parts, *series, strict=True):
            found[name] = {
                "people_start": float(people[0]),
                "people_end": float(people[-1]),
                "people_peak": float(people.max()),
                "clearance_time": clearance_time(replace(total, people=people)),
                "max_density": float(peaks.max()),
                "peak_time": float(times[peaks.argmax()]),
            }
        for name, flight in self.mesh.stairs.items():
            # A line on a floor's edge counts outward, so the lower one counts those who go up.
            lower = flight.ends[flight.rise < 0]
            found[name]["count"] = float(total.lines[lower][-1])
            widths = {end: self.mesh.lengths(self.mesh.lines[end]).sum() for end in flight.ends}
            narrow = min(lower, *flight.ends, key=lambda end: round(widths[end], 6))
            found[name]["peak_flow"] = peak_flow(total, narrow)
        return {
            "floors": {name: found[name] for name in self.mesh.floors},
            "stairs": {name: found[name] for name in self.mesh.stairs},
        }
