import csv
import os
from unittest import mock

import pytest
import synthetic

import fem_mfg
from fem_mfg import InputError, NotConverged
from fem_mfg.cli import main
from fem_mfg.models.crowd import CrowdModel
from fem_mfg.models.game import GameModel
from fem_mfg.models.tagged import solve as tagged

WALK = """\
model = "tagged"
time = { horizon = 1, steps = 10 }
tagged = { start = [0, 0], start_weight = 1, target = [2, 0] }
"""
WEIGHT, START = "tagged.start_weight", "populations.tagged.mean_path.start.x"


@pytest.fixture
def walk(tmp_path):
    (tmp_path / "walk.toml").write_text(WALK)
    return tmp_path / "walk.toml"


@pytest.fixture
def solves(monkeypatch):
    """Each solve's weight and its guess's; weight 13 never converges, and 99 is interrupted."""
    seen, solve = [], tagged.solve

    def watched(scenario, job):
        weight = scenario.tagged.start_weight
        seen.append((weight, job.guess and job.guess.summary["scenario"]["tagged"]["start_weight"]))
        if weight == 13:
            raise NotConverged("Try another weight")
        if weight == 99:
            raise KeyboardInterrupt
        return solve(scenario, job)

    monkeypatch.setattr(tagged, "solve", watched)
    return seen


def table(out):
    with (out / "sweep.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_sweep_can_be_read_after_a_change_of_folder(walk, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = fem_mfg.sweep(walk, {WEIGHT: [3]}, "out")
    monkeypatch.chdir(tmp_path.parent)
    point = fem_mfg.load(study.folder / study.rows[0]["folder"])
    assert point.summary["scenario"]["tagged"]["start_weight"] == 3


def test_a_grid_on_two_ranks_has_the_closed_form_in_every_row(cli, walk, tmp_path):
    out = tmp_path / "out"
    varied = ["--vary", f"{WEIGHT}=1,3", "--vary", "tagged.target=[2, 0],[6, 1]"]
    done = cli("sweep", walk, *varied, "-o", out, ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("point 4 of 4") == done.stdout.count("4 of 4 points") == 1
    # The start y minimises weight·y²/2 + (target − y)²/2.
    assert [float(row[START]) for row in table(out)] == pytest.approx([1, 3, 0.5, 1.5])
    point = fem_mfg.load(out / fem_mfg.load(out).rows[3]["folder"])
    assert point.summary["scenario"]["tagged"]["target"] == [6, 1]
    assert (out / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_failed_points_are_marked_and_the_rest_start_from_a_solved_one(walk, tmp_path, solves):
    out = tmp_path / "out"
    assert main(["sweep", str(walk), "--vary", f"{WEIGHT}=1,2,13,=heavy,3", "-o", str(out)]) == 3
    assert solves == [(1, None), (2, 1), (13, 2), (3, 2)]
    rows = table(out)
    assert [row["status"] for row in rows[1:]] == [
        "converged",
        "not converged",
        "bad input",
        "converged",
    ]
    assert (rows[2][START], rows[2]["message"]) == ("", "Try another weight.")
    assert rows[3][WEIGHT] == "'=heavy"
    with pytest.raises(NotConverged):
        fem_mfg.load(out / rows[2]["folder"])


def test_the_table_has_each_error_and_why_a_target_was_missed(walk, tmp_path, monkeypatch, capsys):
    def with_error(scenario, job, solve=tagged.solve):
        summary, weight = solve(scenario, job), scenario.tagged.start_weight
        summary["solver"] |= synthetic.accuracy("budget" if weight > 5 else None, weight / 100)
        return summary

    monkeypatch.setattr(tagged, "solve", with_error)
    assert main(["sweep", str(walk), "--vary", f"{WEIGHT}=2,9", "-o", str(tmp_path / "out")]) == 0
    met, missed = table(tmp_path / "out")
    keys = "solver.error_estimate", "solver.error_limit"
    assert [row[key] for row in (met, missed) for key in keys] == ["0.02", "", "0.09", "budget"]
    assert not met["message"] and "raise solver.budget" in missed["message"]
    said = capsys.readouterr().out
    assert said.startswith("1 of 2 points missed the target") and "is 9% of its peak" in said


def test_a_rerun_replaces_the_points_unless_all_fail(walk, tmp_path, solves):
    out = tmp_path / "out"
    fem_mfg.sweep(walk, {WEIGHT: [1, 2]}, out)
    with pytest.raises(NotConverged, match="No point converged"):
        fem_mfg.sweep(walk, {WEIGHT: [13]}, out)
    assert len(fem_mfg.load(out).rows) == 2
    result = fem_mfg.sweep(walk, {WEIGHT: [3]}, out)
    assert [path.name for path in (out / "points").iterdir()] == ["001"]
    assert fem_mfg.plot(result) == [out / "report.html", out / "sweep.png"]


def test_resume_solves_only_what_is_new(walk, tmp_path, solves):
    with pytest.raises(KeyboardInterrupt):
        fem_mfg.sweep(walk, {WEIGHT: [1, 2, 99]}, tmp_path / "out")
    solves.clear()
    result = fem_mfg.sweep(walk, {WEIGHT: [1, 4, 3]}, tmp_path / "out", resume=True)
    assert solves == [(4, 1), (3, 4)]
    assert [row[START] for row in result.rows] == pytest.approx([1, 0.4, 0.5])


@pytest.mark.parametrize("vary", [{}, {WEIGHT: 1}, {WEIGHT: "12"}, {WEIGHT: range(10**12)}])
def test_a_study_that_cannot_be_made_is_refused_at_once(walk, tmp_path, vary):
    with pytest.raises(InputError):
        fem_mfg.sweep(walk, vary, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_crowd_reaches_the_same_answer_from_its_neighbours_with_no_cold_start(tmp_path):
    from fem_mfg.models.game.sweeps import Sweeps

    crowd = fem_mfg.Population(noise=0.5, aversion=0.4, initial_density=1, terminal_cost="x")
    scenario = fem_mfg.Scenario(
        venue=fem_mfg.Venue(builtin="rectangle", bounds=[0, 0, 4, 3], size=0.5),
        time=fem_mfg.Time(horizon=2, steps=8),
        populations={"crowd": crowd},
    )
    vary = {"populations.crowd.aversion": [0.4, 0.41, 0.4]}
    with mock.patch.object(
        Sweeps, "initial_guess", autospec=True, side_effect=Sweeps.initial_guess
    ) as start:
        cold, _, warm = fem_mfg.sweep(scenario, vary, tmp_path).rows
    peak = "populations.crowd.max_density"
    # Two starts agree only to the solver's tolerance.
    assert warm[peak] == pytest.approx(cold[peak], rel=1e-5)
    assert start.call_count == 1


@pytest.mark.parametrize("name", ["hall.wkt", "hall.geo"])
def test_resume_goes_by_the_content_of_a_plan_and_not_its_date(tmp_path, monkeypatch, name):
    def draw(width, date):
        (tmp_path / "hall.wkt").write_text(f"POLYGON ((0 0, {width} 0, {width} 2, 0 2, 0 0))")
        (tmp_path / "width.geo").write_text(f"width = {width};")
        for file in (name, "width.geo"):
            os.utime(tmp_path / file, (date, date))

    def solve(_, scenario, job):
        solved.append(scenario.time.steps)
        if scenario.time.steps == 3:
            raise KeyboardInterrupt
        return {"solver": {"converged": True}}

    def resumed():
        solved.clear()
        with pytest.raises(KeyboardInterrupt):
            fem_mfg.sweep(scenario, {"time.steps": [2, 3]}, tmp_path / "out", resume=True)
        return solved

    (tmp_path / "hall.geo").write_text('Include "width.geo";\nPoint(1) = {width, 0, 0};\n')
    monkeypatch.setattr(GameModel, "solve", solve)
    monkeypatch.setattr(CrowdModel, "open", lambda *_: None)
    solved, crowd = [], {"noise": 1, "initial_density": 1}
    scenario = fem_mfg.Scenario(
        venue={"file": tmp_path / name}, time={"horizon": 1}, populations={"crowd": crowd}
    )
    draw(3, date=2e9)
    assert resumed() == [2, 3]
    draw(3, date=3e9)
    assert resumed() == [3]
    draw(4, date=1e9)
    assert resumed() == [2, 3]


ROOM = """\
venue = { builtin = "room", bounds = [0, 0, 4, 3], door_width = 1, size = 0.5 }
[populations.crowd]
people = { room = 12 }
walking_speed = 1.3
capacity = 1.3
exits = ["door"]
"""


def test_groups_of_any_size_find_what_one_rank_finds(python, tmp_path):
    """Three ranks make a group of two and one of one. A door too wide for its wall is refused."""
    (tmp_path / "room.toml").write_text(ROOM)
    script = """if True:
        import fem_mfg
        from fem_mfg.venue import limits

        vary = {"venue.door_width": [1, 9, 1.5, 2]}
        fem_mfg.sweep("room.toml", {"venue.door_width": [1, 1.5]}, "pair")
        fem_mfg.sweep("room.toml", vary, "small")
        room = fem_mfg.check(fem_mfg.read("room.toml"))["memory"]["bytes"]
        limits.memory_available = lambda: 2 * room
        fem_mfg.sweep("room.toml", {"venue.door_width": [1, 1.5]}, "large")
    """
    done = python(script, ranks=3, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    alone = fem_mfg.sweep(
        tmp_path / "room.toml", {"venue.door_width": [1, 9, 1.5, 2]}, tmp_path / "1"
    )
    times = {
        row["venue.door_width"]: row.get("populations.crowd.mean_exit_time") for row in alone.rows
    }
    assert times[9] is None and times[1] > times[1.5] > times[2]
    for name, ranks in {"pair": [2, 1], "small": [1, None, 1, 1], "large": [3, 3]}.items():
        rows = fem_mfg.load(tmp_path / name).rows
        assert [row.get("solver.ranks") for row in rows] == ranks
        for row in (row for row in rows if row["folder"]):
            found = row["populations.crowd.mean_exit_time"]
            assert found == pytest.approx(times[row["venue.door_width"]], rel=1e-5)
    assert "door_width = 9: bad input" in fem_mfg.load(tmp_path / "small").summary["warnings"][0]


def test_a_free_group_takes_over_the_points_of_a_busy_one(python, tmp_path):
    script = """if True:
        import time
        from pathlib import Path
        from fem_mfg import parallel
        from fem_mfg.studies.groups import distribute

        def solve(number):
            Path(f"began-{number}").touch(exist_ok=False)
            while not Path("began-2" if number == 1 else "began-1").exists():
                time.sleep(0.01)
            return parallel.world()[0]

        found = distribute(range(1, 7), solve, 2, Path())
        assert found == {1: 0, 4: 1, 5: 1, 6: 1, 3: 1, 2: 1}, found
    """
    done = python(script, ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("ranks", [0, 1.5, True, "2"])
def test_the_size_of_a_group_is_a_count(walk, tmp_path, ranks):
    with pytest.raises(InputError, match="ranks_per_point: must be a whole number"):
        fem_mfg.sweep(walk, {WEIGHT: [1]}, tmp_path / "out", ranks_per_point=ranks)
