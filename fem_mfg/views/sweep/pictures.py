"""The figure of a sweep: its chief measures against the first key that varies."""

import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fem_mfg.results.sweep import CONVERGED, MAIN, is_number
from fem_mfg.views import measures as main
from fem_mfg.views.style import save

_PANELS = 6
_FAILED: dict[str, Any] = {"marker": "x", "color": "#b2182b", "linestyle": "none", "mew": 2}
# What a reader asks first, with its unit.
_MEASURES = {
    r"clearance_time": "s",
    r"mean_exit_time": "s",
    r"max_density": "people/m²",
    r"exit_flow": "people/s",
    r"exited\..*": "people",
    r"regions\..*\.people_end": "people",
    r"closest_approach": "m",
    r"collisions": "",
    r"cost": "",
    r"planner\.difference": "",
    r"peak_position\.[xy]": "m",
    r"(mean_path|spread)\.(start|end)\.[xy]": "m",
}
_WHERE = re.compile(r"\.(exit_flow$|exited\.|people_end$|cost$)|^planner\.")
Rows = list[dict[str, Any]]


def curves_of(vary: dict[str, list[Any]], rows: Rows) -> tuple[str, list[str], dict[str, Rows]]:
    """Return the first key that varies, the others, and the rows by the values of those others."""
    across = next((key for key in vary if len(vary[key]) > 1), next(iter(vary)))
    others = [key for key in vary if key != across and len(vary[key]) > 1]
    curves: dict[str, Rows] = {}
    for row in rows:
        curves.setdefault(", ".join(short(row[key]) for key in others), []).append(row)
    return across, others, curves


def draw(vary: dict[str, list[Any]], rows: Rows, path: Path) -> None:
    save(figure_of(vary, rows), path, dpi=110)


def figure_of(vary: dict[str, list[Any]], rows: Rows) -> Figure:
    """Return a figure with a panel for each measure, and a curve for each of `curves_of`."""
    across, others, curves = curves_of(vary, rows)
    measures = chief_measures(vary, rows)
    columns = 2 if len(measures) == 4 else min(len(measures), 3)
    lines = -(-len(measures) // columns)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(curves)))
    with rc_context({"text.parse_math": False, "axes.formatter.useoffset": False}):
        figure = Figure(figsize=(max(3.8 * columns, 5.5), 3 * lines + 0.8), layout="constrained")
        for index, measure in enumerate(measures, start=1):
            axes = figure.add_subplot(lines, columns, index)
            for curve, colour in zip(curves.values(), colours, strict=True):
                _draw_curve(axes, curve, across, measure, colour)
            _label(axes, across, vary[across], measure)
            if measure.startswith(MAIN) or "people" in _rank_and_unit(measure)[1]:
                # From zero, so that a slight change looks slight.
                axes.set_ylim(min(0, axes.dataLim.ymin), 1.08 * max(axes.dataLim.ymax, 1))
        handles = [
            Line2D([], [], marker="o", color=colour, label=label)
            for label, colour in zip(curves, colours, strict=True)
            if others and len(curves) <= 24
        ]
        if any(row["status"] != CONVERGED for row in rows):
            handles.append(Line2D([], [], label="no result", **_FAILED))
        if handles:
            figure.legend(
                handles=handles,
                title=", ".join(others),
                loc="outside lower center",
                ncols=min(len(handles), 2 * columns + 1),
                frameon=False,
            )
    return figure


def short(value: Any) -> str:
    """Return a value as text of at most 24 characters."""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text if len(text) <= 24 else "…" + text[-23:]


def _rank_and_unit(measure: str) -> tuple[int, str]:
    if measure.startswith(MAIN):
        return -1, main.MAIN[measure.removeprefix(MAIN)][1]
    for rank, (pattern, unit) in enumerate(_MEASURES.items()):
        if re.fullmatch(rf"(?!floors\.|stairs\.)(.*\.)?{pattern}", measure):
            return rank, unit
    return len(_MEASURES), ""


def chief_measures(vary: dict[str, list[Any]], rows: Rows) -> list[str]:
    """Return the keys to plot: the best-known measures that vary, or else any that do."""
    values: dict[str, list[float]] = {}
    for row in rows:
        for key, value in row.items():
            if key not in vary and is_number(value):
                values.setdefault(key, []).append(value)
    if leading := [MAIN + key for key in main.MAIN if MAIN + key in values]:
        # A crowd's main figures are joined only by what they do not say: where people go.
        where = [] if f"{MAIN}delay" in values else [key for key in values if _WHERE.search(key)]
        values = {key: values[key] for key in leading + where}
    ordered = sorted(values, key=lambda key: _rank_and_unit(key)[0])
    known = [key for key in ordered if _rank_and_unit(key)[0] < len(_MEASURES)]
    changed = [key for key in ordered if np.ptp(values[key]) > 1e-6 * (1 + abs(values[key][0]))]
    return ([key for key in known if key in changed] or known or changed or ordered)[:_PANELS]


def _draw_curve(axes: Axes, rows: Rows, across: str, measure: str, colour: Any) -> None:
    numeric = all(is_number(row[across]) for row in rows)
    if numeric:
        rows = sorted(rows, key=lambda row: row[across])
    x = np.array([row[across] for row in rows] if numeric else range(len(rows)), float)
    y = np.array([row.get(measure) for row in rows], float)
    axes.plot(x, y, marker="o", color=colour, linestyle="-" if numeric else "none")
    failed = x[[row["status"] != CONVERGED for row in rows]]
    on_axis = axes.get_xaxis_transform()
    axes.plot(failed, 0 * failed, transform=on_axis, clip_on=False, in_layout=False, **_FAILED)


def _label(axes: Axes, across: str, values: list[Any], measure: str) -> None:
    if not all(map(is_number, values)):
        axes.set_xticks(range(len(values)), map(short, values), rotation=20, ha="right")
        axes.set_xlim(-0.5, len(values) - 0.5)
    elif min(values) > 0 and max(values) > 20 * min(values):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="x", which="minor", labelbottom=False)
    elif all(float(value).is_integer() for value in values):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    title = main.MAIN[measure.removeprefix(MAIN)][0] if measure.startswith(MAIN) else measure
    axes.set_title(textwrap.fill(title.removeprefix("populations."), 40), fontsize=10)
    axes.set(xlabel=across.removeprefix("parameters."), ylabel=_rank_and_unit(measure)[1])
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.3)
