"""Search for the values of some keys at which a figure of the summary is least.

The search starts at the scenario's own values, and its optimum is local. The folder gets the
result of the best scenario, and path.csv with every solve on the way.
"""

import argparse
import shlex
from typing import Any

import fem_mfg
from fem_mfg.cli import options, startup
from fem_mfg.cli.progress import say
from fem_mfg.errors import NotConverged
from fem_mfg.results.accuracy import estimated_error, shortfall


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument(
        "--measure", required=True, metavar="KEY", help="as in total.mean_exit_time"
    )
    meaning = "a dotted key and its bounds, as in parameters.door=1,7"
    options.add_vary(parser, "KEY=LOW,HIGH", meaning)
    options.add_output(parser)
    parser.add_argument("--resume", action="store_true", help="keep an interrupted search's solves")
    parser.add_argument(
        "--max-solves", type=int, default=100, metavar="N", help="stop after so many (100)"
    )
    options.add_groups(parser)


def execute(arguments: argparse.Namespace) -> None:
    texts = options.varied(arguments, "keep one --vary")
    vary: dict[str, Any] = {
        key: text.strip().strip("[]()").split(",") for key, text in texts.items()
    }
    scenario, out = options.scenario(arguments), arguments.out
    startup.prepare(scenario)
    limits = {key: getattr(arguments, key) for key in ("resume", "max_solves", "ranks_per_point")}
    summary = fem_mfg.optimise(scenario, arguments.measure, vary, out, **limits).summary
    if missed := shortfall(summary):
        say(missed)
    optimum = summary["optimum"]
    start, least, solves = optimum["start"], optimum["least"], len(optimum["path"])
    say(f"{arguments.measure} went from {start:.5g} to {least:.5g} in {solves} solves")
    for key, value in optimum["values"].items():
        say(f"  {key} = {value:.5g}" + ", at its bound" * (value in optimum["bounds"][key]))
    if error := estimated_error(summary):
        say(error)
    say(f"Wrote {out / 'summary.json'}, {out / 'path.csv'}")
    say(f"For pictures and a report: fem-mfg plot {shlex.quote(str(out))}")
    if not optimum["converged"]:
        raise NotConverged("That is no optimum yet; raise --max-solves, or start from these values")
    say(optimum["note"])
