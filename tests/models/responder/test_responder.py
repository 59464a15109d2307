import runpy
from pathlib import Path

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.stats import ncx2

import fem_mfg
from fem_mfg.models.responder.keys import Responder
from fem_mfg.models.responder.result import read_crowd
from fem_mfg.results.fields import FieldWriter
from fem_mfg.results.frames import Frame
from fem_mfg.results.job import perform
from fem_mfg.venue import mesh_venue

ROOM = {"plan": "POLYGON ((0 0, 8 0, 9 3, 7 6, 0 5, 0 0))", "size": 0.4}
# Two halls, parted by a thin wall from x = 4.9 to 5.1 that has a gap at either end.
HALLS = {
    "plan": "POLYGON ((0 0, 10 0, 10 8, 0 8, 0 0), (4.9 2, 5.1 2, 5.1 6, 4.9 6, 4.9 2))",
    "size": 0.35,
    "regions": {"west": "POLYGON ((0 0, 1 0, 1 8, 0 8, 0 0))"},
    "lines": {"south": "LINESTRING (5 0, 5 2)", "north": "LINESTRING (5 6, 5 8)"},
}
ACROSS = {"incidents": [[9, 4]], "deadline": 10, "radius": 0.5}


def prescribe(folder, venue, density=lambda x, y, t: 0 * x, times=range(11), **tables):
    """The result of a crowd whose density is given, so that the responder's cost is known."""
    scenario = fem_mfg.Scenario(
        venue=venue,
        time={"horizon": 10},
        populations={"crowd": {"noise": 1, "initial_density": 1}},
        **tables,
    )
    mesh = mesh_venue(scenario)

    def write(job):
        writer = FieldWriter(job.folder, mesh, scenario, times)
        for time in times:
            values = density(*mesh.points.T, time)
            writer.write({"crowd": Frame(values, 0 * values, 0 * mesh.points)})
        return writer.finish() | {"solver": {"converged": True}}

    perform(write, folder, kind="crowd", scenario=scenario.to_dict())
    return folder


def blob(centre):
    return lambda x, y, t: 4 * np.exp(-((x - 5) ** 2 + (y - centre) ** 2) / 2)


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    return prescribe(tmp_path_factory.mktemp("room"), ROOM)


@pytest.fixture(scope="module")
def queue(tmp_path_factory):
    return prescribe(tmp_path_factory.mktemp("queue"), HALLS, blob(1))


def test_in_an_empty_room_the_cost_tends_to_that_of_a_straight_walk(tmp_path):
    errors = []
    for size in (0.4, 0.2):
        room = prescribe(tmp_path / "room", ROOM | {"size": size})
        keys = {"incidents": [[2, 2]], "deadline": 4, "effort": 3, "posts": [[7, 5]]}
        result = fem_mfg.respond(room, tmp_path / "out", noise=size / 4, **keys)
        distance = np.hypot(*(result.mesh.points - 2).T)
        exact = 3 * (distance - 1).clip(min=0) ** 2 / (2 * 4)
        errors.append(np.abs(result.at("cost") - exact).max() / exact.max())
        assert result.summary["solver"]["iterations"] < 5 * result.summary["time"]["steps"]
    assert errors[1] < 0.6 * errors[0] < 0.04
    times, places = result.routes[0][:, 0], result.routes[0][:, 1:3]
    straight = [7, 5] - np.outer(times / 4 * (1 - 1 / np.hypot(5, 3)), [5, 3])
    assert_allclose(places, straight, atol=0.15)
    assert np.hypot(*(places[-1] - 2)) < 1.02


def test_with_much_noise_the_cost_is_the_log_of_the_chance_of_drifting_there(tmp_path):
    crowd = prescribe(
        tmp_path / "crowd", {"builtin": "rectangle", "bounds": [-5, -5, 5, 5], "size": 0.3}
    )
    result = fem_mfg.respond(crowd, tmp_path / "out", incidents=[[0, 0]], deadline=2, noise=1)
    distances = np.array([0.0, 1.5, 3.0])
    exact = -np.log(ncx2.cdf(1 / 2, 2, distances**2 / 2))
    assert_allclose(result.sample("cost", np.outer(distances, [1, 0])), exact, rtol=0.1)


def test_a_crowd_that_gathers_late_makes_the_responder_hurry_early(room, tmp_path):
    """Against a uniform crowd, time counts as ∫ dt/(1 + congestion·m²)."""
    crowd = prescribe(tmp_path / "crowd", ROOM, lambda x, y, t: 0 * x + t / 5)
    keys = {"incidents": [[2, 2]], "alarm": 2, "deadline": 8, "posts": [[7, 5]], "refine": 1}
    empty = fem_mfg.respond(room, tmp_path / "empty", **keys).summary["cost"]
    result = fem_mfg.respond(crowd, tmp_path / "out", congestion=4, **keys)
    clock = 2.5 * (np.arctan(2 * np.array([6, 10]) / 5) - np.arctan(2 * 2 / 5))
    assert result.summary["cost"] / empty == pytest.approx(8 / clock[1], rel=0.05)
    time, x = result.routes[0][:, :2].T
    assert (7 - np.interp(6, time, x)) / (7 - x[-1]) == pytest.approx(clock[0] / clock[1], abs=0.04)


def test_the_steps_shorten_only_where_the_crowds_do():
    from fem_mfg.models.responder.solver import times_left

    responder = Responder(incidents=[[0, 0]], alarm=2, deadline=10)
    early, late = np.array([0, 0.001, 1, 2, 6]), np.array([7.5, 9, 12])
    crowd_times = np.concatenate([early, np.linspace(6.05, 7, 20), late])
    times = 12 - times_left(responder, {}, crowd_times, 1)
    steps, ends = -np.diff(times), times[:-1]
    assert_allclose(steps[(ends > 6) & (ends - steps < 7)], 0.1)
    assert_allclose(steps[(ends > 3) & (ends < 6)], 10 / 25)


def test_a_mesh_that_is_fine_only_at_the_crowd_serves_the_responder(tmp_path):
    (tmp_path / "hall.geo").write_text(
        "Point(1) = {0, 0, 0, 0.05}; Point(2) = {12, 0, 0, 6};\n"
        "Point(3) = {12, 8, 0, 6}; Point(4) = {0, 8, 0, 6};\n"
        "Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};\n"
        "Curve Loop(1) = {1, 2, 3, 4}; Plane Surface(1) = {1};\n"
    )
    crowd = prescribe(tmp_path / "crowd", {"file": tmp_path / "hall.geo"})
    assert np.ptp(np.log10(fem_mfg.load(crowd).mesh.cell_areas)) > 3
    result = fem_mfg.respond(
        crowd, tmp_path / "out", incidents=[[10, 6]], posts=[[5, 6]], deadline=4
    )
    # A uniform mesh of 1,500 nodes errs by 4%, and this one with its long edges by over 400%.
    assert result.summary["cost"] == pytest.approx(4**2 / (2 * 4), rel=0.07)


def test_a_wall_is_walked_round_even_within_the_radius(queue, tmp_path):
    keys = {"incidents": [[5.4, 4]], "posts": [[4.7, 4.2]], "congestion": 0, "deadline": 5}
    result = fem_mfg.respond(queue, tmp_path, **keys)
    way = np.hypot(0.2, 1.8) + 0.2 + np.hypot(0.3, 2) - 1
    assert result.summary["incidents"][0]["length"] == pytest.approx(way, rel=0.2)
    wall = shapely.box(4.92, 2.02, 5.08, 5.98)
    assert not shapely.LineString(result.routes[0][:, 1:3]).intersects(wall)


def test_the_route_and_the_post_keep_away_from_the_crowd(queue, tmp_path):
    north = fem_mfg.respond(queue, tmp_path / "north", posts="west", **ACROSS)
    moved = prescribe(tmp_path / "crowd", HALLS, blob(7))
    south = fem_mfg.respond(moved, tmp_path / "south", posts="west", **ACROSS)
    assert north.post[1] > 5.5 > 2.5 > south.post[1]
    assert_allclose([north.post[0], south.post[0]], 1)
    assert north.routes[0][:, 2].max() > 6 > 2 > south.routes[0][:, 2].min()
    assert max(result.routes[0][:, 3].max() for result in (north, south)) < 0.2


def test_in_the_station_the_route_avoids_the_queue_and_the_post_moves_with_it(tmp_path):
    demo = runpy.run_path(str(Path(__file__).parents[3] / "demos" / "responder.py"))
    west, east = demo["main"](tmp_path, quick=True)
    assert west.post[0] > 18 > 8 > east.post[0]
    for result in (west, east):
        assert result.routes[0][:, 3].max() < 0.2 < 2 < read_crowd(result)[1].max()
    assert west.summary["cost"] > 1.5 * east.summary["cost"]


def test_the_average_favours_the_many_and_the_worst_case_the_middle(room, tmp_path):
    keys = {"incidents": [[1, 2], [7, 2]], "deadline": 4, "radius": 0.5}
    average = fem_mfg.respond(room, tmp_path / "average", weights=[3, 1], **keys)
    worst = fem_mfg.respond(room, tmp_path / "worst", criterion="worst", **keys)
    # A post is a node, and the crowd's mesh has edges of 0.4 m.
    assert_allclose(average.post, [1.5 + 5 / 4, 2], atol=0.35)
    assert_allclose(worst.post, [4, 2], atol=0.35)
    assert_allclose(average.at("cost"), 0.75 * average.at("cost_1") + 0.25 * average.at("cost_2"))
    assert worst.summary["cost"] == pytest.approx(
        np.maximum(worst.at("cost_1"), worst.at("cost_2")).min()
    )


def test_doors_that_shut_hurry_the_responder_and_then_bar_the_way(tmp_path):
    doors = {"south": {"open": []}, "north": {"open": [[0, 3]]}}
    crowd = prescribe(tmp_path / "crowd", HALLS, doors=doors)
    keys = {"incidents": [[9, 7]], "posts": [[1, 7]], "radius": 0.5}
    result = fem_mfg.respond(crowd, tmp_path / "out", deadline=10, **keys)
    assert result.summary["cost"] == pytest.approx(4**2 / (2 * 3) + 3.5**2 / (2 * 7), rel=0.06)
    time, x = result.routes[0][:, :2].T
    assert np.interp(5, x, time) == pytest.approx(2.9, abs=0.2)
    with pytest.raises(fem_mfg.InputError, match="shut doors leave no post"):
        fem_mfg.respond(crowd, tmp_path / "out", alarm=4, deadline=6, **keys)
    late = fem_mfg.respond(crowd, tmp_path / "out", alarm=4, deadline=6, incidents=[[9, 7]])
    assert np.isinf(late.sample("cost", [[1, 7], [4, 1]])).all()
    assert np.isfinite(late.at("cost")[late.mesh.points[:, 0] > 5.1]).all()
    assert {path.name for path in fem_mfg.plot(late)} == {"posts.png", "report.html"}


def test_a_responder_waits_for_a_door_to_open(tmp_path):
    doors = {"south": {"open": []}, "north": {"open": [[6, "inf"]]}}
    crowd = prescribe(tmp_path / "crowd", HALLS, doors=doors)
    keys = {"incidents": [[9, 7]], "posts": [[3, 7]], "deadline": 10}
    time, x = fem_mfg.respond(crowd, tmp_path / "out", **keys).routes[0][:, :2].T
    assert x[time <= 6].max() < 5
    assert np.interp(6, time, x) > 4.4
    assert x[-1] > 7.9


def test_the_short_way_may_lead_across_a_periodic_seam(tmp_path):
    venue = {"builtin": "rectangle", "bounds": [0, 0, 10, 2], "periodic": ["x"], "size": 0.25}
    keys = {"incidents": [[8, 1]], "posts": [[1, 1]], "deadline": 2, "radius": 0.5}
    result = fem_mfg.respond(prescribe(tmp_path / "crowd", venue), tmp_path / "out", **keys)
    # The route ends on the radius, to within one edge of the crowd's mesh.
    assert result.routes[0][-1, 1] == pytest.approx(-1.5, abs=0.25)


def test_the_command_on_two_ranks_gives_the_serial_answer(two_ranks, queue, tmp_path):
    words = "--incident 9 4 --deadline 10 --radius 0.5 --post west --post 0 0"
    said = two_ranks.command("respond", queue, "-o", tmp_path / "two", *words.split())
    assert said.count("Best post") == 1
    one = fem_mfg.respond(queue, tmp_path / "one", posts=["west", [0, 0]], **ACROSS)
    two = fem_mfg.load(tmp_path / "two")
    assert_allclose(two.at("cost"), one.at("cost"), rtol=1e-5, atol=1e-8)
    assert_allclose(two.routes[0], one.routes[0], atol=1e-4)
    assert two.summary["post"] == one.summary["post"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"incidents": [[5, 4]]}, r"incidents: \(5, 4\) is outside"),
        ({"incidents": []}, "incidents: must be of length 1"),
        ({"posts": ["wets"]}, "did you mean 'west'"),
        ({"posts": [[1, 2, 3]]}, "posts: each must be"),
        ({"alarm": 1}, "solved only to 10 s"),
        ({"weights": [1, 2]}, "weights: must be 1 in number"),
        ({"radius": 0}, "radius: must be greater than 0"),
        ({"raduis": 1}, "did you mean 'radius'"),
    ],
)
def test_bad_input_is_named(queue, tmp_path, changes, message):
    with pytest.raises(fem_mfg.InputError, match=message):
        fem_mfg.respond(queue, tmp_path / "out", **ACROSS | changes)
    assert not (tmp_path / "out").exists()


def test_the_crowd_is_not_overwritten(queue):
    with pytest.raises(fem_mfg.InputError, match="holds the crowd"):
        fem_mfg.respond(queue, queue, **ACROSS)
