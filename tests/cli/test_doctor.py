"""`fem-mfg doctor` passes a sound installation, and names each fault that is put into one."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from fem_mfg import parallel
from fem_mfg.cli import doctor, main


def verdict(capsys, name, *launch):
    doctor._verdict(name, doctor._run_selftest(name, *launch).get("fault"))
    return capsys.readouterr().out


@pytest.fixture
def replace(tmp_path, monkeypatch):
    """Put a module of the given text in the place of a library, for child processes."""
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    return lambda name, text: (tmp_path / f"{name}.py").write_text(text)


def test_a_sound_installation_passes_with_nothing_activated(tmp_path, environment):
    """Where `make setup` built the stack, the user's shell may even name another PETSc."""
    way = Path(sys.prefix, "way")
    if way.exists() and way.read_text().split()[0] != "python":
        environment = {"PATH": os.defpath, "HOME": str(tmp_path), "PETSC_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-m", "fem_mfg", "doctor"], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stdout + done.stderr
    rows = {line[:11].strip(): line[11:] for line in done.stdout.splitlines()}
    assert [rows[name] for name in ("a kernel", "two ranks", "a mesh", "a picture")] == ["ok"] * 4
    assert all(re.search(r"\d\.\d", rows[name]) for name in ("Firedrake", "PETSc", "MPI"))
    assert Path(rows["cache"]).is_dir()


def test_every_fault_is_reported_and_the_status_says_so(replace, capsys):
    replace("firedrake", "raise ModuleNotFoundError(\"No module named 'firedrake'\")")
    replace("gmsh", "raise OSError('libGLU.so.1: cannot open shared object file')")
    replace("pyvista", "import os; os.kill(os.getpid(), 9)")
    with pytest.raises(SystemExit, match="1"):
        main(["doctor"])
    assert re.search(
        r"a kernel +FAILED: No module named 'firedrake'\n.*make setup.*\n"
        r"two ranks +not tried.*\n"
        r"a mesh +FAILED: libGLU.so.1.*\n.*graphics libraries.*\n"
        r"a picture +FAILED: the process ended with Killed",
        capsys.readouterr().out,
    )


def test_a_launcher_of_another_mpi_is_named(capsys):
    """Such a launcher starts processes that know nothing of each other, as `env` does."""
    assert re.search(r"another MPI\n.*\.venv/bin", verdict(capsys, "ranks", "env"))


def test_a_warm_cache_does_not_hide_a_broken_compiler(monkeypatch, capsys):
    assert "ok" in verdict(capsys, "kernel")
    monkeypatch.setenv("PYOP2_CFLAGS", "--no-such-flag")
    assert re.search(r"Unable to compile.*\n.*load the modules", verdict(capsys, "kernel"))


def test_a_trial_that_hangs_is_ended(replace, monkeypatch, capsys):
    replace("gmsh", "import time; time.sleep(600)")
    monkeypatch.setattr(doctor, "_TIMEOUT", 0.5)
    assert "no answer in 0.5 s" in verdict(capsys, "mesh")


def test_the_launcher_beside_python_comes_before_that_on_the_path(tmp_path, monkeypatch):
    for folder in ("own", "other"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "mpirun").touch(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "other"))
    monkeypatch.setattr(sys, "executable", str(tmp_path / "own/python"))
    assert parallel.launcher() == str(tmp_path / "own/mpirun")
    (tmp_path / "own/mpirun").unlink()
    assert shutil.which(parallel.launcher()) == str(tmp_path / "other/mpirun")
