"""Draw a result of any kind."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fem_mfg.api.load import as_result
from fem_mfg.api.table import kinds
from fem_mfg.errors import InputError
from fem_mfg.parallel import on_root
from fem_mfg.results.moves import record
from fem_mfg.results.recordings.reading import read_trajectories
from fem_mfg.results.result import FieldResult, Result
from fem_mfg.results.trajectories import Trajectories


def plot(result: Result | Path | str, *others: Result | Path | str) -> list[Path]:
    """Write a result's pictures and report.html into its folder, and return their paths.

    Args:
        result: A result, or its folder.
        others: More of the same kind, which the report sets side by side.
    """
    return on_root(lambda: _plot([as_result(one) for one in (result, *others)]))


def _plot(results: list[Result]) -> list[Path]:
    first, kind = results[0], results[0].summary["kind"]
    for other in results[1:]:
        if other.summary["kind"] != kind:
            raise InputError(
                f"is a result of the kind {other.summary['kind']!r}, so it cannot be set beside "
                f"{first.folder.name}, which is {kind!r}; plot them one at a time",
                file=other.folder,
            )
    try:
        written = kinds()[kind].plot(*results)
    except PermissionError as error:
        message = "cannot be written; plot a copy of the result in a folder of your own"
        raise InputError(message, file=error.filename or first.folder) from None
    record(first.folder, written)
    return written


def snapshots(
    result: Result | Path | str,
    path: Path | str,
    *,
    times: Sequence[float] | None = None,
    field: str = "density",
    population: str | None = None,
    arrows: bool = False,
    floor: str | None = None,
) -> Path:
    """Draw a crowd's field at several times in one picture, and return the picture's path.

    Args:
        result: A crowd on a mesh, or its folder.
        path: The picture to write, such as a PNG or PDF file.
        times: In seconds; by default a few, closer where more happens.
        field: "density", "value" or "velocity".
        population: The one to draw; by default each has its own panels.
        arrows: Whether to add people's velocity.
        floor: The floor or stair of a building to draw; by default all of it, from the side.
    """
    from fem_mfg.views import building, pictures

    def draw() -> Path:
        solved = _on_a_mesh(result, "; draw it with plot")
        if floor is not None:
            solved = building.floor_of(solved, floor)
        return pictures.snapshots(solved, Path(path).expanduser(), times, field, population, arrows)

    return on_root(draw)


def compare(
    result: Result | Path | str, measured: Trajectories | Path | str, *, start: float | None = None
) -> dict[str, Any]:
    """Compare a crowd with measured trajectories, and return the differences.

    Args:
        result: A crowd on a mesh, or its folder, which gets comparison.html and comparison.csv.
        measured: Trajectories, or their file.
        start: The time in the recording, in seconds, that is t = 0 in the result (its first frame).
    """
    from fem_mfg.views import comparison

    def draw() -> dict[str, Any]:
        solved = _on_a_mesh(result, ", so it cannot be compared")
        if "floors" in solved.summary:
            message = (
                "is a building, and recordings lie in one plane; solve the recorded floor alone"
            )
            raise InputError(message, file=solved.folder)
        paths = measured if isinstance(measured, Trajectories) else read_trajectories(measured)
        return comparison.compare(solved, paths, start)

    return on_root(draw)


def _on_a_mesh(source: Result | Path | str, otherwise: str) -> FieldResult:
    result = as_result(source)
    if not isinstance(result, FieldResult):
        raise InputError(f"holds no crowd on a mesh{otherwise}", file=result.folder)
    return result
