"""Checkpoints: a killed run goes on, on any number of ranks, to the same answer."""

import errno
import os
from pathlib import Path

import pytest
from kills import kill_at

import fem_mfg
from fem_mfg.models.crowd import checkpoint

METRO = Path(__file__).parents[3] / "demos" / "metro.toml"
SMALL = {"venue.size": 0.6, "time.steps": 16}
FLAGS = [f"--set={key}={value}" for key, value in SMALL.items()]
RUN = ["run", METRO, *FLAGS]

STAGES = {
    "meshing": ("fem_mfg.venue.build", "triangulate", 1),
    "coarse solve": ("fem_mfg.solvers.jacobian:Jacobian", "apply", 3),
    "iteration": ("fem_mfg.models.crowd.checkpoint:Checkpoint", "offer", 3),
    "checkpoint": ("fem_mfg.models.crowd.checkpoint:os", "fsync", 2),
    "writing": ("fem_mfg.results.store:FieldStore", "write", 9),
    "sweep": ("fem_mfg.results.store:FieldStore", "write", 26),
}


@pytest.fixture
def scenario(monkeypatch):
    monkeypatch.setattr(checkpoint, "PAUSE", 0)
    monkeypatch.setattr(checkpoint, "RARITY", 0)
    return fem_mfg.read(METRO).set(SMALL)


def stop_early(scenario, out, iterations=3, resume=False):
    with pytest.raises(fem_mfg.NotConverged):
        fem_mfg.run(scenario.set({"solver.max_iterations": iterations}), out, resume=resume)
    return out / ".fem-mfg" / "checkpoint"


def density(folder):
    return fem_mfg.load(folder).field("density", "riders")


def test_a_killed_run_resumes_on_more_ranks(scenario, two_ranks, environment, tmp_path):
    whole = fem_mfg.run(scenario, tmp_path / "whole").summary["solver"]
    kill_at(STAGES["iteration"], RUN, out := tmp_path / "killed", 1, environment)
    with pytest.raises(fem_mfg.InputError, match="not finished"):
        fem_mfg.load(out)
    two_ranks.command(*RUN, "-o", out, "--resume")
    assert fem_mfg.load(out).summary["solver"]["iterations"] <= whole["iterations"] - 2
    assert density(out) == pytest.approx(density(tmp_path / "whole"), abs=1e-5)


@pytest.mark.parametrize("stage", ["meshing", "coarse solve", "checkpoint", "writing"])
def test_a_kill_harms_no_earlier_result(scenario, environment, tmp_path, stage):
    """tests/studies/test_kills.py has the moments at which one result takes another's place."""
    fem_mfg.run(scenario.set({"time.steps": 4}), out := tmp_path / "killed")
    earlier = {file: file.read_bytes() for file in out.glob("[!.]*/*")}
    summary = fem_mfg.load(out).summary
    kill_at(STAGES[stage], RUN, out, 2, environment)
    assert fem_mfg.load(out).summary == summary
    assert earlier and all(file.read_bytes() == held for file, held in earlier.items())
    resumed = fem_mfg.run(scenario, out, resume=True).summary["solver"]
    whole = fem_mfg.run(scenario, tmp_path / "whole").summary["solver"]
    assert (resumed["iterations"] < whole["iterations"]) == (stage in ("checkpoint", "writing"))
    assert density(out) == pytest.approx(density(tmp_path / "whole"), abs=1e-5)


def test_a_killed_sweep_keeps_the_points_of_its_groups(scenario, environment, tmp_path):
    key, values = "populations.riders.aversion", [0.1, 0.12, 0.14, 0.16]
    words = ["sweep", METRO, *FLAGS, f"--vary={key}={','.join(map(str, values))}"]
    kill_at(STAGES["sweep"], words, out := tmp_path / "killed", 2, environment)
    done = {file.parent.name: file.read_text() for file in out.glob(".*/*/0*/summary.json")}
    assert 0 < len(done) < len(values)
    resumed = fem_mfg.sweep(scenario, {key: values}, out, resume=True)
    whole = fem_mfg.sweep(scenario, {key: values}, tmp_path / "whole")
    assert all((out / "points" / n / "summary.json").read_text() == done[n] for n in done)
    for place in (row["folder"] for row in resumed.rows):
        assert density(out / place) == pytest.approx(density(whole.folder / place), abs=1e-4)


def test_a_changed_scenario_or_a_damaged_checkpoint_is_refused(scenario, tmp_path):
    saved = stop_early(scenario, tmp_path)
    with pytest.raises(fem_mfg.InputError, match="has changed"):
        fem_mfg.run(scenario.set({"populations.riders.noise": 0.3}), tmp_path, resume=True)
    saved.write_bytes(saved.read_bytes()[:-8])
    with pytest.raises(fem_mfg.InputError, match="damaged"):
        fem_mfg.run(scenario, tmp_path, resume=True)


def test_a_full_disk_leaves_the_last_checkpoint_whole(scenario, tmp_path, monkeypatch, caplog):
    saved = stop_early(scenario, tmp_path, 2)
    good = saved.read_bytes()

    def overflow(descriptor):
        os.ftruncate(descriptor, 99)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(checkpoint.os, "fsync", overflow)
    stop_early(scenario, tmp_path, 1, resume=True)
    assert saved.read_bytes() == good
    assert "No space left" in caplog.text


def test_a_run_for_an_accuracy_resumes_too(scenario, tmp_path):
    scenario = scenario.set({"solver.accuracy": 0.2, "solver.tolerance": 1e-6})
    whole = fem_mfg.run(scenario, tmp_path / "whole")
    stop_early(scenario, tmp_path / "cut")
    resumed = fem_mfg.run(scenario, tmp_path / "cut", resume=True)
    assert resumed.summary["solver"]["iterations"] < whole.summary["solver"]["iterations"]
    assert resumed.field("density", "riders") == pytest.approx(
        whole.field("density", "riders"), abs=1e-4
    )
