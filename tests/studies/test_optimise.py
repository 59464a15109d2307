import csv
import runpy

import firedrake as fd
import pytest
from kills import kill_at
from pages import ROOT

import fem_mfg
from fem_mfg import InputError, cli

# The room is symmetric about y = 2, so its one door is best there.
ROOM = """
[parameters]
place = 0.9

[venue]
plan = "POLYGON ((0 0, 3 0, 3 4, 0 4, 0 0))"
lines.door = "LINESTRING (3 {place - 0.5}, 3 {place + 0.5})"
size = 0.25

[time]
horizon = 6
steps = 6

[populations.crowd]
noise = 0.6
initial_density = 1
running_cost = 1
exits = ["door"]
"""


@pytest.fixture
def room(tmp_path):
    (tmp_path / "room.toml").write_text(ROOM)
    return tmp_path / "room.toml"


def test_a_killed_search_goes_on_to_the_best_place_for_a_door(room, tmp_path, environment, capsys):
    words = ["optimise", str(room), "--measure", "total.cost", "-o", str(tmp_path / "out")]
    words += ["--vary", "parameters.place=0.2,3.4"]  # under 0.5, the door runs off its wall
    fourth_solve = ("fem_mfg.studies.optimise.trials", "solve_into", 4)
    kill_at(fourth_solve, words, tmp_path / "out", 1, environment)

    assert cli.main([*words[:-1], "parameters.place=1,3", "--resume"]) == 2
    assert "another scenario, measure or bounds" in capsys.readouterr().err
    assert cli.main([*words, "--resume"]) == 0
    said = capsys.readouterr()
    assert "Going on after" in said.err
    assert "solve 3," not in said.err and "solve 4," in said.err
    assert "This optimum is local" in said.out
    summary = fem_mfg.load(tmp_path / "out").summary
    # The mesh is not symmetric, and moves with the door, so the optimum is found to within a cell.
    assert summary["optimum"]["values"]["parameters.place"] == pytest.approx(2, abs=0.2)
    assert summary["total"]["cost"] == pytest.approx(summary["optimum"]["least"], rel=1e-5)
    with (tmp_path / "out/path.csv").open(encoding="utf-8-sig") as table:
        places = [float(row["parameters.place"]) for row in csv.DictReader(table)]
    assert (places[0], len(places)) == (pytest.approx(0.9), len(summary["optimum"]["path"]))


def test_gradients_recover_the_number_behind_a_measurement(room, tmp_path):
    scenario, key = fem_mfg.read(room, {"venue.size": 0.6}), "populations.crowd.noise"
    scenario = scenario.set({"time.horizon": 1, "time.steps": 20})
    data = fem_mfg.run(scenario, tmp_path / "data").function("density", 0.975)

    def misfit(m, t):
        """In the last step, whose middle the stored times give to second order."""
        return fd.conditional(t > 0.95, (m - data) ** 2, 0)

    found = fem_mfg.optimise(scenario.set({key: 1.0}), misfit, {key: (0.2, 2)}, tmp_path / "fit")
    optimum = found.summary["optimum"]
    assert (optimum["method"], optimum["converged"]) == ("L-BFGS-B", True)
    assert optimum["values"][key] == pytest.approx(0.6, abs=2e-3)


def test_a_point_with_no_result_turns_the_search_back(room, tmp_path):
    scenario = fem_mfg.read(room, {"parameters.place": 3.4})
    summary = fem_mfg.optimise(
        scenario, "total.cost", {"parameters.place": (0.6, 12)}, tmp_path / "out"
    ).summary
    assert summary["optimum"]["values"]["parameters.place"] == pytest.approx(2, abs=0.3)
    assert any("outside the walkable area" in one["message"] for one in summary["optimum"]["path"])
    assert any("gave no result" in warning for warning in summary["warnings"])


def test_a_search_that_runs_out_says_so(room, tmp_path, capsys):
    words = ["optimise", str(room), "--measure=total.cost", "--vary=parameters.place=0.6,3"]
    assert cli.main([*words, "--max-solves=2", "-o", str(tmp_path / "out")]) == 3
    assert "only the best so far" in capsys.readouterr().err
    assert fem_mfg.load(tmp_path / "out").summary["optimum"]["converged"] is False


@pytest.mark.parametrize(
    ("measure", "vary", "message"),
    [
        ("total.cost", {}, "must map a dotted key"),
        ("total.cost", {"parameters.place": (3, 1)}, "low bound under its high one"),
        ("total.cost", {"parameters.place": [1, 2, 3]}, "needs two finite bounds"),
        ("total.cost", {"parameters.plaice": (1, 2)}, "did you mean 'place'"),
        ("total.cost", {"time.steps": (1, 9)}, "holds no real number"),
        ("total.cots", {"parameters.place": (0.6, 2)}, "did you mean 'cost'"),
    ],
)
def test_a_faulty_search_is_refused(room, tmp_path, measure, vary, message):
    with pytest.raises(InputError, match=message):
        fem_mfg.optimise(room, measure, vary, tmp_path / "out")


def test_the_toll_closes_the_gap_to_the_planner(tmp_path):
    closed = runpy.run_path(str(ROOT / "demos/toll.py"))["main"](tmp_path, quick=True)
    # The two gains are sums of different kinds, which agree up to this coarse mesh's error.
    assert closed == pytest.approx(1, abs=0.15)


def test_ranks_share_out_the_opening_of_a_search_and_keep_to_its_path(cli, tmp_path):
    (tmp_path / "walk.toml").write_text(
        'model = "tagged"\ntime = { horizon = 1, steps = 4 }\n'
        "tagged = { start = [0, 0], start_weight = 1.0, target = [2, 0], effort = 1.1 }"
    )
    vary = {"tagged.start_weight": (0.5, 4), "tagged.effort": (1, 3)}
    measure = "populations.tagged.mean_path.0.0"
    flags = [f"--vary={key}={low},{high}" for key, (low, high) in vary.items()]
    done = cli("optimise", "walk.toml", "--measure", measure, *flags, "-o2", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "2 points at a time" in done.stderr
    alone = fem_mfg.optimise(tmp_path / "walk.toml", measure, vary, tmp_path / "1")
    path = fem_mfg.load(tmp_path / "2").summary["optimum"]["path"]
    assert path == alone.summary["optimum"]["path"]
    assert all(done.stderr.count(f"solve {n + 1},") == 1 for n in range(len(path)))


FIELD_SEARCH = """
import sys
import firedrake as fd
import fem_mfg
from fem_mfg.studies.optimise import solve

mesh = fd.RectangleMesh(5, 4, 3, 2)
x, y = fd.SpatialCoordinate(mesh)
toll = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(1 + x / 7)
crowd = {"noise": 0.6, "initial_density": "1 + x * y", "running_cost": toll, "exits": ["2"]}
scenario = fem_mfg.Scenario(
    venue={"mesh": mesh}, time={"horizon": 2, "steps": 2}, populations={"crowd": crowd}
)
vary, out, most = {"populations.crowd.running_cost": (0, 3)}, sys.argv[1], int(sys.argv[2])
if most < 4:
    solve.solve = lambda *_: sys.exit()  # cut short before the best scenario is stored
fem_mfg.optimise(scenario, lambda m: m**2, vary, out, max_solves=most, resume=out == "out")
if out == "out":
    fem_mfg.optimise(scenario, lambda m: m**2, vary, "whole", max_solves=most)
"""


def test_a_search_over_a_function_goes_on_on_other_ranks(python, tmp_path):
    for ranks, words in ((2, ["./out", 2]), (1, ["out", 4])):
        done = python(FIELD_SEARCH, *words, ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0 and "no checkpoint" not in done.stderr, done.stderr
    resumed, whole = (
        [one["measure"] for one in fem_mfg.load(tmp_path / out).summary["optimum"]["path"]]
        for out in ("out", "whole")
    )
    assert resumed == pytest.approx(whole, rel=1e-5) and min(whole) < 0.99 * whole[0]
