"""Several populations, congestion, periodic venues and the planner, through whole runs."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fem_mfg

DEMOS = Path(__file__).parents[3] / "demos"
TINY = {"venue.size": 0.1, "time.steps": 8}


def demo(name, out):
    return runpy.run_path(str(DEMOS / f"{name}.py"))["main"](out, quick=True)


def read(name, changes):
    return fem_mfg.read(DEMOS / f"{name}.toml", changes)


@pytest.fixture(scope="module")
def two_targets(tmp_path_factory):
    return demo("two-targets", tmp_path_factory.mktemp("two-targets"))


def test_the_crowd_spreads_then_splits(two_targets):
    solver = two_targets.summary["solver"]
    energy = np.array(solver["energy"])
    assert np.all(np.diff(energy) < 0)
    assert energy[5] - energy[-1] < 0.02 * (energy[0] - energy[-1])
    assert solver["iterations"] < 40
    assert "note" not in solver

    assert two_targets.at("density", 0.5).max() < two_targets.at("density", 0).max() / 8
    one, between, other = two_targets.sample("density", [[0.5, 0.8], [0.65, 0.65], [0.8, 0.5]])
    assert one == pytest.approx(other, rel=0.15)
    assert between < one / 4


@pytest.mark.parametrize("field", ["density", "value", "velocity"])
def test_samples_are_continuous_across_the_seams(two_targets, field):
    along = np.linspace(0, 1, 23)
    for order in (slice(None), slice(None, None, -1)):
        first, *others = (
            two_targets.sample(field, np.column_stack([along * 0 + at, along])[:, order], 0.1)
            for at in (0, 1e-9, 1 - 1e-9, 1, -1e-9, 3)
        )
        assert np.ptp(first) > 0.01
        for other in others:
            assert other == pytest.approx(first, abs=1e-6)


def test_a_crowd_on_the_seams_moves_as_one_in_the_middle(tmp_path):
    points = np.random.default_rng(0).random((200, 2))
    found = []
    for shift in (0, 0.5):
        bump = f"exp(cos(2*pi*(x - {shift})) + cos(2*pi*(y - {shift})) - 2)"
        changes = {
            "venue.size": 0.05,
            "time": {"horizon": 0.2, "steps": 4},
            "populations.crowd.initial_density": bump,
            "populations.crowd.terminal_cost": f"0.02*sin(2*pi*(x - {shift}))",
            "solver": {},
        }
        result = fem_mfg.run(read("two-targets", changes), tmp_path)
        found.append([result.sample(f, points + shift, 0.1) for f in ("density", "velocity")])
    for on_seam, in_middle in zip(*found, strict=True):
        assert np.abs(on_seam - in_middle).max() < 0.1 * np.abs(in_middle).max()


def test_the_second_mover_gives_way(tmp_path):
    results = demo("give-way", tmp_path)
    for first, second in (("north", "east"), ("east", "north")):
        result = results[first]
        middle = result.mesh.interpolation(np.array([[0.5, 0.5]]))
        early, late = ((middle @ result.field("density", n).T).argmax() for n in (first, second))
        assert result.times[early] < 0.3 < 0.7 < result.times[late]
        assert result.summary["solver"]["exploitability"] < 1e-9
        assert "other equilibria may exist" in result.summary["solver"]["note"]
    assert Image.open(tmp_path / "picture.png").width > 500


def test_two_identical_halves_add_up_to_the_whole(tmp_path):
    whole = read("two-targets", TINY | {"solver": {"tolerance": 1e-9}})
    keys = whole.to_dict()["populations"]["crowd"]
    half = keys | {"initial_density": f"({keys['initial_density']})/2"}
    halves = {"a": half | {"running_cost": "2*m_b"}, "b": half | {"running_cost": "2*m_a"}}
    one = fem_mfg.run(whole, tmp_path / "whole")
    two = fem_mfg.run(whole.set({"populations": halves}), tmp_path / "halves")
    assert np.abs(two.field("density") - one.field("density")).max() < 1e-7
    # The limiter's threshold of a vacuum, 10⁻⁶ people/m², is not halved.
    assert np.abs(two.field("velocity", "b") - one.field("velocity")).max() < 1e-6


def test_opposing_crowds_pass_the_pillar_on_their_own_sides(tmp_path):
    result = demo("counterflow", tmp_path)
    east, west = (result.counts(name).lines for name in ("east", "west"))
    assert east["south"][-1] > 3 * abs(east["north"][-1])
    assert -west["north"][-1] > 3 * abs(west["south"][-1])


def test_congestion_converges_where_the_venue_is_empty(tmp_path):
    # The effort is √(m_east + m_west), written so as to share the demo's compiled forms.
    changes = {"venue.size": 0.5, "time.steps": 10}
    for name in ("east", "west"):
        changes[f"populations.{name}.effort"] = "(0 + 1*(m_east + m_west))**0.5"
        changes[f"populations.{name}.running_cost"] = "0.1*m_" + {"east": "west"}.get(name, "east")
    result = fem_mfg.run(read("counterflow", changes), tmp_path)
    assert result.at("density", 0).min() == 0
    assert result.summary["solver"]["iterations"] < 25
    assert result.summary["solver"]["exploitability"] < 1e-6
    for group in result.summary["populations"].values():
        assert group["min_density"] >= 0
        assert group["people_end"] == pytest.approx(group["people_start"], rel=1e-9)


def test_a_planner_gets_people_off_and_on_more_cheaply(tmp_path):
    result = demo("alighting", tmp_path)
    planner, optimum = result.summary["planner"], fem_mfg.load(tmp_path / "planner")
    for one, key in ((result, "equilibrium_cost"), (optimum, "planner_cost")):
        costs = [group["cost"] for group in one.summary["populations"].values()]
        assert sum(costs) == pytest.approx(planner[key])
    assert planner["difference"] > 0.01 * planner["planner_cost"]
    assert planner["ratio"] == pytest.approx(1 + planner["difference"] / planner["planner_cost"])
    # People would leave the planner's way, if they were free to.
    assert optimum.summary["solver"]["exploitability"] > 0.01


def test_the_planner_gains_nothing_where_nobody_minds_anybody(tmp_path):
    changes = TINY | {"solver": {"planner": True}, "populations.east.terminal_cost": "-sin(pi*x)"}
    for name, other in (("east", "north"), ("north", "east")):
        changes[f"populations.{name}.aversion"] = 0
        changes[f"populations.{name}.running_cost"] = f"0*m_{other}"
    planner = fem_mfg.run(read("give-way", changes), tmp_path).summary["planner"]
    assert 0 <= planner["difference"] < 1e-8
    assert planner["ratio"] is None  # a cost is negative


@pytest.mark.parametrize(
    ("name", "method", "reason"),
    [
        ("counterflow", "descent", "the effort depends on density"),
        ("two-targets", "alternating", "needs two populations"),
    ],
)
def test_a_method_that_does_not_apply_is_refused(tmp_path, name, method, reason):
    scenario = read(name, {"venue.size": 0.5, "solver": {"method": method}})
    with pytest.raises(fem_mfg.InputError, match=f'{reason}.*use method = "newton"') as refusal:
        fem_mfg.run(scenario, tmp_path)
    assert refusal.value.key == "solver.method"


ON_RANKS = """
import sys, fem_mfg
changes = {"venue.size": 0.1, "time.steps": 8, "populations.east.running_cost": "1*m_north",
           "populations.north.running_cost": "1*m_east"}
for method in ("descent", "alternating"):
    solver = {"method": method, "tolerance": 1e-5, "planner": method == "descent"}
    fem_mfg.run(fem_mfg.read(sys.argv[1], changes | {"solver": solver}), f"{sys.argv[2]}/{method}")
"""


def test_two_ranks_give_the_same_answers(tmp_path, two_ranks, monkeypatch):
    monkeypatch.setattr("sys.argv", ["", DEMOS / "give-way.toml", tmp_path / "1"])
    exec(ON_RANKS, {})
    two_ranks.script(ON_RANKS, DEMOS / "give-way.toml", tmp_path / "2")
    for name in ("descent", "descent/planner", "alternating"):
        one, two = (fem_mfg.load(tmp_path / ranks / name) for ranks in "12")
        assert two.summary["solver"]["ranks"] == 2
        assert np.abs(one.field("density") - two.field("density")).max() < 1e-4
    one, two = (fem_mfg.load(tmp_path / ranks / "descent").summary for ranks in "12")
    assert two["solver"]["energy"][:10] == pytest.approx(one["solver"]["energy"][:10], rel=1e-5)
    assert two["planner"] == pytest.approx(one["planner"], rel=1e-3)
