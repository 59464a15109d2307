"""Openings carry their capacity and no more, and doors go by place."""

from unittest import mock

import numpy as np
import pytest
from drawn_floors import draw_floor
from shapely import LineString, MultiLineString, Point, affinity, box, union_all

import fem_mfg
from fem_mfg.venue import mesh_venue

ROOM, BEYOND = box(-5, -4, 0, 4), box(0.2, -4, 4, 4)
STREET = LineString([(4, -4), (4, 4)])


def two_rooms(*openings, **lines):
    """Return a venue with openings from low to high y in a wall 0.2 m thick."""
    plan = union_all([ROOM, BEYOND, *(box(0, low, 0.2, high) for low, high in openings)])
    return {
        "plan": plan,
        "regions": {"room": ROOM, "beyond": BEYOND},
        "lines": {"street": STREET} | lines,
    }


def eastward(low, high, x=0.1):
    return LineString([(x, high), (x, low)])


def leaving(people, **keys):
    return {"people": {"room": people}, "exits": ["street"]} | keys


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    ("width", "wall", "capacity", "angle"),
    [(0.4, 0.3, 1.3, 0), (0.9, 0.05, 2.6, 17), (2.0, 0.5, 1.0, 45), (5.0, 0.1, 1.3, 110)],
)
def test_a_doorway_carries_its_capacity_and_never_more(solve, width, wall, capacity, angle, named):
    beyond = box(wall, -4, 6, 4)
    shapes = {"plan": union_all([ROOM, box(0, -width / 2, wall, width / 2), beyond]), "room": ROOM}
    shapes |= {
        "beyond": beyond,
        "street": eastward(-4, 4, 6),
        "door": eastward(-width / 2, width / 2, wall / 2),
    }
    shapes = {name: affinity.rotate(shape, angle, origin=(0, 0)) for name, shape in shapes.items()}
    most = capacity * width
    venue = {
        "plan": shapes["plan"],
        "regions": {name: shapes[name] for name in ("room", "beyond")},
        "lines": {name: shapes[name] for name in ("street", "door")[: 1 + named]},
    }
    counts = solve(venue=venue, crowd=leaving(min(30 * most, 170), capacity=capacity)).counts()
    times = np.interp(np.array([0.4, 0.7]) * counts.left[-1], counts.left, counts.times)
    # The widest door has little floor beside it, and those who come from there cross the others.
    assert (0.96 if width == 5 else 0.98) < 0.3 * counts.left[-1] / np.ptp(times) / most < 1.002
    assert (counts.left <= most * counts.times).all()
    if named:
        assert counts.flow("door").max() <= most * 1.002


@pytest.mark.parametrize("seats", [ROOM - box(-5, -0.5, 0, 0.5), box(-0.4, 0.5, 0, 4), ROOM])
def test_a_change_of_capacity_at_a_door_s_jambs_does_not_widen_it(solve, seats):
    venue = two_rooms((-0.5, 0.5), door=eastward(-0.5, 0.5, x=0))
    venue["regions"]["seats"] = seats
    crowd = leaving(40, capacity={"seats": 1.29, "elsewhere": 1.3}, foresight=False)
    assert 0.97 < solve(venue=venue, crowd=crowd).counts().flow("door").max() / 1.3 < 1.002


def test_a_passage_between_a_pillar_and_a_wall_is_an_opening_too(solve):
    plan = box(-5, 0, 5, 3) - Point(0, 1.5).buffer(0.9)
    venue = {
        "plan": plan,
        "regions": {"room": box(-5, 0, -1, 3)},
        "lines": {"street": eastward(0, 3, 5)},
    }
    counts = solve(venue=venue, crowd=leaving(50)).counts()
    assert 0.95 < counts.flow("street").max() / (1.3 * 1.2) < 1.005


@pytest.mark.parametrize("door", ["gate", "street"])
def test_a_door_passes_its_own_capacity(solve, door):
    venue = two_rooms((-1, 1), gate=eastward(-1, 1))
    total = solve(venue=venue, crowd=leaving(25), doors={door: {"capacity": 0.5}}).summary["total"]
    assert total["lines"][door]["peak_flow"] == pytest.approx(0.5, rel=0.005)
    assert total["clearance_time"] > 24.5 / 0.5


def test_a_door_capacity_beyond_its_width_earns_a_warning(solve):
    venue = two_rooms((0, 1), gate=eastward(0, 1))
    summary = solve(venue=venue, crowd=leaving(20), doors={"gate": {"capacity": 25}}).summary
    assert summary["total"]["lines"]["gate"]["peak_flow"] < 1.301
    assert "more than the 1.3 people a second" in summary["warnings"][0]


@pytest.mark.parametrize("x", [0, 0.1, 0.2])
def test_a_one_way_door_sends_people_round_by_the_other(solve, x):
    venue = two_rooms((-0.5, 0.5), (3, 4), near=eastward(-0.5, 0.5, x), far=eastward(3, 4))
    along, against = (
        solve(
            venue=venue | {"lines": venue["lines"] | {"near": line}},
            crowd=leaving(10),
            doors={"near": {"one_way": True}},
        )
        for line in (venue["lines"]["near"], venue["lines"]["near"].reverse())
    )
    assert along.counts().lines["near"][-1] > 5
    assert against.counts().lines["far"][-1] == pytest.approx(10, abs=0.01)
    assert against.counts().flow("near").min() > -1e-9


def test_a_shut_door_is_shut_under_every_name(solve):
    east, west = LineString([(0, 0), (0, 1)]), LineString([(-5, 0), (-5, 1)])
    lines = {"east": east, "same": east, "all": MultiLineString([east, west])}
    venue = {"plan": ROOM, "regions": {"room": ROOM}, "lines": lines}
    crowd = leaving(20, exits=["all", "same"])
    total = solve(venue=venue, crowd=crowd, doors={"east": {"open": []}}).summary["total"]
    assert total["exited"]["same"] == total["lines"]["east"]["count"] == 0
    assert total["exit_flow"] == pytest.approx(1.3, rel=0.02)


def test_exits_that_overlap_share_their_common_width(solve):
    lines = {"low": LineString([(0, 0), (0, 1)]), "high": LineString([(0, 0.5), (0, 1.5)])}
    venue = {"plan": ROOM, "regions": {"room": ROOM}, "lines": lines}
    total = solve(venue=venue, crowd=leaving(60, exits=list(lines))).summary["total"]
    assert total["exit_flow"] == pytest.approx(1.3 * 1.5, rel=0.01)
    assert list(total["exited"].values()) == pytest.approx([30, 30], abs=1)


def test_nobody_passes_a_slit_and_check_lists_it(solve):
    venue = two_rooms((-0.15, 0.15), (3, 4), far=eastward(3, 4))
    result = solve(venue=venue, crowd=leaving(10))
    assert result.counts().lines["far"][-1] == pytest.approx(10, abs=0.01)
    for slits in (
        result.summary["narrow_gaps"],
        fem_mfg.check(fem_mfg.Venue(**venue))["narrow_gaps"],
    ):
        assert [slit["width"] for slit in slits] == [pytest.approx(0.3)]
        assert slits[0]["position"] == pytest.approx([0.1, 0], abs=0.11)


def test_nobody_starts_in_a_nook_behind_a_slit(solve):
    plan = ROOM - box(-4.8, -3, -4, 3)
    venue = {"plan": plan, "regions": {"room": ROOM}, "lines": {"street": eastward(0, 2, 0)}}
    summary = solve(venue=venue, crowd=leaving(40)).summary
    assert summary["total"]["people_start"] == pytest.approx(40)
    assert summary["total"]["clearance_time"]
    assert not summary["warnings"]


@pytest.mark.parametrize("door", ["gate", "street"])
def test_a_door_or_an_exit_too_narrow_for_a_body_is_refused(solve, door):
    venue = two_rooms(
        (0, 0.3),
        (2, 3),
        gate=eastward(0, 0.3),
        street=eastward(0, 0.3 if door == "street" else 2, 4),
    )
    with pytest.raises(fem_mfg.InputError, match=f"'{door}' is 0.3 m wide at .* under 0.35 m"):
        solve(venue=venue, crowd=leaving(5), doors={door: {}})


@pytest.mark.parametrize(
    ("width", "door", "inside", "cause"),
    [
        (1.0, {"open": []}, (11.99, 12), "the door 'gate' is shut"),
        (1.0, {"open": [[0, 5]]}, (4, 8), "the door 'gate' is shut"),
        (1.0, {"one_way": True}, (11.99, 12), "the door 'gate' is one-way"),
        (0.3, None, (11.99, 12), "is under 0.35 m wide"),
    ],
)
@pytest.mark.parametrize("horizon", [None, 60])
def test_those_who_are_shut_in_are_reported_with_the_cause(
    solve, width, door, inside, cause, horizon
):
    venue = two_rooms((0, width), **({"gate": eastward(0, width).reverse()} if door else {}))
    venue["regions"]["room"] = box(-5, -4, -1, 4)
    crowd = leaving(12) | {"people": {"room": 12, "beyond": 0}}
    summary = solve(
        venue=venue, crowd=crowd, doors={"gate": door} if door else {}, time={"horizon": horizon}
    ).summary
    (group,), (warning,) = summary["shut_in"], summary["warnings"]
    assert inside[0] < group["people"] <= inside[1] + 1e-9
    assert group["people"] == summary["total"]["shut_in"]
    assert ROOM.covers(Point(group["position"]))
    assert summary["total"]["clearance_time"] is None
    assert cause in warning and "horizon" not in warning


@pytest.mark.parametrize("seed", range(1000, 1006))
def test_no_drawn_floor_clears_sooner_than_its_narrowest_cut_allows(solve, seed):
    floor = draw_floor(seed, most_rooms=2, most_people=150)
    summary = solve(floor.scenario).summary
    crowd = summary["populations"]["crowd"]
    assert crowd["clearance_time"] >= floor.cut * (1 - 0.5 / crowd["people_start"])
    assert crowd["clearance_time"] <= 1.3 * floor.cut + floor.walk
    assert 0 <= crowd["min_density"] <= crowd["max_density"] <= crowd["jam_density"]
    assert crowd["people_end"] + sum(crowd["exited"].values()) == pytest.approx(
        crowd["people_start"], rel=1e-12
    )


@pytest.mark.parametrize("line", [eastward(0, 1, -0.1), eastward(-3.7, 3.7, -2)])
def test_nobody_slips_round_the_end_of_a_shut_gate(solve, line):
    venue = two_rooms((0, 1), gate=line)
    venue["regions"]["room"] = box(-5, -4, -3, 4)
    result = solve(venue=venue, crowd=leaving(12), doors={"gate": {"open": []}})
    assert result.summary["total"]["shut_in"] == pytest.approx(12)
    assert result.counts().lines["gate"] == pytest.approx(0, abs=1e-9)
    assert result.summary["shut_in"][0]["doors"] == ["gate"]


def test_the_opening_beside_a_gate_carries_its_own_width(solve):
    venue = two_rooms((-2, 2), gate=eastward(-4, 3.4, -2))
    venue["regions"]["room"] = box(-5, -4, -3, 4)
    counts = solve(venue=venue, crowd=leaving(30), doors={"gate": {"open": []}}).counts()
    assert 0.95 < counts.flow("street").max() / (1.3 * 0.6) < 1.02


def test_a_door_just_inside_an_exit_region_is_passed_and_one_far_inside_is_refused(solve):
    venue = two_rooms((0, 1), gate=eastward(0, 1), far=eastward(-4, 4, 3))
    venue["regions"]["outside"] = box(0, -4, 4, 4)
    keys = {"venue": venue, "crowd": leaving(13, exits=["outside"])}
    total = solve(**keys, doors={"gate": {"open": [[20, np.inf]]}}).summary["total"]
    assert total["clearance_time"] == pytest.approx(20 + 12.5 / 1.3, abs=0.5)
    with pytest.raises(fem_mfg.InputError, match=r"doors.far: .* inside the exit 'outside'"):
        solve(**keys, doors={"far": {"open": []}})


def test_two_ways_through_a_turnstile_share_its_capacity(solve):
    venue = two_rooms((0, 1), gate=eastward(0, 1), back=eastward(-4, 4, -5))
    crowds = {"out": leaving(10), "in": {"people": {"beyond": 10}, "exits": ["back"]}}
    result = solve(venue=venue, populations=crowds, doors={"gate": {"capacity": 0.5}})
    both = sum(abs(result.counts(name).flow("gate")) for name in crowds)
    assert 0.4 < both.max() < 0.505


def test_a_mesh_with_no_edges_along_its_doorway_does_not_leak(solve):
    venue = fem_mfg.Venue(**two_rooms((-0.8, 0.8)), size=0.45)
    plain, crowd = mesh_venue(venue), leaving(60, walking_speed=1.34, capacity=1.3)
    with mock.patch("fem_mfg.models.evacuation.solve.mesh_venue", return_value=plain):
        counts = solve(venue=venue, crowd=crowd).counts()
    assert 0.93 < counts.flow("street").max() / (1.3 * 1.6) < 1.005
