"""Queues in an evacuation; and stairs, inflows and doors both there and in a game."""

import numpy as np
import pytest
from shapely import LineString, box, union_all

import fem_mfg

in_a_game = pytest.mark.parametrize("solve", ["game"], indirect=True)
in_both = pytest.mark.parametrize("solve", ["evacuation", "game"], indirect=True)


@pytest.fixture
def solve(request, tmp_path):
    """Run an evacuation, or the game that is left of it without its capacity."""
    folders = (tmp_path / str(k) for k in range(100))
    is_game = getattr(request, "param", None) == "game"
    changes = {"populations.crowd.capacity": None} if is_game else {}
    return lambda scenario: fem_mfg.run(scenario.set(changes), next(folders))


def across(x, low=0, high=2):
    """A line whose count is positive toward +x."""
    return LineString([(x, high), (x, low)])


def plain(plan, start, people, lines, size=0.5, horizon=None, **keys):
    keys = {"walking_speed": 1.34, "capacity": 1.3, "exits": list(lines)} | keys
    return fem_mfg.Scenario(
        venue=fem_mfg.Venue(plan=plan, regions={"start": start}, lines=lines, size=size),
        time=fem_mfg.Time(horizon=horizon, steps=25),
        populations={"crowd": fem_mfg.Population(people={"start": people}, **keys)},
    )


def room(width=1.0, people=50, **keys):
    floor = box(0, 0, 5, 4)
    return plain(floor, floor, people, {"door": across(5, 1, 1 + width)}, **keys)


def corridor(inflow, horizon, doors, exits=("east",), capacity=1.0):
    """Like the station demo, this has stairs, an inflow and an inner door."""
    regions = {"start": box(2, 0, 4, 2), "stairs": box(6, 0, 10, 2), "lift": box(13.6, 0, 14, 0.4)}
    lines = {"west": across(0), "gate": across(5), "east": across(14)}
    crowd = fem_mfg.Population(
        inflow={"start": inflow},
        walking_speed={"stairs": 0.5, "elsewhere": 1.25},
        capacity={"stairs": capacity, "elsewhere": 1.3},
        exits=exits,
    )
    return fem_mfg.Scenario(
        venue=fem_mfg.Venue(plan=box(0, 0, 14, 2), regions=regions, lines=lines, size=0.5),
        time=fem_mfg.Time(horizon=horizon, steps=30),
        populations={"crowd": crowd},
        doors={name: {"open": spans} for name, spans in ({"gate": [[0, "inf"]]} | doors).items()},
    )


def by(counts, series, time):
    return np.interp(time, counts.times, series)


@pytest.mark.parametrize(("width", "capacity"), [(0.8, 1.3), (1.5, 0.9)])
def test_an_exit_carries_capacity_times_width_and_never_more(solve, width, capacity):
    result = solve(room(width, capacity=capacity))
    assert result.summary["total"]["exit_flow"] > 0.95 * capacity * width
    assert result.counts().flow("door").max() <= capacity * width * (1 + 1e-6)


@pytest.mark.parametrize(("width", "length"), [(0.7, 0.2), (1.2, 2.0)])
def test_an_inner_bottleneck_carries_capacity_times_width(solve, width, length):
    start, beyond = box(-4, -2, 0, 2), box(length, -2, length + 2, 2)
    plan = union_all([start, box(0, -width / 2, length, width / 2), beyond])
    result = solve(plain(plan, start, 45 * width, {"out": across(length + 2, -2, 2)}, size=None))
    assert result.summary["total"]["exit_flow"] == pytest.approx(1.3 * width, rel=0.15)


def test_the_horizon_allows_for_an_inner_bottleneck(solve):
    start = box(-4, -2, 0, 2)
    plan = union_all([start, box(0, -0.5, 1, 0.5), box(1, -4, 2, 4)])
    summary = solve(plain(plan, start, 50, {"out": across(2, -4, 4)})).summary
    assert 33 < summary["total"]["clearance_time"] < summary["time"]["horizon"] < 100
    assert not [warning for warning in summary["warnings"] if "time.steps" not in warning]


def test_a_horizon_that_ends_too_soon_gives_a_warning_and_no_clearance_time(solve):
    summary = solve(room(horizon=20)).summary
    assert summary["total"]["clearance_time"] is None
    assert summary["total"]["people_end"] > 50 - 20 * 1.3
    assert any("time.horizon" in warning for warning in summary["warnings"])


@in_a_game
@pytest.mark.parametrize(("discount", "strands"), [(0.0, False), (0.05, False), (0.2, True)])
def test_a_discount_slows_a_walker_by_its_product_with_the_distance(solve, discount, strands):
    plan = box(0, 0, 12, 1)
    result = solve(plain(plan, plan, 0.1, {"end": across(12, 0, 1)}, 0.25, 12, discount=discount))
    speed = result.sample("velocity", [[8.0, 0.5]], time=0)[0, 0]
    assert speed == pytest.approx(1.34 - discount * 4, abs=0.03 + discount)
    assert any("strands" in warning for warning in result.summary["warnings"]) == strands


@pytest.mark.parametrize("discount", [0.0, 0.05, 0.5])
def test_a_discount_lowers_the_value_and_slows_nobody(solve, discount):
    plan = box(0, 0, 12, 1)
    result = solve(plain(plan, plan, 0.1, {"end": across(12, 0, 1)}, 0.1, 12, discount=discount))
    assert result.sample("velocity", [[2.0, 0.5]], time=0)[0] == pytest.approx([1.34, 0], abs=0.03)
    walk = 4 / 1.34
    seconds = -np.expm1(-discount * walk) / discount if discount else walk
    value = result.sample("value", [[8.0, 0.5]], time=0)
    # A node's value includes the walk across its whole cell, which begins half an edge earlier.
    assert value == pytest.approx(1.34**2 * seconds, rel=0.04)


@in_both
def test_stairs_are_walked_at_their_own_speed(solve):
    summary = solve(corridor("0.1*(t < 1)", 30, {})).summary["total"]
    assert summary["mean_exit_time"] == pytest.approx(0.5 + 7 / 1.25 + 4 / 0.5, rel=0.04)


@in_both
def test_a_metre_of_stairs_costs_as_much_more_as_it_takes_longer(solve):
    result = solve(corridor("0.1*(t < 1)", 30, {}))
    values = result.sample("value", [[7, 1], [8, 1], [11, 1], [12, 1]], time=0)
    stairs, _, floor = np.diff(values)
    assert stairs / floor == pytest.approx(1.25 / 0.5, rel=0.03)


def test_stairs_carry_their_own_capacity_and_everybody_who_enters_is_counted(solve):
    result = solve(corridor("2.5*(t < 20)", 100, {}, capacity=0.4))
    counts = result.counts()
    assert 0.8 < counts.flow("east").max() / (0.4 * 2) < 1
    assert counts.entered == pytest.approx(2.5 * np.minimum(counts.times, 20))
    assert counts.people + counts.left == pytest.approx(counts.entered, abs=1e-7)


@pytest.mark.parametrize("door", ["gate", "east"])
@in_both
def test_a_shut_door_lets_nobody_through_until_it_opens(solve, door):
    counts = solve(corridor("2*(t < 4)", 60, {door: [[24, 60]]})).counts()
    assert abs(counts.lines[door][counts.times <= 24]).max() < 1e-9
    assert counts.lines[door][-1] == pytest.approx(8, abs=0.05)


@in_both
def test_people_turn_away_at_once_from_a_door_that_will_shut_before_they_arrive(solve):
    headings = []
    for closes in (60, 2):
        # The east exit, 14 s away, is the choice of those who will not wait for the west one.
        doors = {"east": [[0, closes]], "west": [[40, 60]]}
        counts = solve(corridor("0.5*(t < 2)", 60, doors, ("east", "west"))).counts()
        headings.append(by(counts, counts.lines["gate"], 4))
    assert headings[0] > 0.4
    # Those who turn away have time to spare, and some of them stray that far.
    assert headings[1] < headings[0] / 2


def test_an_exit_area_takes_capacity_times_its_edge(solve):
    result = solve(corridor("2*(t < 20)", 75, {}, ["lift"]))
    counts = result.counts()
    assert 0.85 < counts.flow("lift").max() / (1.3 * 0.8) <= 1 + 1e-6
    assert counts.exited["lift"][-1] == pytest.approx(counts.entered[-1], abs=0.5)
    assert result.sample("density", [[14.0, 0.0]], time=20) == pytest.approx(0, abs=1e-9)


def test_the_horizon_waits_for_the_last_arrival_but_not_for_an_empty_venue(solve):
    late = corridor("1*(t > 20)*(t < 25)", None, {"gate": [[0, 90], [400, 500]]})
    summary = solve(late).summary
    assert 25 + 13 < summary["total"]["clearance_time"] < summary["time"]["horizon"] < 200


SHARED = """
[venue]
plan = "POLYGON ((0 0, 8 0, 8 3, 0 3, 0 0))"
size = 0.6
lines = { train = "LINESTRING (0 0, 0 3)", gate = "LINESTRING (4 3, 4 0)", door = "LINESTRING (8 1, 8 2)" }
[venue.regions]
hall = "POLYGON ((4 0, 8 0, 8 3, 4 3, 4 0))"
stairs = "POLYGON ((2 0, 3 0, 3 3, 2 3, 2 0))"
lift = "POLYGON ((0.5 2, 1.5 2, 1.5 3, 0.5 3, 0.5 2))"
[time]
steps = 25
[doors.gate]
open = [[3, inf]]
[populations.arriving]
inflow = { train = "3*(t < 6)" }
walking_speed = { stairs = 0.7, elsewhere = 1.34 }
capacity = 1.3
exits = ["door"]
[populations.waiting]
people = { hall = 20 }
walking_speed = 1.34
capacity = 1.3
exits = ["door", "lift"]
"""  # noqa: E501


def test_two_populations_share_one_doors_capacity(tmp_path):
    (tmp_path / "scenario.toml").write_text(SHARED)
    result = fem_mfg.run(tmp_path / "scenario.toml", tmp_path / "out")
    flows = np.array([result.counts(name).flow("door") for name in result.populations])
    assert 0.95 * 1.3 < flows.sum(axis=0).max() <= 1.3 * (1 + 1e-6)
    assert flows.min(axis=0).max() > 0.2
    assert result.summary["populations"]["waiting"]["exited"]["lift"] > 1


def test_two_ranks_agree_with_one_on_a_game_with_congestion(two_ranks, tmp_path):
    congested = 'effort = "1 + (m_arriving + m_waiting)^2/9"'
    scenario = tmp_path / "scenario.toml"
    scenario.write_text(
        SHARED.replace("capacity = 1.3", congested).replace("[time]", "[time]\nhorizon = 20")
    )
    serial = fem_mfg.run(scenario, tmp_path / "serial")
    two_ranks.command("run", scenario, "-o", tmp_path / "parallel")
    parallel = fem_mfg.load(tmp_path / "parallel")
    assert parallel.summary["solver"]["ranks"] == 2
    assert parallel.summary["time"] == serial.summary["time"]
    for name in serial.populations:
        assert np.allclose(
            parallel.field("density", name), serial.field("density", name), atol=1e-3
        )
        assert np.allclose(parallel.counts(name).left, serial.counts(name).left, atol=1e-3)
