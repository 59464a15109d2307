"""The responder obeys an evacuation's one-way doors and slits.

The scheme and the target's nodes err by up to an edge of the finer mesh, which is 0.25 m. That is
10% of the shortest walk here, while the detour is 70% longer than the straight way.
"""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

import fem_mfg
from fem_mfg.models.responder.barriers import floor_of, with_closed_line
from fem_mfg.models.responder.routes import trace
from fem_mfg.results.fields import FieldWriter
from fem_mfg.results.frames import Frame
from fem_mfg.results.job import perform
from fem_mfg.venue import mesh_venue

WALKERS = {"walking_speed": 1.3, "capacity": 1.3, "initial_density": 1, "exits": ["out"]}
#: This door is drawn northward, so it leads west.
WESTWARD = "LINESTRING (4 0, 4 1.5)"
BEYOND = {"west": "POLYGON ((0 0, 4 0, 4 1.5, 0 1.5, 0 0))"}
ONE_WAY, SHUT = {"one_way": True}, {"open": []}
EAST = {"incidents": [[7, 0.75]], "posts": [[1, 0.75]], "deadline": 10, "radius": 0.5}
WEST = EAST | {"incidents": [[1, 0.75]], "posts": [[7, 0.75]]}
#: The metres to the incident's circle: straight on, and round the north end of the wall.
STRAIGHT, DETOUR = 5.5, 2 * np.hypot(2.9, 3.75) + 0.2 - 0.5


def halls(south=1.5, north=1.5, doors=None, crowd=WALKERS, regions=None, **lines):
    """Two halls either side of a wall along x = 4, which leaves a gap at each end."""
    plan = shapely.box(0, 0, 8, 6) - shapely.box(3.9, south, 4.1, 6 - north)
    lines |= {"out": "LINESTRING (0 2, 0 4)"}
    return fem_mfg.Scenario(
        venue={"plan": plan.wkt, "size": 0.5, "lines": lines, "regions": regions or {}},
        time={"horizon": 10},
        populations={"crowd": crowd},
        doors=doors or {},
    )


def empty(folder, scenario):
    """The result of a scenario in which nobody is in the way."""
    mesh = mesh_venue(scenario)

    def write(job):
        writer, nobody = FieldWriter(job.folder, mesh, scenario, range(11)), 0 * mesh.points
        for _ in range(11):
            writer.write({"crowd": Frame(nobody[:, 0], nobody[:, 0], nobody)})
        return writer.finish() | {"solver": {"converged": True}}

    perform(write, folder, kind="crowd", scenario=scenario.to_dict())
    return folder


def walk(result):
    """The length of the walk at an even pace that has the result's cost."""
    return np.sqrt(2 * 10 * result.summary["cost"])


def assert_goes_round(result):
    route = shapely.LineString(result.routes[0][:, 1:3])
    assert not route.intersects(shapely.LineString([(4, -1), (4, 4.4)]))
    assert shapely.Point(route.coords[-1]).distance(shapely.Point(7, 0.75)) < 0.7


@pytest.fixture(scope="module")
def one_way(tmp_path_factory):
    scenario = halls(doors={"door": ONE_WAY}, regions=BEYOND, door=WESTWARD)
    return empty(tmp_path_factory.mktemp("one_way"), scenario)


def test_against_a_one_way_door_the_responder_takes_the_other(one_way, tmp_path):
    result = fem_mfg.respond(one_way, tmp_path, **EAST)
    assert walk(result) == pytest.approx(DETOUR, rel=0.05)
    assert_goes_round(result)
    beyond, before = np.sqrt(20 * result.sample("cost", [[3.99, 0.75], [4.01, 0.75]]))
    assert beyond == pytest.approx(3.75 + 0.2 + np.hypot(2.9, 3.75) - 0.5, rel=0.07)
    assert before == pytest.approx(2.5, rel=0.1)


def test_in_its_own_direction_a_one_way_door_costs_nothing(one_way, tmp_path):
    result = fem_mfg.respond(one_way, tmp_path / "door", **WEST)
    crowd = empty(tmp_path / "crowd", halls(regions=BEYOND, door=WESTWARD))
    plain = fem_mfg.respond(crowd, tmp_path / "plain", **WEST)
    assert walk(result) == pytest.approx(walk(plain), rel=0.01)
    assert walk(result) == pytest.approx(STRAIGHT, rel=0.06)
    assert_allclose(result.routes[0][:, 2], 0.75, atol=0.25)
    assert result.routes[0][-1, 1] < 1.6


@pytest.mark.parametrize("post", ["west", [3.99, 0.75]])
def test_a_post_just_beyond_a_one_way_door_has_to_go_round(one_way, tmp_path, post):
    result = fem_mfg.respond(one_way, tmp_path, **EAST | {"posts": [post]})
    assert walk(result) > 3 + np.hypot(2.9, 3.75) - 0.5
    assert_goes_round(result)


def test_a_post_on_a_one_way_door_has_not_passed_it(one_way, tmp_path):
    result = fem_mfg.respond(one_way, tmp_path, **EAST | {"posts": [[4, 0.7]]})
    assert walk(result) == pytest.approx(2.5, rel=0.1)
    assert result.summary["incidents"][0]["length"] == pytest.approx(2.5, rel=0.15)


def test_with_no_other_way_even_an_incident_within_the_radius_is_out_of_reach(tmp_path):
    crowd = empty(tmp_path / "crowd", halls(north=0, doors={"door": ONE_WAY}, door=WESTWARD))
    keys = {"incidents": [[4.3, 0.75]], "deadline": 10, "radius": 1}
    with pytest.raises(fem_mfg.InputError, match="one-way doors or shut doors leave no post"):
        fem_mfg.respond(crowd, tmp_path / "out", posts=[[1, 1]], **keys)
    result = fem_mfg.respond(crowd, tmp_path / "out", **keys)
    assert (np.isinf(result.at("cost")) == (result.mesh.points[:, 0] < 4 - 1e-9)).all()


def test_a_slit_is_closed_in_an_evacuation_alone(tmp_path):
    keys = EAST | {"posts": [[1, 0.15]]}
    closed = fem_mfg.respond(empty(tmp_path / "a", halls(south=0.3)), tmp_path / "closed", **keys)
    assert walk(closed) == pytest.approx(DETOUR + np.hypot(2.9, 4.35) - np.hypot(2.9, 3.75), 0.05)
    assert_goes_round(closed)
    assert {path.name for path in fem_mfg.plot(closed)} == {"posts.png", "report.html"}
    for scenario in (halls(south=0.4), halls(south=0.3, crowd={"noise": 1, "initial_density": 1})):
        result = fem_mfg.respond(empty(tmp_path / "b", scenario), tmp_path / "open", **keys)
        assert walk(result) == pytest.approx(STRAIGHT, rel=0.1)


@pytest.mark.parametrize(
    ("door", "gap"),
    [(SHUT, 0.3), (ONE_WAY, 0.3), ({"open": [[9.9, 10]]}, 0.3), (SHUT, 0.6), (ONE_WAY, 0.6)],
)
def test_the_gap_beside_a_door_is_passed_only_if_a_body_fits(tmp_path, door, gap):
    closed = gap < 0.35
    scenario = halls(doors={"door": door}, door=f"LINESTRING (4 {gap}, 4 1.5)")
    result = fem_mfg.respond(empty(tmp_path / "crowd", scenario), tmp_path / "out", **EAST)
    assert walk(result) == pytest.approx(DETOUR if closed else STRAIGHT, rel=0.08)
    if closed:
        assert_goes_round(result)
    else:
        route = shapely.LineString(result.routes[0][:, 1:3])
        assert 0 <= (route & shapely.LineString([(4, 0), (4, 6)])).y < gap


@pytest.mark.parametrize(
    "lines",
    [
        {"a": "LINESTRING (4 0, 4 0.65)", "b": "LINESTRING (4 0.85, 4 1.5)"},
        {"a": "LINESTRING (4.8 0, 4 1.5)", "b": "LINESTRING (6 0, 4.7 0.6)"},
    ],
)
def test_nobody_slips_back_between_two_one_way_doors(tmp_path, lines):
    scenario = halls(doors={"a": ONE_WAY, "b": ONE_WAY}, **lines)
    result = fem_mfg.respond(empty(tmp_path / "crowd", scenario), tmp_path / "out", **EAST)
    assert walk(result) == pytest.approx(DETOUR, rel=0.06)


@pytest.mark.parametrize(("way", "passes"), [(1, False), (-1, True)])
def test_no_velocity_carries_a_route_backward_through_a_door_or_its_gap(way, passes):
    scenario = halls(doors={"door": ONE_WAY}, door="LINESTRING (4 0.3, 4 1.5)")
    floor = floor_of(with_closed_line(mesh_venue(scenario), scenario.doors, 0, 1), scenario.doors)
    for rise in (-0.5, 0, 0.1):
        wind = np.tile([0.5 * way, 0.5 * rise], (len(floor.mesh.points), 1))
        route = trace(floor, np.array([4 - 0.5 * way, 0.8]), np.array([1.0]), [wind])
        assert (way * (route[-1, 1] - 4) > 0) == passes
        assert way * (route[-1, 1] - 4) > -0.15


def test_a_mesh_that_is_cut_in_two_keeps_the_wall_between_its_parts():
    mesh = with_closed_line(mesh_venue(halls(south=0.3, north=0.3)), {}, 0, 1)
    cut = floor_of(mesh, {}).mesh
    assert cut.pieces.max() > 0
    assert cut.walkable.area == pytest.approx(8 * 6 - 0.2 * 5.4)


def test_two_ranks_obey_the_same_doors(two_ranks, tmp_path):
    scenario = halls(doors={"door": ONE_WAY}, door="LINESTRING (4 0.3, 4 1.5)")
    crowd = empty(tmp_path / "crowd", scenario)
    words = "--incident 7 0.75 --post 1 0.75 --deadline 10 --radius 0.5"
    two_ranks.command("respond", crowd, "-o", tmp_path / "two", *words.split())
    one, two = fem_mfg.respond(crowd, tmp_path / "one", **EAST), fem_mfg.load(tmp_path / "two")
    assert_allclose(two.at("cost"), one.at("cost"), rtol=1e-5, atol=1e-8)
