"""Measure each region's clearance time and mean density."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from fem_mfg.results.counts import CLEAR, time_of_clearing
from fem_mfg.results.crowding import time_at_level
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import components, following


class Borders:
    """The straight stretches of the regions' borders that people can cross.

    Arrivals are counted by stretch. The net flow over a whole border would miss those who pass
    through a region, and the flow over each edge would count those who walk past its doorway.
    """

    def __init__(self, mesh: VenueMesh):
        #: Each stretch as pairs of nodes, with its region on the left.
        self.stretches: list[np.ndarray] = []
        owners: list[int] = []
        nodes, corners = mesh.cells.ravel(), mesh.corners.reshape(-1, 2)
        for number, cells in enumerate(mesh.regions.values()):
            own = (3 * cells[:, None] + np.arange(3)).ravel()
            own = own[(mesh.opposite[own] >= 0) & ~np.isin(mesh.opposite[own] // 3, cells)]
            if not len(own):
                continue
            pairs = np.column_stack([nodes[own], nodes[following(own)]])
            ways = (corners[following(own)] - corners[own]) @ (1, 1j)
            degrees = np.angle(ways, deg=True).round().astype(int) % 360
            ends = np.unique(360 * pairs + degrees[:, None], return_inverse=True)[1].reshape(-1, 2)
            labels = components(ends.max() + 1, ends)[ends[:, 0]]
            self.stretches += [pairs[labels == label] for label in np.unique(labels)]
            owners += [number] * (len(self.stretches) - len(owners))
        entries = np.ones(len(owners)), (np.array(owners, int), np.arange(len(owners)))
        self._sum = sparse.csr_array(entries, (len(mesh.regions), len(owners)))

    def remaining(self, people: np.ndarray, crossed: np.ndarray, entered: np.ndarray) -> np.ndarray:
        """Return, by region and time, those who are in it or come into it later.

        Args:
            people: One population's head counts, by region and time.
            crossed: Its net inward crossings since the start, by stretch and time.
            entered: Those whom an inflow has put well inside, by region and time.
        """
        inward = np.diff(crossed)
        appeared = np.maximum(np.diff(entered), np.diff(people) - self._sum @ inward)
        arriving = self._sum @ inward.clip(min=0) + appeared.clip(min=0)
        return people + np.pad(arriving[:, ::-1].cumsum(axis=1)[:, ::-1], [(0, 0), (0, 1)])


def region_measures(
    times: np.ndarray, density: np.ndarray, remaining: np.ndarray | None, sampled: bool
) -> dict[str, Any]:
    """Return a region's clearance time, peak density and seconds at each level of service.

    Args:
        times: The stored times.
        density: Everybody's mean density over the region at those times, in people/m².
        remaining: Those with an exit who are in it or come later; None if nobody has an exit.
        sampled: Whether the solver took steps between the stored times. The last person may then
            leave at any moment of a stored step, so its end is taken.
    """
    clear = None if remaining is None else time_of_clearing(times, remaining)
    if clear and sampled and remaining is not None:
        clear = float(times[np.flatnonzero(remaining >= CLEAR)[-1] + 1])
    return {
        "clearance_time": clear,
        "peak_density": float(density.max()),
        "time_at_level": time_at_level(density, times),
    }


def bound_by_the_whole(total: Mapping[str, Any], has_horizon: bool) -> None:
    """Make the regions' clearance times in a summary's `total` agree with that of the venue.

    No region outlasts the venue. Those whom a horizon leaves on their way may yet come into any
    region, whereas those who remain without a horizon are shut in.
    """
    whole = total["clearance_time"]
    for region in total["regions"].values():
        if whole is not None:
            own = region["clearance_time"]
            region["clearance_time"] = whole if own is None else min(own, whole)
        elif has_horizon:
            region["clearance_time"] = None
