"""The necks and doorways of plans whose answers are known."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from shapely import affinity, box

from fem_mfg.venue.plans.necks import are_slits, doorways, find_necks, widths

NONE = np.empty((0, 2, 2))


def rooms(*gaps, thickness=0.3):
    """Two rooms either side of a wall that starts at x = 6 and has gaps between these heights."""
    wall = box(6, 0, 6 + thickness, 8) - shapely.union_all([box(0, a, 12, b) for a, b in gaps])
    return shapely.simplify(box(0, 0, 12, 8) - wall, 1e-9)


def doorways_of(floor):
    return doorways(floor, find_necks(floor), NONE)[0]


@pytest.mark.parametrize("thickness", [0.02, 0.3, 0.65])
@pytest.mark.parametrize("origin", [(0, 0), (500_000, 5_700_000)])
def test_a_doorway_in_a_thick_wall_is_found_once_at_any_angle(thickness, origin):
    for angle in (0, 0.01, 17, 30, 45, 90, 133, 180, 251):
        turned = affinity.rotate(rooms((3, 4.2), thickness=thickness), angle, (6, 3.6))
        found = doorways_of(affinity.translate(turned, *origin))
        assert_allclose(widths(found), [1.2], err_msg=f"at {angle} degrees")
        assert np.hypot(*(found[0].mean(axis=0) - origin - (6, 3.6))) < thickness + 1e-6


@pytest.mark.parametrize("grid", [1e-9, 1e-4])
def test_no_neck_runs_along_a_wall_however_the_corners_are_rounded(grid):
    for angle in range(5, 90, 7):
        floor = affinity.rotate(rooms((1, 1.5), (3, 3.9), (5, 6.5)), angle)
        necks = find_necks(shapely.set_precision(floor, grid), 3.5)
        assert set(widths(necks).round(2).tolist()) == {0.5, 0.9, 1.5}


def test_a_passage_has_a_doorway_at_each_end():
    found = doorways_of(rooms((3, 4), thickness=2))
    assert_allclose(sorted(found.mean(axis=1).tolist()), [[6, 3.5], [8, 3.5]])


def test_a_doorway_may_lie_against_a_side_wall():
    assert_allclose(widths(doorways_of(rooms((0, 0.9)))), [0.9])


def test_a_convex_room_has_no_neck_and_no_doorway():
    assert find_necks(box(0, 0, 5, 1)).shape == doorways_of(box(0, 0, 5, 1)).shape == (0, 2, 2)


def test_necks_come_shortest_first_and_none_is_longer_than_asked():
    floor = rooms((1, 3), (4, 4.3), (6, 7))
    assert_allclose(widths(find_necks(floor, 2.5)), [0.3, 0.3, 1, 1, 2, 2])
    assert_allclose(widths(find_necks(floor, 1.5)), [0.3, 0.3, 1, 1])
    assert find_necks(floor, 0.2).shape == (0, 2, 2)


def test_a_slit_is_no_doorway_and_a_body_just_passes_35_cm():
    floor = rooms((1, 1.34), (4, 4.35))
    necks = find_necks(floor, 1)
    assert_allclose(widths(necks[are_slits(necks)]), [0.34, 0.34])
    assert_allclose(widths(doorways_of(floor)), [0.35])


def test_a_doorway_wider_than_the_reach_is_found():
    assert_allclose(widths(doorways_of(affinity.scale(rooms((3, 4)), 8, 8)))[:1], [8])


def test_a_round_pillar_leaves_one_doorway_on_each_side():
    floor = box(0, 0, 20, 4) - shapely.Point(10, 1.5).buffer(0.5)
    assert_allclose(widths(doorways_of(floor)), [1, 2])


def test_a_repeated_corner_changes_nothing():
    ring = shapely.get_coordinates(rooms((0, 0.9)))
    assert_allclose(find_necks(shapely.Polygon(ring.repeat(2, 0))), find_necks(rooms((0, 0.9))))


@pytest.mark.parametrize(("x", "stands_in"), [(6, True), (6.15, True), (6.3, True), (8, False)])
def test_a_line_in_a_doorway_stands_in_for_it(x, stands_in):
    floor = rooms((3, 4.2))
    found, standing_in = doorways(floor, find_necks(floor), np.array([[[x, 4.2], [x, 3]]]))
    assert (len(found), standing_in.tolist()) == (0 if stands_in else 1, [stands_in])
