"""The solves of a search, each from the last one's answer, and their record on disk.

A search is deterministic, so an interrupted one goes on by asking again for what is on record.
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
from fem_mfg.studies.groups import count_groups, hand_out
from fem_mfg.studies.optimise.unknowns import Unknowns
from fem_mfg.text import whole


@dataclass(frozen=True)
class Trial:
    """The measure at a point, and any gradient; or NaN, and the `fault` that left it without."""

    x: np.ndarray
    value: float
    slopes: np.ndarray
    fault: str = ""


class Trials:
    """All trials so far are its `path`. `fingerprint` tells this search's record from another's."""

    def __init__(
        self, unknowns: Unknowns, measure: Measure, adjoint: bool, job: Job, fingerprint: str
    ):
        self._unknowns, self._measure, self._adjoint = unknowns, measure, adjoint
        self._folder, self._scratch = job.checkpoint, job.folder
        self.path: list[Trial] = []
        #: The latest solution, from which the next solve starts.
        self.near: Any = None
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
        self.path.append(self._recall(number, x) or self._try(number, x))
        return self.path[-1]

    def solve_ahead(self, points: list[np.ndarray], ranks_per_point: int | None) -> None:
        """Put the search's first points on record, solving them side by side if the ranks allow."""
        todo = {number: x for number, x in enumerate(points, 1) if not self._recall(number, x)}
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

        for number, found in hand_out(list(todo), solve, groups, self._scratch).items():
            if isinstance(found, Exception):
                raise found
            self._record[number] = found
        self.near = parallel.on_root(lambda: self.near)

    def _recall(self, number: int, x: np.ndarray) -> Trial | None:
        trial = self._record.get(number)
        same = trial and np.allclose(trial.x, x, rtol=0, atol=1e-12)
        # On other ranks the last digits may differ, and the search must find its own point again.
        return replace(trial, x=x.copy()) if trial and same else None

    def _try(self, number: int, x: np.ndarray) -> Trial:
        """Solve, and write the trial down. A search whose first point fails is an error."""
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
        if isinstance(self._measure, str) and not self._adjoint:
            # Each group of ranks has a folder of its own.
            out = self._folder / f"trial-{parallel.on_root(parallel.world)[0]}"
            self._advance(lambda near: solve_into(scenario, out, guess=near))
            return _figure(self.near.summary, self._measure), np.empty(0)
        from fem_mfg.models.game.adjoint import Sensitivity

        # A gradient is that of one mesh, so the default mesh must not follow the keys.
        self._advance(lambda near: Sensitivity(scenario, self._measure, near, self._adjoint))
        keys = self._unknowns.bounds if self._adjoint else ()
        derivatives = {key: self.near.derivative(key) for key in keys}
        found = self.near.value, self._unknowns.slopes(derivatives) if keys else np.empty(0)
        # Ranks whose sums differed in the last digit would part ways.
        return parallel.on_root(lambda: found)

    def _advance(self, solve: Callable[[Any], Any]) -> None:
        try:
            self.near = solve(self.near)
        except NotConverged:
            if self.near is None:
                raise
            self.near = solve(None)


def _demote(record: logging.LogRecord) -> bool:
    """A trial's lines of progress pass, and its warnings are not those of the answer."""
    record.keep, record.levelno = False, min(record.levelno, logging.INFO)
    return log.isEnabledFor(logging.INFO)


def _figure(summary: Any, key: str) -> float:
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
    """The trials on record, by their number in the search."""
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
