"""The warnings and notes of an evacuation: people who are shut in, and keys without effect."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fem_mfg.errors import log
from fem_mfg.models.evacuation import law
from fem_mfg.models.evacuation.discretisation.openings import Shut
from fem_mfg.models.evacuation.discretisation.problem import Problem
from fem_mfg.models.evacuation.discretisation.routes import WaysOut
from fem_mfg.results.counts import CLEAR
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.keys import join_key
from fem_mfg.venue.plans.necks import NARROWEST
from fem_mfg.venue.plans.plan import place
from fem_mfg.venue.triangles import components

#: A group is reported from this many people, or from this share of a population of fewer than one.
_SOMEBODY = 0.02
_MOST_WARNINGS = 10


def unused_keys(scenario: Scenario) -> Iterator[str]:
    """Yield a sentence for each key that was given and has no effect."""
    for key in ("tolerance", "max_iterations", "budget", "damping", "petsc"):
        if getattr(scenario.solver, key):
            yield (
                f"solver.{key} has no effect under the least-time law, which stops by solver.gap "
                "and solver.max_rounds."
            )
    for name, population in scenario.populations.items():
        key = join_key(["populations", name])
        if not (population.exits or population.foresight):
            yield f"{key}.foresight has no effect on people without exits."
        if population.terminal_cost is not None and not (scenario.time and scenario.time.horizon):
            yield f"{key}.terminal_cost has no effect without a time.horizon at which to pay it."
        if population.reaction_time and population.inflow:
            yield (
                f"{key}.reaction_time holds for those who are there at the start; an inflow sets "
                "off at once."
            )
    if not any(
        population.foresight
        for population in scenario.populations.values()
        if population.exits or population.terminal_cost is not None
    ):
        yield (
            "Nobody has foresight, so this is no equilibrium: the gap is what one person with it "
            "could gain."
        )


def warn_of_limits(whole: Problem, discounts: np.ndarray, pace_changes: bool) -> None:
    """Warn of keys that cannot have the effect that their author will expect."""
    graph, populations, paces = whole.graph, whole.scenario.populations, whole.paces(0.0)
    for k, (name, population) in enumerate(populations.items()):
        own = np.flatnonzero(whole.classes.population == k)
        ratio, discount = paces[own[0]].top_capacity / whole.top_speeds[k], discounts[own].min()
        key = join_key(["populations", name])
        needed = law.saturation_density(ratio) / law.CRITICAL_SHARES[1]
        if population.jam_density and population.jam_density > whole.jam:
            log.warning(
                f"{key}.jam_density is above another population's; everybody shares one floor, so "
                f"the lowest holds, which is {whole.jam:g}"
            )
        # From this share of it down, the flow falls more than 2% short.
        elif population.jam_density and whole.jam < 0.87 * needed:
            log.warning(
                f"{key}.jam_density is too low for its capacity and speed, so openings carry less "
                f"than their capacity; raise it to {needed:.2g}, or leave it out"
            )
        if discount < population.discount:
            log.warning(
                f"{key}.discount would hide the exits from those far away, so it is held at "
                f"{discount:.2g}; it cannot slow people, so leave it at 0"
            )
    level = np.max([pace.level for pace in paces], axis=0) * np.hypot(*graph.side_spans.T)
    for stair in () if pace_changes else whole.openings.stairs:
        if (stair.keys.capacity or 0) > 1.001 * (most := min(level[e].sum() for e in stair.ends)):
            log.warning(
                f"{join_key(['venue', 'stairs', stair.name, 'capacity'])} is more than the "
                f"{most:.3g} people a second that its landings carry, so that is its limit"
            )
    for name, sides in () if pace_changes else whole.openings.door_sides.items():
        if (whole.scenario.doors[name].capacity or 0) > 1.001 * (most := level[sides].sum()):
            log.warning(
                f"{join_key(['doors', name, 'capacity'])} is more than the {most:.3g} people a "
                "second that its width carries, so that is its limit"
            )


def missed_peak(peak: float, total: dict[str, Any]) -> Iterator[str]:
    """Yield a note if the `peak` density, in people/m², is well above that of the stored times."""
    if peak > 1.15 * total["max_density"]:
        yield (
            f"Between the stored times the density reaches {peak:.3g} people/m², so the peaks are "
            "too low; raise time.steps, or shorten time.horizon."
        )


def warn_of_crush(whole: Problem, total: dict[str, Any]) -> None:
    """Warn of a density above the jam density, which only the initial data can cause."""
    floor = f" on {total['peak_floor']!r}" if "peak_floor" in total else ""
    if total["max_density"] > whole.jam * (1 + 1e-4):
        log.warning(
            f"the head counts put {total['max_density']:.3g} people/m² at "
            f"{place(total['peak_position'])}{floor} after {total['peak_time']:.3g} s, above the "
            f"jam density of {whole.jam:.3g}; they spread out from there"
        )


def warn_of_trains(trains: dict[str, Any]) -> None:
    """Warn of trains that left before everybody had stepped out."""
    for name, figures in trains.items():
        if (worst := max((call["carried_on"] for call in figures["calls"]), default=0)) >= CLEAR:
            log.warning(
                f"up to {worst:.3g} people could not step out of a train of {name!r} within its "
                "dwell; they come with the next one, and that counts as delay"
            )


def shut_in(
    whole: Problem, routes: WaysOut, people: np.ndarray, time_node: int
) -> list[dict[str, Any]]:
    """Return the groups with no way out at a time node, largest first; `people` are by class."""
    openings, timeline, groups = whole.openings, whole.timeline, []
    rooms, links, step = openings.rooms, openings.links, min(time_node, len(timeline.lengths) - 1)
    shut, pairs = timeline.shut(step), rooms[np.column_stack([links.tail, links.head])]
    goals = [(one.population, one.destination) for one in whole.classes]
    for k, destination in dict.fromkeys(goals):
        name, population = list(whole.scenario.populations.items())[k]
        members = np.flatnonzero([goal == (k, destination) for goal in goals])
        informed, own = members[-1], people[members].sum(axis=0)
        trapped = (routes.deadlines[informed] <= timeline.phase(step)) & bool(population.exits)
        joined = (
            trapped[links.tail] & trapped[links.head] & whole.knowledge.open_links(shut)[informed]
        )
        label = components(rooms.max() + 1, pairs[joined])[rooms]
        counts = np.bincount(label, own * trapped)
        for group in np.flatnonzero(counts >= _SOMEBODY * min(1.0, whole.head_counts[k] or 1.0)):
            inside = np.flatnonzero(label == group)
            spots = whole.graph.venue.positions[openings.node[inside]]
            middle = own[inside] @ spots / counts[group]
            node = openings.node[inside[np.linalg.norm(spots - middle, axis=1).argmin()]]
            found = {"population": name, "people": float(counts[group])}
            groups.append(
                found | openings.venue.spot(node) | _causes(whole, k, label == group, shut)
            )
    return sorted(groups, key=lambda group: -group["people"])


def _causes(whole: Problem, population: int, inside: np.ndarray, shut: Shut) -> dict[str, Any]:
    """Return the doors, slits, escalators and forbidden ways round the nodes `inside`."""
    openings, opposite = whole.openings, whole.graph.venue.opposite
    beside = inside[openings.corners]
    doors = zip(
        whole.scenario.doors.items(), openings.doors @ inside[openings.links.tail], strict=True
    )
    slit, sides = openings.slit_sides
    slits = openings.slits[np.unique(slit[beside[sides] != beside[opposite[sides]]])]
    belts = [one.name for one in openings.stairs if one.keys.one_way and beside[one.ends[1]].any()]
    knows = list(whole.scenario.populations.values())[population].knows
    forbidden = [
        name
        for name, share in knows.items()
        if not share
        and inside[openings.links.tail[whole.knowledge.links_of(population, name)]].any()
    ]
    further = {"escalators": belts, "forbidden": forbidden}
    return {
        "doors": [name for (name, door), near in doors if near and (name in shut or door.one_way)],
        "narrow_gaps": [opening["position"] for opening in openings.necks.listed(slits)],
    } | {key: names for key, names in further.items() if names}


def warn_of_those_inside(
    whole: Problem, populations: dict[str, Any], groups: list[dict[str, Any]]
) -> None:
    """Warn of people who are shut in, with the cause, and of those inside at the horizon."""
    for group in groups[:_MOST_WARNINGS]:
        doors = whole.scenario.doors
        one_way = {name for name in doors if doors[name].one_way} - whole.timeline.states[-1]
        causes = [
            f"the door {n!r} is {'one-way' if n in one_way else 'shut'}" for n in group["doors"]
        ]
        causes += [
            f"the gap at {place(opening)} is under {NARROWEST} m wide"
            for opening in group["narrow_gaps"][:3]
        ]
        causes += [
            f"the escalator {name!r} only leads there" for name in group.get("escalators", ())
        ]
        causes += [f"knows forbids {name!r}" for name in group.get("forbidden", ())]
        floor = f" on {group['floor']!r}" if "floor" in group else ""
        log.warning(
            f"{group['people']:.3g} people of {group['population']!r} are shut in near "
            f"{place(group['position'])}{floor}: "
            f"{', and '.join(causes) or 'walls close them off'}. Give them a way out, or put "
            "nobody there."
        )
    if len(groups) > _MOST_WARNINGS:
        log.warning(
            f"{len(groups) - _MOST_WARNINGS} more groups are shut in; summary.json lists them"
        )
    for name, figures in populations.items():
        late = figures["people_end"] - figures["shut_in"]
        population, outside = whole.scenario.populations[name], figures["outside"]
        if outside >= CLEAR and not population.journeys and not figures["shut_in"]:
            log.warning(f"{outside:.1f} people of '{name}' still wait outside for room to enter")
        if (
            late >= CLEAR
            and whole.timeline.horizon
            and population.exits
            and not population.journeys
        ):
            log.warning(
                f"{late:.1f} people of '{name}' are still inside when the horizon ends at "
                f"{whole.timeline.horizon:g} s, so there is no clearance time. To get one, raise "
                "time.horizon."
            )
