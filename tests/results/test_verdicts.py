import csv
import json
from pathlib import Path

import pytest

import fem_mfg
from fem_mfg import InputError
from fem_mfg.cli import main
from fem_mfg.models.evacuation import EvacuationModel
from fem_mfg.results.verdicts import describe, flat_figures, verdicts
from fem_mfg.scenario.criteria import check_criteria

ROOM = """\
[venue]
builtin = "room"
bounds = [0, 0, 4, 3]
size = 0.5
regions = { "St John's no. 1" = "POLYGON ((0 0, 2 0, 2 3, 0 3, 0 0))" }
[populations.crowd]
people = { room = 12 }
walking_speed = 1.3
capacity = 1.3
exits = ["door"]
[criteria]
"""
PLACE = "total.regions.St John's no. 1.clearance_time"
STORED = Path(__file__).parents[1] / "stored"


def room(folder, criteria):
    (folder / "room.toml").write_text(ROOM + criteria)
    return folder / "room.toml"


@pytest.mark.parametrize(
    "line",
    [
        """total.regions."St John's no. 1".clearance_time = 9""",
        f'"{PLACE}" = 9',
        '''"total.regions.\\"St John's no. 1\\".clearance_time" = "9"''',
        """[criteria.total.regions]\n"St John's no. 1" = { clearance_time = 9.0 }""",
    ],
)
def test_a_key_reads_the_same_quoted_or_not(tmp_path, line):
    scenario = fem_mfg.read(path := room(tmp_path, line))
    assert scenario.criteria == {PLACE: 9}
    for key in (
        f'criteria."{PLACE}"',
        """criteria.total.regions."St John's no. 1".clearance_time""",
    ):
        assert fem_mfg.read(path, {key: 5}).criteria == {PLACE: 5}
        assert scenario.set({key: None}).criteria == {}


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("total.clearence_time = 9", "did you mean 'total.clearance_time'?"),
        ("clearance_time = 9", "did you mean 'total.clearance_time'?"),
        ("total.exit_times = 9", "did you mean 'total.exit_times.10'?"),
        ("populations.Crowd.cost = 9", "did you mean 'populations.crowd.cost'?"),
        ("total.regions.rom.peak_density = 9", "did you mean 'total.regions.room.peak_density'?"),
        ("total.exited.dor = 9", "did you mean 'total.exited.door'?"),
        ("trains.east.dwell = 9", "is no number in the summary"),
        ('total.cost = "4 min"', 'criteria."total.cost": must be a plain number, without a unit'),
        ("total.cost = [1, 2]", "must be a number"),
        ('total.cost = 1\n"total.cost" = 2', "is given twice"),
    ],
)
def test_a_slip_is_refused_before_the_solve(tmp_path, line, complaint):
    with pytest.raises(InputError, match=r"room\.toml: criteria") as refusal:
        fem_mfg.check(room(tmp_path, line))
    assert complaint in str(refusal.value)


def test_null_fails_and_rounding_does_not():
    summary = {"total": {"a": None, "b": float("nan"), "c": 1e-13, "d": 60 + 1e-12, "e": 60.000001}}
    limits = {"total.a": 9, "total.b": 9, "total.c": 0, "total.d": 60, "total.e": 60}
    found, warnings = verdicts(summary, limits)
    assert [one["met"] for one in found.values()] == [False, False, True, True, False]
    assert not warnings
    assert list(describe(found))[-1] == "  FAILS  total.e is 60.000001, over 60"


def test_a_run_gives_its_verdicts_and_keeps_its_result(tmp_path, capsys):
    lines = f'total.clearance_time = 5\n"{PLACE}" = 20\nbottlenecks.dor.use = 1'
    path = room(tmp_path, lines)
    assert main(["run", str(path), "-o", str(tmp_path / "out")]) == 0
    summary = fem_mfg.load(tmp_path / "out").summary
    clear = summary["total"]["clearance_time"]
    own = summary["total"]["regions"]["St John's no. 1"]["clearance_time"]
    assert list(summary["criteria"].items()) == [
        ("total.clearance_time", {"limit": 5, "value": clear, "met": False}),
        (PLACE, {"limit": 20, "value": own, "met": True}),
        ("bottlenecks.dor.use", {"limit": 1, "value": None, "met": False}),
    ]
    assert "did you mean 'bottlenecks.door.use'?" in summary["warnings"][0]
    said = capsys.readouterr().out
    assert f"1 of 3 met\n  FAILS  total.clearance_time is {clear:.6g}, over 5\n" in said
    assert_all_may_be_criteria(summary, fem_mfg.read(path))


def assert_all_may_be_criteria(summary, scenario):
    parts = summary.keys() - {"format", "scenario", "criteria", "shut_in", "narrow_gaps"}
    keys = [key for part in parts for key, _ in flat_figures(part, summary[part])]
    assert len(keys) > 10
    check_criteria(scenario.set({"criteria": {key: 1 for key in keys if "position" not in key}}))


@pytest.mark.parametrize("name", ["crowd", "planner", "permanent", "steady", "building"])
def test_every_figure_of_a_summary_may_be_a_criterion(name):
    (file,) = STORED.glob(f"format-*/{name}/summary.json")
    scenario = fem_mfg.read(STORED / "scenarios" / f"{name}.toml")
    assert_all_may_be_criteria(json.loads(file.read_text()), scenario)


def test_a_sweep_resumes_with_other_criteria_and_judges_anew(tmp_path, monkeypatch):
    def solve(_, scenario, job):
        solved.append(scenario.time.steps)
        if scenario.time.steps == 9:
            raise KeyboardInterrupt
        return {"total": {"cost": scenario.time.steps}, "solver": {"converged": True}}

    solved, out = [], tmp_path / "out"
    monkeypatch.setattr(EvacuationModel, "solve", solve)
    monkeypatch.setattr("fem_mfg.models.crowd.CrowdModel.open", lambda *_: None)
    with pytest.raises(KeyboardInterrupt):
        fem_mfg.sweep(room(tmp_path, "total.cost = 1\nmesh.x = 1"), {"time.steps": [2, 9]}, out)
    result = fem_mfg.sweep(
        room(tmp_path, "total.cost = 2"), {"time.steps": [2, 3]}, out, resume=True
    )
    assert solved == [2, 9, 3]
    assert not result.summary["warnings"]
    with (out / "sweep.csv").open() as file:
        assert [row["criteria.total.cost.met"] for row in csv.DictReader(file)] == ["true", "false"]


def test_a_checkpoint_is_not_tied_to_the_criteria(tmp_path):
    from fem_mfg.models.crowd.checkpoint import _fingerprint
    from fem_mfg.venue import mesh_venue

    scenario = fem_mfg.read(room(tmp_path, "total.cost = 1"))
    others = scenario.set({"criteria": None}), scenario.set({"time.horizon": 9})
    mesh = mesh_venue(scenario)
    same = [_fingerprint(one, [], mesh) == _fingerprint(scenario, [], mesh) for one in others]
    assert same == [True, False]
