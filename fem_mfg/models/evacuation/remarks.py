"""What a user must be told about an evacuation: who is shut in, and what became of their keys."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fem_mfg.errors import log
from fem_mfg.models.evacuation import law
from fem_mfg.models.evacuation.terrain import Terrain
from fem_mfg.results.counts import CLEAR
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.keys import join_key
from fem_mfg.venue.mesh import components
from fem_mfg.venue.plans.plan import place

#: A group is reported from this many people, or from this share of a population of fewer than one.
_SOMEBODY = 0.02
_MOST_WARNINGS = 10


def unused_keys(scenario: Scenario) -> Iterator[str]:
    """A sentence for each key that was given and has no effect."""
    for key in ("tolerance", "max_iterations", "budget", "damping", "petsc"):
        if getattr(scenario.solver, key):
            yield (
                f"solver.{key} has no effect under the least-time law, which stops by solver.gap "
                "and solver.max_rounds."
            )
    for name, crowd in scenario.populations.items():
        key = join_key(["populations", name])
        if crowd.terminal_cost is not None and not (scenario.time and scenario.time.horizon):
            yield f"{key}.terminal_cost has no effect without a time.horizon at which to pay it."
        if crowd.reaction_time and crowd.inflow:
            yield (
                f"{key}.reaction_time holds for those who are there at the start; an inflow sets "
                "off at once."
            )
    if not any(crowd.foresight for crowd in scenario.populations.values()):
        yield (
            "Nobody has foresight, so this is no equilibrium: the gap is what one person with it "
            "could gain."
        )


def warn_of_limits(whole: Terrain, pace_changes: bool) -> None:
    """Of keys that cannot have the effect that their author will expect."""
    graph = whole.graph
    for k, (name, crowd) in enumerate(whole.scenario.populations.items()):
        key, pace = join_key(["populations", name]), whole.level[k]
        needed = law.least_jam(pace.walking_speed, pace.capacity)
        # From this share of it down, the flow falls more than 2% short.
        if whole.jams[k] < 0.87 * needed:
            log.warning(
                f"{key}.jam_density is too low for its capacity and speed, so openings carry less "
                f"than their capacity; raise it to {needed:.2g}, or leave it out"
            )
        if whole.discounts[k] < crowd.discount:
            log.warning(
                f"{key}.discount would hide the exits from those far away, so it is held at "
                f"{whole.discounts[k]:.2g}; it cannot slow people, so leave it at 0"
            )
    widest = np.max([pace.capacity for pace in whole.level], axis=0)
    for stair in whole.passages.stairs:
        most = min(widest[stair.ends(end)].min() * stair.widths[end] for end in (0, 1))
        if (stair.keys.capacity or 0) > 1.001 * most and not pace_changes:
            log.warning(
                f"{join_key(['venue', 'stairs', stair.name, 'capacity'])} is more than the "
                f"{most:.3g} people a second that its landings carry, so that is its limit"
            )
    for name, door in whole.scenario.doors.items():
        most = graph.widths(whole.passages.doors[name]) @ widest
        if door.capacity and door.capacity > 1.001 * most and not pace_changes:
            log.warning(
                f"{join_key(['doors', name, 'capacity'])} is more than the {most:.3g} people a "
                "second that its width carries, so that is its limit"
            )


def missed_peak(peak: float, total: dict[str, Any]) -> Iterator[str]:
    """The summary's peaks are those of the stored times, which may be far apart."""
    if peak > 1.15 * total["max_density"]:
        yield (
            f"Between the stored times the density reaches {peak:.3g} people/m², so the peaks are "
            "too low; raise time.steps, or shorten time.horizon."
        )


def warn_of_crush(whole: Terrain, total: dict[str, Any]) -> None:
    """Only those who start or enter there can be denser than the jam."""
    floor = f" on {total['peak_floor']!r}" if "peak_floor" in total else ""
    if total["max_density"] > max(whole.jams) * (1 + 1e-4):
        log.warning(
            f"the head counts or inflows put {total['max_density']:.3g} people/m² at "
            f"{place(total['peak_position'])}{floor} after {total['peak_time']:.3g} s, above the "
            f"jam density of {max(whole.jams):.3g}; they are let in all the same, and spread out"
        )


def shut_in(whole: Terrain, people: np.ndarray, mark: int) -> list[dict[str, Any]]:
    """The groups that have no way out at a mark, the largest first, from people by node."""
    graph, passages, timeline = whole.graph, whole.passages, whole.timeline
    phase, groups = timeline.phase(min(mark, len(timeline.lengths) - 1)), []
    shut = timeline.states[phase]
    for k, name in enumerate(whole.names):
        trapped = ~whole.escapes[k][phase]
        if not people[k] @ trapped:
            continue
        inner = trapped[graph.tail] & trapped[graph.head] & (passages.ways(k, shut).weight > 0)
        label = components(graph.size, np.column_stack([graph.tail, graph.head])[inner])
        counts = np.bincount(label, people[k] * trapped)
        for group in np.flatnonzero(counts >= _SOMEBODY * min(1.0, whole.people[k].head_count)):
            inside = label == group
            touched = inside | (np.bincount(graph.head, inside[graph.tail], graph.size) > 0)
            middle = (people[k] * inside) @ graph.venue.positions / counts[group]
            spots = graph.venue.positions[inside]
            slits = np.unique(passages.cuts[0, inside[graph.tail[passages.cuts[1]]]])
            doors = (n for n, door in whole.scenario.doors.items() if n in shut or door.one_way)
            belts = [
                one.name
                for one in passages.stairs
                if one.keys.belt_speed and inside[one.ends(1)].any()
            ]
            groups.append(
                {
                    "population": name,
                    "people": float(counts[group]),
                    **graph.venue.spot(
                        np.flatnonzero(inside)[np.linalg.norm(spots - middle, axis=1).argmin()]
                    ),
                    "doors": [n for n in doors if touched[graph.tail[passages.doors[n]]].any()],
                    "narrow_gaps": [
                        passages.necks.located(slit)[1].tolist()
                        for slit in passages.necks.slits[slits]
                    ],
                }
                | ({"escalators": belts} if belts else {})
            )
    return sorted(groups, key=lambda group: -group["people"])


def warn_of_those_inside(
    whole: Terrain, populations: dict[str, Any], groups: list[dict[str, Any]]
) -> None:
    """Those who are shut in are told apart from those whom only the horizon stops."""
    for group in groups[:_MOST_WARNINGS]:
        doors = whole.scenario.doors
        one_way = {name for name in doors if doors[name].one_way} - whole.timeline.states[-1]
        causes = [
            f"the door {n!r} is {'one-way' if n in one_way else 'shut'}" for n in group["doors"]
        ]
        causes += [
            f"the gap at {place(gap)} is under {law.NARROWEST} m wide"
            for gap in group["narrow_gaps"][:3]
        ]
        causes += [
            f"the escalator {name!r} only leads there" for name in group.get("escalators", ())
        ]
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
        if (late := figures["people_end"] - figures["shut_in"]) >= CLEAR and whole.timeline.horizon:
            log.warning(
                f"{late:.1f} people of '{name}' are still inside when the horizon ends at "
                f"{whole.timeline.horizon:g} s, so there is no clearance time. To get one, raise "
                "time.horizon."
            )
