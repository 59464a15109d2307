"""A result folder, opened for reading."""

import io
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fem_mfg import parallel
from fem_mfg.errors import InputError
from fem_mfg.results import crowding
from fem_mfg.results.arguments import Floats, as_points, choose, population_numbers, refuse_outside
from fem_mfg.results.averaging import LocalMean
from fem_mfg.results.counts import Counts, add_counts, load_counts, save_counts, write_counts
from fem_mfg.results.functions import Functions
from fem_mfg.results.paraview import in_space
from fem_mfg.results.trajectories import Trajectories
from fem_mfg.venue.building import load_mesh, sheet_of
from fem_mfg.venue.mesh import VenueMesh

if TYPE_CHECKING:
    import pyvista

ARRAYS = "arrays"
FIELDS = ("density", "value", "velocity")
FLOWS = ("flux", "leaving", "entering")


def mesh_path(folder: Path) -> Path:
    """Return the path of the mesh in a result's folder."""
    return folder / ARRAYS / "mesh.npz"


def array_path(folder: Path, name: str, population: int, suffix: str = ".npy") -> Path:
    """Return the path of a population's array. It goes by number, as a name may not suit a file."""
    return folder / ARRAYS / f"{name}-{population}{suffix}"


def varied_path(folder: Path, number: int) -> Path:
    """Return the path of a field that a search varied, with nodal values for each step or one."""
    return folder / ARRAYS / f"varied-{number}.npy"


def store_counts(folder: Path, populations: Mapping[str, Counts]) -> None:
    """Write counts.csv, and the same for `CrowdResult` to read."""
    write_counts(folder / "counts.csv", populations)
    for number, counts in enumerate(populations.values()):
        save_counts(array_path(folder, "counts", number, ".npz"), counts)


def field_label(field: str, population: str, populations: Sequence[str]) -> str:
    """Return the name of a population's field in ParaView and pyvista."""
    return field if len(populations) == 1 else f"{field}_{population}"


def averages_density(summary: Mapping[str, Any]) -> bool:
    """Return whether a result takes its peaks from the mean over about a square metre.

    An evacuation does, unless it was stored by a release whose summaries have nodal peaks.
    """
    return "averaging_area" in (summary.get("mesh") or {})


class Result:
    """A result of any model, with its `folder`, and its `summary` as in summary.json."""

    def __init__(self, folder: Path, summary: dict[str, Any]):
        self.folder, self.summary = Path(folder), summary

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.folder}>"

    def __reduce__(self) -> tuple[type, tuple[Path, dict[str, Any]]]:
        return type(self), (self.folder, self.summary)


class CrowdResult(Result):
    """People who can be counted and sampled at each of `times`, as a density or one by one.

    Wherever a method takes `population`, leaving it out means everybody. Leaving out `time` means
    the horizon. Points are in metres and times in seconds. The "density" is in people/m², the
    "velocity" in m/s, and the "value" in units of cost.
    """

    mesh: VenueMesh | None

    def __init__(self, folder: Path, summary: dict[str, Any]):
        super().__init__(folder, summary)
        self.populations: tuple[str, ...] = tuple(summary["populations"])
        self._permanent = not summary.get("time")
        self._counts = [
            load_counts(array_path(self.folder, "counts", number, ".npz"))
            for number in range(0 if self._permanent else len(self.populations))
        ]
        self.times: Floats = np.zeros(1) if self._permanent else self._counts[0].times

    def counts(self, population: str | None = None) -> Counts:
        """Return the counts in each region, across each line and out of each exit, over time."""
        self._needs_time("counts")
        return add_counts(self._counts[k] for k in population_numbers(population, self.populations))

    def _needs_time(self, what: str) -> None:
        if self._permanent:
            cause = f"a steady or permanent regime has no {what}"
            raise InputError(f"{cause}; solve it in time, with a horizon", file=self.folder)

    def _time(self, time: float | None) -> float:
        """Return the time that is asked for, in seconds, or the horizon if it is None."""
        horizon = float(self.times[-1])
        time = horizon if time is None else time
        if not isinstance(time, int | float | np.number) or not -1e-9 <= time / horizon <= 1 + 1e-9:
            raise InputError(f"must be from 0 to {horizon:g} seconds, not {time!r}", "time")
        return float(time)


class FieldResult(CrowdResult):
    """The density, value and velocity of a crowd, on `mesh` at each of `times`.

    Leaving out `time` means the horizon, and leaving out `population` everybody. Value and velocity
    do not add up, so they need one of the names in `populations` when there are several.
    """

    def __init__(self, folder: Path, summary: dict[str, Any]):
        super().__init__(folder, summary)
        numbers = range(len(self.populations))
        # Opened now, so that this object stays whole when a later run replaces the folder.
        self._mesh_file = np.memmap(mesh_path(self.folder), mode="r")
        self._arrays = {
            name: [np.load(array_path(self.folder, name, k), mmap_mode="r") for k in numbers]
            for name in (FIELDS if self._permanent else FIELDS + FLOWS)
        }
        if not parallel.rank():
            self.mesh  # noqa: B018  # so that a damaged file is refused on loading

    @cached_property
    def mesh(self) -> VenueMesh:  # type: ignore[override]
        """The venue's mesh. Ranks other than the first read it only if they use it."""
        return load_mesh(io.BytesIO(self._mesh_file.tobytes()))

    def field(self, field: str, population: str | None = None) -> Floats:
        """Return a field with the shape (times, nodes), or (times, nodes, 2) for the velocity.

        The array of a single population is read from disk as it is used.
        """
        series = self._series(field, population)
        return series[0] if len(series) == 1 else np.sum(series, axis=0)

    def sample(
        self,
        field: str,
        points: ArrayLike,
        time: float | None = None,
        population: str | None = None,
        *,
        floor: str | None = None,
    ) -> Floats:
        """Return the "density", "value" or "velocity" at (n, 2) points, with shape (n,) or (n, 2).

        In a building, `floor` names the floor or stair on which the points lie.
        """
        places = as_points(points)
        values = self.at(field, time, population, floor=floor)
        mesh = self.mesh if floor is None else sheet_of(self.mesh, floor).mesh
        cells, weights = mesh.locate(places)
        refuse_outside(places[cells < 0])
        return np.einsum("nk,nk...->n...", weights, values[mesh.cells[cells]])

    def at(
        self,
        field: str,
        time: float | None = None,
        population: str | None = None,
        *,
        floor: str | None = None,
    ) -> Floats:
        """Return a field at every node, interpolated linearly between the stored times.

        With a `floor`, it is at the points of `mesh.sheet(floor).mesh`.
        """
        if floor is not None:
            sheet = sheet_of(self.mesh, floor)
            values = self.at(field, time, population)[sheet.nodes]
            if field != "velocity":
                return values
            turned = values @ (1, 1j) * sheet.turns(self.mesh)
            return np.column_stack([turned.real, turned.imag])
        before, after, share = self._step(time)
        series = self._series(field, population)
        return np.sum([(1 - share) * one[before] + share * one[after] for one in series], axis=0)

    def peak_density(self, population: str | None = None) -> Floats:
        """Return the highest density that each node ever has, in people/m².

        In an evacuation that is the mean over about a square metre, as it is for `time_above` and
        `level_of_service`.
        """
        return reduce(np.maximum, (self._measured(time, population) for time in self.times))

    def time_above(self, density: float, population: str | None = None) -> Floats:
        """Return the seconds for which each node is over `density` people/m²."""
        self._needs_time("durations")
        seconds, before = np.zeros(len(self.mesh.points)), self._measured(0, population)
        for time, step in zip(self.times[1:], np.diff(self.times), strict=True):
            after = self._measured(time, population)
            seconds += step * crowding.share_above(before, after, density)
            before = after
        return seconds

    def level_of_service(
        self, facility: str = "walkway", *, region: str | None = None, population: str | None = None
    ) -> dict[str, float]:
        """Return the person-seconds at each of Fruin's levels for a "walkway", "stairs" or "queue".

        The level goes by the density of everybody, also for the time of one population.
        """
        self._needs_time("durations")
        choose(facility, list(crowding.FRUIN), "facility")
        areas = self.mesh.node_areas
        if region is not None:
            choose(region, list(self.mesh.regions), "region")
            areas = self.mesh.node_areas_in(self.mesh.regions[region])
        spent: Any = Counter()
        for time, seconds in zip(self.times, crowding.durations(self.times), strict=True):
            people = areas * self.at("density", time, population)
            spent.update(crowding.by_level(seconds * people, self._measured(time), facility))
        return dict(spent)

    def _measured(self, time: float, population: str | None = None) -> Floats:
        """Return the density from which peaks and levels of service are taken."""
        return self._mean(self.at("density", time, population))

    @cached_property
    def _mean(self) -> Callable[[Floats], Floats]:
        return LocalMean(self.mesh) if averages_density(self.summary) else np.asarray

    def trajectories(
        self,
        population: str | None = None,
        *,
        count: int | None = None,
        frame_rate: float = 10.0,
        seed: int = 0,
    ) -> Trajectories:
        """Return random paths that follow the crowd: one for each person, or `count` in all."""
        from fem_mfg.results.markov_chain import draw_people

        self._needs_time("trajectories")
        flows = [
            {name: self._arrays[name][k] for name in ("density", *FLOWS)}
            for k in population_numbers(population, self.populations)
        ]
        return draw_people(self.mesh, self.times, flows, count, frame_rate, seed)

    def function(
        self,
        field: str,
        time: float | None = None,
        population: str | None = None,
        *,
        mesh: Any = None,
    ) -> Any:
        """Return a field as a linear `firedrake.Function`, on `mesh` if given. All ranks call this.

        After `optimise`, the field may also be a varied key that held Functions.
        """
        if field not in (varied := self.summary.get("optimum", {}).get("fields", [])):
            return self._functions(self.at(field, time, population), field, mesh)
        steps = np.load(varied_path(self.folder, varied.index(field)))
        # A step's function acts until the step's end, and so does at that time.
        before, _, share = self._step(time)
        step = min(max(before - (share < 1e-9 and time is not None), 0), len(steps) - 1)
        return self._functions(steps[step], field, mesh)

    @cached_property
    def _functions(self) -> Functions:
        return Functions(self.mesh)

    def to_pyvista(self, time: float | None = None) -> "pyvista.UnstructuredGrid":
        """Return the mesh at one time, with the same fields as fields.pvd."""
        import pyvista

        cells = {pyvista.CellType.TRIANGLE: self.mesh.cells}
        grid = pyvista.UnstructuredGrid(cells, self.mesh.positions)
        grid.point_data["density"] = self.at("density", time)
        for name in self.populations:
            for field in FIELDS:
                values = self.at(field, time, name)
                label = field_label(field, name, self.populations)
                grid.point_data[label] = in_space(values) if values.ndim == 2 else values
        grid.set_active_scalars("density")
        return grid

    def _series(self, field: str, population: str | None) -> list[Floats]:
        choose(field, FIELDS, "field")
        numbers = population_numbers(population, self.populations)
        if len(numbers) > 1 and field != "density":
            names = ", ".join(self.populations)
            raise InputError(f"each has its own {field}; name one of {names}", "population")
        return [self._arrays[field][k] for k in numbers]

    def _step(self, time: float | None) -> tuple[int, int, float]:
        """Return the indices of the stored times on either side, and the later one's weight."""
        last = len(self.times) - 1
        if time is None or self._permanent:
            return last, last, 0.0
        position = float(np.interp(self._time(time), self.times, np.arange(last + 1)))
        before = min(int(position), last - 1)
        return before, before + 1, position - before


class ResultView(FieldResult):
    """A view of a result for drawing: with its nodes moved, or restricted to one `floor`."""

    def __init__(self, whole: FieldResult, mesh: VenueMesh, floor: str | None = None):
        vars(self).update(vars(whole))
        self.whole, self.mesh, self.floor = whole, mesh, floor
        self.landings: list[tuple[str, np.ndarray]] = []

    def at(
        self, field: str, time: float | None = None, population: str | None = None, **_: Any
    ) -> Floats:
        return self.whole.at(field, time, population, floor=self.floor)

    def _measured(self, time: float, population: str | None = None) -> Floats:
        measured = self.whole._measured(time, population)
        if self.floor is None:
            return measured
        return measured[sheet_of(self.whole.mesh, self.floor).nodes]
