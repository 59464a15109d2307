"""The narrow places of meshed venues whose answers are known."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from shapely import affinity, box

from fem_mfg.scenario.venue import Venue
from fem_mfg.venue import mesh_venue
from fem_mfg.venue.necks import Necks
from fem_mfg.venue.plans.necks import are_slits, doorways, find_necks, widths
from fem_mfg.venue.triangles import components

NONE = np.empty((0, 2, 2))
CORRIDOR = box(0, 0, 8, 3).wkt
# The wall from x = 4 to 4.3 has a slit of 0.2 m, and doorways of 0.9 m and 1.5 m.
ROOMS = box(0, 0, 8, 8) - shapely.union_all(
    [box(4, low, 4.3, high) for low, high in ((0, 1), (1.2, 3), (3.9, 5), (6.5, 8))]
)


def gated(*doors, plan=CORRIDOR):
    """A mesh with some doors, and a side of each of their edges."""
    lines = {f"door_{k}": f"LINESTRING ({door})" for k, door in enumerate(doors)}
    mesh = mesh_venue(Venue(plan=plan, size=0.5, lines=lines))
    return mesh, mesh.find_sides(np.vstack(list(mesh.lines.values())))


def beside(*doors, **keys):
    mesh, _ = gated(*doors, **keys)
    return Necks(mesh).beside(np.vstack(list(mesh.lines.values())))


def pieces(mesh, *cuts):
    """The number of parts into which some sides cut a mesh."""
    joined = np.flatnonzero(mesh.opposite >= 0)
    pairs = np.column_stack([joined, mesh.opposite[joined]])
    pairs = pairs[~np.isin(pairs, np.concatenate(cuts)).any(axis=1)]
    return components(len(mesh.cells), pairs // 3).max() + 1


@pytest.mark.parametrize("angle", [0, 23, 45, 110])
def test_a_plan_and_its_mesh_have_the_same_doorways(meshed, angle):
    floor = shapely.simplify(affinity.rotate(ROOMS, angle), 1e-6)
    necks = Necks(meshed(plan=floor.wkt, size=0.6))
    of_plan, of_mesh = doorways(floor, find_necks(floor), NONE)[0], necks.doorways(NONE)[0]
    assert_allclose(widths(of_mesh), [0.9, 1.5], atol=1e-3)
    assert_allclose(of_mesh.mean(axis=1), of_plan.mean(axis=1), atol=1e-3)
    assert_allclose(widths(necks.slits), [0.2, 0.2], atol=1e-3)


def test_a_slit_through_a_wall_is_listed_once(meshed):
    necks = Necks(meshed(plan=ROOMS.wkt, size=0.6))
    (slit,) = necks.listed(necks.slits)
    assert slit["width"] == pytest.approx(0.2)
    # The slit is listed at either face of its wall, 0.15 m from the middle.
    assert_allclose(slit["position"], [4.15, 1.1], atol=0.151)
    assert necks.listed(NONE) == []


def test_the_gap_beside_a_gate_runs_from_its_end_to_the_wall():
    assert_allclose(beside("4 0, 4 2.7"), [[[4, 2.7], [4, 3]]])
    assert_allclose(sorted(widths(beside("4 0.2, 4 2"))), [0.2, 1])
    assert_allclose(beside("3 0, 5 2.8"), [[[5, 2.8], [5, 3]]])
    assert beside("4 0, 4 3").shape == (0, 2, 2)


def test_a_short_gate_has_no_gap_back_along_itself():
    assert_allclose(beside("4 0, 4 0.5"), [[[4, 0.5], [4, 3]]])


def test_the_gap_between_two_gates_joins_their_ends():
    found = beside("4 0, 4 1.4", "4 1.6, 4 3")
    assert_allclose(np.sort(found, axis=1), [[[4, 1.4], [4, 1.6]]])


def test_a_gate_that_ends_between_two_walls_has_a_slit_to_each():
    mesh, doors = gated("2 0.25, 4 0.25", plan=box(0, 0, 8, 0.55).wkt)
    assert_allclose(widths(Necks(mesh).cuts(doors)[0]), [0.25, 0.25, 0.3, 0.3])


@pytest.mark.parametrize(
    "doors",
    [
        ["4 0, 4 2.7"],
        ["4 0.1, 4.5 2.8"],
        ["4 0, 4 1.4", "4 1.6, 4 3"],
        ["4 0, 4 2", "4.2 1, 4.2 3"],
        ["4 0, 4 1.3", "2 1.5, 6 1.5, 6 3"],
    ],
)
def test_gates_and_the_slits_beside_them_close_a_corridor(doors):
    mesh, sides = gated(*doors)
    lines, line, side, _ = Necks(mesh).cuts(sides)
    assert pieces(mesh, sides) == 1
    assert pieces(mesh, sides, side[are_slits(lines)[line]]) > 1


def test_a_slit_is_closed_even_where_a_door_is_drawn_across_it():
    pillar = shapely.Polygon([(4, 0.3), (4.5, 1), (4, 1.7), (3.5, 1)])
    mesh, doors = gated("4 0, 4 3", plan=(box(0, 0, 8, 3) - pillar).wkt)
    _, _, side, shares = Necks(mesh).cuts(doors)
    assert shares.sum() == pytest.approx(0.3)
    assert mesh.points[mesh.cells.ravel()[side], 1].max() < 0.31


def test_each_floor_has_its_own_slits_and_a_stairs_end_is_no_wall():
    # The pillar stands 0.2 m from the stair's end downstairs, and 0.3 m from a wall upstairs.
    lower, upper = box(0, 0, 8, 4) - box(7, 1.8, 7.8, 2.2), box(0, 0, 8, 4) - box(3, 0.3, 3.4, 1)
    floors = {
        "lower": {"plan": lower.wkt, "lines": {"foot": "LINESTRING (8 1, 8 3)"}, "elevation": 0},
        "upper": {"plan": upper.wkt, "lines": {"head": "LINESTRING (8 1, 8 3)"}, "elevation": 3},
    }
    floors = {name: floor | {"size": 0.6} for name, floor in floors.items()}
    mesh = mesh_venue(Venue(floors=floors, stairs={"stair": {"joins": ["foot", "head"]}}))
    necks = Necks(mesh)
    (slit,) = necks.listed(necks.slits)
    assert (slit["floor"], slit["width"]) == ("upper", pytest.approx(0.3))
    assert_allclose(slit["position"], [3.2, 0.15], atol=0.201)
    _, line, side, shares = necks.cuts(np.empty(0, int))
    assert np.isin(side // 3, mesh.regions["upper"]).all()
    assert_allclose(np.bincount(line, shares), [0.3, 0.3])
