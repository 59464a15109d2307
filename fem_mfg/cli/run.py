"""Solve a scenario.

The same under `mpirun -n N`. An earlier result in the folder is replaced only by a converged one.
"""

import argparse
import math
import shlex
from collections.abc import Iterator
from typing import Any

import fem_mfg
from fem_mfg.cli import options, startup
from fem_mfg.cli.progress import say
from fem_mfg.results.accuracy import estimated_error, shortfall

_FIGURES = {
    "people_start": "{:.4g} people at the start",
    "people": "{:.4g} people",
    "ergodic_constant": "ergodic constant {:.4g}",
    "clearance_time": "clear after {:.4g} s",
    "mean_exit_time": "mean exit time {:.4g} s",
    "max_density": "peak density {:.3g} people/m²",
    "closest_approach": "closest approach {:.3g} m",
    "collisions": "{} collisions",
}
_PEOPLE = {"people": "{:,.0f} people set out", "arrived": "{:,.0f} arrived"}
_WAITING = {"outside": "{:,.0f} have yet to get in"}
_TIMES = {
    "mean_time": "mean journey {:.1f} s",
    "90": "90% within {:.1f} s",
    "delay": "mean delay {:z.1f} s",
    "wait": "mean wait for a train {:.1f} s",
}
_TRAINS = {
    "alighted": "{:,.0f} alighted",
    "boarded": "{:,.0f} boarded",
    "left_behind": "{:z,.0f} left behind",
    "carried_on": "{:,.0f} carried on",
    "dwell": "longest dwell {:.0f} s",
}
_PLANNER = {"difference": "a planner would save {:.3g}", "ratio": "price of anarchy {:.4g}"}
_FILES = {
    "Summary": "summary.json",
    "Counts": "counts.csv",
    "ParaView": "fields.pvd",
    "PedPy": "trajectories.txt",
}
#: Of more populations than the first number, only the second number get a line of their own.
_MOST_POPULATIONS, _FEW_POPULATIONS = 5, 3
_ITERATIONS = {"iterations": "{} iterations"}
_SOLVED = {"residual": "residual {:.1e}", "exploitability": "exploitability {:.1e}"}
_ROUNDS = {"iterations": "round {}", "gap": "gap {:.1%}"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_output(parser)
    parser.add_argument("--resume", action="store_true", help="go on from an interrupted run")
    parser.add_argument("--guess", metavar="DIR", help="a game's result from which to start")


def execute(arguments: argparse.Namespace) -> None:
    scenario = options.scenario(arguments)
    startup.prepare(scenario)
    result = fem_mfg.run(scenario, arguments.out, resume=arguments.resume, guess=arguments.guess)
    summary = result.summary
    say("\n".join(_answer(summary)))
    for purpose, name in _FILES.items():
        if (arguments.out / name).exists():
            say(f"{purpose:<10}{arguments.out / name}")
    say(f"{'Pictures':<10}fem-mfg plot {shlex.quote(str(arguments.out))}")


def _phrases(figures: dict[str, Any], forms: dict[str, str]) -> list[str]:
    """Return a formatted phrase for each key of `forms` that has a value in `figures`."""
    return [
        # Four significant digits would give a stadium's crowd an exponent.
        (form.replace(".4g", ",.0f") if abs(figures[key]) >= 9999.5 else form).format(figures[key])
        for key, form in forms.items()
        if figures.get(key) is not None
    ]


def _populations(summary: dict[str, Any]) -> Iterator[str]:
    """Yield a line for the total and for each population, or only for the last to clear."""
    populations = summary.get("populations", {})
    names = list(populations)
    if len(names) > 1 and (total := _phrases(summary.get("total", {}), _FIGURES)):
        yield f"  Everybody: {', '.join(total)}"
        if len(names) > _MOST_POPULATIONS:
            names = sorted(names, key=lambda name: -_clearance_order(populations[name]))[
                :_FEW_POPULATIONS
            ]
    for name in names:
        phrases = _phrases(populations[name], _FIGURES)
        if path := populations[name].get("mean_path"):
            phrases.append(
                "mean path from ({:z.3g}, {:z.3g}) to ({:z.3g}, {:z.3g})".format(
                    *path[0], *path[-1]
                )
            )
        if phrases:
            yield f"  {name}: {', '.join(phrases)}"
    if rest := len(populations) - len(names):
        yield f"  The summary has the other {rest} populations."


def _station(summary: dict[str, Any]) -> Iterator[str]:
    """Yield the main figures of the journeys, of each service, and of the crowding."""
    total = summary["total"]
    journeys = total["journeys"] | total["journeys"]["times"]
    journeys["wait"] = journeys["wait"] or None
    waiting = {key: total[key] for key in _WAITING if total[key] >= 0.5}
    yield f"  Journeys: {', '.join(_phrases(journeys | waiting, _PEOPLE | _WAITING))}"
    if times := _phrases(journeys, _TIMES):
        yield f"  Times: {', '.join(times)}"
    for name, train in summary.get("trains", {}).items():
        train = train | {"carried_on": train["carried_on"] if train["carried_on"] >= 0.5 else None}
        calls = f"{len(train['calls'])} call" + "s" * (len(train["calls"]) != 1)
        yield f"  Trains {name}: {', '.join([calls, *_phrases(train, _TRAINS)])}"
    crowding = _phrases(total, {"max_density": _FIGURES["max_density"]})
    worst = [name for name, place in summary["bottlenecks"].items() if place["lost"] >= 0.5][:1]
    yield f"  Crowding: {', '.join([*crowding, *(f'worst bottleneck {name}' for name in worst)])}"


def _clearance_order(figures: dict[str, Any]) -> float:
    """Return the clearance time, which is infinite if not reached and negative without exits."""
    if not figures.get("exited"):
        return -1.0
    return math.inf if figures["clearance_time"] is None else figures["clearance_time"]


def _answer(summary: dict[str, Any]) -> Iterator[str]:
    """Yield the lines that `run` prints about a summary."""
    solver = summary["solver"]
    if missed := shortfall(summary):
        yield missed
    work = _phrases(solver, _ROUNDS if "gap" in solver else _ITERATIONS)
    yield ", ".join([f"Converged in {solver['seconds']:.1f} s", *work])
    if overall := _phrases(summary, _FIGURES):
        yield "  " + ", ".join(overall)
    yield from _station(summary) if "journeys" in summary else _populations(summary)
    if planned := _phrases(summary.get("planner", {}), _PLANNER):
        yield "  " + ", ".join(planned)
    if error := estimated_error(summary):
        yield error
    if "gap" not in solver and (solved := _phrases(solver, _SOLVED)):
        yield f"How well the discrete equations were solved: {', '.join(solved)}"
    if "note" in solver:
        yield solver["note"]
    from fem_mfg.results.verdicts import describe

    yield from describe(summary.get("criteria", {}))
