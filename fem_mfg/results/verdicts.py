"""Check a summary's figures against the criteria of its scenario."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from fem_mfg.errors import log
from fem_mfg.results.summary import any_summary, write_summary
from fem_mfg.scenario.criteria import no_such_figure

#: A head count that should be nobody is exact only to rounding, so this much meets a limit of 0.
_NOBODY = 1e-6
_ABSENT = "The criterion"
_NO_FIGURES = {"format", "scenario", "versions", "warnings", "criteria"}


def verdicts(
    summary: Mapping[str, Any], criteria: Mapping[str, float]
) -> tuple[dict[str, Any], list[str]]:
    """Return the summary's `criteria`, and the warnings that were logged of absent figures.

    A figure that is null fails, as does one that is absent.
    """
    parts = (part for part in summary if part not in _NO_FIGURES)
    figures = dict(item for part in parts for item in flat_figures(part, summary[part]))
    found, warnings = {}, []
    for key, limit in criteria.items():
        if key not in figures:
            warnings.append(f"{_ABSENT} {key!r} fails, for it {no_such_figure(key, figures)}")
            log.warning(warnings[-1])
        value = figures.get(key)
        met = value is not None and value <= limit + (1e-9 * abs(limit) or _NOBODY)
        found[key] = {"limit": limit, "value": value, "met": met}
    return found, warnings


def judge_again(folder: Path, criteria: Mapping[str, float] | None) -> None:
    """Replace the criteria in a stored summary, and their verdicts."""
    if (summary := any_summary(folder)) is None:
        return
    if [*summary["scenario"].pop("criteria", {}).items()] == [*(criteria or {}).items()]:
        return
    summary.pop("criteria", None)
    summary["warnings"] = [text for text in summary["warnings"] if not text.startswith(_ABSENT)]
    if criteria:
        summary["scenario"]["criteria"] = criteria
        summary["criteria"], warnings = verdicts(summary, criteria)
        summary["warnings"] += warnings
    write_summary(folder, summary)


def describe(criteria: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """Yield the lines in which the terminal gives a summary's `criteria`."""
    if criteria:
        yield f"Criteria: {sum(one['met'] for one in criteria.values())} of {len(criteria)} met"
    for key, one in criteria.items():
        value, limit = one["value"], f"{one['limit']:.12g}"
        if value is None:
            yield f"  FAILS  {key} has no value, and its limit is {limit}"
        elif one["met"]:
            yield f"  met    {key} is {value:.6g}, within {limit}"
        else:
            shown = f"{value:.6g}" if float(f"{value:.6g}") > one["limit"] else value
            yield f"  FAILS  {key} is {shown}, over {limit}"


def flat_figures(key: str, value: Any) -> Iterator[tuple[str, float | None]]:
    """Yield the dotted key of each number in a part of a summary, with None for no finite value."""
    if isinstance(value, Mapping | list | tuple):
        for name, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from flat_figures(f"{key}.{name}", item)
    elif hasattr(value, "tolist"):
        yield from flat_figures(key, value.tolist())
    elif value is None or (isinstance(value, int | float) and not isinstance(value, bool)):
        yield key, value if value is not None and math.isfinite(value) else None
