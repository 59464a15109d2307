"""The rules between the tables of a crowd's scenario. Each raises InputError if it is broken."""

from typing import Any

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import hint, present
from fem_mfg.scenario.expressions import NONLOCAL, density_name
from fem_mfg.scenario.fields import entries, variables
from fem_mfg.scenario.journeys import pairs
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.laws import check_law
from fem_mfg.scenario.population import FIELDS, keys_using, lists_of_functions
from fem_mfg.scenario.unchecked import UncheckedScenario

_NEEDS_TIME = "has no meaning in the permanent regime; take it out, or add [time]"
_TIMED = "has no meaning in a steady state; take it out, or take out time.steady"


def check_populations(scenario: UncheckedScenario) -> None:
    """Check the populations' names, their law and their trains, before journeys are resolved."""
    if not scenario.populations:
        raise InputError("is empty; add a table such as [populations.crowd]", "populations")
    _check_population_names(scenario)
    check_law(scenario)
    _check_station(scenario)


def check_regime(scenario: UncheckedScenario) -> None:
    """Check that the keys suit the permanent regime, a steady state or a solve in time."""
    if scenario.permanent:
        _check_permanent_regime(scenario)
    elif scenario.steady:
        _check_steady(scenario)
    else:
        _check_intruder(scenario)
        _check_horizon(scenario)
        _check_planner(scenario)
        _check_final_densities(scenario)
        _check_function_lists(scenario)


def population_key(population: str, key: str) -> str:
    """Return the full dotted key of one of a population's keys."""
    return f"{join_key(['populations', population])}.{key}"


def _refuse(message: str, given: dict[str, Any]) -> None:
    """Raise InputError about the first of these keys whose value is true."""
    for key in filter(given.get, given):
        raise InputError(message, key)


def _check_population_names(scenario: UncheckedScenario) -> None:
    densities: dict[str, str] = {}
    for name in scenario.populations:
        if (other := densities.setdefault(density_name(name), name)) != name:
            raise InputError(
                f"{other!r} and {name!r} are both {density_name(name)} in expressions; rename one",
                "populations",
            )
    for name, population in scenario.populations.items():
        for key in FIELDS:
            for word in sorted(variables(getattr(population, key))):
                if word.startswith("m_") and word not in densities:
                    message = f"{word} is the density of no population; {hint(word, densities)}"
                    raise InputError(message, population_key(name, key))
    first = scenario.solver.first
    if first is not None and first not in scenario.populations:
        message = f"{first!r} is no population; {hint(first, scenario.populations)}"
        raise InputError(message, "solver.first")


def _check_station(scenario: UncheckedScenario) -> None:
    in_service = scenario.trains or any(one.journeys for one in scenario.populations.values())
    if in_service and not (scenario.time and scenario.time.horizon):
        message = "is missing; journeys and trains never end, so add the seconds to follow them for"
        raise InputError(message, "time.horizon")
    populations = scenario.populations
    if scenario.trains and not any(population.journeys for population in populations.values()):
        raise InputError("carry nobody; give a population journeys, or take them out", "trains")
    for name, train in scenario.trains.items():
        for whose, population in populations.items():
            named = {
                "inflow": population.inflow,
                "exits": () if population.journeys else population.exits,
            }
            ends = {end for one in pairs(population.journeys) for end in one[:2]}
            for key, places in (named | {"journeys": ends - scenario.trains.keys()}).items():
                for door in (door for door in train.doors if door in places):
                    raise InputError(
                        f"{door!r} is a door of the train {name!r}, and would always be open; "
                        f"give these people journeys from or to {name!r}",
                        population_key(whose, key),
                    )
        if train.dwell[1] >= train.headway:
            raise InputError(
                f"reaches the headway of {train.headway:g} s, when the next one comes; shorten it",
                join_key(["trains", name, "dwell"]),
            )
        for door in (door for door in train.doors if door in scenario.doors):
            message = f"is a door of the train {name!r}, which opens and shuts it; take it out"
            raise InputError(message, join_key(["doors", door]))


def _check_horizon(scenario: UncheckedScenario) -> None:
    if scenario.time and scenario.time.horizon:
        return
    populations, missing = scenario.populations, "is missing; add it, in seconds, under [time]"
    if not scenario.least_time:
        for name in (name for name, population in populations.items() if population.evacuates):
            raise InputError(
                "is missing; add it, such as 1.3 people a second for each metre of width, or give "
                "time.horizon for a game in which doors hold nobody up",
                population_key(name, "capacity"),
            )
        raise InputError(missing, "time.horizon")
    if not any(population.exits for population in populations.values()):
        raise InputError(f"{missing}, or give a population exits", "time.horizon")
    for name, population in populations.items():
        if not population.exits and population.terminal_cost is not None:
            raise InputError(
                f"{missing}, since {name!r} has no exits and pays its terminal_cost then",
                "time.horizon",
            )
        if any(isinstance(rate, float) and rate > 0 for rate in population.inflow.values()):
            raise InputError(
                'never ends, so the venue never clears; stop it, as in "2*(t < 30)", '
                "or give time.horizon",
                population_key(name, "inflow"),
            )


def _check_function_lists(scenario: UncheckedScenario) -> None:
    time = scenario.time
    steps = time and time.horizon and time.steps
    for name, population in scenario.populations.items():
        for key, field in lists_of_functions(population):
            if key == "terminal_cost":
                raise InputError("is paid only once; give one Function", population_key(name, key))
            if (count := len(field.functions)) != steps:
                raise InputError(
                    f"has {count} Functions, one for each step; give time.horizon, and "
                    f"time.steps = {count}",
                    population_key(name, key),
                )


def _check_planner(scenario: UncheckedScenario) -> None:
    for name, population in scenario.populations.items() if scenario.solver.planner else ():
        for call, key in ((one, key) for one in NONLOCAL for key in keys_using(population, one)):
            raise InputError(
                f"cannot price what people cost each other through the {call} in "
                f"{population_key(name, key)}; take out one of them",
                "solver.planner",
            )


def _check_final_densities(scenario: UncheckedScenario) -> None:
    solver = scenario.solver
    others = {"solver.method": solver.game_method != "newton", "solver.planner": solver.planner}
    for name, population in scenario.populations.items():
        if population.final_density is not None:
            _refuse(
                f"cannot go with {population_key(name, 'final_density')}; take out one of them",
                others,
            )


def _check_intruder(scenario: UncheckedScenario) -> None:
    for key in ("radius", "start"):
        if scenario.intruder and getattr(scenario.intruder, key) is None:
            raise InputError(
                "is missing; add it, or take out [time] for the permanent regime", f"intruder.{key}"
            )


def _check_permanent_regime(scenario: UncheckedScenario) -> None:
    (name, population), *others = scenario.populations.items()
    if others:
        raise InputError("the permanent regime has one population; or add [time]", "populations")
    if population.bulk_density is None:
        raise InputError(
            "is missing; an [intruder] with no [time] asks for the permanent regime, which needs "
            "the density far away",
            population_key(name, "bulk_density"),
        )
    costs: tuple[str, ...] = (
        "hamiltonian",
        "running_cost",
        "terminal_cost",
        "exits",
        "walking_speed",
        "inflow",
    )
    costs += ("drift", "source", "final_density")
    _refuse(_NEEDS_TIME, {population_key(name, key): getattr(population, key) for key in costs})
    for key, value in (("effort", population.effort), ("aversion", population.crowding)):
        if not isinstance(value, float) or value <= 0:
            raise InputError(
                "must be a positive number in the permanent regime", population_key(name, key)
            )
    if scenario.intruder and scenario.intruder.radius:
        raise InputError(
            "in the permanent regime the intruder is the venue's hole; give venue.radius, "
            "or add [time]",
            "intruder.radius",
        )
    timed = {
        "intruder.start": scenario.intruder and scenario.intruder.start,
        "doors": scenario.doors,
        "solver.method": scenario.solver.game_method != "newton",
        "solver.planner": scenario.solver.planner,
    }
    _refuse(_NEEDS_TIME, timed)


def _check_steady(scenario: UncheckedScenario) -> None:
    """Refuse whatever depends on time, and any population that has no steady state."""
    time, solver = scenario.time, scenario.solver
    _refuse(_TIMED, {f"time.{key}": getattr(time, key) for key in ("horizon", "steps")})
    _refuse(_TIMED, {"intruder": scenario.intruder, "doors": scenario.doors})
    unoffered = {
        "solver.method": solver.game_method != "newton",
        "solver.planner": solver.planner,
    }
    _refuse("is offered only in time; take it out, or take out time.steady", unoffered)
    for name, population in scenario.populations.items():
        for key in present(population, "terminal_cost", "final_density"):
            raise InputError(_TIMED, population_key(name, key))
        changing = [
            join_key(["inflow", n]) for n, rate in population.inflow.items() if variables(rate)
        ]
        for key in keys_using(population, "t") + changing:
            raise InputError(
                "changes with time, so nothing settles; take t out", population_key(name, key)
            )
        arrivals = {
            population_key(name, key): getattr(population, key) for key in ("inflow", "source")
        }
        if not population.exits:
            _refuse("fills the venue for ever; give these people exits", arrivals)
        elif not any(entries(arrivals)):
            cause = "empty the venue in the end; add an inflow or a source, or take them out"
            raise InputError(cause, population_key(name, "exits"))
