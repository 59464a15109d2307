"""The report's tables of places: the bottlenecks, and a building's floors and stairs."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from fem_mfg.results.result import Result
from fem_mfg.views import report
from fem_mfg.views.measures import LEAST_LOSS
from fem_mfg.views.page import LONG, Page
from fem_mfg.views.style import number

#: Of a long list, each result's worst so many places at most stand in the open.
WORST = 6
_Place = dict[str, Any]
Cell = Callable[[_Place], Any]
Places = dict[str, dict[str, _Place]]
"""By a result's title, which is empty if it stands alone, and then by name."""


def add_bottlenecks(page: Page, results: Sequence[Result]) -> None:
    """Add the table of the places before which people lose time, if there are any."""
    places = {
        whose: {name: one for name, one in own.items() if one["lost"] >= LEAST_LOSS}
        for whose, own in _places(results, "bottlenecks").items()
    }
    if not any(places.values()):
        return
    page.heading("Bottlenecks")
    page.text(
        "Time lost to the crowd is laid to the first place ahead that runs at its capacity, or "
        "else to the first place ahead. The flow is that from 10% to 90% of those who pass. The "
        "use is the share of its capacity that a place carries while people are held up before it."
    )
    columns: dict[str, Cell] = {
        "Kind": lambda one: one["kind"],
        "Lost before it (person-seconds)": lambda one: f"{one['lost']:,.0f}",
        "People": lambda one: f"{one['people']:,.0f}",
        "Flow (people/s)": lambda one: one["flow"],
        "Capacity (people/s)": lambda one: one["capacity"],
        "Use": lambda one: f"{one['use']:.0%}",
    }
    add_table(page, "Place", places, columns, "lost", "that cost most")


def add_floors(page: Page, results: Sequence[Result]) -> None:
    """Add the tables of a building's floors and stairs."""
    if any("floors" in result.summary for result in results):
        page.heading("Floors and stairs")
    shared: dict[str, Cell] = {
        "Most at once": _heads("people_peak"),
        "Worst density (people/m²)": lambda one: round(one["max_density"], 2),
        "Clear at (s)": lambda one: number(one["clearance_time"], missing="not cleared"),
    }
    floors = {"People at the start": _heads("people_start")}
    order = "clearance_time", "last to clear"
    if all("journeys" in result.summary for result in results):  # a station is never clear
        del shared["Clear at (s)"]
        floors, order = {}, ("max_density", "that are densest")
    add_table(page, "Floor", _places(results, "floors"), floors | shared, *order)
    stairs = {"People up (+) or down (−)": _heads("count")}
    add_table(page, "Stair", _places(results, "stairs"), stairs | shared, *order)


def _places(results: Sequence[Result], table: str) -> Places:
    return {whose: result.summary.get(table, {}) for whose, result in report.captioned(results)}


def _heads(key: str) -> Cell:
    return lambda one: number(round(one[key], 1))


def add_table(
    page: Page,
    title: str,
    places: Places,
    columns: dict[str, Cell],
    measure: str,
    worst: str,
    together: bool = False,
) -> None:
    """Add a table of places. A long one is folded away, below the rows of highest `measure`.

    A measure of None counts as the highest. Rows are ordered by result, or by name if `together`.
    """
    most = max(min(WORST, LONG // len(places)), 2)

    def rows(chosen: Callable[[dict[str, _Place]], Any]) -> list[list[Any]]:
        pairs = [(whose, name) for whose, own in places.items() for name in chosen(own)]
        if together:
            names = dict.fromkeys(name for _, name in pairs)
            pairs = [(whose, n) for n in names for whose, own in places.items() if n in own]
        return [
            [f"{whose}: {name}" if whose else name]
            + [cell(places[whose][name]) for cell in columns.values()]
            for whose, name in pairs
        ]

    def highest(own: dict[str, _Place]) -> list[str]:
        values = {n: math.inf if one[measure] is None else one[measure] for n, one in own.items()}
        return sorted(values, key=lambda name: -values[name])[:most]

    everything, behind = rows(list), ""
    if len(everything) > LONG and len(some := rows(highest)) < len(everything):
        page.table([f"{title}s {worst}", *columns], some)
        behind = f"All {len({name for own in places.values() for name in own})} {title.lower()}s"
    page.table([title, *columns], everything, behind=behind)
