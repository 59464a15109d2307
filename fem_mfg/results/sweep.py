"""The result of a sweep: a row of figures for each point."""

from collections.abc import Iterator, Mapping
from typing import Any

from fem_mfg.results.result import Result

CONVERGED, UNCONVERGED, REFUSED = "converged", "not converged", "bad input"

#: The columns of a crowd's main figures begin with this.
MAIN = "main."

_NOT_MEASURES = {"format", "kind", "scenario", "versions", "warnings", "criteria"}


class SweepResult(Result):
    """The table of a sweep; a point's full result is `load(result.folder / row["folder"])`."""

    @property
    def vary(self) -> dict[str, list[Any]]:
        """The values that each key took."""
        return self.summary["vary"]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of sweep.csv, with the varied keys, `status`, and the figures by dotted key."""
        return self.summary["rows"]


def figures(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return the scalar numbers of a summary by dotted key, with the solver's own last.

    The criteria come first, each as `criteria.KEY.met` and its value. `solver.error_limit` is
    included although it is text, since it qualifies the numbers. The total of a single population
    is not repeated, and a train's single calls are left out.
    """
    parts = sorted(
        (key for key in summary if key not in _NOT_MEASURES),
        key=lambda key: key in {"time", "mesh", "solver"},
    )
    found = {key: value for part in parts for key, value in _numbers(part, summary[part])}
    if len(populations := summary.get("populations", {})) == 1:
        for key, _ in _numbers("total", *populations.values()):
            found.pop(key, None)
    verdicts: dict[str, Any] = {}
    for key, verdict in summary.get("criteria", {}).items():
        verdicts |= {f"criteria.{key}.met": verdict["met"], key: verdict["value"]}
    return verdicts | found


def main_of(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return a point's main figures, of which it has none unless it is a crowd in time."""
    return {key.removeprefix(MAIN): value for key, value in row.items() if key.startswith(MAIN)}


def _numbers(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _numbers(f"{key}.{name}", item)
    elif _is_point(value) and not key.startswith("solver."):
        yield from zip((f"{key}.x", f"{key}.y"), value, strict=True)
    elif isinstance(value, list) and value and all(map(_is_point, value)):
        yield from _numbers(key, {"start": value[0], "end": value[-1]})
    elif value is None or is_number(value) or key == "solver.error_limit":
        yield key, value


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _is_point(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(is_number, value))
