"""The solves of a search, each started from the last solution, and their record on disk.

A search is deterministic, so a resumed one asks for the same points and finds them on record.
"""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_mfg import parallel
from fem_mfg.api.run import solve_into
from fem_mfg.errors import InputError, NotConverged, filtered, log
from fem_mfg.results.folder import discard
from fem_mfg.results.job import Job
from fem_mfg.scenario.base import hint
from fem_mfg.scenario.keys import join_key, split_key
from fem_mfg.studies.gradient import Measure
from fem_mfg.studies.groups import count_groups, distribute
from fem_mfg.studies.optimise.unknowns import Unknowns
from fem_mfg.text import whole


@dataclass(frozen=True)
class Trial:
    """The measure at a point `x` of the unit box, and its gradient `slopes`, if there is one.

    After a failed solve the value is NaN, and `fault` has the message.
    """

    x: np.ndarray
    value: float
    slopes: np.ndarray
    fault: str = ""


class Trials:
    """The objective function of a search, which keeps all trials so far in `path`.

    `fingerprint` distinguishes this search's record on disk from another's.
    """

    def __init__(
        self, unknowns: Unknowns, measure: Measure, adjoint: bool, job: Job, fingerprint: str
    ):
        self._unknowns, self._measure, self._adjoint = unknowns, measure, adjoint
        self._folder, self._scratch = job.checkpoint, job.folder
        self.path: list[Trial] = []
        #: The latest solution, from which the next solve starts.
        self.latest: Any = None
        self._record = parallel.on_root(lambda: _open(job.checkpoint, job.resume, fingerprint))
        if self._record:
            log.info("Going on after %d solves", len(self._record), extra={"keep": True})

    @property
    def best(self) -> Trial:
        return min((trial for trial in self.path if not trial.fault), key=lambda one: one.value)

    def __call__(self, x: np.ndarray) -> Trial:
        for trial in (trial for trial in self.path if np.array_equal(trial.x, x)):
            return trial
        number = len(self.path) + 1
        self.path.append(self._recorded(number, x) or self._try(number, x))
        return self.path[-1]

    def solve_ahead(self, points: list[np.ndarray], ranks_per_point: int | None) -> None:
        """Put the search's first points on record, solving them side by side if the ranks allow."""
        todo = {number: x for number, x in enumerate(points, 1) if not self._recorded(number, x)}
        scenarios = []
        for x in todo.values():
            with suppress(InputError):
                scenarios.append(self._unknowns.scenario(x))
        if (groups := count_groups(scenarios, len(todo), ranks_per_point)) == 1:
            return

        def solve(number: int) -> Trial | Exception:
            try:
                return self._try(number, todo[number])
            except (InputError, NotConverged) as error:
                return error.with_traceback(None)

        for number, found in distribute(list(todo), solve, groups, self._scratch).items():
            if isinstance(found, Exception):
                raise found
            self._record[number] = found
        self.latest = parallel.on_root(lambda: self.latest)

    def _recorded(self, number: int, x: np.ndarray) -> Trial | None:
        trial = self._record.get(number)
        same = trial and np.allclose(trial.x, x, rtol=0, atol=1e-12)
        # On other ranks the last digits may differ, and the search must find its own point again.
        return replace(trial, x=x.copy()) if trial and same else None

    def _try(self, number: int, x: np.ndarray) -> Trial:
        """Solve, record and return a trial. A failure is raised only at the first point."""
        try:
            with filtered(_demote):
                trial = Trial(x.copy(), *self._solve(self._unknowns.scenario(x)))
        except (InputError, NotConverged) as error:
            if number == 1:
                raise
            trial = Trial(x.copy(), math.nan, 0 * x, str(error).partition(" The attempt is")[0])
        parallel.on_root(lambda: _save(self._folder / f"{number:06d}.npz", trial))
        place = "".join(f", {key} = {v:.5g}" for key, v in self._unknowns.numbers(x).items())
        found = f"no result ({trial.fault})" if trial.fault else f"{trial.value:.6g}"
        log.info("solve %d%s: %s", number, place, found, extra={"keep": True})
        return trial

    def _solve(self, scenario: Any) -> tuple[float, np.ndarray]:
        """Return the measure, and its gradient on the unit box, which is empty with no adjoint."""
        if isinstance(self._measure, str) and not self._adjoint:
            # Each group of ranks has a folder of its own.
            out = self._folder / f"trial-{parallel.on_root(parallel.world)[0]}"
            self._warm_start(lambda guess: solve_into(scenario, out, guess=guess))
            return _summary_number(self.latest.summary, self._measure), np.empty(0)
        from fem_mfg.models.game.adjoint import Sensitivity

        # A gradient is that of one mesh, so the default mesh must not follow the keys.
        self._warm_start(lambda guess: Sensitivity(scenario, self._measure, guess, self._adjoint))
        keys = self._unknowns.bounds if self._adjoint else ()
        derivatives = {key: self.latest.derivative(key) for key in keys}
        found = self.latest.value, self._unknowns.gradient(derivatives) if keys else np.empty(0)
        # Ranks whose sums differed in the last digit would part ways.
        return parallel.on_root(lambda: found)

    def _warm_start(self, solve: Callable[[Any], Any]) -> None:
        """Solve from the latest solution, and from no guess if that does not converge."""
        try:
            self.latest = solve(self.latest)
        except NotConverged:
            if self.latest is None:
                raise
            self.latest = solve(None)


def _demote(record: logging.LogRecord) -> bool:
    """Lower a trial's warnings to passing progress, since they are not about the optimum."""
    record.keep, record.levelno = False, min(record.levelno, logging.INFO)
    return log.isEnabledFor(logging.INFO)


def _summary_number(summary: Any, key: str) -> float:
    """Return the number that a dotted key has in a summary."""
    path = split_key(key)
    for depth, part in enumerate(path):
        table: Any = dict(enumerate(summary)) if isinstance(summary, list) else summary
        table = {str(k): v for k, v in table.items()} if isinstance(table, dict) else {}
        if part not in table:
            cause = f"the summary has no {join_key(path[: depth + 1])!r}; {hint(part, table)}"
            raise InputError(cause, "measure")
        summary = table[part]
    if summary is None:
        raise InputError(f"{key!r} has no value here; raise time.horizon", "measure")
    if isinstance(summary, bool) or not isinstance(summary, int | float):
        raise InputError(f"{key!r} is no number in the summary; name one within it", "measure")
    return float(summary)


def _open(folder: Path, resume: bool, fingerprint: str) -> dict[int, Trial]:
    """Return the trials on record, by their numbers in the search."""
    note = folder / "search"
    # A search that was killed as it began has left a folder with no note, and no trial.
    if not resume or (folder.is_dir() and not any(folder.glob("[!.]*"))):
        discard(folder)
        folder.mkdir()
        with whole(note) as draft:
            draft.write_text(fingerprint)
    elif not note.is_file() or note.read_text() != fingerprint:
        raise InputError(
            "the checkpoint is that of another scenario, measure or bounds; undo the change, or "
            "run again without --resume"
        )
    trials = {}
    for file in folder.glob("[0-9]" * 6 + ".npz"):
        with np.load(file) as saved:
            trials[int(file.stem)] = Trial(
                saved["x"], saved["value"].item(), saved["slopes"], saved["fault"].item()
            )
    return trials


def _save(path: Path, trial: Trial) -> None:
    with whole(path) as draft, draft.open("wb") as file:
        np.savez(file, **vars(trial))
