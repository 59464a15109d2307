"""Write a crowd's fields time by time, in any order, and measure them on the way."""

from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fem_mfg.results import crowding
from fem_mfg.results.arrivals import people_to_come
from fem_mfg.results.averaging import SIDE, LocalMean
from fem_mfg.results.counts import (
    late_arrivals,
    summarise,
    warn_of_late_arrivals,
    warn_unless_clear,
)
from fem_mfg.results.floors import FloorCounts, FloorTally
from fem_mfg.results.frames import Frame
from fem_mfg.results.integrals import Integrals
from fem_mfg.results.regions import bound_by_the_whole, region_measures
from fem_mfg.results.result import store_counts
from fem_mfg.results.store import FieldStore
from fem_mfg.results.tally import FrameCounts, Tally
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.mesh import VenueMesh


def region_areas(mesh: VenueMesh) -> sparse.csr_array:
    """Return the (regions, nodes) matrix from nodal densities to the people in each region."""
    return Integrals.over(mesh, mesh.regions.values()).by_node


class FrameMeasures(NamedTuple):
    """The measures of one time from which the summary and the counts are made."""

    extremes: list[crowding.Extremes]  #: of each population, and then of all together
    heads: dict[str, FrameCounts]
    floors: FloorCounts | None
    service: dict[str, dict[str, float]]


class FieldWriter:
    """Writes fields.pvd, counts.csv and the arrays that `load` reads, holding one time in memory.

    Call `write` once for each of `times`, then `finish`. The permanent regime has `times=None`:
    one frame, and no counts.
    """

    def __init__(self, folder: Path, mesh: VenueMesh, scenario: Any, times: ArrayLike | None):
        self.folder, self.mesh = Path(folder), mesh
        self.times = None if times is None else np.asarray(times, dtype=float)
        self.seconds = np.zeros(1) if self.times is None else crowding.durations(self.times)
        self.scenario, self.populations = scenario, scenario.populations
        self.evacuation = getattr(scenario, "least_time", False)
        self._measures: list[FrameMeasures] = []
        self.store = FieldStore(self.folder, mesh, scenario, times)
        self.floors = None
        if isinstance(mesh, BuildingMesh) and times is not None:
            self.floors = FloorTally(mesh, scenario)

    @cached_property
    def _tally(self) -> Tally:
        return Tally(self.mesh, self.scenario)

    @cached_property
    def measured(self) -> Callable[[np.ndarray], np.ndarray]:
        """The map from a nodal density to that from which peaks and levels of service are taken."""
        return LocalMean(self.mesh) if self.evacuation else np.asarray

    def write(self, frames: Mapping[str, Frame]) -> None:
        """Add the next time, which has a frame for each population."""
        index = len(self._measures)
        self.store.write(frames, index)
        densities = [frames[name].density for name in self.populations]
        density = sum(densities[1:], densities[0])
        measured = self.measured(density)
        total = crowding.Extremes.of(density, measured)
        each = [total]
        if len(densities) > 1:
            each = [crowding.Extremes.of(one, self.measured(one)) for one in densities]
        amounts = self.seconds[index] * self.mesh.node_areas * density
        measures = FrameMeasures(
            [*each, total],
            {} if self.times is None else self._tally.measure(frames),
            self.floors.measure(frames, measured) if self.floors else None,
            crowding.by_facility(amounts, measured),
        )
        self._measures.append(measures)

    def finish(self) -> dict[str, Any]:
        """Write the counts, and return the summary's `mesh`, `time`, `populations` and `total`."""
        mesh, times, measures = self.mesh, self.times, self._measures
        if len(measures) != len(self.seconds):
            raise RuntimeError(f"{len(measures)} frames were written for {len(self.seconds)} times")
        extremes, heads, floors, service = zip(*measures, strict=True)
        *each, total = (crowding.summarise(one, mesh, times) for one in zip(*extremes, strict=True))
        populations = dict(zip(self.populations, each, strict=True))
        summary: dict[str, Any] = {"mesh": {"nodes": len(mesh.points), "cells": len(mesh.cells)}}
        if self.evacuation:
            summary["mesh"]["averaging_area"] = SIDE**2
        if times is None:
            return summary | {"populations": populations, "total": total}
        counts, crossed, to_come = {}, {}, people_to_come(self.scenario)
        leavers = []
        for name, figures in populations.items():
            counts[name], crossed[name], remaining = self._tally.counts(name, heads, times)
            leavers += [remaining] * bool(counts[name].exited)
            figures |= summarise(counts[name], to_come=sum(to_come[name].values()))
            # An evacuation knows who is shut in, for whom a longer horizon is no help.
            if not self.evacuation:
                warn_unless_clear(name, counts[name])
        warn_of_late_arrivals(counts, to_come)
        store_counts(self.folder, counts)
        total |= summarise(*counts.values(), to_come=late_arrivals(to_come, counts))
        for k, (name, cells) in enumerate(mesh.regions.items()):
            people = np.sum([one.regions[name] for one in counts.values()], axis=0)
            due = np.sum([one[k] for one in leavers], axis=0) if leavers else None
            density = people / mesh.cell_areas[cells].sum()
            total["regions"][name] |= region_measures(times, density, due, self.evacuation)
        # An evacuation does this itself, with the clearance time that its own steps give.
        if not self.evacuation:
            bound_by_the_whole(total, has_horizon=True)
        if self.floors:
            summary |= self.floors.summarise(floors, times, crossed, to_come)
        total["level_of_service"] = {
            kind: {level: sum(then[kind][level] for then in service) for level in crowding.LEVELS}
            for kind in crowding.FRUIN
        }
        time = {"horizon": float(times[-1]), "steps": len(times) - 1}
        return summary | {"time": time, "populations": populations, "total": total}
