"""The `fem-mfg` command.

Each name in COMMANDS is a module here, with a docstring for its help, `configure(parser)` and
`execute(arguments)`. Such a module imports nothing heavy until it executes.
"""

import argparse
import atexit
import gc
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import IO, Any, NoReturn

import fem_mfg
from fem_mfg import parallel
from fem_mfg.cli import exits, progress
from fem_mfg.errors import InputError, explain_missing_firedrake

COMMANDS = (
    "new",
    "check",
    "run",
    "plot",
    "trajectories",
    "compare",
    "sweep",
    "optimise",
    "fit",
    "respond",
    "doctor",
)

_EPILOGUE = """\
a first result:
  fem-mfg new hall.dxf -o hall.toml
  fem-mfg run hall.toml -o results/hall
  fem-mfg plot results/hall

exit status: 0 done, 2 bad input, 3 not converged"""


class _Parser(argparse.ArgumentParser):
    """A parser that raises InputError for a mistake, and prints its help on rank 0 alone."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see `{self.prog} --help`")

    def print_help(self, file: IO[str] | Any = None) -> None:
        if parallel.rank() == 0:
            super().print_help(file)


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = _Parser(prog="fem-mfg", description=fem_mfg.__doc__, epilog=_EPILOGUE, **style)
    parser.add_argument("--version", action="store_true", help="show the version")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"fem_mfg.cli.{name}")
        text = module.__doc__ or ""
        command = commands.add_parser(name, help=text.split("\n")[0], description=text, **style)
        module.configure(command)
        command.set_defaults(execute=module.execute)
    return parser


def _execute(words: Sequence[str]) -> None:
    parser = _parser()
    arguments = parser.parse_args(words)
    if arguments.version:
        progress.say(f"fem-mfg {fem_mfg.__version__}")
    elif "execute" in arguments:
        arguments.execute(arguments)
    else:
        parser.print_help()


def main(words: Sequence[str] | None = None) -> int:
    """Carry out a command line, and return its exit status."""
    if words is None:
        # PETSc would take what is left in sys.argv for its own options, and complain of them.
        words, sys.argv[1:] = sys.argv[1:], []
    try:
        with exits.on_signals(), progress.display(), explain_missing_firedrake():
            parallel.start()
            _execute(words)
            sys.stdout.flush()
    except Exception as error:
        if "firedrake" not in sys.modules:
            atexit.register(gc.freeze)  # or a last search for garbage is a tenth of a typo's time
        return exits.report(error)
    return 0
