"""Games that are right by default, say when they are not, and converge only when they do."""

import math

import numpy as np
import pytest
from shaken import shaken

import fem_mfg
from fem_mfg.api.run import solve_into
from fem_mfg.cli import main

#: A bell of people that walks toward a quadratic target. With no other cost it stays a bell.
BELL = """
[venue]
builtin = "rectangle"
bounds = [-3, -2, 3, 2]
[time]
horizon = 1
[populations.crowd]
noise = 0.3
terminal_cost = "0.5*((x - 1)^2 + y^2)"
initial_density = "exp(-((x + 0.6)^2 + y^2)/0.08)/(0.08*pi)"
"""
NEAR = np.random.default_rng(0).normal((0, 0), 0.4, (2000, 2)).clip(-1.9, 1.9)


def bell(time):
    shrunk = 1 - time / 2
    variance = 0.04 * shrunk**2 + 0.3**2 * time * shrunk
    squares = ((NEAR - [1 - 1.6 * shrunk, 0]) ** 2).sum(axis=1)
    return np.exp(-squares / (2 * variance)) / (2 * np.pi * variance)


def true_error(result):
    gaps = [abs(result.sample("density", NEAR, t) - bell(t)).max() for t in np.linspace(0.1, 1, 19)]
    return max(gaps) / bell(0).max()


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "bell.toml").write_text(BELL)
    return path


def test_the_default_refines_where_the_people_are_until_it_is_within_5_percent(file, tmp_path):
    result = fem_mfg.run(file, tmp_path / "out")
    solver, mesh = result.summary["solver"], result.mesh
    assert true_error(result) / 2 < solver["error_estimate"] <= 0.05
    assert true_error(result) < 0.05
    assert solver["error_limit"] is None and not result.summary["warnings"]
    distances = np.hypot(*mesh.points.T)
    assert mesh.node_areas[distances < 0.3].mean() < mesh.node_areas[distances > 2].mean() / 4


@pytest.mark.parametrize(
    ("change", "limit", "remedy"),
    [
        ("venue.size=0.25", "mesh", "venue.size"),
        ("time.steps=2", "steps", "time.steps"),
        ("solver.budget=31000", "budget", "solver.budget"),
    ],
)
def test_the_first_line_says_what_kept_the_answer_from_its_target(
    file, tmp_path, capsys, change, limit, remedy
):
    assert main(["run", str(file), "-o", str(tmp_path / "out"), "--set", change]) == 0
    first = capsys.readouterr().out.splitlines()[0]
    assert "less accurate than its target" in first and remedy in first
    result = fem_mfg.load(tmp_path / "out")
    assert result.summary["solver"]["error_limit"] == limit
    assert result.summary["solver"]["error_estimate"] > max(0.05, true_error(result) / 2)
    assert limit != "steps" or len(result.times) == 3


def test_an_accuracy_beyond_the_budget_gives_no_result(file, tmp_path):
    scenario = fem_mfg.read(file, {"solver.accuracy": 1e-3, "solver.budget": 31_000})
    with pytest.raises(fem_mfg.NotConverged, match=r"estimated error is 0\.\d+.*solver.budget"):
        fem_mfg.run(scenario, tmp_path / "out")


def test_two_ranks_refine_as_one_does(file, two_ranks, tmp_path):
    one = fem_mfg.run(file, tmp_path / "one")
    two_ranks.command("run", file, "-o", tmp_path / "two")
    two = fem_mfg.load(tmp_path / "two")
    assert two.times == pytest.approx(one.times)
    assert two.field("density") == pytest.approx(one.field("density"), abs=1e-4)


def strip(time, **population):
    venue = {"builtin": "rectangle", "bounds": [0, 0, 1, 0.5], "size": 0.2}
    population = {"noise": 0.3, "initial_density": 1} | population
    return fem_mfg.Scenario(venue=venue, time=time, populations={"crowd": population})


@pytest.mark.parametrize(("discount", "horizon"), [(6, 300), (0.5, 4), (1e-9, 4)])
def test_a_constant_cost_is_discounted_exactly_on_any_steps(tmp_path, discount, horizon):
    time = {"horizon": horizon, "steps": 3}
    result = fem_mfg.run(strip(time, discount=discount, running_cost=1), tmp_path)
    expected = -np.expm1(-discount * (horizon - result.times)) / discount
    assert (
        pytest.approx(expected * np.ones((len(result.mesh.points), 1)), abs=1e-5)
        == result.field("value").T
    )


def test_an_even_stream_with_next_to_no_noise_is_even_on_an_irregular_mesh(tmp_path):
    population = {"noise": 0.01, "running_cost": 0.5, "inflow": {"2": 1}, "exits": ["1"]}
    scenario = fem_mfg.Scenario(
        venue=shaken(20), time={"steady": True}, populations={"a": population}
    )
    result = fem_mfg.run(scenario, tmp_path)
    inside = np.random.default_rng(0).uniform((0.3, 0), (0.8, 1), (200, 2))
    assert result.sample("density", inside) == pytest.approx(1, abs=0.01)
    assert result.sample("value", inside) == pytest.approx(inside[:, 0], abs=1e-3)
    assert 0 < result.summary["solver"]["error_estimate"] < 0.2


def test_people_who_are_drawn_into_a_wall_slide_along_it(tmp_path):
    # Along the wall y = 0 only the slope in x can be had, and it gains 1/2 a second.
    scenario = strip({"horizon": 0.5, "steps": 10}, noise=0.02, terminal_cost="-x + 0.3*y")
    scenario = scenario.set({"venue.bounds": [0, 0, 2, 0.5], "venue.size": 0.05})
    along = np.column_stack([np.linspace(0.2, 1, 9), np.zeros(9)])
    values = fem_mfg.run(scenario, tmp_path).sample("value", along, time=0)
    assert values == pytest.approx(-along[:, 0] - 0.25, abs=0.008)  # through the wall, 0.0225 less


def test_a_steep_cost_leaves_no_hollow_in_the_value_beside_it(tmp_path):
    # Nothing costs less than 0, and on the left, where nothing else does, nothing is to be gained.
    scenario = strip({"horizon": 2, "steps": 10}, noise=0.1, running_cost="200*(x > 0.7)")
    result = fem_mfg.run(scenario.set({"venue.size": 0.05}), tmp_path)
    assert result.field("value").min() > -1e-3
    assert result.field("value").max() > 1


def test_a_door_moves_between_steps_and_no_value_undershoots(tmp_path):
    scenario = strip({"horizon": 3}, exits=["right"], terminal_cost=5)
    result = fem_mfg.run(scenario.set({"doors.right.open": [[0.7, 1.3]]}), tmp_path)
    assert {0.7, 1.3} <= set(result.times)
    left = result.counts().left
    assert left[result.times <= 0.7].max() == 0 and np.ptp(left[result.times >= 1.3]) == 0
    assert result.field("value").min() > -0.01


def test_a_solver_that_computes_no_norm_is_not_taken_at_its_word(tmp_path):
    scenario = strip({"horizon": 1, "steps": 4}, aversion=2, terminal_cost="3*x*x")
    options = {"solver.petsc": {"snes_type": "ksponly"}, "solver.max_iterations": 1}
    with pytest.raises(fem_mfg.NotConverged, match="at a residual of"):
        fem_mfg.run(scenario.set(options), tmp_path)


def test_a_guess_at_which_a_cost_is_no_number_is_given_up(tmp_path):
    def jammed(jam):
        cost = f"-0.5*log(1 - m/{jam})"
        return strip({"horizon": 1, "steps": 8}, running_cost=cost, terminal_cost="x")

    loose = fem_mfg.run(jammed(30), tmp_path / "loose")
    assert loose.summary["total"]["max_density"] > 2
    warm = solve_into(jammed(2), tmp_path / "warm", guess=loose).summary
    cold = fem_mfg.run(jammed(2), tmp_path / "cold").summary
    assert math.isclose(warm["total"]["cost"], cold["total"]["cost"], rel_tol=1e-5)
