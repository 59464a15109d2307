"""The points of a sweep, and the checkpoint that keeps the finished ones."""

import hashlib
import json
import math
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fem_mfg import parallel
from fem_mfg.api.load import load
from fem_mfg.api.run import solve_into
from fem_mfg.api.table import model_for
from fem_mfg.errors import InputError, NotConverged, log
from fem_mfg.results.folder import discard, has_checkpoint, read_summary
from fem_mfg.results.summary import SUMMARY
from fem_mfg.results.sweep import CONVERGED, REFUSED, UNCONVERGED
from fem_mfg.results.verdicts import judge_again
from fem_mfg.scenario.base import venue_files
from fem_mfg.scenario.fingerprints import function_digests

Failure = InputError | NotConverged


@dataclass
class Point:
    """A point of the grid. `number` counts from 1, and `indices` are into the keys' values."""

    number: int
    indices: tuple[int, ...]
    values: dict[str, Any]
    scenario: Any = None
    failure: Failure | None = None

    @property
    def name(self) -> str:
        return f"{self.number:03d}"

    @property
    def label(self) -> str:
        return ", ".join(f"{key} = {cell(value)}" for key, value in self.values.items())


def cell(value: Any) -> Any:
    """Return a value as it is written in a table, with lists and tables as JSON."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


class SweepCheckpoint:
    """A folder with each point's result, and a note with the digest of its scenario.

    All groups of ranks see it, so a point may start from the answer of any of them.
    """

    def __init__(self, folder: Path, points: list[Point]):
        self.folder, self.points = folder, points
        self._functions = function_digests(point.scenario for point in points)

    def open(self, resume: bool) -> list[int]:
        """On one rank, discard stale results, and return the numbers of the points to solve."""
        if not resume or not self.folder.is_dir():
            discard(self.folder)
            self.folder.mkdir()
        todo = []
        for point in self.points:
            folder, same = self.folder / point.name, self._is_noted(point)
            if same and _holds_result(folder):
                judge_again(folder, getattr(point.scenario, "criteria", None))
                continue
            # A point that was cut short keeps its own checkpoint; one that failed starts anew.
            if not same or (folder / SUMMARY).exists():
                discard(folder)
            if point.failure is None:
                todo.append(point.number)
        return todo

    def solve(self, number: int) -> Failure | None:
        """Solve a point on the ranks of a group, and return its failure, if any."""
        point = self.points[number - 1]
        folder = self.folder / point.name
        log.info("point %d of %d: %s", number, len(self.points), point.label, extra={"keep": True})
        resume, neighbour = parallel.on_root(lambda: self._begin(point))
        try:
            try:
                solve_into(point.scenario, folder, resume, load(neighbour) if neighbour else None)
            except NotConverged:
                if neighbour is None or not model_for(point.scenario).takes_guess:
                    raise
                log.info("no convergence from the neighbour's answer; starting afresh")
                solve_into(point.scenario, folder)
        except (InputError, NotConverged) as failure:
            point.failure = failure.with_traceback(None)
            log.warning(self.warnings(point)[0])
        return point.failure

    def status(self, point: Point) -> tuple[str, str]:
        """Return a point's status, and its message or ""."""
        if isinstance(point.failure, InputError):
            return REFUSED, str(point.failure)
        if point.failure:
            attempt = f" The attempt is in {self.folder / point.name}"
            return UNCONVERGED, str(point.failure).partition(attempt)[0]
        return CONVERGED, ""

    def warnings(self, point: Point) -> list[str]:
        if point.failure:
            return [": ".join((point.label, *self.status(point)))]
        return read_summary(self.folder / point.name)["warnings"]

    def copy_to(self, target: Path) -> None:
        """Hard-link the points' files into a folder, so they are kept until it is published."""
        target.mkdir()
        for point in (point for point in self.points if self.status(point)[0] != REFUSED):
            source, copy = self.folder / point.name, target / point.name
            try:
                shutil.copytree(source, copy, copy_function=os.link)
            except OSError:  # a file system without links
                discard(copy)
                source.rename(copy)

    def _note(self, point: Point) -> Path:
        return self.folder / f"{point.name}.scenario"

    def _is_noted(self, point: Point) -> bool:
        """Return whether a point's folder was made for its present scenario."""
        if point.failure or not self._note(point).is_file():
            return False
        return self._note(point).read_text() == self._fingerprint(point)

    def _fingerprint(self, point: Point) -> str:
        return _fingerprint(point.scenario, self._functions[point.number - 1])

    def _begin(self, point: Point) -> tuple[bool, Path | None]:
        """Write a point's note, and return whether it can resume, and the nearest result."""
        self._note(point).write_text(self._fingerprint(point))
        begun, model = {path.name for path in self.folder.iterdir()}, model_for(point.scenario)
        # Of those that are equally near, the last before this point comes first.
        others = [*reversed(self.points[: point.number - 1]), *self.points[point.number :]]
        others = [other for other in others if other.name in begun]
        others.sort(key=lambda other: math.dist(other.indices, point.indices))
        folders = (self.folder / one.name for one in others if model_for(one.scenario) is model)
        # A folder with no summary may be that of a group at work, whose lock is not to be touched.
        ready = (one for one in folders if (one / SUMMARY).exists() and _holds_result(one))
        return has_checkpoint(self.folder / point.name), next(ready, None)


def _holds_result(folder: Path) -> bool:
    with suppress(InputError, NotConverged):
        return bool(read_summary(folder))
    return False


def _fingerprint(scenario: Any, functions: list[str]) -> str:
    from fem_mfg.venue.formats.digest import digest

    try:
        drawings = list(map(digest, venue_files(scenario)))
    except InputError:
        drawings = ["unreadable"]  # the solve says why
    text = json.dumps(
        [scenario.to_dict() | {"criteria": None}, drawings, *functions], sort_keys=True
    )
    return hashlib.sha256(text.encode()).hexdigest()
