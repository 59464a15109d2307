"""Presets, speeds that vary, and what people know, against hand calculations."""

import numpy as np
import pytest
from shapely import LineString, box

import fem_mfg
from fem_mfg.models.evacuation import law
from fem_mfg.models.evacuation.discretisation.classes import Classes, gauss_rule
from fem_mfg.scenario.distributions import Distribution
from fem_mfg.scenario.presets import PRESETS


def across(x, low=0, high=2):
    return LineString([(x, low), (x, high)])


def corridor(start, **lines):
    """It is 20 m long, with the exit `near` at 0 and `far` at its other end."""
    lines = {"near": across(0), "far": across(20)} | lines
    return {
        "plan": box(0, 0, 20, 2),
        "regions": {"start": box(start - 0.5, 0, start + 0.5, 2)},
        "lines": lines,
    }


ONE = {"people": {"start": 1}, "exits": ["near", "far"]}
ROOM = box(-6, -3, 0, 3)


def test_gauss_rule_has_the_first_moments_of_its_samples():
    samples = 1 / Distribution(normal=[1.34, 0.26]).speeds()
    nodes, weights = gauss_rule(samples, 4)
    for power in range(8):
        assert weights @ nodes**power == pytest.approx(np.mean(samples**power), rel=1e-9)


def test_those_who_know_a_rarer_way_know_the_commoner_ones():
    crowd = ONE | {"preset": "calm", "knows": {"a": 0.6, "b": 0.25, "c": 0.25, "d": 0, "e": 1}}
    classes = Classes(fem_mfg.Scenario(venue=corridor(5), populations={"crowd": crowd}))
    shares = {
        "".join(sorted(one.unknown)): s for one, s in zip(classes, classes.shares, strict=True)
    }
    assert shares == pytest.approx({"abcd": 0.4, "bcd": 0.35, "d": 0.25})


def test_the_slow_tail_sets_the_clearance_time_of_one_population(solve):
    speeds = {"normal": [1.3, 0.25]}
    crowd = {"people": {"start": 30}, "exits": ["far"], "walking_speed": speeds, "capacity": 3.9}
    venue = {"plan": box(0, 0, 40, 30), "regions": {"start": box(0, 0, 1, 30)}, "size": 0.8}
    result = solve(venue=venue | {"lines": {"far": across(40, 0, 30)}}, crowd=crowd)
    times, total = 39.5 / Distribution(**speeds).speeds(), result.summary["total"]
    assert result.populations == ("crowd",)
    assert total["mean_exit_time"] == pytest.approx(times.mean(), rel=0.03)
    # The mesh spreads each walk as well, so the last person is late and never early.
    assert 0.97 < total["clearance_time"] / np.quantile(times, 1 - 0.5 / 30) < 1.15
    counts = result.counts()
    assert counts.people + counts.left == pytest.approx(30, rel=1e-9)


def test_a_queue_with_a_spread_of_speeds_starts_from_one_speed_and_keeps_to_the_capacity(solve):
    lines = {"near": across(0, -0.5, 0.5), "far": across(-6, -0.5, 0.5)}
    venue = {"plan": ROOM, "regions": {"start": box(-3, -3, 0, 3)}, "lines": lines}
    crowd = ONE | {"people": {"start": 60}, "walking_speed": {"uniform": [0.9, 1.6]}}
    summary = solve(venue=venue, crowd=crowd).summary
    assert 59.5 / 2.6 < summary["total"]["clearance_time"] < 59.5 / 2.6 + 6
    assert summary["total"]["exited"]["far"] > 22


@pytest.mark.parametrize("foresight", [True, False])
@pytest.mark.parametrize(("metres", "way", "walk"), [(8, "near", 5), (12, "far", 15)])
def test_an_exit_is_shunned_if_it_costs_more_than_the_detour(solve, metres, way, walk, foresight):
    crowd = ONE | {"exit_cost": {"near": 1.34 * metres}, "foresight": foresight}
    summary = solve(venue=corridor(5), crowd=crowd).summary
    assert summary["total"]["exited"][way] > 0.9
    assert summary["total"]["cost"] == pytest.approx(
        1.34 * (walk + metres * (way == "near")), rel=0.04
    )
    assert foresight or summary["solver"]["gap"] < 0.02, "a lone walker gains nothing by foresight"


@pytest.mark.parametrize("name", ["near", "inner"])
def test_only_those_who_know_an_exit_or_a_door_take_it(solve, name):
    venue, crowd = corridor(5, inner=across(2)), ONE | {"knows": {name: 0.3}}
    total = solve(venue=venue, crowd=crowd).summary["total"]
    assert total["exited"] == pytest.approx({"near": 0.3, "far": 0.7}, abs=0.002)
    assert total["mean_exit_time"] == pytest.approx((0.3 * 5 + 0.7 * 15) / 1.34, rel=0.03)


def test_an_unknown_exit_is_unknown_under_the_name_of_its_group_too(solve):
    venue = corridor(5, both=across(0) | across(20))
    result = solve(venue=venue, crowd=ONE | {"exits": ["both"], "knows": {"near": 0}})
    assert result.summary["total"]["mean_exit_time"] == pytest.approx(15 / 1.34, rel=0.03)


@pytest.mark.parametrize("foresight", [True, False])
@pytest.mark.parametrize(("within", "walk"), [(0, 26), (3, 20), (None, 14)])
def test_a_locked_door_is_found_from_the_distance_given(solve, within, walk, foresight):
    doors = {"near": {"open": [], "discovered_within": within}}
    summary = solve(venue=corridor(6), doors=doors, crowd=ONE | {"foresight": foresight}).summary
    assert summary["total"]["exited"]["near"] == 0
    # People find out at a node, and these are half a metre apart.
    assert summary["total"]["mean_exit_time"] * 1.34 == pytest.approx(walk, abs=1)
    assert foresight or summary["solver"]["gap"] < 0.02, "a lone walker gains nothing by foresight"


def test_two_locked_doors_are_found_one_after_the_other(solve):
    venue = corridor(4, side=LineString([(7, 2), (9, 2)]))
    doors = {name: {"open": [], "discovered_within": 1} for name in ("near", "side")}
    crowd = ONE | {"people": {"start": 1}, "exits": ["near", "side", "far"]}
    venue["regions"]["start"] = box(1.5, 0, 2.5, 2)
    total = solve(venue=venue, doors=doors, crowd=crowd).summary["total"]
    assert total["exited"]["far"] == pytest.approx(1, abs=1e-3)
    assert 20 < total["mean_exit_time"] * 1.34 < 22


@pytest.mark.parametrize(
    "door", [{"open": []}, {"open": [], "discovered_within": 2}, {"open": [[0, 1]]}]
)
def test_people_whose_known_exits_are_lost_look_for_another(solve, door):
    crowd = ONE | {"knows": {"far": 0.1}}
    summary = solve(venue=corridor(6), doors={"near": door}, crowd=crowd).summary
    assert summary["total"]["exited"]["far"] == pytest.approx(1, abs=1e-3)
    assert not summary["shut_in"]
    assert not summary["warnings"]


def test_a_forbidden_way_stays_forbidden_and_is_named(solve):
    crowd = ONE | {"knows": {"inner": 0}}
    summary = solve(
        venue=corridor(6, inner=across(9)), doors={"near": {"open": []}}, crowd=crowd
    ).summary
    assert summary["total"]["shut_in"] == pytest.approx(1)
    assert "knows forbids 'inner'" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("length", "doors", "carried"), [(0, 2.0, 2.0), (0.3, 2.0, 2.0), (0.3, 1.0, 1.0), (5, 2.0, 1.3)]
)
def test_a_doorway_has_its_own_capacity_and_a_corridor_does_not(solve, length, doors, carried):
    beyond = [box(0, -0.5, length, 0.5), box(length, -3, length + 2, 3)] if length else []
    plan, out = ROOM, across(length + 2, -3, 3) if length else across(0, -0.5, 0.5)
    for part in beyond:
        plan |= part
    venue = {"plan": plan, "regions": {"room": ROOM}, "lines": {"out": out}}
    crowd = {"people": {"room": 70}, "exits": ["out"], "door_capacity": doors}
    flow = solve(venue=venue, crowd=crowd).summary["total"]["exit_flow"]
    assert 0.95 * carried < flow < 1.01 * carried


def test_a_design_crowd_is_no_faster_than_the_curve_of_the_sfpe():
    speed, capacity, _, critical, jam = PRESETS["design"].values()
    density = np.linspace(0.01, 3.7, 200)
    slope = 1 / (jam - law.critical_density(capacity / speed, jam, critical))
    ours = law.speed(density, speed, capacity) * law.supply(density, jam, slope)
    assert (ours / np.minimum(1.19, 1.4 * (1 - 0.266 * density))).max() < 1


def test_a_table_of_reaction_times_must_cover_everybody(solve):
    venue = corridor(5)
    venue["regions"]["other"] = box(10, 0, 12, 2)
    crowd = ONE | {"people": {"start": 1, "other": 1}, "reaction_time": {"start": 5}}
    with pytest.raises(fem_mfg.InputError, match=r"reaction_time: leaves out .* in 'other'; add"):
        solve(venue=venue, crowd=crowd)
    total = solve(venue=venue, crowd=crowd | ONE).summary["total"]
    assert total["mean_exit_time"] == pytest.approx(5 + 5 / 1.34, rel=0.03)


def test_too_many_classes_are_refused(solve):
    lines = {f"door {k}": across(10 + k) for k in range(8)}
    doors = {name: {"open": [], "discovered_within": 1} for name in lines}
    with pytest.raises(fem_mfg.InputError, match="limit is 128 classes"):
        solve(venue=corridor(5, **lines), doors=doors, crowd=ONE)
