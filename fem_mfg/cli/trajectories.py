"""Draw individual people from a result, as trajectories that PedPy loads."""

import argparse
from pathlib import Path

import fem_mfg
from fem_mfg import parallel
from fem_mfg.cli.progress import say
from fem_mfg.errors import InputError
from fem_mfg.results.folder import read_summary
from fem_mfg.results.moves import is_signed, record


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a result folder")
    add("-o", "--out", type=Path, metavar="FILE", help="by default DIR/trajectories.txt")
    add("--population", metavar="NAME", help="by default everybody")
    add("--count", type=int, metavar="N", help="how many; by default one for each person")
    add("--frame-rate", type=float, default=10.0, metavar="FPS", help="by default 10")
    add("--seed", type=int, default=0, help="by default 0")


def execute(arguments: argparse.Namespace) -> None:
    if (kind := read_summary(arguments.folder)["kind"]) != "crowd":
        message = f"is of the kind {kind!r}; people are drawn from a crowd that moves in time"
        raise InputError(message, file=arguments.folder)
    if parallel.rank():
        return
    result = fem_mfg.load(arguments.folder)
    path = arguments.out or result.folder / "trajectories.txt"
    if path.is_file() and not is_signed(path):
        raise InputError("exists, and fem-mfg did not write it; name another with -o", file=path)
    people = result.trajectories(
        arguments.population,
        count=arguments.count,
        frame_rate=arguments.frame_rate,
        seed=arguments.seed,
    )
    people.save(path)
    if not arguments.out:
        record(result.folder, [path])
    say(f"Wrote {people.people:,} people to {path}")
