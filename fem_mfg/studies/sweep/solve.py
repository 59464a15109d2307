"""A parameter study: solve a grid of scenarios, each from its neighbour's answer."""

import itertools
import math
import sys
from collections.abc import Iterable, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from fem_mfg import parallel
from fem_mfg.api.read import as_scenario
from fem_mfg.errors import InputError, log
from fem_mfg.results.accuracy import shortfall
from fem_mfg.results.folder import read_summary
from fem_mfg.results.job import Job, perform
from fem_mfg.results.result import CrowdResult
from fem_mfg.results.sweep import CONVERGED, MAIN, REFUSED, SweepResult, figures, is_number
from fem_mfg.scenario.base import BaseScenario, plain
from fem_mfg.studies.groups import count_groups, distribute, require_count
from fem_mfg.studies.sweep.points import Point, SweepCheckpoint, cell
from fem_mfg.text import write_csv

MAX_POINTS = 10_000
#: Slow to import. A rank does so while others finish their points, and then writes the report.
_PICTURES = "fem_mfg.views.sweep.pictures"


def sweep(
    scenario: BaseScenario | Path | str,
    vary: Mapping[str, Iterable[Any]],
    out: Path | str,
    *,
    resume: bool = False,
    ranks_per_point: int | None = None,
) -> SweepResult:
    """Solve a scenario for every combination of some keys' values, and return the table.

    A point that fails is marked in its row, and the rest go on; only if all fail is that an error.
    Under `mpirun`, every rank calls this, and groups of them solve points side by side.

    Args:
        scenario: A scenario of any model, or the file of one.
        vary: Dotted keys, each with its values in the key's own unit.
        out: The folder for sweep.csv, sweep.png and each point's result.
        resume: Whether an interrupted sweep keeps the points that it had finished.
        ranks_per_point: How many ranks share a solve; by default, the fewest that have the memory.
    """
    base, out = as_scenario(scenario), Path(out).expanduser()
    if ranks_per_point is not None:
        require_count(ranks_per_point, "ranks_per_point")
    axes = _axes(vary)
    points = _grid(base, axes)

    def study(job: Job) -> dict[str, Any]:
        checkpoint = SweepCheckpoint(job.checkpoint, points)
        todo = [
            points[number - 1] for number in parallel.on_root(lambda: checkpoint.open(job.resume))
        ]
        groups = count_groups(_extremes(todo, axes), len(todo), ranks_per_point)
        numbers = [point.number for point in todo]
        failures = distribute(
            numbers, checkpoint.solve, groups, job.folder, partial(import_module, _PICTURES)
        )
        for number, failure in failures.items():
            points[number - 1].failure = failure
        _raise_if_all_refused(points)
        ready = parallel.from_all(_PICTURES in sys.modules)
        return parallel.on_root(
            partial(_report, checkpoint, plain(axes), job.folder), ready.index(max(ready))
        )

    perform(study, out, kind="sweep", scenario=base.to_dict(), resume=resume)
    return SweepResult(out.absolute(), read_summary(out))


def _axes(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not vary:
        raise InputError("a sweep needs a key to vary, with its values")
    axes = {}
    for key, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError("needs a list of values to take", key)
        axes[key] = list(itertools.islice(values, MAX_POINTS + 1))
        if not axes[key]:
            raise InputError("has no values to take; list some", key)
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise InputError(f"a sweep has at most {MAX_POINTS:,} points; vary fewer keys or values")
    return axes


def _grid(base: BaseScenario, axes: dict[str, list[Any]]) -> list[Point]:
    """Return all points, each validated before any is solved."""
    points = []
    places = itertools.product(*(range(len(values)) for values in axes.values()))
    for number, place in enumerate(places, start=1):
        values = {key: axes[key][index] for key, index in zip(axes, place, strict=True)}
        point = Point(number, place, plain(values))
        try:
            point.scenario = base.set(values)
        except InputError as error:
            point.failure = error
        points.append(point)
    _raise_if_all_refused(points)
    for point in points:
        if point.failure and parallel.rank() == 0:
            log.warning("%s is left out: %s", point.label, point.failure)
    return points


def _raise_if_all_refused(points: list[Point]) -> None:
    refusals = [point.failure for point in points if isinstance(point.failure, InputError)]
    if len(refusals) == len(points):
        raise refusals[0]


def _extremes(points: list[Point], axes: dict[str, list[Any]]) -> list[BaseScenario]:
    """Return the scenarios at the corners of the grid, where most memory is usually needed."""
    numeric = [key for key, values in axes.items() if all(map(is_number, plain(values)))]
    for key in numeric:
        lines: dict[tuple[int, ...], list[Point]] = {}
        for point in points:
            place = (at for other, at in zip(axes, point.indices, strict=True) if other != key)
            lines.setdefault(tuple(place), []).append(point)
        ordered = (sorted(line, key=lambda point: point.values[key]) for line in lines.values())
        points = [point for line in ordered for point in line[:: max(len(line) - 1, 1)]]
    return [point.scenario for point in points]


def _report(
    checkpoint: SweepCheckpoint, axes: dict[str, list[Any]], folder: Path
) -> dict[str, Any]:
    """Write sweep.csv, sweep.png and the points' results, and return the summary."""
    from fem_mfg.views.sweep.pictures import draw

    rows = [_row(point, checkpoint) for point in checkpoint.points]
    columns = [*dict.fromkeys(key for row in rows for key in row if key != "message"), "message"]
    table = ([cell(row.get(column)) for column in columns] for row in rows)
    write_csv(folder / "sweep.csv", columns, table)
    solved = any(point.failure is None for point in checkpoint.points)
    if solved:
        draw(axes, rows, folder / "sweep.png")
    warnings = [text for point in checkpoint.points for text in checkpoint.warnings(point)]
    checkpoint.copy_to(folder / "points")
    failure = {"converged": False, "advice": f"No point converged. {rows[0]['message']}"}
    return {"vary": axes, "rows": rows, "warnings": warnings, "solver": {} if solved else failure}


def _row(point: Point, checkpoint: SweepCheckpoint) -> dict[str, Any]:
    from fem_mfg.views.measures import main_figures

    status, message = checkpoint.status(point)
    row = point.values | {"status": status}
    row["folder"] = None if status == REFUSED else f"points/{point.name}"
    measured = {}
    if status == CONVERGED:
        summary = read_summary(checkpoint.folder / point.name)
        measured, message = figures(summary), shortfall(summary)
        if summary["kind"] == "crowd" and "clearance_time" in summary.get("total", ()):
            main = main_figures(CrowdResult(checkpoint.folder / point.name, summary))
            measured = {MAIN + key: value for key, value in main.items()} | measured
    return row | {key: measured[key] for key in measured if key not in row} | {"message": message}
