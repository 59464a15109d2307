"""Solve a scenario for several values of its keys, into one table and one figure.

Several --vary make a grid. A point that fails is marked in the table and the rest go on;
the exit status is then 3, or 2 if the only failures were bad input.
"""

import argparse
import re
import shlex
import textwrap
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

import fem_mfg
from fem_mfg import parallel
from fem_mfg.cli import options, startup
from fem_mfg.cli.progress import say
from fem_mfg.errors import InputError, NotConverged
from fem_mfg.results.accuracy import percent

#: The figures of more points than this are left to sweep.csv.
_MOST_ROWS = 40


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
    result = fem_mfg.sweep(scenario, vary, arguments.out, **choices)
    rows = result.rows

    from fem_mfg.results.sweep import CONVERGED, UNCONVERGED

    table = arguments.out / "sweep.csv"
    failures = [row["status"] for row in rows if row["status"] != CONVERGED]
    if missed := sum(bool(row.get("solver.error_limit")) for row in rows):
        say(f"{missed} of {len(rows)} points missed the target of accuracy; {table} says why")
    say(f"{len(rows) - len(failures)} of {len(rows)} points converged")
    errors = [error for row in rows if (error := row.get("solver.error_estimate")) is not None]
    if errors:
        say(f"The largest estimated error in density is {percent(max(errors))} of its peak.")
    if parallel.rank() == 0:
        say("\n".join(_findings(result.vary, rows)))
    say(f"Wrote {table}, {arguments.out / 'sweep.png'}")
    say(f"For a report: fem-mfg plot {shlex.quote(str(arguments.out))}")
    if failures:
        failure = NotConverged if UNCONVERGED in failures else InputError
        raise failure(f"no result at {len(failures)} of {len(rows)} points; {table} says why")


def _findings(vary: dict[str, list[Any]], rows: list[dict[str, Any]]) -> Iterator[str]:
    """Yield what the sweep found, and then the lines of a table of its main figures."""
    from fem_mfg.views.sweep import findings

    yield from findings.sentences(vary, rows)
    header, *cells = findings.table(vary, rows[:_MOST_ROWS])
    widths = [max(12, *map(len, column)) for column in zip(*cells, strict=True)]
    headings = [_wrapped(text, width) for text, width in zip(header, widths, strict=True)]
    widths = [max(map(len, [*own, *rest])) for own, *rest in zip(headings, *cells, strict=True)]
    lines = [*zip_longest(*(reversed(own) for own in headings), fillvalue="")][::-1]
    for line in (*lines, *cells):
        yield "".join(f"  {text:>{width}}" for text, width in zip(line, widths, strict=True))
    if len(rows) > _MOST_ROWS:
        yield f"  and {len(rows) - _MOST_ROWS:,} more points"


def _wrapped(heading: str, width: int) -> list[str]:
    """Return the lines of a heading. A dotted key is broken after its dots."""
    lines = textwrap.wrap(heading.replace(".", ". "), width, break_long_words=False)
    return [line.replace(". ", ".") for line in lines]


def _values(text: str) -> list[Any]:
    """Return the values in a list, split at the commas that stand outside brackets and quotes."""
    from fem_mfg.scenario.reader import read_value

    items, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and depth == 0:
            items.append("")
        else:
            items[-1] += token
    return [read_value(item) for item in items if item.strip()]
