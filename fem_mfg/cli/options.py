"""The arguments that several commands share."""

import argparse
from pathlib import Path
from typing import Any

from fem_mfg.errors import InputError


def add_scenario(parser: argparse.ArgumentParser) -> None:
    """Add the scenario's file and `--set` to a command."""
    parser.add_argument("scenario", type=Path, metavar="SCENARIO", help="a TOML file")
    add_changes(parser)


def add_changes(parser: argparse.ArgumentParser) -> None:
    """Add `--set` to a command."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change a dotted key, as in populations.crowd.discount=6; KEY= takes it out",
    )


def add_vary(parser: argparse.ArgumentParser, form: str, meaning: str) -> None:
    """Add `--vary` to a command, whose help shows the value's `form` and its `meaning`."""
    parser.add_argument("--vary", action="append", required=True, metavar=form, help=meaning)


def add_groups(parser: argparse.ArgumentParser) -> None:
    """Add `--ranks-per-point` to a command."""
    parser.add_argument(
        "--ranks-per-point",
        type=int,
        metavar="N",
        help="under mpirun, how many ranks share each solve (the fewest whose memory holds it)",
    )


def add_output(parser: argparse.ArgumentParser) -> None:
    """Add `--out` to a command."""
    parser.add_argument(
        "-o", "--out", type=Path, required=True, metavar="DIR", help="the folder for the result"
    )


def changes(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the value that each `--set` gives its dotted key."""
    from fem_mfg.scenario.reader import read_value

    return {key: read_value(text) for key, text in (split(item, "--set") for item in arguments.set)}


def varied(arguments: argparse.Namespace, advice: str) -> dict[str, str]:
    """Return the text that each `--vary` gives its key; `advice` is for a key that comes twice."""
    texts: dict[str, str] = {}
    for key, text in (split(item, "--vary") for item in arguments.vary):
        if key in texts:
            raise InputError(f"is varied twice; {advice}", key)
        texts[key] = text
    return texts


def scenario(arguments: argparse.Namespace) -> Any:
    """Return the scenario that the command line names, with its `--set` changes."""
    from fem_mfg.api.read import read

    return read(arguments.scenario, changes(arguments))


def split(assignment: str, flag: str) -> tuple[str, str]:
    """Return the key and the text of the value in an argument KEY=VALUE of `flag`."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} takes KEY=VALUE, with no space, not {assignment!r}")
    return key.strip(), text
