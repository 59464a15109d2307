"""Follow pages of the manual as a reader would, in the working folder.

usage: python pages.py PAGE... [--set KEY=VALUE]...

A block that follows "as `NAME`:" is saved under that name. Commands are carried out, with the
`--set` changes added to those that solve. A page's Python blocks make one script. All of it happens
in one process, which loads Firedrake once.
"""

import argparse
import re
import shlex
import sys
from pathlib import Path

from fem_mfg.cli import main

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
SCRIPT = Path(__file__)
COARSE = ["--set=venue.size=0.6", "--set=time.steps=25"]

_BLOCK = re.compile(r"(?:as `(\S+)`:\n\n)?^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page):
    """The file name (or nothing), the language and the text of each code block."""
    return _BLOCK.findall(page.read_text(encoding="utf-8"))


def commands(text):
    lines = text.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def follow(page, changes):
    script = {}
    for file, language, text in blocks(page):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), script)
        elif language == "sh":
            for program, *words in commands(text):
                extra = changes if words[0] in ("run", "sweep") else []
                if program != "fem-mfg" or main([*words, *extra]):
                    sys.exit(f"{page.name}: {program} {shlex.join(words)} failed")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("pages", nargs="+")
    parser.add_argument("--set", action="append", default=[])
    arguments = parser.parse_args()
    del sys.argv[1:]  # PETSc would take these for its own
    for name in arguments.pages:
        follow(DOCS / name, [f"--set={change}" for change in arguments.set])
