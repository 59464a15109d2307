"""Run a game, an evacuation and a sweep across test hosts, and check them against serial runs.

    python scripts/hosts.py [--hosts 2|3|4]

Each host is a network namespace on a private bridge, with its own name, caches and temporary
folder, so that Open MPI reaches the others over TCP only. They share the results' folder, as the
nodes of a cluster do. This needs root and iproute2, and takes some minutes, mostly to compile.
"""

import argparse
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

import fem_mfg
from fem_mfg import parallel

ROOT = Path(__file__).resolve().parent.parent
#: Seconds within which all must end once one host's ranks are killed, and for any one run.
PROMPT, PATIENCE = 10, 600
#: The greatest difference from the serial density, over its peak. Evacuations have the same bits.
TOLERANCES = {"game": 1e-4, "evacuation": 0.0, "sweep": 1e-4}

HALL = """
[venue]
builtin = "rectangle"
bounds = [0, 0, 40, 4]
size = 0.6
regions.start = "POLYGON ((2 0, 30 0, 30 4, 2 4, 2 0))"
lines = { near = "LINESTRING (0 1, 0 2)", far = "LINESTRING (30 0, 32 0)" }
[populations.crowd]
people = { start = 100 }
walking_speed = 1.34
capacity = 1.3
aversion = 0.1
exits = ["near", "far"]
"""
METRO = [str(ROOT / "demos/metro.toml"), "--set=venue.size=0.6", "--set=time.steps=8"]
CASES = {
    "game": ["run", *METRO],
    "evacuation": ["run", "hall.toml"],
    "sweep": ["sweep", *METRO, "--vary=populations.riders.aversion=0.05,0.1,0.15,0.2"],
}

# What Open MPI calls in place of ssh, with a host's name and a command for its shell.
ENTER = """#!/bin/sh
home={folder}/$1 name=$1
shift
export TMPDIR=$home/tmp XDG_CACHE_HOME=$home/cache FIREDRAKE_CACHE_DIR=$home/cache
export NUMBA_CACHE_DIR=$home/cache/numba
exec ip netns exec "$name" unshare --uts --ipc sh -ec "hostname $name
mount --bind {folder}/hosts /etc/hosts; mount -t tmpfs none /dev/shm; $*"
"""
# The command `fem-mfg`, but the last rank stalls at its third checkpoint, to be killed there.
STALLING = """
import itertools, pathlib, sys, time
from fem_mfg import cli, parallel
words, sys.argv[1:] = sys.argv[1:], []
parallel.start()
from fem_mfg.models.crowd import checkpoint
checkpoint.PAUSE = checkpoint.RARITY = 0
save, calls, (rank, size) = checkpoint.Checkpoint.save, itertools.count(1), parallel.world()
def stall(*arguments):
    if next(calls) == 3 and rank == size - 1:
        pathlib.Path("stalled").touch()
        time.sleep(600)
    save(*arguments)
checkpoint.Checkpoint.save = stall
sys.exit(cli.main(words))
"""
APART = """
import os, platform
from mpi4py import MPI
assert MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED).size == 1
assert all(platform.node() in os.environ[name] for name in ("TMPDIR", "NUMBA_CACHE_DIR"))
"""


def ip(words: str) -> str:
    """Return what the command `ip` prints."""
    return subprocess.run(["ip", *words.split()], check=True, capture_output=True, text=True).stdout


def processes(host: str) -> list[psutil.Process]:
    """Return those in one of our namespaces, where nothing else runs."""
    found = []
    for number in ip(f"netns pids {host}").split():
        with suppress(psutil.NoSuchProcess):
            found.append(psutil.Process(int(number)))
    return found


def kill(victims: list[psutil.Process]) -> None:
    for process in victims:
        with suppress(psutil.NoSuchProcess):
            process.kill()


@contextmanager
def namespace(name: str) -> Iterator[str]:
    ip(f"netns add {name}")
    try:
        yield name
    finally:
        kill(processes(name))
        ip(f"netns delete {name}")


class Cluster:
    """Some hosts, which last until `held` is closed. The machine's own network is not touched."""

    def __init__(self, count: int, held: ExitStack):
        self.folder = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="hosts-")))
        switch = held.enter_context(namespace(f"mfg{os.getpid()}-switch"))
        self.hosts = [held.enter_context(namespace(f"mfg{os.getpid()}-{k}")) for k in range(count)]
        ip(f"-n {switch} link add name hub up type bridge")
        table = "127.0.0.1 localhost\n"
        for k, host in enumerate(self.hosts, start=1):
            ip(f"-n {switch} link add port{k} up master hub type veth peer name eth0 netns {host}")
            ip(f"-n {host} address add 10.0.0.{k}/24 dev eth0")
            for device in ("lo", "eth0"):
                ip(f"-n {host} link set {device} up")
            table += f"10.0.0.{k} {host}\n"
            (self.folder / host / "tmp").mkdir(parents=True)
        (self.folder / "hosts").write_text(table)
        (self.folder / "hall.toml").write_text(HALL)
        self._enter, self._log = self.folder / "enter", self.folder / "log"
        self._enter.write_text(ENTER.format(folder=shlex.quote(str(self.folder))))
        self._enter.chmod(0o755)

    def start(self, words: list[str], serial: bool = False) -> subprocess.Popen:
        """Start Python on the first host, or as one rank on each."""
        launcher = [parallel.launcher(), "--host", ",".join(self.hosts), "--bind-to", "none"]
        launcher += ["--mca", "plm_rsh_agent", str(self._enter)]
        launcher += ["--mca", "mpi_yield_when_idle", "1"]
        command = shlex.join([*launcher * (not serial), sys.executable, *words])
        with self._log.open("w") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            return subprocess.Popen(
                [self._enter, self.hosts[0], command], cwd=self.folder, **streams
            )

    def run(self, words: list[str], serial: bool = False) -> str:
        """Return what a run printed, which must succeed."""
        if self.start(words, serial).wait(PATIENCE):
            sys.exit(self._log.read_text())
        return self._log.read_text()

    def interrupt(self, words: list[str]) -> float:
        """Kill the last host's ranks amid a command, and return the seconds until all has ended."""
        launcher, began = self.start(["-c", STALLING, *words]), time.monotonic()
        while not (flag := self.folder / "stalled").exists():
            if launcher.poll() is not None or time.monotonic() > began + PATIENCE:
                sys.exit(f"The run did not reach its third checkpoint:\n{self._log.read_text()}")
            time.sleep(0.1)
        flag.unlink()
        kill([one for one in processes(self.hosts[-1]) if STALLING in one.cmdline()])
        began = time.monotonic()
        while launcher.poll() is None or any(map(processes, self.hosts)):
            if time.monotonic() > began + PROMPT:
                sys.exit(f"Some processes outlived a killed host by {PROMPT} s.")
            time.sleep(0.05)
        if not launcher.returncode:
            sys.exit("A run that lost a host ended with status 0.")
        return time.monotonic() - began

    def difference(self, case: str, out: str) -> str:
        """Return how far a result's density is from the serial one's, and end if too far."""
        ours, serial = (densities(self.folder / name / case) for name in (out, "serial"))
        found = abs(ours - serial).max() / serial.max()
        if not found <= TOLERANCES[case]:
            sys.exit(f"The {out} {case} is {found:.1e} of the peak from the serial one.")
        return f"{found:.0e}" if found else "0"


def densities(folder: Path) -> np.ndarray:
    """Return those of a result, or of all points of a sweep."""
    results = sorted(path.parent for path in folder.rglob("arrays"))
    return np.array([fem_mfg.load(one).field("density") for one in results])


def check(cluster: Cluster) -> None:
    def command(case: str, out: str) -> list[str]:
        return ["-m", "fem_mfg", *CASES[case], "-o", f"{out}/{case}"]

    cluster.run(["-c", APART])
    for case in CASES:
        cluster.run(command(case, "serial"), serial=True)
    # The last host's cache stays cold, until the game and the evacuation have each filled it.
    first, *others, _ = (cluster.folder / host / "cache" for host in cluster.hosts)
    for cache in others:
        shutil.copytree(first, cache, dirs_exist_ok=True)
    titles = f"on {len(cluster.hosts)} hosts | difference | the same, resumed | seconds to end"
    print(f"| {titles} |\n{'|---' * 4}|", flush=True)
    for case in CASES:
        cluster.run(command(case, "shared"))
        row = [case, cluster.difference(case, "shared")]
        seconds = cluster.interrupt(command(case, "resumed")[2:])
        said = cluster.run([*command(case, "resumed"), "--resume"])
        if "has no checkpoint" in said:
            sys.exit(f"The killed {case} left nothing to go on from.")
        print("|", " | ".join([*row, cluster.difference(case, "resumed"), f"{seconds:.1f}"]), "|")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hosts", type=int, choices=(2, 3, 4), default=3)
    count = parser.parse_args().hosts
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Stopped."))
    with ExitStack() as held:
        try:
            cluster = Cluster(count, held)
        except FileNotFoundError:
            print("Skipped: test hosts need the command `ip`, of the package iproute2.")
        except subprocess.CalledProcessError as error:
            print(f"Skipped: network namespaces cannot be made here: {error.stderr.strip()}")
        else:
            check(cluster)
