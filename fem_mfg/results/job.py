"""What every run shares: its output folder, its warnings, and the publishing of its result."""

import logging
import platform
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_mfg import parallel
from fem_mfg.errors import NotConverged, filtered, log
from fem_mfg.results.folder import UNCONVERGED, OutputFolder
from fem_mfg.results.summary import FORMAT, converged
from fem_mfg.results.verdicts import verdicts

if TYPE_CHECKING:
    from fem_mfg.results.result import Result


_LIBRARIES = ("firedrake", "petsc4py", "gmsh", "numpy", "scipy", "shapely")


@dataclass(frozen=True)
class Job:
    """Where a model writes, and what it may start from; the same on all ranks.

    Rank 0 writes into `folder`, which starts empty. `checkpoint`, a file or a folder, outlives
    a killed or unconverged run, and `resume` says that it is there and wanted. `guess` is the
    result of a similar scenario, perhaps on another mesh.
    """

    folder: Path
    checkpoint: Path
    resume: bool = False
    guess: "Result | None" = None


def perform(
    work: Callable[[Job], dict[str, Any]],
    out: Path | str,
    *,
    kind: str,
    scenario: dict[str, Any],
    resume: bool = False,
    guess: Any = None,
) -> None:
    """Do some work on all ranks, and publish what it wrote, with its summary, in `out`.

    An unconverged solve is set aside and raises NotConverged. No failure harms what `out` held.
    """
    began = time.perf_counter()
    folder: OutputFolder  # on rank 0 alone

    def claim(held: ExitStack) -> tuple[Path, Path, bool]:
        nonlocal folder
        folder = held.enter_context(closing(OutputFolder(Path(out))))
        if mismatch := parallel.mismatch():
            log.warning(mismatch)
        if resume and not folder.has_checkpoint:
            log.warning("%s has no checkpoint, so the run starts from the beginning", folder.path)
        places = folder.staging.absolute(), folder.checkpoint.absolute()
        return *places, resume and folder.has_checkpoint

    with collect_warnings() as warnings, ExitStack() as held:
        job = Job(*parallel.on_root(lambda: claim(held)), guess)
        try:
            findings = work(job)
        except NotConverged as failure:
            findings = {"solver": {"converged": False, "advice": str(failure)}}

        def finish() -> None:
            summary = {"format": FORMAT, "kind": kind, **findings}
            summary["solver"] = {**summary["solver"], "seconds": time.perf_counter() - began}
            summary.setdefault("scenario", scenario)
            # A sweep's criteria are those of its points.
            if (criteria := summary["scenario"].get("criteria")) and "total" in summary:
                summary["criteria"], _ = verdicts(summary, criteria)
            # A study lists those of its points itself, which other ranks may have solved.
            distinct = list(dict.fromkeys([*summary.pop("warnings", ()), *warnings]))
            _publish(folder, summary | {"warnings": distinct, "versions": _versions()})

        parallel.on_root(finish)


def _publish(folder: OutputFolder, summary: dict[str, Any]) -> None:
    if converged(summary):
        folder.publish(summary)
        return
    earlier = ", and the earlier result is untouched" if folder.has_result else ""
    folder.set_aside(summary)
    advice = summary["solver"].get("advice") or "Try more time steps, or a finer mesh"
    raise NotConverged(
        f"{advice.rstrip('.')}. The attempt is in {folder.path / UNCONVERGED}{earlier}."
    )


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Yield a list that collects each distinct warning, and log only on rank 0.

    This uses a filter, because a handler would silence Python's own display of warnings in scripts.
    """
    warnings: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            if record.getMessage() in warnings:
                return False
            warnings.append(record.getMessage())
        return parallel.rank() == 0

    # A point's filter goes before its sweep's, which would otherwise hide repeated warnings.
    with filtered(collect):
        yield warnings


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in ("fem-mfg", *(library for library in _LIBRARIES if library in sys.modules)):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
