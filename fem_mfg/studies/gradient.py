"""Derivatives of a measure of an equilibrium with respect to keys, by the adjoint method."""

from collections.abc import Callable, Iterable, Iterator
from functools import wraps
from pathlib import Path
from typing import Any

import numpy as np

from fem_mfg import parallel
from fem_mfg.api.read import as_scenario
from fem_mfg.errors import InputError, explain_missing_firedrake, within
from fem_mfg.results.job import collect_warnings
from fem_mfg.scenario.base import BaseScenario
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.fields import entries
from fem_mfg.scenario.finite_differences import differences, value_of
from fem_mfg.scenario.given import GivenField, GivenNumber, identity
from fem_mfg.scenario.keys import split_key
from fem_mfg.scenario.population import FIELDS
from fem_mfg.venue import mesh_venue

Measure = str | Callable[..., Any]


def gradient(
    scenario: BaseScenario | Path | str, measure: Measure, keys: Iterable[str]
) -> dict[str, Any]:
    """Solve a game and its adjoint, and return the derivative of a measure by each key.

    Args:
        scenario: A crowd's game, in time or steady, or the file of one.
        measure: A dotted key of the summary, or a function that returns UFL, which is integrated
            over place and time.
        keys: Dotted keys. One that holds a number gets a number. One that holds a Function f gets
            the Function g for which the measure changes by ∫ g δf dx; a list gets a list.
    """
    game, keys = as_scenario(scenario), [keys] if isinstance(keys, str) else list(keys)
    with within(game.source), explain_missing_firedrake(), collect_warnings():
        if fault := why_no_gradient(game, measure, keys):
            raise fault
        from fem_mfg.models.game.adjoint import Sensitivity

        assert isinstance(game, Scenario)
        solved, found = Sensitivity(game, without_controls(measure, game, keys)), {}
        for key in keys:
            derivative: Any = solved.derivative(key)
            if isinstance(derivative, list):
                functions = [one.riesz_representation("L2") for one in derivative]
                derivative = functions if value_of(game, key).timed else functions[0]
            found[key] = derivative
        return found


def without_controls(measure: Measure, scenario: BaseScenario, keys: Iterable[str]) -> Measure:
    """Return the measure, wrapped so that it refuses a Function or Constant of a varied key.

    The scenario holds a copy of that object, so the original in the measure would not vary.
    """
    values = {key: value_of(scenario, key) for key in keys}
    fields = {key: one for key, one in values.items() if isinstance(one, GivenField | GivenNumber)}
    if isinstance(measure, str) or not fields:
        return measure
    from ufl.classes import Expr
    from ufl.corealg.traversal import traverse_unique_terminals

    @wraps(measure)
    def checked(**symbols: Any) -> Any:
        term = measure(**symbols)
        parts = traverse_unique_terminals(term) if isinstance(term, Expr) else ()
        held = {identity(part) for part in parts if hasattr(part, "count")}
        for key, field in (pair for pair in fields.items() if held & pair[1].originals):
            raise InputError(
                f"holds the {min(field.originals)[0]} of {key}, which would stay fixed while that "
                "key varies; for a running_cost, take the argument running_cost, and for a fixed "
                "target, a copy"
            )
        return term

    return checked


def why_no_game(scenario: BaseScenario) -> str | None:
    """Return why a scenario is not a Newton system with an adjoint, or None if it is one."""
    if not isinstance(scenario, Scenario) or scenario.permanent:
        return "only a crowd's game, in time or steady, has an adjoint"
    if scenario.least_time:
        return (
            "the least-time law stops at a gap, and solves no Newton system that would have an "
            "adjoint; for a game, which has one, take out capacity and let effort rise with m"
        )
    return None


def why_no_gradient(scenario: BaseScenario, measure: Measure, keys: list[str]) -> InputError | None:
    """Return the error that says why there is no gradient, or None if there is one."""
    if not (isinstance(measure, str) or callable(measure)):
        raise InputError("must be a dotted key of the summary, or a function", "measure")
    if reason := why_no_game(scenario):
        return InputError(f"there is no gradient, for {reason}")
    from fem_mfg.models.game.measures import why_no_derivative

    assert isinstance(scenario, Scenario)
    if reason := why_no_derivative(scenario, measure):
        return InputError(reason, "measure")
    for key in keys:
        if reason := next(_why_not_by_key(scenario, key), None):
            return InputError(reason, key)
    return None


def _why_not_by_key(scenario: Scenario, key: str) -> Iterator[str]:
    """Yield each reason why a game cannot be differentiated with respect to a key."""
    value, path = value_of(scenario, key), split_key(key)
    if isinstance(value, GivenField):
        population = scenario.populations[path[1]]
        walks_on = (
            population.evacuates
            and not scenario.steady
            and not _covers_the_venue(population.terminal_cost)
        )
        if path[2] == "walking_speed":
            yield "has no gradient as a Function, for its greatest value sets the cost of time"
        if path[2] == "effort" and walks_on:
            yield "has no gradient as a Function while it prices the walk out; give terminal_cost"
    elif not isinstance(value, float):
        yield "holds no real number or Function; give it one, or use [parameters]"
    elif path[0] in ("solver", "output"):
        yield "is no part of the game"
    else:
        (_, near), *_ = list(differences(scenario, key))[::-1]
        if _moves_the_mesh(scenario, near):
            yield "changes the mesh, so it has no gradient; `optimise` searches without one"
        if list(_discontinuities(scenario)) != list(_discontinuities(near)):
            yield "makes the game jump, as x < a does, or a steady discount of 0; avoid that"
        if scenario.doors != near.doors:
            yield "moves a door's time, so it has no gradient; `optimise` searches without one"


def _covers_the_venue(field: Any) -> bool:
    return field is not None and (not isinstance(field, dict) or "elsewhere" in field)


def _moves_the_mesh(scenario: Scenario, near: Scenario) -> bool:
    if scenario.venue.to_dict() != near.venue.to_dict():
        return True
    if scenario.parameters == near.parameters or not scenario.venue.files:
        return False
    # Only a script itself knows which of the parameters it takes.
    one, other = parallel.on_root(lambda: [mesh_venue(s.venue).points for s in (scenario, near)])
    return not np.array_equal(one, other)


def _discontinuities(scenario: Scenario) -> Iterator[Any]:
    """Yield the parts of a game on which its solution depends discontinuously."""
    for population in scenario.populations.values():
        yield scenario.steady and not population.discount
        for entry in entries(tuple(getattr(population, key) for key in FIELDS)):
            yield from entry.jumps() if isinstance(entry, Expression) else ()
