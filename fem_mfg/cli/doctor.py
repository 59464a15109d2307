"""Check the installation, and name what is wrong with it.

Prints the versions, the MPI and the cache, and tries a kernel, two ranks, a mesh and a picture.
The exit status is 1 if any of them fails.
"""

import argparse
import os
import re
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path

import fem_mfg
from fem_mfg import parallel
from fem_mfg.cli import exits
from fem_mfg.cli.progress import say
from fem_mfg.errors import InputError

_TIMEOUT = 300  # seconds for one self-test, which may be the first to compile its forms
_LIBRARIES = ("petsc4py", "mpi4py", "numpy", "scipy", "gmsh", "pyvista", "vtk")
_AFRESH = "run `make setup FIREDRAKE_FROM=conda` in a checkout of fem-mfg"

#: A fault's pattern, and its fix. The first that matches is given.
_FIXES = {
    "No module named '(firedrake|petsc4py|mpi4py)": "run `make setup` in a checkout of fem-mfg, "
    "and use its .venv/bin/fem-mfg",
    "No module named": "install fem-mfg again, with its libraries",
    "lib(GL|X|fontconfig).*cannot open": "Gmsh needs the graphics libraries in docs/install.md",
    "OSMesa": "",
    "PETSC_DIR": "unset PETSC_DIR and PETSC_ARCH",
    "Permission denied|Read-only|No space|quota|Not a directory|failed to map": "set "
    "FIREDRAKE_CACHE_DIR to a folder that has room, that you can write to, and that may hold code",
    "another MPI|no mpirun": "use the mpirun of the MPI that PETSc was built with; "
    "`make setup` puts it in .venv/bin",
    "mpicc|Unable to compile": "activate the environment or load the modules that Firedrake was "
    f"built with, or {_AFRESH}",
    "": f"docs/install.md says how to start afresh; or {_AFRESH}",
}


def configure(parser: argparse.ArgumentParser) -> None:
    """The command takes no arguments."""


def execute(arguments: argparse.Namespace) -> None:
    if parallel.size() > 1:
        raise InputError("doctor starts its own ranks; run it without mpirun")
    launcher = shutil.which(parallel.launcher())
    _row("fem-mfg", f"{fem_mfg.__version__} in {Path(fem_mfg.__file__).parent}")
    _row("Python", f"{sys.version.split()[0]} at {sys.executable}")
    _row("Firedrake", _version("firedrake"))
    _row("libraries", ", ".join(f"{name} {_version(name)}" for name in _LIBRARIES))
    _row("mpirun", launcher or "not found")
    findings = _run_selftest("kernel")
    fault = findings.pop("fault", None)
    for name, value in findings.items():
        _row(name, value)
    say("")

    passed = [_verdict("a kernel", fault)]
    if fault:
        _row("two ranks", "not tried, since they need a kernel")
    elif not launcher:
        passed.append(_verdict("two ranks", "there is no mpirun beside Python or on the PATH"))
    else:
        passed.append(
            _verdict("two ranks", _run_selftest("ranks", launcher, "-n", "2").get("fault"))
        )
    passed += [
        _verdict(f"a {name}", _run_selftest(name).get("fault")) for name in ("mesh", "picture")
    ]
    if not all(passed):
        sys.exit(exits.FAILED)


def _row(name: str, text: str) -> None:
    say(f"{name:<11}{text}")
    sys.stdout.flush()


def _version(distribution: str) -> str:
    from importlib import metadata

    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "not installed"


def _verdict(title: str, fault: str | None) -> bool:
    _row(title, f"FAILED: {fault}" if fault else "ok")
    if fault and (fix := next(fix for sign, fix in _FIXES.items() if re.search(sign, fault))):
        _row("", f"To fix it: {fix}.")
    return not fault


def _run_selftest(name: str, *launch: str) -> dict[str, str]:
    """Run a self-test in its own process, and return its findings, with a `fault` if it failed."""
    import subprocess

    from fem_mfg.cli import selftests

    # The test is too small to need two cores, so Open MPI 4 and 5 are told to do with one.
    environment = os.environ | {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_mpi_yield_when_idle": "1",
    }
    with subprocess.Popen(
        [*launch, sys.executable, "-P", "-m", selftests.__name__, name],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
        env=environment,
    ) as child:
        try:
            output, errors = child.communicate(timeout=_TIMEOUT)
        except subprocess.TimeoutExpired:
            # A launcher that is killed outright would leave its ranks behind.
            child.terminate()
            with suppress(subprocess.TimeoutExpired):
                child.wait(10)
            child.kill()
            return {"fault": f"no answer in {_TIMEOUT} s"}
    findings = dict(re.findall(rf"^{selftests.MARK}(\w+): (.*)", output, re.MULTILINE))
    if child.returncode:
        findings.setdefault("fault", _describe_crash(child.returncode, errors))
    return findings


def _describe_crash(status: int, errors: str) -> str:
    """Return a description of a process that ended before it could report its fault."""
    end = signal.strsignal(-status) if status < 0 else f"status {status}"
    lines = [line.strip() for line in errors.splitlines() if re.search("[a-z]", line)]
    return " ".join([f"the process ended with {end}.", *lines[:6]])
