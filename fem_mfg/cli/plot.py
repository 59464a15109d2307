"""Draw a result: pictures, an animation and report.html.

Given several result folders, the report ranks them and sets them side by side.
"""

import argparse
from pathlib import Path

import fem_mfg
from fem_mfg.cli import startup
from fem_mfg.cli.progress import say
from fem_mfg.results.folder import read_summary


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="a result folder")
    parser.add_argument("others", type=Path, nargs="*", metavar="OTHER", help="more to compare")


def execute(arguments: argparse.Namespace) -> None:
    folders = [arguments.folder, *arguments.others]
    # A wrong folder is reported before the drawing libraries load.
    for folder in folders:
        read_summary(folder)
    startup.load_modules("fem_mfg.api.plot", "fem_mfg.views.report")
    for path in fem_mfg.plot(*folders):
        say(f"Wrote {path}")
