"""Metro boarding and a walk to an exit, from the scenario to the result."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
import ufl

import fem_mfg
from fem_mfg.cli import main

METRO = Path(__file__).parents[3] / "demos" / "metro.toml"
COARSE = {"venue.size": 0.6, "time.steps": 16}
MILD = {
    "populations.riders.terminal_cost.platform": 0.3,
    "populations.riders.terminal_cost.coach": "0.01*m",
    "populations.riders.running_cost": "(m/20)^4",
    "time.horizon": 2,
}
FLAGS = [part for key, value in COARSE.items() for part in ("--set", f"{key}={value}")]


def metro(changes=()):
    return fem_mfg.read(METRO).set(COARSE | dict(changes))


def gap(first, second, field="density"):
    name = next(iter(first.summary["populations"]))
    return abs(first.field(field, name) - second.field(field, name)).max()


@pytest.fixture(scope="module")
def boarding(tmp_path_factory):
    return fem_mfg.run(metro(), tmp_path_factory.mktemp("metro"))


def test_the_demo_shows_a_late_rush_a_gap_and_people_who_stay(tmp_path):
    runpy.run_path(str(METRO.with_suffix(".py")))["main"](tmp_path, quick=True)
    result = fem_mfg.load(tmp_path)
    toward_door = np.column_stack([np.full(36, 6.0), np.linspace(-3.8, -0.3, 36)])
    density = result.sample("density", toward_door, time=7.2)
    assert density[-1] > 2 and density[0] > 1.2 and density.min() < 0.8
    early, late = (result.sample("velocity", [[6.0, -0.2]], time)[0, 1] for time in (1.0, 7.2))
    assert late > 0.5 and late > 3 * early
    riders = result.summary["populations"]["riders"]
    assert 30 < riders["regions"]["platform"]["people_end"] < 55
    assert riders["max_density"] < 7
    assert (tmp_path / "picture.png").exists()


def test_every_run_carries_its_evidence(boarding):
    solver = boarding.summary["solver"]
    assert solver["residual"] == solver["history"][-1]
    assert 0 <= solver["exploitability"] < 1e-8
    assert "note" not in solver


def test_anderson_s_fixed_point_finds_newton_s_equilibrium(boarding, tmp_path):
    other = fem_mfg.run(metro({"solver.method": "fixed-point"}), tmp_path)
    assert gap(boarding, other) < 1e-3
    assert gap(boarding, other, "value") < 1e-3


def test_the_fixed_point_converges_where_the_limiters_would_keep_it_from_settling(tmp_path):
    rush = {"venue.size": 0.3, "time.steps": 10}
    asked = {"solver.method": "fixed-point", "solver.max_iterations": 140}
    found = fem_mfg.run(metro(rush | asked), tmp_path / "fixed")
    assert "note" not in found.summary["solver"]
    assert gap(found, fem_mfg.run(metro(rush), tmp_path / "newton")) < 1e-3


def test_the_fixed_points_options_for_petsc_do_not_reach_newtons_method(tmp_path, caplog):
    asked = {"solver.method": "fixed-point", "solver.petsc": {"snes_anderson_beta": 0.5}}
    usual = fem_mfg.run(metro(MILD | asked | {"solver.petsc": None}), tmp_path / "usual")
    bolder = fem_mfg.run(metro(MILD | asked), tmp_path / "bolder")
    assert bolder.summary["solver"]["iterations"] < usual.summary["solver"]["iterations"]
    assert "did not use" not in caplog.text


def test_the_damped_fixed_point_solves_a_mild_game(tmp_path):
    mild = metro(MILD)
    damped = fem_mfg.run(
        mild.set({"solver.method": "fixed-point", "solver.damping": 0.3}), tmp_path
    )
    history = damped.summary["solver"]["history"]
    # The residual rises once, where Newton's method takes up the second-order scheme.
    assert np.count_nonzero(np.diff(history) >= 0) <= 1
    assert gap(damped, fem_mfg.run(mild, tmp_path / "newton")) < 1e-4


def test_two_ranks_agree_with_one(boarding, two_ranks, tmp_path):
    two_ranks.command("run", METRO, "-o", tmp_path, *FLAGS)
    shared = fem_mfg.load(tmp_path)
    for field in ("density", "value", "velocity"):
        assert gap(boarding, shared, field) < 1e-5
    doors = [result.counts("riders").lines["door_2"] for result in (boarding, shared)]
    assert doors[0] == pytest.approx(doors[1], abs=1e-5)


@pytest.mark.parametrize("solver", [{"solver.method": "fixed-point"}, {"solver.accuracy": 0.2}])
def test_the_other_ways_to_solve_run_on_two_ranks(two_ranks, tmp_path, solver):
    flags = [f"--set={key}={json.dumps(value)}" for key, value in (MILD | solver).items()]
    alone = fem_mfg.run(metro(MILD | solver), tmp_path / "one")
    two_ranks.command("run", METRO, "-o", tmp_path / "two", *FLAGS, *flags)
    assert gap(alone, fem_mfg.load(tmp_path / "two")) < 1e-4


def test_the_doors_count_everybody_who_boards(boarding):
    counts = boarding.counts("riders")
    boarded = counts.regions["coach"] - counts.regions["coach"][0]
    assert sum(counts.lines.values()) == pytest.approx(boarded, abs=1e-9)


def test_survey_coordinates_change_nothing(tmp_path):
    def hall(x, y):
        venue = {"builtin": "rectangle", "bounds": [x, y, x + 4, y + 2], "size": 0.4}
        population = {"noise": 0.4, "aversion": 0.2, "initial_density": 1}
        population["terminal_cost"] = f"(x - {x})*(1 + m/10)"
        return fem_mfg.Scenario(
            venue=venue, time={"horizon": 2, "steps": 8}, populations={"crowd": population}
        )

    near, far = (fem_mfg.run(hall(*at), tmp_path / str(at[0])) for at in [(0, 0), (32e6, 5e6)])
    points = np.array([[0.5, 1.0], [2.0, 0.5], [3.5, 1.5]])
    expected = near.sample("value", points, 0.0)
    assert far.sample("value", points + np.array([32e6, 5e6]), 0.0) == pytest.approx(
        expected, rel=0.01
    )


def test_the_mean_time_to_an_absorbing_exit_is_the_closed_form(tmp_path):
    length, start, speed, noise = 12.0, 1.0, 1.2, 0.5
    population = fem_mfg.Population(
        noise=noise, walking_speed=speed, exits=["right"], initial_density="exp(-30*(x-1)^2)"
    )
    scenario = fem_mfg.Scenario(
        venue=fem_mfg.Venue(builtin="rectangle", bounds=[0, 0, length, 0.4], size=0.1),
        time=fem_mfg.Time(horizon=20, steps=100),
        populations={"crowd": population},
    )
    result = fem_mfg.run(scenario, tmp_path)
    k = speed / noise**2
    expected = (length * np.tanh(k * length) - start * np.tanh(k * start)) / speed
    found = result.summary["populations"]["crowd"]
    assert found["mean_exit_time"] == pytest.approx(expected, rel=0.02)
    assert found["exited"]["right"] + found["people_end"] == pytest.approx(
        found["people_start"], rel=1e-11
    )
    # Left out, the terminal cost is that of walking on, so the horizon changes nobody's pace.
    assert result.sample("velocity", [[6.0, 0.2]], 19.0)[0] == pytest.approx([speed, 0], abs=0.05)


def test_an_unconverged_run_is_marked_and_spares_the_earlier_result(capsys, tmp_path):
    fem_mfg.run(metro(), tmp_path)
    before = (tmp_path / "summary.json").read_text()
    assert main(["run", str(METRO), f"-o{tmp_path}", *FLAGS, "--set=solver.max_iterations=2"]) == 3
    said = capsys.readouterr().err
    assert "after 2 iterations" in said and "Traceback" not in said
    assert (tmp_path / "summary.json").read_text() == before
    attempt = json.loads((tmp_path / "unconverged" / "summary.json").read_text())
    assert attempt["solver"]["converged"] is False


@pytest.mark.parametrize(
    ("key", "field", "cause"),
    [
        ("initial_density", "x - 1", "non-negative"),
        ("initial_density", {"coach": "1/x"}, "is inf at x = 0"),
        ("terminal_cost", "log(y)", "finite"),
        ("running_cost", "m*sqrt(t - 9)", "finite"),
        ("effort", "m - 1", "positive"),
        ("terminal_cost", lambda y: ufl.ln(y), "finite"),
        ("terminal_cost", lambda y: np.log(y), "UFL"),
    ],
)
def test_a_field_that_is_unusable_on_the_mesh_is_refused(tmp_path, key, field, cause):
    with pytest.raises(fem_mfg.InputError, match=rf"metro.toml: populations.riders.{key}.*{cause}"):
        fem_mfg.run(metro({f"populations.riders.{key}": field}), tmp_path)


def test_petsc_options_reach_the_solver(boarding, tmp_path):
    closely = fem_mfg.run(metro({"solver.petsc": {"ksp_rtol": 1e-9, "ksp_rtoll": 1}}), tmp_path)
    assert closely.summary["solver"]["sweeps"] > 1.5 * boarding.summary["solver"]["sweeps"]
    assert closely.summary["warnings"][0] == "solver.petsc: PETSc did not use 'ksp_rtoll'"
    with pytest.raises(fem_mfg.InputError, match=r"solver\.petsc.*nonesuch"):
        fem_mfg.run(metro({"solver.petsc": {"ksp_type": "nonesuch"}}), tmp_path)
