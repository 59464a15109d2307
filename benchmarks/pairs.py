"""Compare whole processes by the wall clock or another, in alternating order.

A shared machine changes speed from minute to minute. So each round times every contender once,
every other round in reverse order, and a ratio is only ever taken within a round.

    def solve(out):
        return [*FEM_MFG, "run", METRO, "-o", out]

    report(("Metro station", across_ranks(solve, rounds())))
"""

import argparse
import io
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from common import ENVIRONMENT, ROOT, header, row

from fem_mfg import parallel

FEM_MFG = (sys.executable, "-m", "fem_mfg")
EARLIER = "f5b25e9"
ONE, TWO, APART = "one rank", "two ranks", "two separate runs"
#: Seconds before each run. A virtual machine hands freed memory back to its host after a while, so
#: a run that followed a larger one at once would find its pages far cheaper than the others do.
SETTLING = 3
#: For each contender, the share of each run's processor time that the system took.
SYSTEM = defaultdict(list)
_SCRATCH = tempfile.TemporaryDirectory(prefix="fem-mfg-pairs-")


def rounds():
    """The number after `--rounds` on the command line, or five."""
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--rounds", type=int, default=5)
    return parser.parse_known_args()[0].rounds


def folder(name, index=0):
    """Where the latest process of the contender `name` wrote."""
    return Path(_SCRATCH.name) / f"{name.replace(' ', '-')}-{index}"


def earlier_python():
    """The command of a Python that imports the earlier version, on the same stack."""
    archive = subprocess.run(
        ["git", "archive", EARLIER, "fem_mfg"], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        print(f"\nSkipped: this checkout's history does not hold {EARLIER}.")
        sys.exit()
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(source := folder("source"), filter="data")
    return "env", f"PYTHONPATH={source}", sys.executable


def on_ranks(ranks, command):
    """`command`, a function from an output folder to a command line, under `mpirun`."""
    return lambda out: [parallel.launcher(), "-n", ranks, *command(out)]


def seconds(name, commands, clock=time.perf_counter):
    """Start `commands` side by side, each with a fresh folder, and time them to the last end."""
    outs = [folder(name, index) for index in range(len(commands))]
    for out in outs:
        shutil.rmtree(out, ignore_errors=True)
    # The last run's files would go to the disk meanwhile, on a core that only some runs leave idle.
    os.sync()
    time.sleep(SETTLING)
    logs = [out.with_suffix(".log") for out in outs]
    before, began, processes = os.times(), clock(), []
    for command, out, log in zip(commands, outs, logs, strict=True):
        with log.open("w") as stream:
            words = list(map(str, command(out)))
            processes.append(subprocess.Popen(words, stdout=stream, stderr=stream, env=ENVIRONMENT))
    statuses = [process.wait() for process in processes]
    took = clock() - began
    user, system = (now - then for now, then in zip(os.times()[2:4], before[2:4], strict=True))
    SYSTEM[name].append(system / (user + system))
    for status, log in zip(statuses, logs, strict=True):
        if status:
            sys.exit(f"{name} ended with status {status}:\n{log.read_text()}")
    return took


def alternate(contenders, count, clock=time.perf_counter):
    """The seconds of each contender, a list of commands to run side by side, in each round."""
    times = {name: [] for name in contenders}
    for index in range(count):
        for name in list(contenders)[:: -1 if index % 2 else 1]:
            times[name].append(seconds(name, contenders[name], clock))
            print(f"round {index + 1}, {name}: {times[name][-1]:.2f} s", file=sys.stderr)
    return times


def across_ranks(command, count):
    """Time `command` on one rank, on two, and twice side by side: the most that two cores give."""
    contenders = {ONE: [command], TWO: [on_ranks(2, command)], APART: [command, command]}
    return alternate(contenders, count)


def gains(times, base, other, work=1):
    """In each round, how many times as fast as `base` was `other`, doing `work` times as much."""
    return [work * a / b for a, b in zip(times[base], times[other], strict=True)]


def spread(values, digits=2):
    """The median, and the range in brackets if there are several values."""
    if len(values) == 1:
        return f"{values[0]:.{digits}f}"
    middle, low, high = statistics.median(values), min(values), max(values)
    return f"{middle:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def report(*cases):
    """Print pairs of a title and the times of `across_ranks`, as medians and ranges."""
    titles = "rounds", "one rank, s", "two ranks, s", "gain", "gain of two separate runs"
    header("", *titles, "share of that gain")
    for title, times in cases:
        row(
            title,
            len(times[ONE]),
            spread(times[ONE], 1),
            spread(times[TWO], 1),
            spread(gains(times, ONE, TWO)),
            spread(gains(times, ONE, APART, work=2)),
            spread(gains(times, APART, TWO, work=0.5)),
        )
