import subprocess
import sys

import pytest

from fem_mfg import parallel

SCRIPT = """
from fem_mfg import InputError, parallel

def refuse():
    raise InputError("bad", "key", "file")

class Unpicklable(Exception):
    def __init__(self, first, second):
        super().__init__(first)

def crash():
    raise Unpicklable("boom", 2)

assert parallel.size() == 2
assert parallel.on_root(lambda: parallel.on_root(parallel.rank) + 7) == 7
seen = []
for function in (refuse, crash):
    try:
        parallel.on_root(function)
    except Exception as error:
        seen.append(str(error))
assert seen[0] == "file: key: bad" and "boom" in seen[1]
print(f"<rank {parallel.rank()}>")
"""


def test_results_and_exceptions_reach_every_rank(python):
    done = python(SCRIPT, ranks=2)
    assert done.returncode == 0, done.stderr
    assert "<rank 0>" in done.stdout and "<rank 1>" in done.stdout


def test_a_serial_call_is_a_plain_call():
    assert (parallel.rank(), parallel.size()) == (0, 1)
    with pytest.raises(ZeroDivisionError):
        parallel.on_root(lambda: 1 / 0)


def test_a_mesh_too_small_for_its_ranks_is_named_as_the_cause(cli, tmp_path):
    (tmp_path / "cell.toml").write_text(
        'venue = {plan = "POLYGON ((0 0, 2 0, 1 2, 0 0))", size = 5}\ntime.horizon = 1\n'
        "populations.crowd = {noise = 0.5, initial_density = 1}"
    )
    done = cli("run", "cell.toml", "-o", "out", ranks=4, cwd=tmp_path)
    assert done.returncode == 2, done.stderr
    assert done.stderr.count("too small to share among 4 ranks") == 1
    assert "Traceback" not in done.stderr and not (tmp_path / "out").exists()


@pytest.mark.parametrize("launcher", ["PMI_RANK PMI_SIZE", "SLURM_PROCID SLURM_STEP_NUM_TASKS"])
def test_a_launcher_of_another_mpi_is_named_as_the_cause(python, tmp_path, launcher):
    script = """if True:
        import os, sys
        from mpi4py import MPI
        from fem_mfg import InputError
        from fem_mfg.results.job import perform

        def first(job):
            try:
                perform(first, "out", kind="crowd", scenario={})
            except InputError as error:
                print(error)
            return {"solver": {"converged": True}}

        os.environ.update(zip(sys.argv[1:], "12"))
        perform(first, "out", kind="crowd", scenario={})
    """
    done = python(script, *launcher.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "belongs to another MPI" in done.stdout and "belongs to another MPI" in done.stderr


def test_a_failure_ends_all_under_a_launcher_that_lets_the_others_wait(environment):
    script = """if True:
        import os
        from fem_mfg import parallel

        parallel.start()
        if parallel.rank():
            del os.environ["OMPI_COMM_WORLD_RANK"]
            parallel.abort(7)
        parallel.barrier()
    """
    # Like srun, this launcher takes no notice of how a task ends, unless MPI tells it to.
    task = ["sh", "-c", '"$@"; exec sleep 20', "task", sys.executable, "-c", script]
    done = subprocess.run([parallel.launcher(), "-n", "2", *task], env=environment, timeout=100)
    assert done.returncode == 7


@pytest.mark.parametrize(("line", "ours"), [("# btl = self,tcp", True), ("btl = self,tcp", False)])
def test_a_users_file_of_open_mpi_settings_stands(environment, tmp_path, line, ours):
    (tmp_path / ".openmpi").mkdir()
    (tmp_path / ".openmpi/mca-params.conf").write_text(f"btl_base_verbose = 10\n{line}\n")
    command = [sys.executable, "-c", "from fem_mfg import parallel; parallel.load_mpi()"]
    done = subprocess.run(command, env=environment | {"HOME": tmp_path}, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert (b"component tcp" not in done.stderr) == ours


def test_groups_go_their_own_ways_and_meet_again(python):
    script = """if True:
        from fem_mfg import parallel

        with parallel.in_groups(2) as group:
            for _ in range(1 + group):  # no call may wait for the other group
                root = parallel.on_root(lambda: parallel.world()[0])
            mine = group, parallel.rank(), parallel.comm().size, root
        assert parallel.from_all(mine) == [(0, 0, 2, 0), (0, 1, 2, 0), (1, 0, 1, 2)]
    """
    done = python(script, ranks=3)
    assert done.returncode == 0, done.stderr
