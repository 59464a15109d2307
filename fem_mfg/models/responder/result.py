"""Where to post a responder: the map of costs, the best post, and the routes from it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_mfg.models.responder.barriers import CutFloor
from fem_mfg.models.responder.routes import interpolate
from fem_mfg.results.arguments import Floats, as_points, choose, refuse_outside
from fem_mfg.results.paraview import Series
from fem_mfg.results.result import ARRAYS, Result, mesh_path
from fem_mfg.text import write_csv
from fem_mfg.venue.mesh import VenueMesh

MAPS = f"{ARRAYS}/maps.npz"


def _fields(cost: np.ndarray, costs: np.ndarray) -> dict[str, np.ndarray]:
    return {"cost": cost} | {f"cost_{number}": one for number, one in enumerate(costs, 1)}


def write_response(
    folder: Path,
    floor: CutFloor,
    cost: np.ndarray,
    costs: np.ndarray,
    routes: Sequence[np.ndarray],
    densities: dict[float, np.ndarray],
) -> None:
    """Store the maps and routes for `load`, for ParaView, and for a spreadsheet."""
    rows = [(number, *row) for number, route in enumerate(routes, 1) for row in route.tolist()]
    write_csv(folder / "routes.csv", ["incident", "time", "x", "y", "density"], rows)
    (folder / ARRAYS).mkdir()
    mesh = floor.mesh
    mesh.save(mesh_path(folder))
    times, frames = list(densities), np.array(list(densities.values()), np.float32)
    arrays: dict[str, Any] = {"cost": cost, "costs": costs, "routes": rows}
    if floor.barred.any():
        arrays["barred"] = floor.barred
    np.savez(folder / MAPS, **arrays, times=times, densities=frames)
    fields = _fields(cost, costs)
    series = Series(folder / "fields.pvd", mesh.points, mesh.cells)
    series.begin(times[:1])
    series.write(0, {name: np.where(np.isinf(f), np.nan, f) for name, f in fields.items()})


class ResponderResult(Result):
    """The fields "cost", by the criterion, and "cost_1", "cost_2", ... of each incident, on `mesh`.

    Each of `routes` leads from `post` to an incident, as rows of (time, x, y, the crowd's density
    there); it is empty if there is no way.
    """

    def __init__(self, folder: Path, summary: dict[str, Any]):
        super().__init__(folder, summary)
        self.mesh = VenueMesh.load(mesh_path(self.folder))
        self.post: Floats = np.array(summary["post"])
        with np.load(self.folder / MAPS) as maps:
            self._fields, rows = _fields(maps["cost"], maps["costs"]), maps["routes"]
            barred = maps.get("barred", np.zeros(self.mesh.cells.shape, bool))
        self._floor = CutFloor(self.mesh, barred)
        incidents = range(1, len(summary["incidents"]) + 1)
        self.routes: list[Floats] = [rows[rows[:, 0] == k, 1:] for k in incidents]

    def at(self, field: str) -> Floats:
        """Return a field at every node of the mesh. It is infinite where no way leads in time."""
        choose(field, list(self._fields), "field")
        return self._fields[field]

    def sample(self, field: str, points: ArrayLike) -> Floats:
        """Return a field at an (n, 2) array of points."""
        places = as_points(points)
        values = interpolate(self._floor, self.at(field), places)
        refuse_outside(places[np.isnan(values)])
        return values


def read_crowd(result: ResponderResult) -> tuple[Floats, Floats]:
    """Return some times from the alarm to the deadline, and the (times, nodes) density."""
    with np.load(result.folder / MAPS) as maps:
        return maps["times"], maps["densities"]
