"""Solve an evacuation, and write its result."""

from functools import partial
from typing import Any

from fem_mfg import parallel
from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.models.crowd.checkpoint import Checkpoint
from fem_mfg.models.crowd.doubts import warn_of_doubts
from fem_mfg.models.crowd.series import write_series
from fem_mfg.models.evacuation import check, law, remarks
from fem_mfg.models.evacuation.directions import play_on_stairs
from fem_mfg.models.evacuation.frames import Replay, stored_times
from fem_mfg.models.evacuation.game import Evacuation
from fem_mfg.models.evacuation.play import GAP, Equilibrium
from fem_mfg.models.evacuation.records import Reply
from fem_mfg.models.evacuation.stepper import Stepper
from fem_mfg.models.evacuation.terrain import Terrain
from fem_mfg.results.arrivals import people_to_come
from fem_mfg.results.counts import Counts, exit_times, late_arrivals
from fem_mfg.results.job import Job
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.laws import LEAST_TIME
from fem_mfg.venue import mesh_venue


def solve(scenario: Scenario, job: Job) -> dict[str, Any]:
    """Write the fields into the job's folder, and return the summary."""
    venue = OnRoot(lambda: mesh_venue(scenario))
    venue.then(partial(warn_of_doubts, scenario))
    game = Evacuation(scenario, Domain(venue))
    venue.then(lambda mesh: check.require_memory(scenario, mesh, game.timeline, parallel.size()))
    game.whole.then(partial(remarks.warn_of_limits, pace_changes=game.pace_changes))
    saves = Checkpoint(job.checkpoint, scenario, venue)
    if job.resume:
        saves.open()

    stepper, equilibrium = play_on_stairs(game, saves)
    game = stepper.game
    if not equilibrium.converged:
        return {"solver": _evidence(stepper, equilibrium) | {"advice": _advice(game, equilibrium)}}

    last, replay = len(equilibrium.crowd.strides), Replay(stepper, equilibrium)
    times = stored_times(scenario, float(game.timeline.marks[last]))
    summary = write_series(job.folder, venue, scenario, times, replay.frames(times), replay.layouts)
    counts, people, peak = replay.counts(), replay.people(), replay.peak()

    def complete(whole: Terrain) -> list[str]:
        groups = remarks.shut_in(whole, people.value, last)
        _add_figures(summary, whole, equilibrium.reply, counts, groups)
        summary["bottlenecks"] = replay.bottlenecks.value.rank()
        remarks.warn_of_those_inside(whole, summary["populations"], groups)
        remarks.warn_of_crush(whole, summary["total"])
        return list(remarks.missed_peak(peak, summary["total"]))

    notes = game.whole.ask(complete)
    return summary | {"solver": _evidence(stepper, equilibrium, *notes)}


def _add_figures(
    summary: dict[str, Any],
    whole: Terrain,
    reply: Reply,
    counts: dict[str, Counts],
    groups: list[dict[str, Any]],
) -> None:
    """What this law knows better than the stored times do, or alone."""
    costs, to_come = reply.paid + reply.waiting, people_to_come(whole.scenario)
    for k, (name, figures) in enumerate(summary["populations"].items()):
        figures |= exit_times(counts[name], to_come=sum(to_come[name].values()))
        figures |= {"noise": whole.noises[k], "cost": costs[k], "jam_density": whole.jams[k]}
        figures["shut_in"] = sum((g["people"] for g in groups if g["population"] == name), 0.0)
    summary["total"] |= exit_times(*counts.values(), to_come=late_arrivals(to_come, counts))
    summary["total"]["shut_in"] = sum((group["people"] for group in groups), 0.0)
    summary["total"]["cost"] = costs.sum()
    summary |= {"shut_in": groups, "narrow_gaps": check.listed(whole.passages.necks)}
    for part in (summary.get("floors", {}) | summary.get("stairs", {})).values():
        # The stored times are coarser than those of the whole, which no part can outlast.
        if part["clearance_time"] and (clear := summary["total"]["clearance_time"]):
            part["clearance_time"] = min(part["clearance_time"], clear)


def _evidence(stepper: Stepper, equilibrium: Equilibrium, *more: str) -> dict[str, Any]:
    game, reply = stepper.game, equilibrium.reply
    heads = game.head_counts.clip(min=1e-300)
    evidence = {
        "law": LEAST_TIME,
        "method": "fixed-point",
        "ranks": parallel.size(),
        "converged": equilibrium.converged,
        "iterations": equilibrium.rounds,
        "sweeps": stepper.count,
        "gap": equilibrium.gaps[-1],
        "residual": equilibrium.gaps[-1],
        "history": equilibrium.gaps,
        "exploitability": float((reply.paid - reply.least).clip(min=0).sum() / heads.sum()),
        "step": game.step,
        "peak_memory": parallel.peak_memory(),
    }
    notes = [*more, *remarks.unused_keys(game.scenario)]
    if slits := game.whole.ask(lambda whole: len(check.listed(whole.passages.necks))):
        gaps = (
            f"{slits} gaps under {law.NARROWEST} m wide are"
            if slits > 1
            else f"One gap under {law.NARROWEST} m wide is"
        )
        notes.append(f"{gaps} closed, as `fem-mfg check` lists.")
    return evidence | ({"note": " ".join(notes)} if notes else {})


def _advice(game: Evacuation, equilibrium: Equilibrium) -> str:
    scenario = game.scenario
    return (
        f"After {equilibrium.rounds} rounds the gap is {equilibrium.gaps[-1]:.2%}, above the "
        f"{scenario.solver.gap or GAP:.2%} that was asked for. Raise solver.max_rounds, and "
        "--resume "
        "goes on from the last checkpoint; or accept a solver.gap of "
        f"{1.1 * min(equilibrium.gaps):.2g}"
    ) + ". Costs that rise steeply with density make this harder" * game.minds_crowd
