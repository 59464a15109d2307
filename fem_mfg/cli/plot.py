"""Draw a result: pictures, an animation and report.html.

Given two result folders, the report compares them side by side.
"""

import argparse
from pathlib import Path

import fem_mfg
from fem_mfg.cli.progress import say
from fem_mfg.results.folder import read_summary


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a result folder")
    parser.add_argument("other", type=Path, nargs="?", metavar="OTHER", help="one to compare with")


def execute(arguments: argparse.Namespace) -> None:
    folders = [folder for folder in (arguments.folder, arguments.other) if folder]
    # A wrong folder is reported before the drawing libraries load.
    for folder in folders:
        read_summary(folder)
    for path in fem_mfg.plot(*folders):
        say(f"Wrote {path}")
