"""Turn each population's frames into its head counts over time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fem_mfg.results.counts import Counts
from fem_mfg.results.crossings import Crossings, Lines
from fem_mfg.results.frames import Frame
from fem_mfg.results.integrals import Integrals
from fem_mfg.results.regions import Borders
from fem_mfg.venue.mesh import VenueMesh


class FrameCounts(NamedTuple):
    """One population at one time. The flows are in people a second, in the step that ends then."""

    people: float
    regions: np.ndarray
    beside_lines: np.ndarray
    lines: np.ndarray
    inward: np.ndarray
    entering: float
    exits: np.ndarray
    entering_regions: np.ndarray


class Tally:
    """Counts the populations of a scenario, who share all that depends on the mesh alone."""

    def __init__(self, mesh: VenueMesh, scenario: Any):
        self._mesh = mesh
        self._regions = Integrals.over(mesh, mesh.regions.values())
        shares = self._regions.by_node
        #: By region, 1 at each node that lies wholly within it.
        self._interiors = shares.copy()
        self._interiors.data = 1.0 * (shares.data > (1 - 1e-9) * mesh.node_areas[shares.indices])
        self._borders = Borders(mesh)
        doors = scenario.doors if getattr(scenario, "least_time", False) else ()
        self._lines = Lines(mesh, doors, self._borders.stretches)
        self._exits: dict[str, tuple[str, ...]] = {}
        self._crossings: dict[str, Crossings] = {}
        known: dict[tuple[tuple[str, ...], ...], Crossings] = {}
        for name, crowd in scenario.populations.items():
            ways = tuple(dict.fromkeys(crowd.exits or ())), crowd.entrances
            if ways not in known:
                known[ways] = Crossings(self._lines, *ways)
            self._exits[name], self._crossings[name] = ways[0], known[ways]

    def measure(self, frames: Mapping[str, Frame]) -> dict[str, FrameCounts]:
        """Return what the counts need of one time."""
        return {name: self._heads(name, frames[name]) for name in self._exits}

    def _heads(self, population: str, frame: Frame) -> FrameCounts:
        return FrameCounts(
            self._mesh.node_areas @ frame.density,
            self._regions(frame),
            self._lines.beside(frame),
            self._crossings[population].flows(frame),
            self._crossings[population].inward(frame)[: len(self._mesh.lines)].copy(),
            0.0 if frame.entering is None else frame.entering.sum(),
            np.array([frame.exits.get(name, 0.0) for name in self._exits[population]]),
            self._interiors @ (0 * frame.density if frame.entering is None else frame.entering),
        )

    def counts(
        self, population: str, seen: Sequence[Mapping[str, FrameCounts]], times: np.ndarray
    ) -> tuple[Counts, dict[str, np.ndarray], np.ndarray]:
        """Return a population's counts, its net crossings, and who has yet to leave each region.

        The crossings are toward each line's left, whereas at an exit the counts have those who
        leave, from whichever side. The last is by region and time.
        """
        series = zip(*(then[population] for then in seen), strict=True)
        people, regions, beside, *flows = (np.transpose(one) for one in series)
        steps = np.diff(times, prepend=times[0])
        lines, inward, entered, left, within = ((steps * flow).cumsum(axis=-1) for flow in flows)
        exited = dict(zip(self._exits[population], left, strict=True))
        named, borders = np.split(lines + (beside - beside[:, :1]), [len(self._mesh.lines)])
        crossed = dict(zip(self._mesh.lines, named, strict=True))
        outward = {
            name: exited[name] - came
            for name, came in zip(self._mesh.lines, inward, strict=True)
            if name in exited
        }
        heads = dict(zip(self._mesh.regions, regions, strict=True))
        counts = Counts(times, people, entered, exited, heads, crossed | outward)
        return counts, crossed, self._borders.remaining(regions, borders, within)
