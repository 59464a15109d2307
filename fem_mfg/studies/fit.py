"""Find a crowd's healing length, sound speed and discount from a map of its density."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_mfg import parallel
from fem_mfg.api.load import load
from fem_mfg.api.read import as_scenario
from fem_mfg.delimited import read_table
from fem_mfg.errors import InputError, explain_missing_firedrake, log
from fem_mfg.results.job import Job, perform
from fem_mfg.results.result import FieldResult
from fem_mfg.scenario.base import BaseScenario, hint
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.text import write_csv
from fem_mfg.venue import mesh_venue

PARAMETERS = ("healing_length", "sound_speed", "discount")
COLUMNS = ("x", "y", "density")


def fit(
    scenario: BaseScenario | Path | str,
    measured: Path | str | ArrayLike,
    out: Path | str,
    *,
    fix: Iterable[str] = (),
    blur: float = 0.0,
) -> FieldResult:
    """Fit a permanent regime to a density map by least squares, and return its result.

    Args:
        scenario: A scenario of the permanent regime, whose parameters are the initial guess.
        measured: A CSV file or an array of x, y (m, in the intruder's frame) and people/m².
        out: The folder for the result, whose `summary["fit"]` has the estimates and their errors.
        fix: Which of "healing_length", "sound_speed" and "discount" keep their values.
        blur: The standard deviation, in metres, of a Gaussian with which the map was smoothed.
    """
    first = as_scenario(scenario)
    if not (isinstance(first, Scenario) and first.permanent):
        message = "a fit needs the permanent regime: an [intruder], and no [time]"
        raise InputError(message, file=first.source)
    if not (isinstance(blur, int | float) and 0 <= blur < math.inf):
        raise InputError(f"must be a length in metres, 0 or more, not {blur!r}", "blur")
    free, out = _free([fix] if isinstance(fix, str) else list(fix)), Path(out).expanduser()

    def work(job: Job) -> dict[str, Any]:
        table = parallel.on_root(lambda: _read(measured, first, len(free)))
        with explain_missing_firedrake():
            from fem_mfg.models.intruder import estimation
            from fem_mfg.models.intruder import solve as permanent

        estimate = estimation.estimate(first, table, free, blur)
        fitted = estimation.with_regime(first, estimate.regime)
        summary = permanent.solve(fitted, job)
        rows = np.column_stack([table, estimate.model]).tolist()
        parallel.on_root(lambda: write_csv(job.folder / "fit.csv", [*COLUMNS, "model"], rows))
        return summary | {"fit": estimate.summary() | {"blur": blur}, "scenario": fitted.to_dict()}

    try:
        perform(work, out, kind="permanent", scenario=first.to_dict())
    except InputError as error:
        error.file = error.file or (first.source if error.key != "measured" else None)
        raise
    return load(out)


def _free(fixed: list[str]) -> list[str]:
    for name in fixed:
        if name not in PARAMETERS:
            raise InputError(f"{name!r} is not fitted; {hint(str(name), PARAMETERS)}", "fix")
    free = [name for name in PARAMETERS if name not in fixed]
    if not free:
        raise InputError("leaves nothing to fit; free a parameter", "fix")
    return free


def _read(measured: Path | str | ArrayLike, scenario: Scenario, unknowns: int) -> np.ndarray:
    """Return the rows [x, y, density] of the map that lie inside the venue, as (n, 3)."""
    where: dict[str, Any]
    if isinstance(measured, Path | str):
        where = {"file": Path(measured).expanduser()}
        table = read_table(where["file"], COLUMNS)
    else:
        where, table = {"key": "measured"}, _as_table(measured)
    mesh = mesh_venue(scenario, 2.0)
    inside = mesh.locate(table[:, :2])[0] >= 0
    if inside.sum() <= max(unknowns, len(table) / 4):
        raise InputError(
            f"only {inside.sum()} of its {len(table)} points lie in the crowd, too few for a fit; "
            "give x and y in metres, in the venue's coordinates with the intruder at rest in them",
            **where,
        )
    if not inside.all():
        message = "%d of the map's %d points are inside the intruder or outside the venue: left out"
        log.warning(message, (~inside).sum(), len(table))
    (population,) = scenario.populations.values()
    highest = np.quantile(table[inside, 2], 0.9)
    if not 0.1 < highest / (population.bulk_density or 1) < 10:
        raise InputError(
            f"its densities reach about {highest:.3g}, but bulk_density is "
            f"{population.bulk_density:g}; give both in people per m²",
            **where,
        )
    return table[inside]


def _as_table(rows: ArrayLike) -> np.ndarray:
    try:
        table = np.array(rows, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.shape[1:] != (3,) or not np.isfinite(table).all():
        raise InputError("must be a CSV file, or finite rows of [x, y, density]", "measured")
    return table
