"""The memory that a process may use, under the control groups of containers and batch systems."""

import pytest

from fem_mfg.venue import limits

JOB = "slurm/job_7"


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": 400}),
        (None, {"memory.max": 400}),
        (f"0::/{JOB}/task_0", {f"{JOB}/memory.max": 400, f"{JOB}/task_0/memory.max": "max"}),
        (f"0::/{JOB}", {f"{JOB}/memory.max": 900, "slurm/memory.max": 400, "other/memory.max": 1}),
        (
            f"5:cpu,cpuacct:/other\n4:memory:/{JOB}/step_0\n0::/",
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                f"memory/{JOB}/memory.limit_in_bytes": 400,
                "memory/other/memory.limit_in_bytes": 1,
            },
        ),
    ],
)
def test_the_tightest_group_around_the_process_sets_its_memory(tmp_path, groups, files):
    texts = {f"sys/fs/cgroup/{name}": limit for name, limit in files.items()}
    for name, text in (texts | ({"proc/self/cgroup": groups} if groups else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert limits.memory_available(tmp_path) == 400
