"""Solve an evacuation, and write its result."""

from functools import partial
from typing import Any

import numpy as np

from fem_mfg import parallel
from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.models.crowd.checkpoint import Checkpoint
from fem_mfg.models.crowd.input_warnings import warn_of_input
from fem_mfg.models.crowd.series import write_series
from fem_mfg.models.evacuation import check
from fem_mfg.models.evacuation.discretisation.classes import Classes, with_doors
from fem_mfg.models.evacuation.discretisation.local import Evacuation
from fem_mfg.models.evacuation.discretisation.problem import Problem
from fem_mfg.models.evacuation.discretisation.timeline import Timeline
from fem_mfg.models.evacuation.iteration.nash_gap import BestResponse
from fem_mfg.models.evacuation.iteration.passes import TimePasses
from fem_mfg.models.evacuation.iteration.play import GAP, Equilibrium, play
from fem_mfg.models.evacuation.iteration.trains import Call
from fem_mfg.models.evacuation.measures import diagnostics
from fem_mfg.models.evacuation.measures.journeys import Particles
from fem_mfg.models.evacuation.measures.projection import Projection
from fem_mfg.models.evacuation.measures.replay import Replay
from fem_mfg.results.arrivals import people_to_come
from fem_mfg.results.averaging import LocalMean
from fem_mfg.results.counts import Counts, exit_times, late_arrivals
from fem_mfg.results.job import Job
from fem_mfg.results.regions import bound_by_the_whole
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.laws import LEAST_TIME
from fem_mfg.venue import mesh_venue
from fem_mfg.venue.plans.necks import NARROWEST


def solve(scenario: Scenario, job: Job) -> dict[str, Any]:
    """Write the fields into the job's folder, and return the summary."""
    venue = OnRoot(lambda: mesh_venue(scenario))
    venue.then(partial(warn_of_input, scenario))
    scenario = with_doors(scenario, venue.ask(lambda mesh: list(mesh.lines)))
    timeline, classes = Timeline(scenario), Classes(scenario)
    venue.then(lambda mesh: check.require_memory(scenario, mesh, timeline, parallel.size()))
    game = Evacuation(scenario, Domain(venue), timeline, classes)
    game.whole.then(
        lambda whole: diagnostics.warn_of_limits(whole, game.discounts, game.pace_changes)
    )
    saves = Checkpoint(job.checkpoint, scenario, venue)
    if job.resume:
        saves.open()

    passes, equilibrium = play(game, saves)
    game = passes.game
    if not equilibrium.converged:
        return {
            "solver": _solver_summary(passes, equilibrium) | {"advice": _advice(game, equilibrium)}
        }

    last, replay = len(equilibrium.crowd.means), Replay(passes, equilibrium)
    projection: OnRoot[Any] = game.whole.then(Projection)
    times, series = replay.times, replay.states()
    summary = write_series(job.folder, venue, scenario, times, series, replay.gather, projection)
    counts, people, densest = replay.counts(), replay.people(), replay.densest()
    outside, calls = replay.outside(), {name: one.calls for name, one in passes.services.items()}

    def complete(whole: Problem) -> list[str]:
        groups = diagnostics.shut_in(whole, game.routes.value, people.value, last)
        _add_figures(summary, whole, equilibrium.response, counts, groups, outside)
        if replay.particles:
            _add_station(summary, replay.particles.value, calls)
        summary["bottlenecks"] = replay.bottlenecks.value.rank()
        diagnostics.warn_of_those_inside(whole, summary["populations"], groups)
        diagnostics.warn_of_crush(whole, summary["total"])
        density = projection.value.density(projection.value.people(densest.value))
        peak = LocalMean(venue.value)(density).max()
        return list(diagnostics.missed_peak(peak, summary["total"]))

    notes = game.whole.ask(complete)
    return summary | {"solver": _solver_summary(passes, equilibrium, *notes)}


def _add_figures(
    summary: dict[str, Any],
    whole: Problem,
    response: BestResponse,
    counts: dict[str, Counts],
    groups: list[dict[str, Any]],
    outside: np.ndarray,
) -> None:
    """Add to the summary the costs, the people shut in, and exit times from every time node."""
    costs, to_come = (
        whole.classes.merge(response.paid + response.waiting),
        dict(people_to_come(whole.scenario)),
    )
    for k, (name, figures) in enumerate(summary["populations"].items()):
        figures["outside"] = outside[k]
        to_come[name] = {**to_come[name], "": outside[k]}
        figures |= exit_times(counts[name], to_come=sum(to_come[name].values()))
        figures |= {"noise": whole.noises[k], "cost": costs[k], "jam_density": whole.jam}
        figures["shut_in"] = sum((g["people"] for g in groups if g["population"] == name), 0.0)
    summary["total"] |= exit_times(*counts.values(), to_come=late_arrivals(to_come, counts))
    summary["total"]["shut_in"] = sum((group["people"] for group in groups), 0.0)
    summary["total"] |= {"cost": costs.sum(), "outside": outside.sum()}
    summary |= {"shut_in": groups, "narrow_gaps": whole.openings.narrow_gaps}
    for part in (summary.get("floors", {}) | summary.get("stairs", {})).values():
        # The stored times are coarser than those of the whole, which no part can outlast.
        if part["clearance_time"] and (clear := summary["total"]["clearance_time"]):
            part["clearance_time"] = min(part["clearance_time"], clear)
    bound_by_the_whole(summary["total"], bool(whole.scenario.time and whole.scenario.time.horizon))


def _add_station(
    summary: dict[str, Any], particles: Particles, calls: dict[str, list[Call]]
) -> None:
    summary["journeys"], summary["total"]["journeys"] = particles.journeys(calls)
    summary["trains"] = {name: particles.train(name, own) for name, own in calls.items()}
    diagnostics.warn_of_trains(summary["trains"])


def _solver_summary(passes: TimePasses, equilibrium: Equilibrium, *more: str) -> dict[str, Any]:
    """Return the summary's `solver` table, with `more` sentences in its note."""
    game, response = passes.game, equilibrium.response
    heads = game.head_counts.clip(min=1e-300)
    figures = {
        "law": LEAST_TIME,
        "method": "fixed-point",
        "ranks": parallel.size(),
        "converged": equilibrium.converged,
        "iterations": equilibrium.rounds,
        "sweeps": passes.count,
        "gap": equilibrium.gaps[-1],
        "residual": equilibrium.gaps[-1],
        "history": equilibrium.gaps,
        "exploitability": float((response.paid - response.least).clip(min=0).sum() / heads.sum()),
        "step": game.step,
        "peak_memory": parallel.peak_memory(),
    }
    notes = [*more, *diagnostics.unused_keys(game.scenario)]
    if slits := game.whole.ask(lambda whole: len(whole.openings.narrow_gaps)):
        subject = (
            f"{slits} gaps under {NARROWEST} m wide are"
            if slits > 1
            else f"One gap under {NARROWEST} m wide is"
        )
        notes.append(f"{subject} closed, as `fem-mfg check` lists.")
    return figures | ({"note": " ".join(notes)} if notes else {})


def _advice(game: Evacuation, equilibrium: Equilibrium) -> str:
    """Return the message for an iteration that has not reached the Nash gap that was asked for."""
    scenario = game.scenario
    shared = [name for name, door in scenario.doors.items() if door.capacity and not door.one_way]
    opposed = "".join(
        f". If people pass {name!r} both ways, draw it as two one_way doors"
        for name in shared[: int(len(game.classes) > 1)]
    )
    return (
        (
            f"After {equilibrium.rounds} rounds the gap is {equilibrium.gaps[-1]:.2%}, above the "
            f"{scenario.solver.gap or GAP:.2%} that was asked for. Raise solver.max_rounds, and "
            "--resume "
            "goes on from the last checkpoint; or accept a solver.gap of "
            f"{1.1 * min(equilibrium.gaps):.2g}"
        )
        + ". Costs that rise steeply with density make this harder" * game.minds_crowd
        + opposed
    )
