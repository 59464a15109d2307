"""Pictures and the report of a crowd that moves in time."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from fem_mfg.results.counts import Counts
from fem_mfg.results.crowding import FRUIN
from fem_mfg.results.result import FieldResult, ResultView, averages_density
from fem_mfg.venue.building import sheet_of
from fem_mfg.views import pictures, report, scene, service, steady
from fem_mfg.views.answers import add_answers, add_figures
from fem_mfg.views.building import by_floor
from fem_mfg.views.curves import EVERYBODY, add_crowd_charts
from fem_mfg.views.page import Page
from fem_mfg.views.places import add_bottlenecks, add_floors
from fem_mfg.views.stage import Backdrop, Stage
from fem_mfg.views.station import add_journeys, add_trains
from fem_mfg.views.style import DURATION, INTRUDER, Scale, number

FRAMES = 200
"""How many frames a report's moving maps share, which bounds its size."""
_Floors = dict[str, list[tuple[str, FieldResult, Backdrop]]]
"""By floor, each result that has it: its title if there are several, its part and its plan."""


def plot(result: FieldResult, *others: FieldResult) -> list[Path]:
    """Write the report, the snapshots and the animation, and return their paths."""
    if any(len(one.times) == 1 for one in (result, *others)):
        return steady.plot([result, *others])
    return [
        write_report([result, *others]),
        pictures.snapshots(result, result.folder / "snapshots.png"),
        pictures.animation(result, result.folder / "animation.gif"),
    ]


def write_report(results: Sequence[FieldResult]) -> Path:
    """Write report.html of some results into the first one's folder, and return its path."""
    titles = report.titles(results)
    floors = {
        floor: [
            (titles[k] * (len(results) > 1), one, Backdrop(one.mesh)) for k, one in shown.items()
        ]
        for floor, shown in by_floor(results).items()
    }
    page = report.start(results, _subtitle(results))
    add_answers(page, results)
    report.add_findings(page, results)
    add_journeys(page, results)
    add_trains(page, results)
    add_bottlenecks(page, results)
    add_floors(page, results)

    page.heading("The venue over time")
    most = _frames(results, floors)
    page.floor, opening = _worst_moment(results, floors, most)
    page.text("The map opens when the crowd is densest. Play shows it from the start.")
    page.stages(*_animated_maps(results, floors, most, opening))

    page.heading("Counts and times")
    add_crowd_charts(page, results)
    add_figures(page, results)

    page.heading("Where it gets crowded")
    averaged = [t for t, one in zip(titles, results, strict=True) if averages_density(one.summary)]
    if averaged:
        whose = f" of {' and '.join(averaged)}" * (len(averaged) < len(results))
        page.text(
            f"The peaks, times and levels of service{whose} are taken from the density averaged "
            "over about a square metre."
        )
    _add_crowding_maps(page, results, floors)
    service.add_strips(page, results)
    service.add_shares(page, results)
    page.heading("What the model leaves out")
    any_game = any("gap" not in result.summary["solver"] for result in results)
    page.text(
        "The crowd is a density of people who see the whole venue. The model has no bodies, "
        "contact forces or panic, and it is no certified safety tool. "
        + (
            "People who foresee a queue hang back, so a crowd that pushes gets denser than these "
            "maps show. A peak at a sharp corner depends on the mesh more than counts and times do."
            if any_game
            else "A long queue packs to near the jam density, which is an input and no finding."
        )
    )
    return report.finish(page, results)


def _subtitle(results: Sequence[FieldResult]) -> str:
    crowds = [c for one in results for c in one.summary["scenario"]["populations"].values()]
    if all("journeys" in result.summary for result in results):
        return "A station in service, whose passengers share its ways, doors and trains"
    foresight = {crowd.get("foresight", True) for crowd in crowds}
    if foresight == {False}:
        return "A crowd in which people react to the queues that they see"
    if len(foresight) > 1:
        return "Crowds in which some people foresee the queues, and others only react"
    known = " that they know" * any(crowd.get("knows") for crowd in crowds)
    return f"A crowd in which people take the best way{known}, given the rest"


def _frames(results: Sequence[FieldResult], floors: _Floors) -> int:
    """Return the most frames of each moving map. A station needs enough to show each call."""
    maps = sum(len(_groups(one)) for shown in floors.values() for _, one, _ in shown)
    trains = any(result.summary.get("trains") for result in results)
    return int(np.clip(FRAMES // maps, 46 if trains else 20, 81))


def _worst_moment(results: Sequence[FieldResult], floors: _Floors, most: int) -> tuple[str, float]:
    """Return the floor with the worst density of all, and the denser frame next to that moment."""
    worst = max(results, key=lambda result: result.summary["total"]["max_density"])
    total, times = worst.summary["total"], scene.moments(worst, most)
    near = times[np.argsort(abs(times - total["peak_time"]))[:2]]
    parts = {
        floor: part
        for floor, shown in floors.items()
        for _, part, _ in shown
        if getattr(part, "whole", part) is worst
    }
    # A peak on a stair, which has no map, leaves the choice to the floors' own densities.
    choices = [total["peak_floor"]] if total.get("peak_floor") in parts else list(parts)
    return max(product(choices, near), key=lambda one: parts[one[0]].at("density", one[1]).max())


def _animated_maps(
    results: Sequence[FieldResult], floors: _Floors, most: int, opening: float
) -> list[list[Stage]]:
    """Return the rows of animated maps: one for each population, or one in all for a single result.

    Where there are several populations, everybody together comes first, under the name None.
    """
    groups = {one: _groups(one) for shown in floors.values() for _, one, _ in shown}
    names = dict.fromkeys(name for own in groups.values() for name in own)
    scale = scene.density_scale((one, name) for one in results for name in _groups(one))
    fast: dict[str | None, float | None] = dict.fromkeys(names)  # designs share a scale of arrows
    rows: dict[tuple[str, str], list[Stage]] = {}
    for floor, shown in floors.items():
        for name in names:
            for title, result, plan in (one for one in shown if name in groups[one[1]]):
                whose = name or EVERYBODY
                words = filter(None, [title, floor, whose * (len(names) > 1)])
                stage = Stage(plan, ": ".join(words), scene.moments(result, most), opening)
                stage.floor = floor
                fast[name] = _animate(result, stage, name, scale, fast[name])
                rows.setdefault((floor, whose * (len(results) > 1)), []).append(stage)
    return list(rows.values())


def _groups(result: FieldResult) -> tuple[str | None, ...]:
    return result.populations if len(result.populations) == 1 else (None, *result.populations)


def _animate(
    result: FieldResult, stage: Stage, population: str | None, scale: Scale, fast: float | None
) -> float | None:
    """Draw one population on a map, and return the speed of a full-length arrow in m/s."""
    times = stage.times
    stage.field((result.at("density", time, population) for time in times), scale)
    doors = [scene.doors(result, time) for time in times]
    stage.names(
        scene.exits(result, population),
        entrances=scene.entrances(result, population),
        shut={name: [now[name] for now in doors] for name in doors[0]},
        trains=scene.train_doors(result),
    )
    stage.landings(getattr(result, "landings", ()))
    pairs = (
        (result.at("velocity", time, population), result.at("density", time, population))
        for time in times
    )
    if population is not None:  # opposing streams have no one velocity
        fast = stage.arrows(pairs, 0.4 * scene.density_quantile(result, population, 0.5) or 1, fast)
    if passing := scene.intruder(result, times):
        stage.dots(passing[0], INTRUDER, passing[1], "intruder")
    stage.statuses = _head_counts(result.counts(population), times)
    if isinstance(result, ResultView) and result.floor:
        # The nodes at a stair's end have the mean density of both sides, and count as the floor's.
        areas = result.whole.mesh.node_areas[sheet_of(result.whole.mesh, result.floor).nodes]
        here = (areas @ result.at("density", time, population) for time in times)
        stage.statuses = [
            f"{n:z,.0f} on this floor, of {s}" for n, s in zip(here, stage.statuses, strict=True)
        ]
    return fast


def _head_counts(counts: Counts, times: np.ndarray) -> list[str]:
    """Return the people inside at each time as text, or those in each region if none come or go."""
    places = {"people inside": counts.people}
    if not counts.exited and not counts.entered.any() and 0 < len(counts.regions) <= 3:
        places = {f"in {name}": people for name, people in counts.regions.items()}
    form = "z,.0f" if counts.people.max() >= 19.5 else "z.2f"
    return [
        ", ".join(f"{np.interp(time, counts.times, n):{form}} {name}" for name, n in places.items())
        for time in times
    ]


def _add_crowding_maps(page: Page, results: Sequence[FieldResult], floors: _Floors) -> None:
    scale = scene.density_scale((result, None) for result in results)
    level = float(FRUIN["walkway"][-1])
    seconds = {one: one.time_above(level) for shown in floors.values() for _, one, _ in shown}
    longest = max(float(above.max()) for above in seconds.values())
    waiting = Scale.up_to(f"Time above {level:.2f} people/m² (s)", longest, colours=DURATION)
    rows = []
    for floor, shown in floors.items():
        peaks, waits = [], []
        for title, result, plan in shown:
            whose, total = "".join(f"{w}: " for w in (title, floor) if w), result.summary["total"]
            peaks.append(Stage(plan, f"{whose}Peak density at each place"))
            _draw_still(result, peaks[-1], floor, result.peak_density(), scale)
            if total.get("peak_floor", floor) == floor:
                worst = number(total["max_density"], "people/m²")
                worst += f" at {number(total['peak_time'], 's')}"
                peaks[-1].dots(
                    [total["peak_position"]], "#56b4e9", 6 / plan.zoom, f"worst: {worst}"
                )
            if longest > 0:
                waits.append(Stage(plan, f"{whose}Time at Fruin's level F for walkways"))
                _draw_still(result, waits[-1], floor, seconds[result], waiting)
        rows += [peaks, waits] if len(results) > 1 else [peaks + waits]
    page.stages(*rows)


def _draw_still(
    result: FieldResult, stage: Stage, floor: str, values: np.ndarray, scale: Scale
) -> None:
    stage.floor = floor
    stage.field([values], scale)
    shut = scene.doors(result, 0, float(result.times[-1]))
    stage.names(scene.exits(result), False, shut={name: [always] for name, always in shut.items()})
    stage.landings(getattr(result, "landings", ()), labelled=False)
