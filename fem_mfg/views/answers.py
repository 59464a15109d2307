"""The main figures at the top of a crowd's report, and its table of counts and times."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from fem_mfg.results.counts import CLEAR
from fem_mfg.results.result import CrowdResult, averages_density
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.views import measures, report, scene
from fem_mfg.views.criteria import add_criteria, add_verdict
from fem_mfg.views.measures import MAIN
from fem_mfg.views.page import Page
from fem_mfg.views.style import listing, number

MOST_TILES = 3
#: Of more exits than this, the least used share one tile.
MOST_EXITS = 8
#: A longer table of counts and times is folded away.
MOST_ROWS = 30
#: A station in which a smaller share of people arrive earns a warning.
_MOST_ARRIVE = 2 / 3
_Tile = tuple[str, str, str]


def add_answers(page: Page, results: Sequence[CrowdResult]) -> None:
    """Add the ranking of several results, the main figures of each, and their warnings."""
    titles = report.titles(results)
    designs = dict(zip(titles, map(measures.main_figures, results), strict=True))
    if len(results) > 1 and (headline := measures.headline(designs)):
        page.text(headline, large=True)
    add_verdict(page, results)
    if measures.shared_measure(designs.values()) == "clearance_time" and len(results) > 1:
        if len(results) == 2:
            _add_foresight(page, titles, results)
        _add_caution(page, titles, results)
    if len(results) > 2:
        columns = measures.columns(designs.values())
        rows = (
            [name, *(measures.cell(designs[name], key) for key in columns)]
            for name in measures.ranked(designs)
        )
        page.table(["Design", *columns.values()], rows)
    for title, result in zip(titles, results, strict=True):
        if len(results) <= 2 or not result.summary["total"]["exited"]:
            page.answers(_tiles(result, designs[title]), title if len(results) > 1 else "")
        report.add_error(page, result, title if len(results) > 2 else "")
    add_criteria(page, results)
    _add_unfinished(page, results)
    report.add_warnings(page, results)


def add_figures(page: Page, results: Sequence[CrowdResult]) -> None:
    """Add one table of counts and times, with a column for each result and population."""
    titles, columns = report.titles(results), {}
    for title, result in zip(titles, results, strict=True):
        total = result.summary["total"]
        groups = {"everybody": total}
        if len(result.populations) > 1:
            groups = {f"“{n}”": one for n, one in result.summary["populations"].items()} | groups
        for name, figures in groups.items():
            words = [title] * (len(results) > 1) + [name] * (len(groups) > 1)
            figures = _without_floors(figures, result)
            columns[": ".join(words)] = _figures(figures, _everyone(total), "journeys" in total)
    labels: list[str] = []
    for column in columns.values():
        # A row that only a later column has, such as another exit, goes beside its own kind.
        place = 0
        for label in column:
            if label not in labels:
                labels.insert(place, label)
            place = labels.index(label) + 1
    rows = [[label, *(column.get(label) for column in columns.values())] for label in labels]
    rows = [row for row in rows if any(value is not None for value in row[1:])]
    page.table(["", *columns], rows, behind=f"All {len(rows)} figures" * (len(rows) > MOST_ROWS))


def _without_floors(figures: dict[str, Any], result: CrowdResult) -> dict[str, Any]:
    """Return the figures without floors, stairs and stairs' ends, which have their own table."""
    if not isinstance(mesh := result.mesh, BuildingMesh):
        return figures
    told = {*mesh.parts, *scene.stair_ends(result)}
    return figures | {
        kind: {name: one for name, one in figures[kind].items() if name not in told}
        for kind in ("regions", "lines")
    }


def _people(count: float, everyone: float) -> str:
    """Return a head count as text, with more decimals for a smaller crowd."""
    return f"{abs(count):,.{0 if everyone >= 19.5 else 1 if everyone >= 5 else 2}f}"


def _heads(count: float, everyone: float) -> str:
    text = _people(count, everyone)
    return "1 person" if text == "1" else f"{text} people"


def _everyone(figures: dict[str, Any]) -> float:
    return figures["people_start"] + figures["entered"]


def _add_unfinished(page: Page, results: Sequence[CrowdResult]) -> None:
    """Warn where so many journeys are unfinished that the times of the rest mislead."""
    for title, result in report.captioned(results):
        journeys = result.summary["total"].get("journeys")
        if journeys and journeys["arrived"] < _MOST_ARRIVE * journeys["people"]:
            page.warning(
                f"{title + ': ' if title else ''}Only {journeys['arrived']:,.0f} of "
                f"{journeys['people']:,.0f} people arrive within the horizon. The times leave out "
                "the rest, who may take far longer; raise time.horizon to follow them."
            )


def _add_foresight(page: Page, titles: Sequence[str], results: Sequence[CrowdResult]) -> None:
    """Add the time that foresight saves, if that is the only difference between two results."""
    scenarios = [deepcopy(result.summary["scenario"]) for result in results]
    foreseeing = [
        sum(keys.pop("foresight", True) for keys in one["populations"].values())
        for one in scenarios
    ]
    times = [result.summary["total"]["mean_exit_time"] for result in results]
    if scenarios[0] == scenarios[1] and foreseeing[0] != foreseeing[1] and all(times):
        reacting, knowing = np.argsort(foreseeing)
        saved = times[reacting] - times[knowing]
        page.text(
            f"Foreseeing the queues, as in {titles[knowing]}, {'saves' if saved >= 0 else 'costs'} "
            f"each person {number(abs(saved), 's')} on average, of the "
            f"{number(times[reacting], 's')} that they take in {titles[reacting]}, "
            "where they only react."
        )


def _add_caution(page: Page, titles: Sequence[str], results: Sequence[CrowdResult]) -> None:
    """Add the time by which 90% have left, which is less sensitive to numerical diffusion."""
    times = [result.summary["total"]["exit_times"]["90"] for result in results]
    if all(times):
        most = (f"{number(time, 's')} in {name}" for time, name in zip(times, titles, strict=True))
        page.text(
            f"Nine in ten have left by {listing(most)}. That figure depends less than the "
            "clearance time does on the mesh and the time step."
        )


def _tiles(result: CrowdResult, main: measures.Figures) -> list[_Tile]:
    total, horizon = result.summary["total"], number(float(result.times[-1]), "s")
    tiles: list[_Tile] = []
    if "journey_time" in main:
        tiles += _station_tiles(result, main, horizon)
    elif "mean_stay" in main:
        note = f"{_heads(main['unfinished'], main['people'])} still on their way at {horizon}"
        tiles.append((MAIN["mean_stay"][0], number(main["mean_stay"], "s"), note))
    if "clearance_time" in main:
        tiles.append(_clearance_tile(result, horizon))
    if "journey_time" not in main:
        tiles += _exit_tiles(result) if total["exited"] else _region_tiles(result, horizon)
    x, y = total["peak_position"]
    when = f"at {number(total['peak_time'], 's')}, near ({x:z.1f}, {y:z.1f})"
    when += f" on {total['peak_floor']}" if "peak_floor" in total else ""
    title = "Worst density" + " over 1 m²" * averages_density(result.summary)
    return [*tiles, (title, number(total["max_density"], "people/m²"), when)]


def _clearance_tile(result: CrowdResult, horizon: str) -> _Tile:
    total = result.summary["total"]
    everyone, cleared = _everyone(total), total["clearance_time"]
    leavers = [one for one in result.summary["populations"].values() if one["exited"]]
    note = f"for {_people(sum(map(_everyone, leavers)), everyone)} people"
    if cleared is None:
        inside = sum(one["people_end"] for one in leavers)
        note = f"{_people(inside, min(everyone, 5))} still inside at {horizon}"
        if inside < CLEAR:
            note = f"people have yet to enter at {horizon}"
        if total.get("shut_in", 0) >= 0.5:
            note = f"{_heads(total['shut_in'], min(everyone, 5))} shut in"
    return "Clearance time", number(cleared, "s", "Not cleared"), note


def _exit_tiles(result: CrowdResult) -> list[_Tile]:
    total, mesh = result.summary["total"], result.mesh
    everyone, exited = _everyone(total), total["exited"]
    shut = scene.doors(result, 0, float(result.times[-1]))

    def tile(what: str, count: float, note: str = "") -> _Tile:
        share = f"{max(count, 0) / (everyone or 1):.0%} of everybody"
        return f"Left by {what}", _heads(count, everyone), share + note

    by_use = sorted(exited, key=exited.get, reverse=True)
    rest = by_use[MOST_EXITS - 1 :] if len(exited) > MOST_EXITS else []
    tiles = []
    for name in (name for name in exited if name not in rest):
        note = ""
        if shut.get(name):
            note = "; shut throughout"
        elif mesh and name in mesh.lines:
            note = f"; {number(mesh.lengths(mesh.lines[name]).sum(), 'm')} wide"
        tiles.append(tile(name, exited[name], note))
    if rest:
        others = sum(exited[name] for name in rest)
        tiles.append(tile(f"the other {len(rest)} exits", others, "; each is in the table below"))
    return tiles


def _station_tiles(result: CrowdResult, main: measures.Figures, horizon: str) -> Iterator[_Tile]:
    journeys, trains = result.summary["total"]["journeys"], result.summary.get("trains", {})
    most, people = journeys["times"]["90"], journeys["people"]
    note = "nobody has arrived" if most is None else f"nine in ten take under {number(most, 's')}"
    yield MAIN["journey_time"][0], number(main["journey_time"], "s"), note
    place = main.get("worst_bottleneck")
    delay = number(main["delay"] and round(main["delay"], 1), "s")
    yield MAIN["delay"][0], delay, f"worst bottleneck: {place}" if place else "lost to the crowd"
    if trains:
        calls = [call["left_behind"] or 0 for train in trains.values() for call in train["calls"]]
        note = f"by {sum(left >= CLEAR for left in calls)} of {len(calls)} train"
        note += "s" * (len(calls) != 1)
        if (carried := sum(train["carried_on"] for train in trains.values())) >= CLEAR:
            note += f"; {_people(carried, people)} could not step out"
        yield MAIN["left_behind"][0], _heads(main["left_behind"], people), note
    note = f"of {_people(people, people)} who set out by {horizon}"
    if (outside := result.summary["total"].get("outside", 0)) >= CLEAR:
        note += f"; {_people(outside, people)} have yet to get in"
    yield "Arrived", _heads(journeys["arrived"], people), note


def _region_tiles(result: CrowdResult, horizon: str) -> list[_Tile]:
    """Return tiles of the regions where people end up, for a crowd without exits."""
    total = result.summary["total"]
    everyone = _everyone(total)
    changes = [
        (count["people_end"] - count["people_start"], population, region, count)
        for population, figures in result.summary["populations"].items()
        for region, count in figures["regions"].items()
    ]
    changes.sort(key=lambda change: -change[0])
    gains = changes[: len(result.populations)] + changes[len(result.populations) :][-1:]
    tiles = [
        (
            f"In {region} at {horizon}" + (f": {population}" * (len(result.populations) > 1)),
            _heads(count["people_end"], everyone),
            f"{_people(change, everyone)} {'more' if change > 0 else 'fewer'} than at the start",
        )
        for change, population, region, count in gains[:MOST_TILES]
    ]
    return tiles or [("People", _people(everyone, everyone), f"followed for {horizon}")]


def _figures(figures: dict[str, Any], everyone: float, station: bool) -> dict[str, Any]:
    def people(count: float) -> str:
        text = _people(count, everyone)
        return "−" + text if count < 0 and text.strip("0.") else text

    rows: dict[str, Any] = {"People at the start": people(figures["people_start"])}
    rows["People who entered"] = people(figures["entered"]) if figures["entered"] else None
    if figures.get("outside", 0) >= CLEAR:
        rows["Still waiting to enter at the horizon"] = people(figures["outside"])
    if figures["exited"]:
        rows |= {f"Left by {name}": people(count) for name, count in figures["exited"].items()}
        rows["Still inside at the horizon"] = people(figures["people_end"])
    if figures["exited"] and not station:
        rows |= {f"{p}% have left by (s)": time for p, time in figures["exit_times"].items()}
        rows["Clearance time (s)"] = number(figures["clearance_time"], missing="not cleared")
        rows["Mean exit time of those who left (s)"] = figures["mean_exit_time"]
        rows["Exit flow from 10% to 90% (people/s)"] = figures["exit_flow"]
    for name, count in figures["regions"].items():
        if name not in figures["exited"]:
            start, end, peak = (people(count[f"people_{k}"]) for k in ("start", "end", "peak"))
            if (start + end).strip("0."):
                rows[f"In {name}, start → end"] = f"{start} → {end}"
            if peak not in (start, end):
                rows[f"Most in {name} at once"] = peak
    for name, line in figures["lines"].items():
        if name not in figures["exited"] and abs(line["count"]) > 1e-3 * everyone:
            rows[f"Net count across {name}"] = people(line["count"])
    rows["Worst density (people/m²)"] = figures["max_density"]
    for level, seconds in figures["time_above"].items():
        rows[f"Time with a spot above {level} people/m² (s)"] = seconds or None
    return rows
