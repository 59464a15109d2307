"""Fit a crowd's parameters to a measured density map around an intruder.

Finds the healing length, the sound speed and the discount, with their standard errors. The
scenario asks for the permanent regime, and its own values are the first guess.
"""

import argparse
import shlex
from pathlib import Path

import fem_mfg
from fem_mfg.cli import options
from fem_mfg.cli.progress import say

_UNITS = {"healing_length": "m", "sound_speed": "m/s", "discount": "/s"}


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    parser.add_argument(
        "measured", type=Path, metavar="MAP", help="a CSV of x, y, density in the intruder's frame"
    )
    options.add_output(parser)
    parser.add_argument(
        "--fix",
        action="append",
        default=[],
        metavar="NAME",
        help=f"keep the scenario's value of one of {', '.join(_UNITS)}",
    )
    parser.add_argument(
        "--blur",
        type=float,
        default=0.0,
        metavar="METRES",
        help="the standard deviation of a Gaussian with which the map was smoothed",
    )


def execute(arguments: argparse.Namespace) -> None:
    scenario, out = options.scenario(arguments), arguments.out
    result = fem_mfg.fit(scenario, arguments.measured, out, fix=arguments.fix, blur=arguments.blur)
    fit = result.summary["fit"]
    say(f"Fitted {fit['points']} points, with a scatter of {fit['scatter']:.3g} people/m²")
    for name, found in fit["parameters"].items():
        value, error = found["value"], found["standard_error"]
        uncertainty = f"{_UNITS[name]}, fixed" if error is None else f"± {error:.2g} {_UNITS[name]}"
        say(f"  {name} = {value:.4g} {uncertainty}")
    say(f"Wrote {out / 'summary.json'}, {out / 'fit.csv'}, {out / 'fields.pvd'}")
    say(f"For pictures and a report: fem-mfg plot {shlex.quote(str(out))}")
