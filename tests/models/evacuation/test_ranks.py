"""How the ranks share a venue, and that the answer does not depend on it."""

import numpy as np
import pytest

import fem_mfg
from fem_mfg.models.crowd import checkpoint
from fem_mfg.models.evacuation.discretisation.partition import partition_nodes
from fem_mfg.models.evacuation.iteration.balance import duration
from fem_mfg.venue import mesh_venue

# All start at one end, so that an even share of the nodes is no even share of the work.
LOPSIDED = """
[venue]
builtin = "rectangle"
bounds = [0, 0, 90, 4]
size = 0.6
regions.start = "POLYGON ((2 0, 16 0, 16 4, 2 4, 2 0))"
lines.near = "LINESTRING (0 1, 0 2)"
lines.far = "LINESTRING (30 0, 32 0)"
[populations.crowd]
people = { start = 100 }
walking_speed = 1.34
capacity = 1.3
exits = ["near", "far"]
"""


@pytest.fixture(scope="module")
def lopsided(tmp_path_factory):
    file = tmp_path_factory.mktemp("lopsided") / "hall.toml"
    file.write_text(LOPSIDED)
    return file, fem_mfg.run(file, file.parent / "serial")


def assert_same(result, serial):
    assert result.summary["solver"]["history"] == pytest.approx(serial.summary["solver"]["history"])
    for field in ("density", "value", "velocity"):
        assert np.array_equal(result.field(field), serial.field(field))


COUNTING = """
import sys
import numpy as np
import fem_mfg
from fem_mfg.models.evacuation.iteration import kernel
from fem_mfg.models.evacuation.iteration.stepper import Stepper

file, out = sys.argv[1:]
del sys.argv[1:]
parts, steps = {}, []
def observe(owner, name, note):
    call = getattr(owner, name)
    setattr(owner, name, lambda *given: (note(*given), call(*given))[1])
observe(Stepper, "forward", lambda self, *_: parts.update({id(self.part): self.part}))
observe(kernel, "forward", lambda grid, arrays, plan, mean, count, *_: steps.append(count))
observe(kernel, "backward", lambda grid, arrays, count, *_: steps.append(count))
observe(kernel, "relax", lambda grid, arrays, sweeps: steps.append(sweeps // 2))
result = fem_mfg.run(file, out)
first, second = parts.values()
assert second.depth and np.mean(steps) > 2, "several steps go between two exchanges"
assert second.owners.ask(lambda owners: np.bincount(owners).min() / len(owners)) < 0.15
"""


def test_five_ranks_share_the_work_and_give_the_same_bits_as_one(lopsided, python):
    file, serial = lopsided
    done = python(COUNTING, file, file.parent / "five", ranks=5)
    assert done.returncode == 0, done.stderr
    assert_same(fem_mfg.load(file.parent / "five"), serial)


def test_classes_that_switch_and_pay_at_exits_give_the_same_bits_on_two_ranks(two_ranks, tmp_path):
    file = tmp_path / "hall.toml"
    keys = "knows = { far = 0.5 }\nexit_cost = { far = 3 }\n"
    keys += "[doors.near]\nopen = [[0, 12]]\ndiscovered_within = 3\n"
    text = LOPSIDED.replace("1.34", "{ uniform = [1.1, 1.6] }").replace("90, 4]", "40, 4]")
    file.write_text(text.replace("start = 100", "start = 40") + keys)
    two_ranks.command("run", file, "-o", tmp_path / "two")
    assert_same(fem_mfg.load(tmp_path / "two"), fem_mfg.run(file, tmp_path / "one"))


def test_two_ranks_go_on_from_the_checkpoint_of_one(lopsided, two_ranks, tmp_path, monkeypatch):
    file, serial = lopsided
    monkeypatch.setattr(checkpoint, "PAUSE", 0)
    monkeypatch.setattr(checkpoint, "RARITY", 0)
    with pytest.raises(fem_mfg.NotConverged):
        fem_mfg.run(fem_mfg.read(file, {"solver.max_rounds": 3}), tmp_path)
    two_ranks.command("run", file, "-o", tmp_path, "--resume")
    result = fem_mfg.load(tmp_path)
    assert result.summary["solver"]["sweeps"] < serial.summary["solver"]["sweeps"]
    assert_same(result, serial)


@pytest.fixture(scope="module")
def square():
    return mesh_venue(fem_mfg.Venue(builtin="rectangle", bounds=[0, 0, 200, 200], size=4))


@pytest.mark.parametrize("ranks", [2, 3, 8])
def test_each_rank_gets_its_share_of_uneven_work(square, ranks):
    work = 1 + 3.0 * (square.points.sum(axis=1) < 150)[None]
    assert duration(partition_nodes(square.points, ranks, work), work) < 1.08 * work.sum() / ranks
    assert (
        np.ptp(np.bincount(partition_nodes(square.points, ranks)))
        < 0.12 * len(square.points) / ranks
    )


def test_ranks_do_not_take_turns(square):
    """The west works first and the east later, so only a cut from west to east shares both."""
    west = square.points[:, 0] < 100
    work = np.array([west, ~west], float)
    assert duration(partition_nodes(square.points, 2, work), work) < 1.03 * work.sum() / 2
    assert duration(west.astype(int), work) == work.sum()
