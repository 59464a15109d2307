"""Solve a scenario for several values of its keys, into one table and one figure.

Several --vary make a grid. A point that fails is marked in the table and the rest go on;
the exit status is then 3, or 2 if the only failures were bad input.
"""

import argparse
import re
from typing import Any

import fem_mfg
from fem_mfg.cli import options, startup
from fem_mfg.cli.progress import say
from fem_mfg.errors import InputError, NotConverged
from fem_mfg.results.accuracy import percent


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    meaning = "a dotted key and its values, as in populations.crowd.discount=0,1,6"
    options.add_vary(parser, "KEY=A,B,C", meaning)
    options.add_output(parser)
    parser.add_argument("--resume", action="store_true", help="keep an interrupted sweep's points")
    options.add_groups(parser)


def execute(arguments: argparse.Namespace) -> None:
    texts = options.varied(arguments, "list all its values in one --vary")
    vary = {key: _values(text) for key, text in texts.items()}
    scenario = options.scenario(arguments)
    startup.prepare(scenario)
    choices = {"resume": arguments.resume, "ranks_per_point": arguments.ranks_per_point}
    rows = fem_mfg.sweep(scenario, vary, arguments.out, **choices).rows

    from fem_mfg.studies.sweep.result import CONVERGED, UNCONVERGED

    table = arguments.out / "sweep.csv"
    failures = [row["status"] for row in rows if row["status"] != CONVERGED]
    if missed := sum(bool(row.get("solver.error_limit")) for row in rows):
        say(f"{missed} of {len(rows)} points missed the target of accuracy; {table} says why")
    say(f"{len(rows) - len(failures)} of {len(rows)} points converged")
    errors = [error for row in rows if (error := row.get("solver.error_estimate")) is not None]
    if errors:
        say(f"The largest estimated error in density is {percent(max(errors))} of its peak.")
    say(f"Wrote {table}, {arguments.out / 'sweep.png'}")
    if failures:
        failure = NotConverged if UNCONVERGED in failures else InputError
        raise failure(f"no result at {len(failures)} of {len(rows)} points; {table} says why")


def _values(text: str) -> list[Any]:
    """Split at the commas that stand outside brackets and quotes."""
    from fem_mfg.scenario.reader import read_value

    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [read_value(item) for item in items if item.strip()]
