"""The parts that every model's report shares: its top, count curves, inputs and evidence."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

from fem_mfg.results.accuracy import estimated_error, percent, shortfall
from fem_mfg.results.result import Result
from fem_mfg.views.inputs import add_inputs
from fem_mfg.views.page import Page
from fem_mfg.views.style import chart, colour, legend, listing, number, plain

R = TypeVar("R", bound=Result)
REPORT = "report.html"
MOST_CHARTS = 7
ERRORS = {
    "error_estimate": "Estimated error in density, relative to its peak",
    "error_in_space": "The part from the mesh",
    "error_in_time": "The part from the time steps",
    "error_target": "Target for the error",
}
EVIDENCE = {
    "converged": "Converged",
    "method": "Method",
    "iterations": "Iterations",
    "sweeps": "Sweeps through time",
    "residual": "Residual of the discrete equations",
    "exploitability": "Exploitability: the most that one person could gain by another choice",
    "seconds": "Time to solve (s)",
}
#: The least-time law has a gap in place of a residual.
EVACUATION_EVIDENCE = {
    "converged": "Converged",
    "law": "Law",
    "iterations": "Rounds",
    "gap": "Gap: the share of their cost that people could each save by another choice",
    "step": "The solver's own step (s)",
    "seconds": "Time to solve (s)",
}
PLANNER = {
    "equilibrium_cost": "Total cost when each chooses alone",
    "planner_cost": "Total cost under the best guidance",
    "difference": "What guidance could save",
    "ratio": "Price of anarchy (their ratio)",
}
INTRUDER = {
    "radius": "Radius R (m)",
    "speed": "Speed v (m/s)",
    "healing_length_ratio": "Healing length over radius, ξ/R",
    "sound_speed_ratio": "Sound speed over speed, c_s/v",
    "discount_ratio": "Discount over the rate of passing, γR/v",
}


def titles(results: Sequence[Result]) -> list[str]:
    """Return the shortest ends of the folders' paths that tell the results apart."""
    paths = [result.folder.resolve().parts for result in results]
    for length in range(1, max(map(len, paths)) + 1):
        names = [str(Path(*parts[-length:])) for parts in paths]
        if len(set(names)) == len(names):
            return names
    return [f"{parts[-1]} ({index})" for index, parts in enumerate(paths, 1)]


def captioned(results: Sequence[R]) -> list[tuple[str, R]]:
    """Return (title, result) pairs. The title is empty if there is only one result."""
    return list(zip(titles(results) if len(results) > 1 else [""], results, strict=True))


def start(results: Sequence[Result], subtitle: str) -> Page:
    """Return a page with the results' title and author, and any missed target of accuracy."""
    outputs = [result.summary["scenario"].get("output") or {} for result in results]
    title, author = (
        listing(dict.fromkeys(filter(None, (output.get(key) for output in outputs))))
        for key in ("title", "author")
    )
    page = Page(title or listing(titles(results)), subtitle, author)
    for title, result in captioned(results):
        if text := shortfall(result.summary):
            page.warning(f"{title}: {text}" if title else text)
    return page


def add_error(page: Page, result: Result, title: str = "") -> None:
    """Add a game's estimated error, which belongs right under its chief figures."""
    if text := estimated_error(result.summary):
        page.text(f"{title}: {text}" if title else text)


def add_warnings(page: Page, results: Sequence[Result]) -> None:
    """Add the warnings of the runs, which belong directly under the main figures."""
    for title, result in captioned(results):
        for text in result.summary.get("warnings", ()):
            if text != shortfall(result.summary):  # which is the answer's first line
                page.warning(f"{title}: {text}" if title else text)


def finish(page: Page, results: Sequence[Result]) -> Path:
    """Add the inputs and the solver's evidence, write the report, and return its path."""
    _add_searches(page, results)
    add_inputs(page, [result.summary for result in results], titles(results))
    _add_evidence(page, results)
    return page.write(results[0].folder / REPORT)


def _add_searches(page: Page, results: Sequence[Result]) -> None:
    for title, result in captioned(results):
        if not (optimum := result.summary.get("optimum")):
            continue
        page.heading("The search for the optimum" + f": {title}" * bool(title))
        page.text(optimum["note"] if optimum["converged"] else "The search was cut short.")
        path, bounds = optimum["path"], optimum["bounds"]
        rows = [[optimum["measure"], optimum["start"], optimum["least"], "", ""]]
        rows += [[k, path[0]["values"][k], v, *bounds[k]] for k, v in optimum["values"].items()]
        rows += [[key, "a field", "a field", *bounds[key]] for key in optimum["fields"]]
        page.table(["", "Start", "Best", "Low bound", "High bound"], rows)
        measures, charts = np.array([trial["measure"] for trial in path], float), []
        against = {key: [trial["values"][key] for trial in path] for key in optimum["values"]}
        for name, places in {"Solve": range(1, len(path) + 1), **against}.items():
            figure, axes = chart(plain(name), "Measure")
            axes.plot(places, measures, "o" if name in against else "o-", color=colour(0))
            charts.append((f"The measure by {name if name in against else 'solve'}", figure))
        page.charts(charts[:MOST_CHARTS])


def _add_evidence(page: Page, results: Sequence[Result]) -> None:
    summaries, names = [result.summary for result in results], titles(results)
    evacuations = all("gap" in summary.get("solver", {}) for summary in summaries)
    errors = _rows(summaries, "solver", ERRORS, percent)
    sizes = _rows(summaries, "mesh", {"nodes": "Mesh nodes", "cells": "Mesh cells"})
    sizes += _rows(summaries, "time", {"horizon": "Horizon (s)", "steps": "Time steps"})
    page.heading("The solver's evidence")
    page.table(["Resolution and error" if errors else "Resolution", *names], errors + sizes)
    solved = _rows(summaries, "solver", EVACUATION_EVIDENCE if evacuations else EVIDENCE)
    page.table(["How well the discrete equations were solved", *names], solved)
    if not evacuations and any(
        "exploitability" in summary.get("solver", {}) for summary in summaries
    ):
        page.text(
            "The residual and the exploitability do not measure accuracy. Both can be tiny on a "
            "mesh, or with time steps, that are far too coarse."
        )
    for note in dict.fromkeys(summary.get("solver", {}).get("note") for summary in summaries):
        if note:
            page.text(note)
    charts, each = [], "Measurement" if evacuations else "Iteration"
    for key, caption in {
        "history": "Gap" if evacuations else "Residual",
        "energy": "Energy",
    }.items():
        series = [summary.get("solver", {}).get(key) for summary in summaries]
        drawn = {n: s for n, s in zip(names, series, strict=True) if np.ndim(s) == 1 and len(s) > 1}
        if drawn:
            figure, axes = chart(each, caption)
            for name, values in drawn.items():
                axes.plot(np.array(values, dtype=float), ".-", label=plain(name))
            if key == "history" and axes.dataLim.ymax > 0:
                axes.set_yscale("log")
                # The default labels are formulas, whose parser takes 0.2 s to start.
                axes.yaxis.set_major_formatter("{x:g}")
                narrow = axes.dataLim.ymax < 100 * axes.dataLim.minposy
                axes.yaxis.set_minor_locator(LogLocator(subs=(2, 5)))
                axes.yaxis.set_minor_formatter("{x:g}" if narrow else "")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            if len(results) > 1:
                legend(figure)
            charts.append((f"{caption} at each {each.lower()}", figure))
    page.charts(charts)
    versions = summaries[0].get("versions") or {}
    if versions:
        page.text(f"Computed with {', '.join(f'{k} {v}' for k, v in versions.items() if v)}.")


def add_findings(page: Page, results: Sequence[Result]) -> None:
    """Add the planner's optimum and the intruder's scales, for the results that have them."""
    for table, labels, heading in (
        ("planner", PLANNER, "What stewards or signs could gain"),
        ("intruder", INTRUDER, "The intruder"),
    ):
        if rows := _rows([result.summary for result in results], table, labels):
            page.heading(heading)
            page.table(["", *titles(results)], rows)


def _rows(
    summaries: list[dict[str, Any]],
    table: str,
    labels: Mapping[str, str],
    form: Callable[[Any], Any] = lambda value: number(value) if type(value) is int else value,
) -> list[list]:
    """Return a row for each key of a table that any summary has, with its values in a `form`."""
    rows = []
    for key, label in labels.items():
        values = [(summary.get(table) or {}).get(key) for summary in summaries]
        if any(value is not None for value in values):
            rows.append([label, *(None if value is None else form(value) for value in values)])
    return rows
