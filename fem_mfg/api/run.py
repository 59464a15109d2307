"""Solve a scenario of any model into a result folder."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, overload

from fem_mfg import parallel
from fem_mfg.api.load import as_result, load
from fem_mfg.api.read import as_scenario
from fem_mfg.api.table import model_for
from fem_mfg.errors import InputError, explain_missing_firedrake, within
from fem_mfg.models.avoidance.keys import AvoidanceScenario
from fem_mfg.models.tagged.keys import TaggedScenario
from fem_mfg.results.job import Job, perform
from fem_mfg.scenario.base import BaseScenario
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.values import show

if TYPE_CHECKING:
    from fem_mfg.api.unknown import SomeResult, SomeScenario
    from fem_mfg.models.avoidance.result import AvoidanceResult
    from fem_mfg.models.tagged.result import TaggedResult
    from fem_mfg.results.result import FieldResult, Result


_Path = Path | str
_Guess: TypeAlias = "Result | _Path | None"


@overload
def run(
    scenario: "SomeScenario | _Path", out: _Path, *, resume: bool = ..., guess: _Guess = ...
) -> "SomeResult": ...
@overload
def run(
    scenario: Scenario, out: _Path, *, resume: bool = ..., guess: _Guess = ...
) -> "FieldResult": ...
@overload
def run(scenario: TaggedScenario, out: _Path, *, resume: bool = ...) -> "TaggedResult": ...
@overload
def run(scenario: AvoidanceScenario, out: _Path, *, resume: bool = ...) -> "AvoidanceResult": ...
def run(
    scenario: BaseScenario | Path | str,
    out: Path | str,
    *,
    resume: bool = False,
    guess: "Result | Path | str | None" = None,
) -> "Result":
    """Solve a scenario, and return the loaded result. Under `mpirun`, every rank calls this.

    Args:
        scenario: A scenario of any model, or the file of one.
        out: The folder for the result. InputError and NotConverged harm no earlier one there.
        resume: Whether an interrupted run goes on from its checkpoint.
        guess: For a game, the result from which the solver starts, or its folder. It may be on
            any mesh and steps, and needs populations of the same names.
    """
    checked = as_scenario(scenario)
    start = None if guess is None else _checked_guess(checked, as_result(guess))
    return solve_into(checked, Path(out).expanduser(), resume=resume, guess=start)


def _checked_guess(scenario: BaseScenario, guess: "Result") -> "Result":
    if not (isinstance(scenario, Scenario) and model_for(scenario).takes_guess):
        raise InputError("is taken only by a crowd's game; leave it out", "guess")
    summary = getattr(guess, "summary", None)
    if not isinstance(summary, dict):
        raise InputError(f"must be a result or its folder, not {show(guess)}", "guess")
    if summary["kind"] != model_for(scenario).kind or "gap" in summary["solver"]:
        kind = "the permanent regime" if scenario.permanent else "a game in time, or a steady one"
        raise InputError(f"is of another model; give a result of {kind}", "guess")
    if not scenario.permanent and (lacking := scenario.populations.keys() - summary["populations"]):
        known = ", ".join(summary["populations"])
        raise InputError(f"has no population {min(lacking)!r}, only {known}; rename one", "guess")
    return guess


def solve_into(
    scenario: BaseScenario, out: Path, resume: bool = False, guess: "Result | None" = None
) -> "Result":
    """Solve a scenario into a folder and return its result. `guess` is not checked."""
    scenario = _respelt(scenario)
    kind, work = model_for(scenario).kind, partial(solve, scenario)
    perform(work, out, kind=kind, scenario=scenario.to_dict(), resume=resume, guess=guess)
    result = load(out)
    # Rank 0 must not go on to move the folder while another rank is still opening it.
    parallel.barrier()
    return result


def solve(scenario: BaseScenario, job: Job) -> dict[str, Any]:
    """Solve into the job's folder by the scenario's model, and return the summary."""
    with within(scenario.source), explain_missing_firedrake():
        model = model_for(scenario)
        if model.needs_firedrake:
            parallel.load_mpi()
        return model.solve(_respelt(scenario), job)


def _respelt(scenario: BaseScenario) -> BaseScenario:
    """Return the scenario with its journeys spelt as the venue's places are.

    The venue's libraries are imported only if there are journeys.
    """
    if not (isinstance(scenario, Scenario) and scenario.needs_places):
        return scenario
    from fem_mfg.venue.spelling import as_in_venue

    return as_in_venue(scenario, collective=True)
