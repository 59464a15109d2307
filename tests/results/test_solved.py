"""The measures on a real equilibrium: a queue at a bottleneck."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fem_mfg

PLAN = "POLYGON ((0 0, 4 0, 4 1.1, 5 1.1, 5 0, 7 0, 7 3, 5 3, 5 1.9, 4 1.9, 4 3, 0 3, 0 0))"
SCENARIO = f"""
[venue]
plan = "{PLAN}"
size = 0.4
regions.waiting = "POLYGON ((0 0, 4 0, 4 3, 0 3, 0 0))"
lines.gate = "LINESTRING (4 1.9, 4 1.1)"
lines.beyond = "LINESTRING (5.5 3, 5.5 0)"
lines.out = "LINESTRING (7 0, 7 3)"

[time]
horizon = 30.0
steps = 30

[populations.crowd]
people = {{ waiting = 20 }}
walking_speed = 1.3
capacity = 1.3
exits = ["out"]
"""


@pytest.fixture(scope="module")
def queue(cli, tmp_path_factory):
    folder = tmp_path_factory.mktemp("queue")
    (folder / "queue.toml").write_text(SCENARIO)
    done = cli("run", folder / "queue.toml", "-o", folder / "out")
    assert done.returncode == 0, done.stderr
    return fem_mfg.load(folder / "out")


def test_the_waiting_area_loses_those_who_pass_the_gate(queue):
    counts = queue.counts()
    waiting = counts.regions["waiting"]
    assert_allclose(waiting[0] - waiting, counts.lines["gate"], atol=1e-8)
    assert counts.lines["gate"][-1] > 19


def test_pedpy_counts_the_same_queue(queue, tmp_path):
    import pedpy

    count = 1000
    queue.trajectories(count=count).save(tmp_path / "people.txt")
    data = pedpy.load_trajectory(trajectory_file=tmp_path / "people.txt")
    assert pedpy.is_trajectory_valid(traj_data=data, walkable_area=pedpy.WalkableArea(PLAN))
    line = pedpy.MeasurementLine([(5.5, 3), (5.5, 0)])
    crossed, _ = pedpy.compute_n_t(traj_data=data, measurement_line=line)
    share = np.interp(queue.times, crossed["time"], crossed["cumulative_pedestrians"]) / count
    # Kolmogorov's bound, which a true sample exceeds once in a thousand times.
    assert np.abs(share - queue.counts().lines["beyond"] / 20).max() < 1.95 / np.sqrt(count)
