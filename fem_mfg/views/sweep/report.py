"""The report of a sweep: what it found, its chief measures as charts, and a row for each point."""

from pathlib import Path

from fem_mfg.errors import InputError
from fem_mfg.results.folder import read_summary
from fem_mfg.results.summary import SUMMARY
from fem_mfg.results.sweep import CONVERGED, SweepResult
from fem_mfg.views import report
from fem_mfg.views.inputs import add_inputs
from fem_mfg.views.page import LONG, Page
from fem_mfg.views.style import listing
from fem_mfg.views.sweep import findings, pictures

#: A table of more points than this is folded away.
_MOST_ROWS = 2 * LONG


def plot(result: SweepResult, *others: SweepResult) -> list[Path]:
    """Write a sweep's report and its figure, and return their paths."""
    if others:
        raise InputError("sweeps are plotted one at a time; to compare, add a --vary to one sweep")
    picture = result.folder / "sweep.png"
    pictures.draw(result.vary, result.rows, picture)
    return [write_report(result), picture]


def write_report(result: SweepResult) -> Path:
    """Write a sweep's report.html, and return its path."""
    vary, rows = result.vary, result.rows
    page = report.start([result], f"A study of {listing(vary)}, at {len(rows):,} points")
    for sentence in findings.sentences(vary, rows):
        page.text(sentence, large=True)
    header, *cells = findings.table(vary, rows)
    cells = [[*own, row["folder"] or "–"] for own, row in zip(cells, rows, strict=True)]
    behind = f"All {len(rows):,} points" * (len(rows) > _MOST_ROWS)
    page.table([*header, "Folder"], cells, behind=behind)
    _add_warnings(page, result)
    page.charts([("The chief measures", pictures.figure_of(vary, rows))])
    page.text(
        "sweep.csv has every figure of each point. For maps and curves, give fem-mfg plot the "
        "folder of a point, or those of several."
    )
    _add_inputs(page, result)
    return page.write(result.folder / report.REPORT)


def _add_inputs(page: Page, result: SweepResult) -> None:
    """Add the inputs of the first and last points, which show all that the varied keys change."""
    solved = [row["folder"] for row in result.rows if row["status"] == CONVERGED]
    kept = [name for name in solved if (result.folder / name / SUMMARY).exists()]
    if ends := list(dict.fromkeys(kept[:1] + kept[-1:])):
        add_inputs(page, [read_summary(result.folder / name) for name in ends], ends)


def _add_warnings(page: Page, result: SweepResult) -> None:
    """Add each warning once. Many of them would bury the charts, and are folded away."""
    missed = (row["message"] for row in result.rows if row.get("solver.error_limit"))
    warnings = list(dict.fromkeys([*missed, *result.summary["warnings"]]))
    for text in warnings[:3]:
        page.warning(text)
    rest = [[text] for text in warnings[3:]]
    page.table(["Warning"], rest, figures=False, behind=f"{len(rest):,} more warnings")
