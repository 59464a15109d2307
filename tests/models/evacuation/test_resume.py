"""A killed evacuation harms no earlier result, and goes on to the same bits on other ranks."""

from pathlib import Path

import numpy as np
import pytest
from kills import kill_at

import fem_mfg
from fem_mfg.cli import main
from fem_mfg.models.crowd import checkpoint

# The lower door shuts, so some people climb the stair.
HOUSE = """
[venue]
size = 0.5
stairs.main = { joins = ["low.end", "high.end"], length = 4 }
[venue.floors.low]
plan = "POLYGON ((0 0, 12 0, 12 3, 0 3, 0 0))"
regions.back = "POLYGON ((3 0, 9 0, 9 3, 3 3, 3 0))"
lines = { door = "LINESTRING (0 1, 0 2)", end = "LINESTRING (12 0, 12 2)" }
[venue.floors.high]
plan = "POLYGON ((-9 0, 12 0, 12 3, -9 3, -9 0))"
elevation = 3
lines = { door = "LINESTRING (-9 1, -9 2)", end = "LINESTRING (12 0, 12 2)" }
[doors]
"low.door".open = [[0, 12]]
[populations.crowd]
people = { back = 40 }
reaction_time = [0, 3]
walking_speed = 1.34
capacity = 1.3
exits = ["low.door", "high.door"]
"""


@pytest.fixture(scope="module")
def house(tmp_path_factory):
    file = tmp_path_factory.mktemp("house") / "house.toml"
    file.write_text(HOUSE)
    return file, fem_mfg.run(file, file.parent / "whole")


def test_no_draft_takes_the_name_of_an_earlier_one(house, tmp_path, monkeypatch):
    """On NFS, another host could still find the earlier file under that name."""
    names, replace = [], Path.replace
    monkeypatch.setattr(checkpoint, "PAUSE", 0)
    monkeypatch.setattr(checkpoint, "RARITY", 0)
    monkeypatch.setattr(Path, "replace", lambda a, b: names.append((a, Path(b))) or replace(a, b))
    for _ in range(2):
        with pytest.raises(fem_mfg.NotConverged):
            fem_mfg.run(fem_mfg.read(house[0], {"solver.max_rounds": 3}), tmp_path)
    drafts = [old for old, new in names if new.name == "checkpoint"]
    assert len(set(drafts)) == len(drafts) == 4


def content(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file: file.read_bytes() for file in files if ".fem-mfg" not in file.parts}


@pytest.mark.parametrize(
    ("call", "ranks"),
    [
        (("fem_mfg.models.evacuation.iteration.passes:TimePasses", "forward", 4), 1),
        (("fem_mfg.models.crowd.checkpoint:os", "fsync", 4), 2),
        (("fem_mfg.results.store:FieldStore", "write", 9), 2),
    ],
    ids=["rounds", "checkpoint", "writing"],
)
def test_a_killed_run_resumes(house, two_ranks, environment, tmp_path, capsys, call, ranks):
    (file, whole), out = house, tmp_path / "killed"
    fem_mfg.run(fem_mfg.read(file, {"populations.crowd.people.back": 1}), out)
    earlier = content(out)
    kill_at(call, ["run", file], out, ranks, environment)
    assert fem_mfg.load(out).summary["total"]["people_start"] == pytest.approx(1)
    assert content(out) == earlier

    if ranks == 1:
        said = two_ranks.command("run", file, "-o", out, "--resume")
    else:
        assert main(["run", str(file), "-o", str(out), "--resume"]) == 0
        said = capsys.readouterr().err
    assert "Going on from the checkpoint" in said
    assert "Round 1:" not in said
    resumed = fem_mfg.load(out)
    assert resumed.summary["solver"]["ranks"] != ranks
    assert resumed.summary["warnings"] == whole.summary["warnings"]
    assert resumed.summary["solver"]["history"] == pytest.approx(whole.summary["solver"]["history"])
    for field in ("density", "value", "velocity"):
        assert np.array_equal(resumed.field(field), whole.field(field))
