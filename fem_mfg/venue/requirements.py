"""Translate a scenario's keys into what its mesh must resolve, so that the mesher reads none."""

import math
from collections.abc import Mapping
from typing import Any

from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.population import Population
from fem_mfg.scenario.scales import scales
from fem_mfg.venue.meshing.resolution import MovingDisc, Outflow, Resolution, SteadyFlow

#: Seconds. With no horizon, an intruder is followed for long enough to leave any venue.
_FOREVER = 1e6


def resolution_of(scenario: Any) -> Resolution:
    """Return what the mesh must resolve for a scenario of any model, or for None."""
    populations = _populations(scenario)
    openings = list(getattr(scenario, "doors", ()))
    for population in populations:
        openings += [*population.exits, *getattr(population, "entrances", ())]
    ends = "terminal_cost", "final_density"
    costs = [getattr(population, key, None) for population in populations for key in ends]
    is_crowd = isinstance(scenario, Scenario)
    is_evacuation = is_crowd and scenario.least_time
    is_game = is_crowd and scenario.time and not is_evacuation
    return Resolution(
        explicit=is_evacuation,
        openings=tuple(openings),
        waypoints=tuple(name for one in populations for name in getattr(one, "knows", ())),
        jumps=frozenset(name for cost in costs if isinstance(cost, dict) for name in cost),
        outflow=_outflow(scenario) if is_evacuation else None,
        disc=_disc(scenario),
        steady_flow=_steady_flow(scenario) if is_crowd and scenario.permanent else None,
        space_time=(scenario.time.steps or 1, len(populations)) if is_game else None,
    )


def exits_of(scenario: Any) -> set[str]:
    """Return the exits of all of a scenario's populations."""
    return {name for population in _populations(scenario) for name in population.exits}


def table_keys_of(scenario: Any) -> set[str]:
    """Return the keys of the populations' tables, which are names of regions and lines."""
    values = (value for population in _populations(scenario) for _, value in population)
    return {name for value in values if isinstance(value, Mapping) for name in value}


def _populations(scenario: Any) -> list[Any]:
    return list(getattr(scenario, "populations", {}).values())


def _outflow(scenario: Scenario) -> Outflow | None:
    """Return the flow through the exits, or None in a building or if a capacity is no number."""
    leaving = [population for population in scenario.populations.values() if population.exits]
    given = [population.door_capacity or population.capacity for population in leaving]
    capacities = [capacity for capacity in given if isinstance(capacity, float)]
    if scenario.venue.is_building or len(capacities) < len(leaving):
        return None
    people = sum(count for population in leaving for count in (population.people or {}).values())
    return Outflow(people, max(capacities, default=0.0), frozenset(exits_of(scenario)))


def _disc(scenario: Any) -> MovingDisc | None:
    intruder, time = getattr(scenario, "intruder", None), getattr(scenario, "time", None)
    if not (intruder and time and intruder.start and intruder.radius):
        return None
    known = [scales(one) for one in _populations(scenario) if isinstance(one, Population)]
    layer = min((one.healing_length for one in known if one), default=math.inf)
    duration = time.horizon or _FOREVER
    return MovingDisc(intruder.start, intruder.velocity, intruder.radius, duration, layer)


def _steady_flow(scenario: Scenario) -> SteadyFlow:
    (population,) = scenario.populations.values()
    known = scales(population)
    assert known and scenario.intruder, "the permanent regime has been checked for these"
    return SteadyFlow(scenario.intruder.velocity, *known, population.discount)
