"""`make setup` picks its way, goes on where it stopped, and explains a failure.

The scripts run in a copy of the checkout. A conda tool and a Python that only note their arguments
stand in for the real ones, so nothing is downloaded or compiled.
"""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stack is built on Linux only")

ROOT = Path(__file__).parent.parent
UTILITIES = """bash cat chmod cksum cp cut dirname flock grep ln mkdir mktemp nproc rm sed sleep
    tail tee touch tr uname"""

CONDA = """\
echo "${0##*/} $*" >>"$HOME/calls"
mkdir -p "$4"/{bin,etc,lib/petsc/conf,share/openmpi}
touch "$4"/{etc/openmpi-mca-params.conf,share/openmpi/mpi{cc,cxx}-wrapper-data.txt}
echo "CC = mpicc" >"$4/lib/petsc/conf/petscvariables"
cp "$HOME/bin/python3" "$4/bin/python"
"""
PYTHON = """\
echo "python $* <${PIP_CONSTRAINT:-},${PIP_BUILD_CONSTRAINT:-}>" >>"$HOME/calls"
case $* in
  *find_spec*) [[ $0 == */with-firedrake ]] ;;
  *sys.executable*) echo "$0" ;;
  *SOABI*) echo abi ;;
  "-m venv"*) rm -rf "$4"; mkdir -p "$4/bin"; cp "$0" "$4/bin/python" ;;
  *petsc4py==*) eval "${TROUBLE:-}" ;;
esac
"""
# Bash drops a Ctrl-C that comes just as its child ends, and Python sleeps through one that comes
# just before the call. So one process both says that it has stalled and waits, in short naps.
STALL = """
import os, time
os.mkdir(os.path.expanduser("~/stalled"))
for _ in range(6000):
    time.sleep(0.02)
"""


class Machine:
    """A home folder with a checkout, and a PATH without apt-get or any conda tool."""

    def __init__(self, home):
        self.home, self.checkout = home, home / "a checkout"
        shutil.copytree(ROOT / "scripts", self.checkout / "scripts")
        for name in ("constraints.txt", "environment.yml", "setup.cfg"):
            shutil.copy(ROOT / name, self.checkout)
        (home / "bin").mkdir()
        for name in UTILITIES.split():
            (home / "bin" / name).symlink_to(shutil.which(name))
        self.add("python3", PYTHON)

    def add(self, name, text=CONDA):
        program = self.home / "bin" / name
        program.write_text(f"#!{shutil.which('bash')}\n{text}")
        program.chmod(0o755)

    def start(self, *arguments, **variables):
        (self.home / "calls").write_text("")
        home = str(self.home)
        return subprocess.Popen(
            [shutil.which("bash"), self.checkout / "scripts/setup.sh", *arguments],
            env={"HOME": home, "TMPDIR": home, "PATH": f"{home}/bin"} | variables,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
            # A test run that was started in the background would pass on its deafness to Ctrl-C.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def setup(self, *arguments, fails=False, **variables):
        """What the script said."""
        process = self.start(*arguments, **variables)
        said = process.communicate(timeout=60)[1]
        assert bool(process.returncode) == fails, said
        return said

    @property
    def calls(self):
        return (self.home / "calls").read_text()


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


@pytest.mark.parametrize("tool", ["micromamba", "mamba", "conda"])
def test_each_conda_tool_is_asked_for_conda_forge_alone(machine, tool):
    machine.add(tool)
    assert f"bin/{tool}" in machine.setup()
    (call,) = (line for line in machine.calls.splitlines() if line.startswith(tool))
    assert "--override-channels --channel conda-forge python=3.11 pip petsc=" in call
    assert "#" not in call and "nodefaults" not in call


def test_the_ways_in_their_order(machine):
    assert "from source needs Debian" in machine.setup(fails=True)
    machine.add("micromamba")
    assert "from source needs Debian" in machine.setup(FIREDRAKE_FROM="source", fails=True)
    assert "Building Firedrake on conda-forge" in machine.setup()

    shutil.rmtree(machine.checkout / ".venv")
    (machine.home / "bin/micromamba").unlink()
    assert "Using the stack in" in machine.setup()
    assert "pip wheel" not in machine.calls

    machine.add("with-firedrake", PYTHON)
    assert "with-firedrake already has" in machine.setup(PYTHON="~/bin/with-firedrake")
    assert "with-firedrake already has" in machine.setup(), "a later `make test` keeps the choice"
    assert "Using the stack in" in machine.setup(FIREDRAKE_FROM="conda")


def test_only_what_has_changed_is_installed(machine):
    machine.add("micromamba")
    machine.setup()
    assert "[dev]" not in machine.calls
    machine.setup("dev")
    assert "--editable .[dev]" in machine.calls
    machine.setup()
    assert "pip" not in machine.calls

    with (machine.checkout / "setup.cfg").open("a") as file:
        file.write("\n")
    with (machine.checkout / "environment.yml").open("a") as file:
        file.write("  # A remark.\n")
    machine.setup()
    assert machine.calls.count("pip") == 1 and "venv" not in machine.calls

    with (machine.checkout / "environment.yml").open("a") as file:
        file.write("  - zlib\n")
    assert "Building" in machine.setup()


def test_pip_is_held_to_the_pins_except_in_somebody_elses_firedrake(machine):
    machine.add("micromamba")
    machine.setup("dev")
    (pins,) = machine.home.glob(".cache/fem-mfg/*/constraints.txt")
    assert "\ncython==" in pins.read_text()
    calls = [line for line in machine.calls.splitlines() if " -m pip " in line]
    assert calls
    for call in calls:
        assert call.endswith(f"<{pins},>" if "--no-build-isolation" in call else f"<{pins},{pins}>")

    with (machine.checkout / "constraints.txt").open("a") as file:
        file.write("zope==5.0\n")
    assert "Building" in machine.setup()

    machine.add("with-firedrake", PYTHON)
    machine.setup(PYTHON="~/bin/with-firedrake")
    assert "--editable . <,>" in machine.calls


def test_a_wheel_in_c_plus_plus_may_load_before_condas_libraries(tmp_path):
    if not Path(sys.base_prefix, "conda-meta").is_dir():
        pytest.skip("this Python is not conda's")
    base = Path(sys.base_prefix, "bin/python")
    subprocess.run([base, "-m", "venv", "--without-pip", tmp_path], check=True)
    subprocess.run([sys.executable, ROOT / "scripts/link_venv.py", tmp_path], check=True)
    # Firedrake imports sqlite3, whose ICU is the first to need the newer C++ library.
    subprocess.run([tmp_path / "bin/python", "-c", "import rtree, sqlite3"], check=True)


@pytest.mark.parametrize(
    ("cause", "fix"),
    [
        ("OSError: No space left on device", "XDG_CACHE_HOME"),
        ("Temporary failure in name resolution", "https_proxy"),
        ("gcc: fatal error: Killed signal terminated program cc1", "memory"),
    ],
)
def test_a_failure_shows_its_cause_and_fix_and_loses_no_finished_stage(machine, cause, fix):
    machine.add("micromamba")
    said = machine.setup(TROUBLE=f"echo '{cause}'; exit 1", fails=True)
    assert cause in said and fix in said and "Failed: petsc4py" in said
    assert "firedrake==" not in machine.calls
    machine.setup()
    assert "petsc4py==" in machine.calls and "firedrake==" in machine.calls
    assert "micromamba" not in machine.calls and "h5py" not in machine.calls


def test_ctrl_c_ends_every_stage_and_the_next_call_goes_on(machine):
    machine.add("micromamba")
    process = machine.start(TROUBLE=f"exec {shlex.join([sys.executable, '-c', STALL])}")
    while not (machine.home / "stalled").exists():
        assert process.poll() is None
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    process.communicate(timeout=30)
    assert process.returncode
    assert "waiting" not in machine.setup(), "a stage that still ran would hold the lock"
    assert "petsc4py==" in machine.calls and "micromamba" not in machine.calls


@pytest.mark.parametrize(
    ("variables", "complaint"),
    [
        ({"FIREDRAKE_FROM": "pip"}, "must be python, conda or source"),
        ({"FIREDRAKE_FROM": "python"}, "python3 has no Firedrake"),
        ({"FIREDRAKE_FROM": "conda"}, "None of micromamba, mamba and conda"),
        ({"PYTHON": "python9"}, "python9, but there is no such program"),
    ],
)
def test_a_way_that_is_closed_destroys_nothing(machine, variables, complaint):
    (machine.checkout / ".venv").mkdir()
    (machine.checkout / ".venv/mine").touch()
    assert complaint in machine.setup(fails=True, **variables)
    assert (machine.checkout / ".venv/mine").exists()


def test_a_cache_in_which_compilers_cannot_work_is_refused_at_once(machine):
    machine.add("micromamba")
    said = machine.setup(XDG_CACHE_HOME=str(machine.home / "my cache"), fails=True)
    assert "plain name" in said and "micromamba" not in machine.calls
