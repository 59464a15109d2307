"""Compare measured trajectories with a computed crowd."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from fem_mfg.errors import InputError, log
from fem_mfg.results.counts import Counts
from fem_mfg.results.crowding import durations
from fem_mfg.results.recordings.storeys import listed
from fem_mfg.results.result import FieldResult
from fem_mfg.results.trajectories import Trajectories
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import sides

BLUR = 0.2
"""In metres: a measured person is a point, and a map should show something the size of a body."""


@dataclass(frozen=True)
class Comparison:
    """Counts and time-averaged nodal densities, over the span that both cover."""

    mesh: VenueMesh
    computed: Counts
    measured: Counts
    computed_density: np.ndarray
    measured_density: np.ndarray

    def summary(self) -> dict[str, Any]:
        """Return each region's and line's final counts and their largest difference, in people.

        `density_difference` is the L¹ distance between the mean densities, over the measured
        people.
        """
        areas = self.mesh.node_areas
        distance = areas @ np.abs(self.computed_density - self.measured_density)
        summary: dict[str, Any] = {
            "seconds": float(self.computed.times[-1]),
            "density_difference": float(distance / (areas @ self.measured_density)),
        }
        for kind in ("regions", "lines"):
            computed, measured = getattr(self.computed, kind), getattr(self.measured, kind)
            summary[kind] = {
                name: {
                    "computed": float(computed[name][-1]),
                    "measured": float(count[-1]),
                    "largest_difference": float(np.abs(computed[name] - count).max()),
                }
                for name, count in measured.items()
            }
        return summary


def compare_with_recording(
    result: FieldResult, measured: Trajectories, start: float | None
) -> Comparison:
    """Return the computed and the measured counts and densities over their common span of time.

    `start` is the time in the recording, in seconds, that is t = 0 in the result. It defaults to
    that of the first frame.
    """
    if measured.floors:
        raise InputError(
            f"the recording has people on the floors {listed(measured.floors)}; choose one with "
            "--floor, or take out the column that tells them apart if they share one plan"
        )
    mesh, whole = result.mesh, result.counts()
    recorded = measured.times.min(), measured.times.max()
    start = recorded[0] if start is None else start
    if not recorded[0] <= start <= recorded[1] - (1 - 1e-6) / measured.frame_rate:
        raise InputError(
            f"the recording runs from {recorded[0]:g} to {recorded[1]:g} s, and must have at "
            f"least two frames from {start:g} s on",
            "start",
        )
    measured = replace(measured, frames=measured.frames - round(start * measured.frame_rate))
    _check_position(mesh, measured)
    # The recording may end within a step, and a long step would leave much of it out.
    end = min(measured.times.max(), result.times[-1])
    times = np.append(result.times[result.times < end * (1 - 1e-9)], end)
    counts = measured.counts(mesh, times)
    # Nobody is seen to cross a line in a wall, such as an exit beyond the cameras' view.
    crossed = {name: count - count[0] for name, count in counts.lines.items() if count.any()}
    mean = np.zeros(len(mesh.points))
    for time, seconds in zip(times, durations(times), strict=True):
        mean += seconds / times[-1] * result.at("density", time)

    def covered(count: np.ndarray) -> np.ndarray:
        return np.interp(times, whole.times, count)

    computed = Counts(
        times,
        covered(whole.people),
        covered(whole.entered),
        regions={name: covered(count) for name, count in whole.regions.items()},
        lines={name: covered(whole.lines[name]) for name in crossed},
    )
    maps = _diffused(mesh, np.column_stack([mean, measured.density(mesh, 0, times[-1])]))
    return Comparison(mesh, computed, replace(counts, lines=crossed), *maps.T)


def _check_position(mesh: VenueMesh, measured: Trajectories) -> None:
    some = measured.positions[:: len(measured.positions) // 5000 + 1]
    outside = float(np.mean(mesh.locate(some)[0] < 0))
    (x0, y0), (x1, y1) = some.min(axis=0), some.max(axis=0)
    message = f"{outside:.0%} of the measured positions are outside the venue"
    if outside > 0.5:
        raise InputError(
            f"{message}: they span x = {x0:.4g} to {x1:.4g} m and y = {y0:.4g} to {y1:.4g} m; "
            "check their unit, and that the plan has the same origin"
        )
    if outside > 0.02:
        log.warning(f"{message}, and are left out of the density map")


def _diffused(mesh: VenueMesh, densities: np.ndarray) -> np.ndarray:
    """Return (nodes, k) densities after an implicit step of diffusion over the length BLUR.

    The step conserves people, and none passes through a wall.
    """
    size = len(mesh.points)
    weights = sparse.csr_array((mesh.cotangents / 2, tuple(sides(mesh.cells).T)), (size, size))
    stiffness = sparse.csgraph.laplacian(weights + weights.T)
    system = sparse.diags_array(mesh.node_areas) + BLUR**2 / 2 * stiffness
    return spsolve(system.tocsc(), mesh.node_areas[:, None] * densities)
