"""Which law a crowd's scenario is solved under, and which keys go with each.

A scenario with a `capacity` is an evacuation under the least-time law. Any other is a game.
"""

from collections.abc import Iterator

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import present
from fem_mfg.scenario.expressions import NONLOCAL
from fem_mfg.scenario.fields import entries
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.population import NOT_WITH_CAPACITY, keys_using, lists_of_functions
from fem_mfg.scenario.unchecked import UncheckedScenario

#: The values of `solver.law` in the summaries of an evacuation and of a game.
LEAST_TIME, QUADRATIC = "least-time", "quadratic"
#: The keys of a population that a game does not take.
_OF_AN_EVACUATION = (
    "door_capacity",
    "critical_density",
    "jam_density",
    "reaction_time",
    "knows",
    "journeys",
)


def check_law(scenario: UncheckedScenario) -> None:
    """Refuse the keys of a game in an evacuation, and those of an evacuation in a game."""
    if not scenario.least_time:
        for path in _keys_of_an_evacuation(scenario):
            raise InputError(
                "belongs to an evacuation; give every population a capacity and a walking_speed, "
                "or take this key out",
                join_key(path),
            )
        if scenario.venue.is_building:
            raise InputError(
                "a building is solved only as an evacuation; give every population a capacity and "
                "a walking_speed, or solve one floor as a venue of its own",
                "venue.level" if scenario.venue.is_model else "venue.floors",
            )
        return
    for path, subject in _keys_of_a_game(scenario):
        raise InputError(f"{subject} {NOT_WITH_CAPACITY}".lstrip(), join_key(path))
    populations = scenario.populations
    first = next(
        name for name, population in populations.items() if population.capacity is not None
    )
    for name in (name for name, population in populations.items() if population.capacity is None):
        needs = "one too" if populations[name].walking_speed else "one too, and a walking_speed"
        raise InputError(
            f"is missing; {first!r} has a capacity, which makes this an evacuation, so give every "
            f"population {needs}",
            join_key(["populations", name, "capacity"]),
        )


def _keys_of_a_game(scenario: UncheckedScenario) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield each key that only a game takes, with words for its value if that is the cause."""
    for name, population in scenario.populations.items():
        for key in present(population, "hamiltonian", "drift", "source", "final_density"):
            yield ("populations", name, key), ""
        for cost in ("running_cost", "aversion"):
            if any(
                isinstance(one, float) and one < 0 for one in entries(getattr(population, cost))
            ):
                yield ("populations", name, cost), "a negative cost"
        if min(population.exit_cost.values(), default=0) < 0:
            yield ("populations", name, "exit_cost"), "a negative cost"
        for call in NONLOCAL:
            yield from ((("populations", name, key), call) for key in keys_using(population, call))
        for key, _ in lists_of_functions(population):
            yield ("populations", name, key), "a list of Functions"
    solver = scenario.solver
    if solver.method not in (None, "fixed-point"):
        yield ("solver", "method"), f'"{solver.method}"'
    used = {
        ("time", "steady"): scenario.steady,
        ("solver", "planner"): solver.planner,
        ("solver", "accuracy"): solver.accuracy,
        ("intruder",): scenario.intruder,
        ("venue", "periodic"): scenario.venue.periodic,
    }
    yield from ((path, "") for path, value in used.items() if value)


def _keys_of_an_evacuation(scenario: UncheckedScenario) -> Iterator[tuple[str, ...]]:
    """Yield each key that only an evacuation takes."""
    used: dict[tuple[str, ...], object] = {
        ("solver", key): getattr(scenario.solver, key) for key in ("gap", "max_rounds")
    }
    for name, population in scenario.populations.items():
        used |= {("populations", name, key): getattr(population, key) for key in _OF_AN_EVACUATION}
        used["populations", name, "walking_speed"] = population.speed_distribution
        used["populations", name, "foresight"] = not population.foresight
    used[("trains",)] = scenario.trains
    for name, door in scenario.doors.items():
        used |= {("doors", name, key): getattr(door, key) for key in ("capacity", "one_way")}
        used["doors", name, "discovered_within"] = door.discovered_within is not None
    yield from (path for path, value in used.items() if value)
