"""How people walk, wait, choose and share space under the least-time law."""

import math

import numpy as np
import pytest
from scipy.special import ndtri
from shapely import LineString, box, union_all

import fem_mfg
from fem_mfg.views.crowd import write_report


def across(x, low=0, high=2):
    return LineString([(x, high), (x, low)])


CORRIDOR = {
    "plan": box(0, 0, 12, 2),
    "regions": {"back": box(0, 0, 2, 2), "front": box(8, 0, 10, 2)},
    "lines": {"west": across(0), "east": across(12)},
}
HALL = {
    "plan": box(0, 0, 14, 7),
    "regions": {"seats": box(0, 0, 7, 7), "by the door": box(0, 0, 3, 7)},
    "lines": {"near": across(0, 3, 4), "far": across(14, 2.75, 4.25)},
}


def eastbound(people=1, **keys):
    return {"people": {"back": people}, "exits": ["east"]} | keys


@pytest.mark.parametrize("density", [0.5, 1.5, 3.0, 4.5])
def test_a_uniform_crowd_walks_at_the_laws_speed(solve, density):
    venue = {
        "plan": box(0, 0, 120, 2),
        "lines": {"east": across(120), "middle": across(60)},
        "size": 1,
    }
    crowd = {"initial_density": density, "exits": ["east"], "foresight": False}
    counts = solve(venue=venue, crowd=crowd, time={"horizon": 15}).counts()
    z = min(1.34 * density / 1.3, math.pi / 2)
    flow = 1.3 * math.sin(z) * min(1, (5.4 - density) / (5.4 - 2.4 * 1.3 / 1.34))
    assert counts.flow("middle")[-10:].mean() / 2 == pytest.approx(flow, rel=0.06)


def test_the_spread_of_a_walk_falls_as_the_root_of_the_edge_length(solve):
    spreads = []
    for size in (0.8, 0.2):
        total = solve(venue=CORRIDOR | {"size": size}, crowd=eastbound(0.1, noise=0.01)).summary[
            "total"
        ]
        assert total["mean_exit_time"] == pytest.approx(11 / 1.34, rel=0.04)
        # Less the part that comes of starting anywhere within two metres.
        spreads.append(
            np.diff([total["exit_times"][p] for p in ("10", "90")])[0] ** 2 - (2.56 * 0.43) ** 2
        )
    assert 2.7 < spreads[0] / spreads[1] < 5


@pytest.mark.parametrize(
    ("delay", "quantile"),
    [
        (7.3, lambda p: 7.3),
        ([10, 70], lambda p: 10 + 60 * p),
        ({"lognormal": [30, 0.6]}, lambda p: 30 * math.exp(0.6 * ndtri(p))),
        ({"back": [10, 70], "front": 500}, lambda p: 10 + 60 * p),
    ],
)
def test_people_stand_until_they_react(solve, delay, quantile):
    result = solve(venue=CORRIDOR, crowd=eastbound(reaction_time=delay))
    times = result.summary["total"]["exit_times"]
    assert times["50"] == pytest.approx(quantile(0.5) + 11 / 1.34, abs=0.4)
    # The walk itself is spread, by the starting place and by numerical diffusion. A spread of
    # delays hides that, but after one common delay it sets the whole lag of the 90th percentile.
    assert times["90"] == pytest.approx(quantile(0.9) + 11 / 1.34, abs=2.3 if delay == 7.3 else 0.6)
    assert result.at("density", 2) == pytest.approx(result.at("density", 0), abs=1e-5)


def test_those_who_stand_take_up_room(solve):
    sleepers = {"people": {"front": 20}, "exits": ["east"], "reaction_time": 100}
    alone, behind = (
        solve(venue=CORRIDOR, populations={"walker": eastbound(0.1)} | others).summary[
            "populations"
        ]["walker"]
        for others in ({}, {"sleepers": sleepers})
    )
    assert behind["mean_exit_time"] > alone["mean_exit_time"] + 15


def test_foresight_evens_out_the_exits_and_saves_time(solve):
    audience = {"people": {"seats": 100}, "exits": ["near", "far"]}
    wise, blind = (solve(venue=HALL, crowd=audience | {"foresight": f}) for f in (True, False))
    assert blind.summary["solver"]["gap"] > 0.1
    assert blind.summary["solver"]["iterations"] == 1
    assert wise.summary["total"]["mean_exit_time"] < blind.summary["total"]["mean_exit_time"]
    # The far queue may end later by no more than the walk between the two.
    counts = wise.counts()
    near, far = (np.interp(c[-1] - 0.5, c, counts.times) for c in counts.exited.values())
    assert abs(near - far) < 14 / 1.34
    report = write_report([wise, blind]).read_text(encoding="utf-8")
    assert "Foreseeing the queues" in report


def test_those_who_only_react_walk_to_a_door_that_will_shut(solve):
    crowd = {"people": {"front": 0.2}, "exits": ["west", "east"]}
    doors = {"east": {"open": [[0, 0.5]]}}
    wise, blind = (
        solve(venue=CORRIDOR, crowd=crowd | {"foresight": f}, doors=doors).summary["total"]
        for f in (True, False)
    )
    assert wise["mean_exit_time"] == pytest.approx(9 / 1.34, rel=0.05)
    assert blind["mean_exit_time"] - wise["mean_exit_time"] == pytest.approx(2 * 0.5, abs=0.3)


@pytest.mark.parametrize("smoke", [{"by the door": 50}, "50*(x < 3)*(t > 0.1)"])
def test_smoke_bends_the_route_and_makes_nobody_run(solve, smoke):
    venue = HALL | {"regions": HALL["regions"] | {"seats": box(4, 3, 5, 4)}}
    crowd = {"people": {"seats": 0.5}, "exits": ["near", "far"], "running_cost": smoke}
    result = solve(venue=venue, crowd=crowd)
    assert result.summary["total"]["exited"]["far"] > 0.49
    assert result.summary["total"]["mean_exit_time"] > 0.98 * 9.5 / 1.34
    assert np.linalg.norm(result.field("velocity"), axis=-1).max() <= 1.3401


def test_aversion_spreads_a_queue_and_leaves_the_door_its_capacity(solve):
    crowd = {"people": {"seats": 60}, "exits": ["near"]}
    plain, averse = (solve(venue=HALL, crowd=crowd | {"aversion": a}) for a in (0, 0.5))
    assert averse.time_above(4).sum() < 0.7 * plain.time_above(4).sum()
    assert averse.summary["total"]["clearance_time"] >= 59.5 / 1.3


def test_rounds_that_do_not_settle_end_the_run(solve, monkeypatch):
    monkeypatch.setattr("fem_mfg.models.evacuation.iteration.play.MOST_ROUNDS", 3)
    venue = {"plan": box(0, 0, 4, 3), "regions": {"all": box(0, 0, 4, 3)}, "size": 0.6}
    venue["lines"] = {"door": across(4, 1, 2)}
    keys = {"venue": venue, "crowd": {"people": {"all": 20}, "exits": ["door"], "aversion": 10}}
    with pytest.raises(fem_mfg.NotConverged, match="rise steeply with density"):
        solve(**keys, time={"horizon": 30, "steps": 15})


def test_a_population_split_in_two_does_what_it_did_whole(solve):
    crowd = {"people": {"seats": 60}, "exits": ["near"], "foresight": False}
    halves = {name: crowd | {"people": {"seats": n}} for name, n in (("a", 20), ("b", 40))}
    time = {"horizon": 20}
    whole, split = (
        solve(venue=HALL, crowd=crowd, time=time),
        solve(venue=HALL, populations=halves, time=time),
    )
    assert split.counts().left == pytest.approx(whole.counts().left, abs=0.01)
    # The lanes in a forming queue are sensitive to rounding, so compare the densities before it.
    assert split.at("density", 1) == pytest.approx(whole.at("density", 1), abs=0.01)


@pytest.mark.parametrize("foresight", [True, False])
def test_packed_crowds_that_meet_in_a_passage_do_not_lock(solve, foresight):
    plan = union_all([box(0, 0, 4, 4), box(4, 1.5, 7, 2.5), box(7, 0, 11, 4)])
    regions = {"west": box(0, 0, 4, 4), "east": box(7, 0, 11, 4)}
    venue = {
        "plan": plan,
        "regions": regions,
        "lines": {"w": across(0, 0, 4), "e": across(11, 0, 4)},
    }
    crowds = {
        "fast": {"people": {"west": 40}, "exits": ["e"], "foresight": foresight},
        "slow": {
            "people": {"east": 40},
            "exits": ["w"],
            "foresight": foresight,
            "walking_speed": 0.8,
        },
    }
    total = solve(venue=venue, populations=crowds).summary["total"]
    assert 79.5 / 1.3 < total["clearance_time"] < 2.5 * 80 / 1.3
    assert total["max_density"] <= 5.4


def test_those_above_the_jam_density_are_let_in_with_a_warning_and_spread_out(solve):
    result = solve(venue=CORRIDOR, crowd=eastbound(40, jam_density=4))
    assert result.summary["total"]["exited"]["east"] == pytest.approx(40, abs=0.01)
    assert result.at("density", 0).max() > 9 and result.at("density", 15).max() <= 4
    assert any("above the jam density of 4" in text for text in result.summary["warnings"])


@pytest.mark.parametrize("time", [{}, {"horizon": 40, "steps": 3}])
def test_a_burst_enters_whole_and_the_stored_times_do_not_move_its_exit(solve, time):
    crowd = {"inflow": {"back": "500*(20.2 < t < 20.201)"}, "exits": ["east"]}
    total = solve(venue=CORRIDOR, crowd=crowd, time=time).summary["total"]
    assert total["entered"] == pytest.approx(0.5, rel=1e-6)
    assert total["exit_times"]["50"] == pytest.approx(20.2 + 11 / 1.34, abs=0.3)


def test_a_peak_between_the_stored_times_is_noted(solve):
    crowd = {"people": {"seats": 30}, "exits": ["near"]}
    fine, coarse = (solve(venue=HALL, crowd=crowd, time={"steps": n}).summary for n in (None, 1))
    assert "note" not in fine["solver"]
    assert f"reaches {fine['total']['max_density']:.3g} people" in coarse["solver"]["note"]


def test_a_walking_speed_may_change_in_time(solve):
    total = solve(venue=CORRIDOR, crowd=eastbound(0.1, walking_speed="0.5 + (t > 10)")).summary[
        "total"
    ]
    assert total["mean_exit_time"] == pytest.approx(10 + 6 / 1.5, rel=0.03)


def test_a_terminal_cost_keeps_those_who_could_not_leave_in_time_where_they_are(solve):
    hasty, idle = (
        solve(venue=CORRIDOR, crowd=eastbound(terminal_cost=cost), time={"horizon": 2}).counts()
        for cost in (None, 0)
    )
    assert hasty.regions["back"][-1] < 0.1 < 0.75 < idle.regions["back"][-1]


def test_those_without_exits_stand_and_take_up_room(solve):
    alone, behind = (
        solve(venue=CORRIDOR, populations={"walker": eastbound()} | others)
        for others in ({}, {"queue": {"people": {"front": 16}}})
    )
    total = behind.summary["total"]
    assert total["clearance_time"] > alone.summary["total"]["clearance_time"] + 5
    assert total["shut_in"] == 0 and not behind.summary["warnings"]
    assert behind.field("density", "queue")[-1] == pytest.approx(behind.at("density", 0, "queue"))


@pytest.mark.parametrize("cost", ["abs(x - 9)/100", {"front": 0, "elsewhere": 50}])
def test_those_without_exits_follow_their_terminal_cost(solve, cost):
    crowd = {"people": {"back": 1}, "terminal_cost": cost}
    late, early = (solve(venue=CORRIDOR, crowd=crowd, time={"horizon": t}) for t in (15, 3))
    assert late.counts().regions["front"][-1] > 0.9
    assert early.counts().regions["front"][-1] < 0.05, "nobody walks 6 m in 3 s"


@pytest.mark.parametrize("slow", [0.5, {"by the door": 1.34, "elsewhere": 0.2}])
def test_slow_people_and_places_leave_the_jam_density_alone(solve, slow):
    crowd = {"people": {"by the door": 70}, "exits": ["near"], "walking_speed": slow}
    summary = solve(venue=HALL, crowd=crowd).summary
    assert summary["populations"]["crowd"]["jam_density"] == 5.4 > summary["total"]["max_density"]


def test_slow_people_do_not_overtake_in_a_queue(solve):
    crowd = {"people": {"by the door": 40}, "exits": ["near"]}
    crowds = {"fast": crowd, "slow": crowd | {"walking_speed": 0.5}}
    figures = solve(venue=HALL, populations=crowds).summary["populations"]
    assert figures["slow"]["mean_exit_time"] > figures["fast"]["mean_exit_time"]


def test_the_lowest_jam_density_holds_for_everybody(solve):
    crowds = {n: eastbound(5, jam_density=jam) for n, jam in (("loose", 4), ("tight", 7))}
    summary = solve(venue=CORRIDOR, populations=crowds).summary
    assert {one["jam_density"] for one in summary["populations"].values()} == {4}
    assert "tight.jam_density is above another population's" in summary["warnings"][0]


def test_opposing_streams_lose_capacity_in_a_corridor(solve):
    venue = {"plan": box(0, 0, 60, 2), "lines": {n: across(x) for n, x in (("w", 0), ("e", 60))}}
    venue["lines"]["middle"] = across(30)
    crowds = {n: {"initial_density": 1, "exits": [n], "foresight": False} for n in ("w", "e")}
    result = solve(venue=venue, populations=crowds, time={"horizon": 10})
    flows = [abs(result.counts(n).flow("middle")[-5:].mean()) for n in crowds]
    assert sum(flows) == pytest.approx(2 * 1.3 / (1 + 0.45 / 2), rel=0.04)


@pytest.mark.parametrize(
    ("keys", "doors", "seconds"),
    [
        ({"aversion": 3}, {}, 39.5 / 1.3),
        ({}, {"near": {"open": [[75, math.inf]]}}, 75 + 39.5 / 1.3),
    ],
)
def test_rounds_settle_where_people_wait(solve, keys, doors, seconds):
    crowd = {"people": {"seats": 40}, "exits": ["near"]} | keys
    total = solve(venue=HALL, crowd=crowd, doors=doors).summary["total"]
    assert seconds < total["clearance_time"] < seconds + 3


def test_a_strip_that_is_narrower_than_a_cell_slows_people(solve):
    crowd = eastbound(0.1, walking_speed="1.34 - 1.29*(6.1 < x < 6.4)")
    total = solve(venue=CORRIDOR, crowd=crowd).summary["total"]
    # The strip is smeared over its cells, which errs on the long side.
    assert 1 < total["mean_exit_time"] / (10.7 / 1.34 + 0.3 / 0.05) < 1.2
