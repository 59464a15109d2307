"""Solve a crowd's game in time, and write its result."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from fem_mfg import parallel
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.errors import NotConverged, log
from fem_mfg.models.crowd.checkpoint import Checkpoint
from fem_mfg.models.crowd.input_warnings import warn_of_input
from fem_mfg.models.crowd.series import write_frames
from fem_mfg.models.game.estimate import RichardsonSolves
from fem_mfg.models.game.frames import frames
from fem_mfg.models.game.methods import choice
from fem_mfg.models.game.methods.choice import Solution, method_of
from fem_mfg.models.game.refinement import Answer, Refinement, first_mesh
from fem_mfg.models.game.solver import GameSolver
from fem_mfg.models.game.steady_result import write_steady
from fem_mfg.models.game.structure import has_negative_cost, uniqueness_note, why_several_equilibria
from fem_mfg.models.game.sweeps import Sweeps
from fem_mfg.results.accuracy import shortfall
from fem_mfg.results.job import Job
from fem_mfg.results.summary import FORMAT, write_summary
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.laws import QUADRATIC
from fem_mfg.scenario.scales import add_scales
from fem_mfg.solvers.outcome import Outcome

#: The relative error that is allowed in the planner's cost, since the scheme's two equations are
#: adjoint only up to the discretisation error.
_ADJOINT_TO = 1e-3


def solve(scenario: Scenario, job: Job) -> dict[str, Any]:
    """Write the fields into the job's folder, and return the summary."""
    venue = OnRoot(lambda: first_mesh(scenario))
    venue.then(partial(warn_of_input, scenario))
    checkpoint = Checkpoint(job.checkpoint, scenario, venue)
    if job.resume:
        checkpoint.open()

    refinement = Refinement(scenario, venue, checkpoint)
    answer = refinement.run(job.guess)
    solver, solution, outcome = (
        answer.solver,
        choice.conservative(answer.solution),
        refinement.outcome,
    )
    if not solution.outcome.converged:
        return _failure(scenario, replace(outcome, converged=False), solution.sweeps)
    if scenario.solver.accuracy and answer.limit:
        raise NotConverged(_shortfall(answer))
    outcome.converged, outcome.residual = True, solution.outcome.residual
    summary = _write(job.folder, solver, solution)

    evaluation = solution.evaluate_policy()
    evidence = _solver_summary(scenario, outcome) | _errors(answer, refinement.budget.target)
    evidence["exploitability"] = evaluation.exploitability
    if solver.forms.final:
        evidence["misplaced"] = solution.misplaced
    notes = [uniqueness_note(solution.sweeps, solution.state)]
    if solution.sweeps.setting.blending < 1:
        notes.append(
            "Newton's method did not reach the second-order scheme, so this is of first order."
        )
    if any(notes):
        evidence["note"] = " ".join(filter(None, notes))
    if not parallel.rank():
        for player, cost in zip(solver.forms.game.players, evaluation.costs, strict=True):
            summary["populations"][player.name] |= {"noise": player.noise, "cost": cost}
        summary["total"]["cost"] = evaluation.costs.sum()
        if scenario.intruder and scenario.intruder.radius:
            add_scales(summary, scenario, scenario.intruder.radius)
    if scenario.solver.planner:
        answer, selfish = replace(answer, solution=solution), evaluation.costs.sum()
        summary["planner"] = _solve_planner(
            job.folder / "planner", answer, selfish, refinement.budget.target
        )
    if answer.limit:
        log.warning(shortfall({"solver": evidence, "scenario": scenario.to_dict()}))
    return summary | {"solver": evidence | {"peak_memory": parallel.peak_memory()}}


def _write(folder: Path, solver: GameSolver, solution: Solution) -> dict[str, Any]:
    if solver.scenario.steady:
        return write_steady(folder, solver, solution)
    return write_frames(folder, solver.domain, solver.scenario, solution.times, frames(solution))


def _errors(answer: Answer, target: float) -> dict[str, Any]:
    """Return the summary's keys on accuracy."""
    errors: dict[str, Any] = {"error_estimate": None}
    if estimate := answer.estimate:
        errors = {"error_estimate": estimate.total, "error_in_space": estimate.space}
        errors |= {} if answer.solver.scenario.steady else {"error_in_time": estimate.time}
    return errors | {"error_target": target, "error_limit": answer.limit}


def _shortfall(answer: Answer) -> str:
    """Return the message that says why the requested `accuracy` was not met."""
    reached = f"is {answer.estimate.total:.2g}" if answer.estimate else "is unknown"
    if answer.limit == "solver":
        cause = "a further solve did not converge. Raise solver.max_iterations, or ask"
    elif answer.solver.scenario.solver.budget:
        cause = "a finer solve is too large. Raise solver.budget, or ask"
    else:
        cause = "a finer solve is too large for the memory. Ask"
    advice = f"The estimated error {reached}, and {cause} for less in solver.accuracy"
    return advice + ". For a smooth game, fem_mfg.solve has elements of higher degree"


def _solver_summary(scenario: Scenario, outcome: Outcome) -> dict[str, Any]:
    evidence = {
        "law": QUADRATIC,
        "method": scenario.solver.game_method,
        "ranks": parallel.size(),
        **vars(outcome),
    }
    if not outcome.energy:
        del evidence["energy"]
    return evidence


def _failure(scenario: Scenario, outcome: Outcome, sweeps: Sweeps) -> dict[str, Any]:
    advice = advice_after(scenario, outcome, sweeps)
    return {"solver": _solver_summary(scenario, outcome) | {"advice": advice}}


def advice_after(scenario: Scenario, outcome: Outcome, sweeps: Sweeps) -> str:
    """Return where a solve that did not converge stopped, and what to try."""
    method, limit = scenario.solver.game_method, scenario.solver.max_iterations
    advice = method_of(scenario).advice
    if method == "newton" and len(scenario.populations) > 1:
        advice += '. If the groups avoid each other strongly, try method = "alternating"'
    if scenario.steady:
        advice = "Check that the exits can carry the inflow, or try more noise or a discount"
    if sweeps.forms.final:
        advice = "Check that people can reach the final_density, or smooth it, or add noise"
    if cause := why_several_equilibria(sweeps):
        advice += (
            f". {cause} Solve a milder game first, with weaker costs or more noise, and start "
            "from its result with --guess DIR, or guess= in Python"
        )
    if limit and outcome.iterations >= limit:
        advice = "Raise solver.max_iterations; --resume goes on from the last checkpoint"
    stop = f"The {method} method stopped after {outcome.iterations} iterations"
    if math.isfinite(outcome.residual):
        stop += f", at a residual of {outcome.residual:.2g}"
    return f"{stop}. {advice}"


def _solve_planner(folder: Path, answer: Answer, selfish: float, target: float) -> dict[str, Any]:
    """Write the planner's optimum as a result of its own, and return the comparison of costs."""
    log.info("Solving for the planner's optimum", extra={"keep": True})
    solver, equilibrium = answer.solver, answer.solution
    optimum = choice.conservative(choice.optimum(equilibrium, solver.scenario))
    evaluation = optimum.evaluate_policy() if optimum.outcome.converged else None
    # Where the planner's problem is not convex, Newton's method could end on a saddle.
    slack = 10 * (equilibrium.outcome.residual + optimum.outcome.residual) + _ADJOINT_TO
    if evaluation is None or evaluation.costs.sum() > selfish + slack * abs(evaluation.costs).sum():
        raise NotConverged(
            "The equilibrium was found, but not the planner's optimum. "
            "Try more noise or more time.steps, or take out solver.planner"
        )
    # A planner who gains less than the solves' own errors can leave everybody as they are.
    planned = min(evaluation.costs.sum(), selfish)
    signed = any(has_negative_cost(s.sweeps, s.state) for s in (equilibrium, optimum))
    summary = _write(folder, solver, optimum)
    for population, cost in zip(
        summary.get("populations", {}).values(), evaluation.costs, strict=False
    ):
        population["cost"] = cost
    summary["solver"] = _solver_summary(solver.scenario, optimum.outcome) | {
        **_errors(_estimated_optimum(answer, optimum, target), target),
        "method": "newton",
        "exploitability": evaluation.exploitability,
        "note": "This is the planner's optimum, which is no equilibrium.",
    }
    summary |= {"format": FORMAT, "kind": "crowd", "scenario": solver.scenario.to_dict()}
    parallel.on_root(lambda: write_summary(folder, summary))
    return {
        "equilibrium_cost": selfish,
        "planner_cost": planned,
        "difference": selfish - planned,
        "ratio": None if signed or planned <= 0 else selfish / planned,
    }


def _estimated_optimum(answer: Answer, optimum: Solution, target: float) -> Answer:
    """Return the planner's optimum with its error estimate, from optima on the same meshes."""
    if (known := answer.comparisons) is None:
        return replace(answer, solution=optimum)

    def optimum_of(solution: Solution) -> Solution:
        if solution.state is answer.solution.state:
            return optimum
        return choice.optimum(solution, answer.solver.scenario, target / 1000)

    coarse, fine = optimum_of(known.coarse), optimum_of(known.fine)
    shorter = known.shorter and optimum_of(known.shorter)
    if not all(one.outcome.converged for one in (coarse, fine, shorter) if one):
        return Answer(answer.solver, optimum, limit="solver")
    estimate = RichardsonSolves(coarse, fine, shorter, known.events).estimate(optimum)
    # The mesh and the steps are the equilibrium's, and so are as good as fixed.
    limit = answer.limit or ("mesh" if estimate.space > estimate.time else "steps")
    return Answer(
        answer.solver, optimum, None, estimate, limit if estimate.total > target else None
    )
