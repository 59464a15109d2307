"""How a solve ends, and that it is the same on any number of ranks."""

import json

import numpy as np
import pytest

import fem_mfg
from fem_mfg.models.crowd import checkpoint

# Long enough for each rank to lack some of the other's nodes, and with every kind of exchange.
HALL = """
[venue]
plan = '''POLYGON ((0 0, 14 0, 14 1, 14.2 1, 14.2 0, 36 0, 36 3,
    14.2 3, 14.2 2, 14 2, 14 3, 0 3, 0 0))'''
regions.middle = "POLYGON ((15 0, 22 0, 22 3, 15 3, 15 0))"
lines.west = "LINESTRING (0 0, 0 3)"
lines.east = "LINESTRING (36 1, 36 2)"
[doors.east]
open = [[12, inf]]
[populations.wise]
people = { middle = 40 }
reaction_time = [0, 4]
walking_speed = "1.2 + y/10"
capacity = 1.3
exits = ["west", "east"]
[populations.blind]
inflow = { west = "t < 5" }
foresight = false
aversion = 0.1
walking_speed = 1.34
capacity = 1.3
exits = ["east"]
"""


@pytest.fixture(scope="module")
def hall(tmp_path_factory):
    file = tmp_path_factory.mktemp("hall") / "hall.toml"
    file.write_text(HALL)
    return file, fem_mfg.run(file, file.parent / "serial")


def test_two_ranks_give_the_same_fields_as_one(hall, two_ranks):
    file, serial = hall
    two_ranks.command("run", file, "-o", file.parent / "parallel")
    parallel = fem_mfg.load(file.parent / "parallel")
    assert parallel.summary["solver"]["ranks"] == 2
    assert parallel.summary["solver"]["history"] == pytest.approx(
        serial.summary["solver"]["history"]
    )
    for name in serial.populations:
        for field in ("density", "value", "velocity"):
            assert np.allclose(parallel.field(field, name), serial.field(field, name), atol=1e-9)


def test_regions_balance_and_drawn_people_follow_the_counts(hall):
    result = hall[1]
    counts = result.counts()
    assert counts.people + counts.left == pytest.approx(40 + counts.entered, abs=1e-9)
    assert counts.lines["west"] == pytest.approx(counts.exited["west"] - counts.entered, abs=1e-9)
    drawn = result.trajectories(count=450).counts(result.mesh, result.times)
    assert drawn.regions["middle"] / 10 == pytest.approx(counts.regions["middle"], abs=2.5)


def test_a_solve_that_runs_out_of_rounds_is_no_result_and_resumes(hall, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "PAUSE", 0)
    monkeypatch.setattr(checkpoint, "RARITY", 0)
    scenario, whole = fem_mfg.read(hall[0]), hall[1]
    assert whole.summary["solver"]["iterations"] > 3
    with pytest.raises(
        fem_mfg.NotConverged, match=r"After 3 rounds the gap is .*solver.max_rounds"
    ):
        fem_mfg.run(scenario.set({"solver.max_rounds": 3}), tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["solver"]["converged"] is False
    resumed = fem_mfg.run(scenario, tmp_path, resume=True)
    assert resumed.summary["solver"]["sweeps"] < whole.summary["solver"]["sweeps"]
    assert resumed.summary["solver"]["iterations"] == whole.summary["solver"]["iterations"]
    assert np.array_equal(resumed.field("density"), whole.field("density"))


ROOM = {"builtin": "rectangle", "bounds": [0, 0, 3, 2], "size": 1}
CROWD = {"initial_density": 1, "walking_speed": 1.34, "capacity": 1.3, "exits": ["right"]}
PLAIN = fem_mfg.Scenario(
    venue=ROOM, populations={"crowd": CROWD, "more": CROWD}, time={"horizon": 9}
)


def test_released_solver_keys_still_solve_with_a_note(solve):
    keys = {
        "method": "fixed-point",
        "tolerance": 1e-9,
        "max_iterations": 1,
        "damping": 0.5,
        "petsc": {"ksp_rtol": 0.1},
    }
    solver = solve(PLAIN.set({"solver": keys})).summary["solver"]
    assert solver["law"] == "least-time"
    assert all(f"solver.{key} has no effect" in solver["note"] for key in keys.keys() - {"method"})


@pytest.mark.parametrize(
    ("delay", "message"),
    [
        (-1, "at least 0"),
        ("30 s", "plain number"),
        ([9, 3], "from ≤ until"),
        ([1, 2, 3], "two numbers"),
        ({"lognormal": [30, 15]}, "sigma above 0 and up to 3"),
        ({"lognormal": [30, 0.5], "stage": 3}, "elsewhere"),
        ({"stage": [1]}, "reaction_time.stage: must be two numbers"),
        ({"stage": 3}, "no region 'stage'"),
    ],
)
def test_a_bad_reaction_time_is_explained(delay, message):
    with pytest.raises(fem_mfg.InputError, match=message):
        fem_mfg.check(PLAIN.set({"populations.crowd.reaction_time": delay}))


def test_thirty_populations_do_what_one_does(solve):
    crowd = CROWD | {"initial_density": 3}
    one = solve(fem_mfg.Scenario(venue=ROOM, populations={"all": crowd})).summary["total"]
    parts = {f"part_{k}": CROWD | {"initial_density": 0.1} for k in range(30)}
    many = solve(fem_mfg.Scenario(venue=ROOM, populations=parts)).summary["total"]
    assert many["clearance_time"] == pytest.approx(one["clearance_time"], rel=1e-3)
