"""Where to post a responder: the map of costs, the best post, and the routes from it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_mfg.results.arguments import as_points, refuse_outside
from fem_mfg.results.paraview import Series
from fem_mfg.results.result import Result
from fem_mfg.scenario.responder import Responder
from fem_mfg.text import write_csv
from fem_mfg.venue.mesh import VenueMesh

MESH, MAPS = "mesh.npz", "maps.npz"


def combine(costs: np.ndarray, responder: Responder) -> np.ndarray:
    """The criterion's cost at some places, from their (incidents, places) costs."""
    if responder.criterion == "worst":
        return costs.max(axis=0)
    weights = np.array(responder.weights or [1.0] * len(costs))
    return weights[weights > 0] @ costs[weights > 0] / weights.sum()


def extrapolate(
    coarse: VenueMesh, fine: VenueMesh, rough: np.ndarray, better: np.ndarray
) -> np.ndarray:
    """Richardson's limit of (incidents, nodes) costs on a mesh and on its halving, on the latter.

    The scheme lengthens every way by an amount of first order, so the limit is taken in √cost.
    """
    root = np.sqrt(better)
    with np.errstate(invalid="ignore"):
        gain = root[:, : len(coarse.points)] - np.sqrt(rough)
    gain = (coarse.interpolation(fine.points) @ np.where(np.isfinite(gain), gain, 0).T).T
    # By the incident and by shut doors the error is not smooth, and the limit is not to be trusted.
    return (root + gain.clip(-root / 2, root / 2)) ** 2


def interpolate(mesh: VenueMesh, values: np.ndarray, points: ArrayLike) -> np.ndarray:
    """Nodal values, of which some may be infinite, at points; NaN outside the venue."""
    cells, weights = mesh.locate(points)
    return (weights * np.where(weights > 0, values[..., mesh.cells[cells]], 0)).sum(axis=-1)


def trace(
    mesh: VenueMesh, start: np.ndarray, left: np.ndarray, velocities: Sequence[np.ndarray]
) -> np.ndarray:
    """The route of one whom no noise deflects, as rows of (time left, x, y).

    `velocities[n]` holds when `left[n]` seconds are left. At a fixed place it then grows as
    1/(time left) until the next, so the route is followed in the logarithm of that time.
    """
    sizes, place = np.sqrt(mesh.cell_areas), np.array(start, float)
    (cell,), (weights,) = mesh.locate(place)
    rows = [(left[-1], *place)]
    for n in reversed(range(len(left))):
        now, until, field = left[n], left[n - 1] if n else left[0] / 100, velocities[n]
        # The count is bounded, for one who presses against a wall or a door moves ever less.
        for _ in range(1000):
            pace = left[n] * weights @ field[mesh.cells[cell]]
            stride = min(np.log(now / until), 0.2 * sizes[cell] / (np.hypot(*pace) + 1e-300))
            while (found := mesh.locate(place + stride * pace))[0][0] < 0:
                stride /= 2
            (cell,), (weights,) = found
            # Locating puts a point that has strayed into a wall back on the floor.
            inside = weights @ mesh.points[mesh.cells[cell]]
            place = place + stride * pace - offsets(mesh, place + stride * pace, inside)
            now *= np.exp(-stride)
            rows.append((now, *place))
            if now <= until * (1 + 1e-9):
                break
    return np.array([*rows[:-1], (0.0, *place)])


def offsets(mesh: VenueMesh, points: np.ndarray, centre: ArrayLike) -> np.ndarray:
    """From a centre to some points, by the short way round a periodic venue."""
    apart = points - np.asarray(centre)
    for axis, period in enumerate(mesh.periods):
        if period is not None:
            apart[..., axis] -= period * np.round(apart[..., axis] / period)
    return apart


def write_response(
    folder: Path,
    mesh: VenueMesh,
    cost: np.ndarray,
    costs: np.ndarray,
    routes: Sequence[np.ndarray],
    densities: dict[float, np.ndarray],
) -> None:
    """Store the maps and routes for `load`, for ParaView, and for a spreadsheet."""
    rows = [(number, *row) for number, route in enumerate(routes, 1) for row in route.tolist()]
    write_csv(folder / "routes.csv", ["incident", "time", "x", "y", "density"], rows)
    mesh.save(folder / MESH)
    times, frames = list(densities), np.array(list(densities.values()), np.float32)
    np.savez(folder / MAPS, cost=cost, costs=costs, routes=rows, times=times, densities=frames)
    fields = {"cost": cost} | {f"cost_{number}": one for number, one in enumerate(costs, 1)}
    series = Series(folder / "fields.pvd", mesh.points, mesh.cells)
    series.write(times[0], {name: np.where(np.isinf(f), np.nan, f) for name, f in fields.items()})
    series.finish()


class ResponderResult(Result):
    """The criterion's `cost` at each point of `mesh`, and in `costs` that of each incident.

    Each of `routes` leads from `post` to an incident, as rows of (time, x, y, the crowd's density
    there); it is empty if there is no way. `densities` holds the crowd at a few `times`.
    """

    def __init__(self, folder: Path, summary: dict[str, Any]):
        super().__init__(folder, summary)
        self.mesh, self.post = VenueMesh.load(self.folder / MESH), np.array(summary["post"])
        with np.load(self.folder / MAPS) as maps:
            self.cost, self.costs, rows = maps["cost"], maps["costs"], maps["routes"]
            self.times, self.densities = maps["times"], maps["densities"]
        self.routes = [rows[rows[:, 0] == k + 1, 1:] for k in range(len(self.costs))]

    def cost_at(self, points: ArrayLike) -> np.ndarray:
        """The criterion's cost of posting the responder at each of an (n, 2) array of points."""
        places = as_points(points)
        values = interpolate(self.mesh, self.cost, places)
        refuse_outside(places[np.isnan(values)])
        return values
