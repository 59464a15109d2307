import numpy as np
import pytest
from shapely import LineString, box

import fem_mfg
from fem_mfg import InputError, Venue
from fem_mfg.venue import mesh_venue
from fem_mfg.venue.building import load_mesh
from fem_mfg.venue.triangles import keys, sides

ROOM = box(0, 0, 10, 8)
EAST = LineString([(10, 3.4), (10, 4.6)])


def building(head=EAST, upper=None, **stair):
    floors = {
        "ground": {"plan": ROOM, "lines": {"foot": EAST, "door": "LINESTRING (0 2, 0 6)"}},
        "first": {"plan": ROOM, "elevation": 3, "lines": {"head": head}} | (upper or {}),
    }
    floors["first"]["lines"] = {"door": "LINESTRING (0 1, 0 2)"} | floors["first"]["lines"]
    return Venue(floors=floors, stairs={"main": {"joins": ["foot", "head"]} | stair}, size=0.7)


@pytest.mark.parametrize(
    ("head", "upper", "width"),
    [
        (EAST, None, 1.2),
        (EAST.reverse(), None, 1.2),
        ("LINESTRING (2 8, 5 8)", None, 3),
        ("LINESTRING (9 8, 10 8, 10 7)", None, 2),
        ("LINESTRING (6 3, 6 5)", {"plan": ROOM - box(6, 3, 9, 5)}, 2),
    ],
    ids=["above", "reversed", "turning", "round a corner", "in a hole"],
)
def test_a_stair_is_a_strip_between_its_ends_however_it_turns(head, upper, width):
    mesh = mesh_venue(building(head, upper, length=9))
    stair = mesh.regions["main"]
    assert mesh.cell_areas[stair].sum() == pytest.approx(9 * (1.2 + width) / 2)
    assert mesh.cell_areas.min() > 0
    assert not mesh.pieces.any()
    assert mesh.holes == (upper is not None)
    edges = keys(sides(mesh.cells))
    assert len(np.unique(edges)) == len(edges), "neighbours must turn the same way"
    assert mesh.lengths(mesh.border("main")).sum() == pytest.approx(1.2 + width)
    assert np.ptp(mesh.heights[mesh.cells[stair]], axis=1).max() < 0.3
    drawn = np.linalg.norm(np.diff(mesh.positions[sides(mesh.cells[stair])], axis=1), axis=-1)
    assert drawn.max() < 2


def test_a_name_on_two_floors_means_both_and_each_has_its_own():
    report = fem_mfg.check(building())
    widths = {"door": 5, "ground.door": 4, "first.door": 1, "foot": 1.2, "head": 1.2}
    assert report["lines"] == pytest.approx(widths)
    assert report["stairs"]["main"]["length"] == pytest.approx(3 * 3**0.5)
    assert report["floors"]["first"] == pytest.approx({"elevation": 3, "area": 80})


def test_it_is_stored_whole(tmp_path):
    mesh = mesh_venue(building())
    mesh.save(tmp_path / "mesh.npz")
    with (tmp_path / "mesh.npz").open("rb") as file:
        again = load_mesh(file)
    assert (again.floors, again.stairs) == (mesh.floors, mesh.stairs)
    assert np.array_equal(again.positions, mesh.positions)
    assert np.array_equal(again.cotangents, mesh.cotangents)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"head": "LINESTRING (5 3, 5 5)"}, "'head' at (5, 4) on the floor 'first' is not on an"),
        ({"head": "LINESTRING (15 3, 15 5)"}, "venue.floors.first.lines.head: lies outside"),
        ({"head": "MULTILINESTRING ((10 1, 10 2), (10 4, 10 5))"}, "is in pieces"),
        ({"head": "LINESTRING (10 1, 10 1.2)"}, "on the floor 'first' is 0.2 m wide"),
        ({"joins": ["foot", "door"]}, "'ground' at (0, 4) and 'first' at (0, 1.5); say which"),
        ({"joins": ["foot", "haed"]}, "did you mean 'head'"),
        ({"joins": ["foot", "ground.foot"]}, "already an end of 'main'"),
        ({"upper": {"elevation": 0}}, "venue.stairs.main.length: is needed"),
        ({"upper": {"plan": box(0, 0, 1e4, 8e3)}}, 'unit = "mm" under [venue.floors.first]'),
        ({"upper": {"regions": {"main": ROOM}}}, "a stair is a region"),
        ({"upper": {"regions": {"foot": ROOM}}}, "a region on 'first' and a line on 'ground'"),
        ({"speed_factor": 0}, "speed_factor: must be greater than 0"),
        ({"speed_factor": {"upp": 1}}, "did you mean 'up'"),
        ({"stops_at": 3}, "add belt_speed"),
    ],
)
def test_faults_name_the_floor_and_the_place(keys, words):
    with pytest.raises(InputError) as fault:
        fem_mfg.check(building(**keys))
    assert words in str(fault.value)


@pytest.mark.parametrize("way_out", ["door", "lift"])
def test_an_exit_that_stands_on_two_floors_must_name_its_floor(way_out):
    crowd = {"people": {"first": 5}, "walking_speed": 1.3, "capacity": 1.3, "exits": [way_out]}
    lifts = {f"venue.floors.{f}.regions.lift": box(4, 0, 6, 2) for f in ("ground", "first")}
    scenario = fem_mfg.Scenario(venue=building(), populations={"crowd": crowd}).set(lifts)
    with pytest.raises(InputError, match=f'crowd.exits: .* is ambiguous.*"ground.{way_out}"'):
        fem_mfg.check(scenario)
    both = [f"ground.{way_out}", f"first.{way_out}"]
    assert not fem_mfg.check(scenario.set({"populations.crowd.exits": both}))["warnings"]


@pytest.mark.parametrize(
    ("upper", "stairs", "warns"),
    [({}, True, True), ({"elevation": 0}, True, False), ({}, False, False)],
)
def test_stairs_between_floors_without_any_elevation_are_doubted(upper, stairs, warns):
    floor = {"plan": ROOM, "lines": {"end": EAST}}
    main = {"main": {"joins": ["low.end", "high.end"], "length": 6}}
    venue = Venue(
        floors={"low": floor, "high": floor | upper}, stairs=main if stairs else None, size=2
    )
    warnings = fem_mfg.check(venue)["warnings"]
    assert ["no floor has an elevation" in text for text in warnings] == [True] * warns


def test_a_stair_that_is_shorter_than_the_way_between_its_ends_is_doubted():
    (warning,) = fem_mfg.check(building(joins=["foot", "first.door"], length=4))["warnings"]
    assert "walked as 4 m, though its ends are 10.3 m apart" in warning
