"""The time to a given error, beside the first-order scheme of an earlier commit.

    python benchmarks/release.py [--rounds N] [CASE]

Each side asks for the loosest `accuracy`, in steps of √2, whose true error meets the goal. That is
the worst at the reference's points and times, over their peak.
"""

import io
import subprocess
import sys
import tarfile

from common import ROOT, density_error, header, reference_case, row
from pairs import FEM_MFG, alternate, folder, gains, rounds, seconds, spread

import fem_mfg

EARLIER, NOW = "f5b25e9", "now"
GOALS = {"accuracy/bowl": 0.0011, "hall-discounted": 0.0005}


def unpack():
    """The command of the earlier version, which runs on the same stack."""
    archive = subprocess.run(
        ["git", "archive", EARLIER, "fem_mfg"], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        print(f"\nSkipped: this checkout's history does not hold {EARLIER}.")
        sys.exit()
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(source := folder("source"), filter="data")
    return "env", f"PYTHONPATH={source}", sys.executable, "-P", "-m", "fem_mfg"


def loosest(name, program, case, goal):
    """The accuracy, the error that it gives, and the command."""
    scenario, expected = reference_case(case)
    for accuracy in (float(f"{goal * 2 ** (2 - k / 2):.2g}") for k in range(9)):
        flag = f"--set=solver.accuracy={accuracy}"
        command = [lambda out, flag=flag: [*program, "run", scenario, flag, "-o", out]]
        seconds(name, command)
        sample = fem_mfg.load(folder(name)).sample
        error = density_error(
            expected, lambda q, f=sample: f("density", expected["points"], q["time"])
        )
        print(name, case, accuracy, error, file=sys.stderr)
        if error <= goal:
            return accuracy, error, command
    sys.exit(f"{name} does not reach {goal:.2%} on {case}.")


programs = {EARLIER: unpack(), NOW: FEM_MFG}
header("case and goal", "version", "accuracy asked", "error", "seconds", "gain")
for case, goal in GOALS.items():
    if case not in sys.argv and GOALS.keys() & set(sys.argv):
        continue
    found = {name: loosest(name, program, case, goal) for name, program in programs.items()}
    times = alternate({name: one[2] for name, one in found.items()}, rounds())
    for name, (accuracy, error, _) in found.items():
        gain = spread(gains(times, EARLIER, NOW), 1) if name == NOW else ""
        row(
            f"{case}, {goal:.2%}",
            name,
            f"{accuracy:.3%}",
            f"{error:.3%}",
            spread(times[name], 1),
            gain,
        )
