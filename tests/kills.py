"""Kill all ranks of a command at a chosen point of its work."""

import subprocess
import sys
import time
from contextlib import suppress

import psutil

from fem_mfg import parallel

# Stalls in some call of a function, so that the kill lands there on any machine.
STALLING = """
import itertools, pathlib, pkgutil, sys, time
from fem_mfg import cli
from fem_mfg.cli.startup import load_firedrake
flag, owner, name, call, *words = sys.argv[1:]
del sys.argv[1:]
load_firedrake()
from fem_mfg.models.crowd import checkpoint
checkpoint.PAUSE = checkpoint.RARITY = 0
owner, calls = pkgutil.resolve_name(owner), itertools.count(1)
function = getattr(owner, name)
def stall(*arguments, **named):
    if next(calls) == int(call):
        pathlib.Path(flag).touch()
        time.sleep(600)
    return function(*arguments, **named)
setattr(owner, name, stall)
cli.main(words)
"""


def kill_at(call, words, out, ranks, environment):
    """Run `fem-mfg WORDS -o OUT` up to a `call`: a module or class, its function, and a count."""
    flag = out.with_name("stalled")
    command = [parallel.launcher(), "-n", ranks, sys.executable, "-c", STALLING, flag]
    command += [*call, *words, "-o", out]
    launcher = subprocess.Popen(list(map(str, command)), env=environment, stdin=subprocess.DEVNULL)
    while not flag.exists():
        assert launcher.poll() is None
        time.sleep(0.1)
    victims = psutil.Process(launcher.pid).children(recursive=True)
    # All stop first, or the launcher would end the later ones gently when the first has died.
    for blow in (psutil.Process.suspend, psutil.Process.kill):
        for process in victims:
            with suppress(psutil.NoSuchProcess):
                blow(process)
    launcher.wait()
    psutil.wait_procs(victims, timeout=30)
    flag.unlink()
