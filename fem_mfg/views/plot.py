"""Draw a result of any kind."""

from importlib import import_module
from pathlib import Path

from fem_mfg.errors import InputError
from fem_mfg.parallel import on_root
from fem_mfg.results.folder import record
from fem_mfg.results.load import as_result
from fem_mfg.results.result import Result

VIEWS = {
    "crowd": "fem_mfg.views.crowd",
    "permanent": "fem_mfg.views.intruder",
    "tagged": "fem_mfg.views.tagged",
    "avoidance": "fem_mfg.views.avoidance",
    "responder": "fem_mfg.views.responder",
    "sweep": "fem_mfg.views.sweep",
}
"""For each kind, the module whose `plot(result, *others)` returns the paths that it wrote."""


def plot(result: Result | Path | str, *others: Result | Path | str) -> list[Path]:
    """Write a result's pictures and report.html into its folder, and return their paths.

    With `others` of the same kind, the report sets them all side by side.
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
        written = import_module(VIEWS[kind]).plot(*results)
    except PermissionError as error:
        message = "cannot be written; plot a copy of the result in a folder of your own"
        raise InputError(message, file=error.filename or first.folder) from None
    record(first.folder, written)
    return written
