"""The report's tables and charts of a station: its journeys, its trains and their calls."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem_mfg.results.result import Result
from fem_mfg.views import report
from fem_mfg.views.curves import curve_charts
from fem_mfg.views.page import LONG, Page
from fem_mfg.views.places import WORST, Cell, Places, add_table
from fem_mfg.views.style import COLOURS, WALL, chart, legend, number, plain, shortened


def _whole(key: str) -> Cell:
    return lambda one: None if one[key] is None else f"{one[key]:z,.0f}"


_JOURNEYS: dict[str, Cell] = {
    "Set out": _whole("people"),
    "Arrived": _whole("arrived"),
    "Mean time (s)": _whole("mean_time"),
    "Half within (s)": lambda one: _whole("50")(one["times"]),
    "90% within (s)": lambda one: _whole("90")(one["times"]),
    "Mean wait (s)": _whole("wait"),
    "Mean delay (s)": lambda one: number(one["delay"] and round(one["delay"], 1)),
}
_CALLS = {
    "alighted": "Alighted",
    "boarded": "Boarded",
    "left_behind": "Left behind",
    "carried_on": "Carried on",
    "dwell": "Dwell (s)",
    "platform_clearance": "Platform clear after (s)",
}
_CHARTS = {
    "left_behind": ("People left behind by each train", "People"),
    "dwell": ("Dwell of each train", "Seconds"),
}


def add_journeys(page: Page, results: Sequence[Result]) -> None:
    """Add the chart and the table of a station's journeys, if there are any."""
    journeys = {
        whose: {
            f"{origin} → {destination}": figures
            for origin, row in result.summary.get("journeys", {}).items()
            for destination, figures in row.items()
        }
        for whose, result in report.captioned(results)
    }
    if not any(journeys.values()):
        return
    page.heading("Journeys")
    page.text(
        "Times are of those who have arrived. The wait is for the first train to come. The delay "
        "is all that the crowd adds: slow walking, queues, and trains that are missed or full."
    )
    page.charts(_parts_of_journeys(journeys))
    add_table(page, "Journey", journeys, _JOURNEYS, "delay", "with most delay", together=True)


def _parts_of_journeys(journeys: Places) -> Iterator[tuple[str, Figure]]:
    """Yield a bar of walk, wait and delay for each journey, or for those with most delay."""
    delays: dict[str, float] = {}
    for own in journeys.values():
        for name, one in own.items():
            if one["mean_time"] is not None:
                delays[name] = max(delays.get(name, -np.inf), one["delay"])
    most = max(2 * LONG // len(journeys), WORST)
    if not (names := sorted(delays, key=lambda name: -delays[name])[:most]):
        return
    bars = {
        place * (len(journeys) + 0.3) + row: (name + f", {whose}" * bool(whose), own[name])
        for place, name in enumerate(names)
        for row, (whose, own) in enumerate(journeys.items())
        if own.get(name, {}).get("mean_time") is not None
    }
    figure, axes = chart("Mean time (s)", "")
    figure.set_size_inches(10.4, 0.9 + 0.22 * (max(bars) + 1))
    time, wait, delay = np.array(
        [[one[key] or 0 for key in ("mean_time", "wait", "delay")] for _, one in bars.values()]
    ).T
    parts = {
        "Walk through the empty venue": (time - wait - delay, 0, COLOURS[5]),
        "Delay": (delay, time - wait - delay, COLOURS[1]),
        "Wait for the first train": (wait, time - wait, WALL),
    }
    for label, (seconds, start, hue) in parts.items():
        if seconds.any():
            axes.barh(list(bars), seconds, 0.9, start, color=hue, label=label)
    labels = [plain(shortened(label, 56)) for label, _ in bars.values()]
    axes.set_yticks(list(bars), labels, fontsize="small")
    axes.set(xlim=(0, 1.02 * time.max()), ylim=(max(bars) + 0.7, -0.7))
    axes.grid(False, axis="y")
    legend(figure)
    some = f": the {len(names)} of {len(delays)} with most delay" * (len(names) < len(delays))
    yield f"What each journey takes{some}", figure


def add_trains(page: Page, results: Sequence[Result]) -> None:
    """Add the tables and charts of a station's services and their calls, if there are any."""
    trains = {whose: one.summary.get("trains", {}) for whose, one in report.captioned(results)}
    if not any(trains.values()):
        return
    page.heading("Trains")
    page.text(
        "Whoever is on the platform for a train as it leaves is left behind, and counts again if "
        "the next leaves them too. Those who could not step out in time are carried on. A "
        "service has the sum of its calls' people, and the longest of their times."
    )
    columns = {words: _whole(key) for key, words in _CALLS.items()}
    calls: dict[str, Cell] = {"Calls": lambda one: len(one["calls"])}
    add_table(page, "Service", trains, calls | columns, "left_behind", "that leave most", True)
    rows = [
        [f"{whose}: {name}" if whose else name, number(call["arrival"])]
        + [cell(call) for cell in columns.values()]
        for whose, own in trains.items()
        for name, train in own.items()
        for call in train["calls"]
    ]
    behind = f"All {len(rows)} calls" * (len(rows) > LONG)
    page.table(["Call", "Arrives at (s)", *columns], rows, behind=behind)
    page.charts(one for key in _CHARTS for one in _by_call(trains, key))


def _by_call(trains: Places, key: str) -> list[tuple[str, Figure]]:
    """Return a chart of a figure against the time of each call, unless it is always the same."""
    curves: dict[str, dict[str, Any]] = {}
    for whose, own in trains.items():
        for name, train in own.items():
            if len(train["calls"]) > 1:
                curves.setdefault(name, {})[whose] = _series(train["calls"], key)
    values = [value for own in curves.values() for _, series in own.values() for value in series]
    if not values or not np.nanmax(values) - np.nanmin(values) >= 0.5:
        return []
    return curve_charts(*_CHARTS[key], curves, list(trains), None, marker="o")


def _series(calls: Sequence[Mapping[str, Any]], key: str) -> np.ndarray:
    return np.array([[call["arrival"], call[key]] for call in calls], float).T
