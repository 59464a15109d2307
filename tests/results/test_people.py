import numpy as np
import pytest
import shapely
import synthetic
from numpy.testing import assert_array_equal

import fem_mfg
from fem_mfg.results.markov_chain import MarkovChain
from fem_mfg.results.result import FLOWS, array_path

PLAN = shapely.from_wkt(synthetic.ROOMS["plan"])


def allowance(count, deviations=4):
    """Of a share estimated from `count` people, whose standard deviation is at most this."""
    return deviations * 0.5 / np.sqrt(count)


@pytest.fixture(scope="module")
def people(rooms):
    return rooms.trajectories(count=600, seed=1)


def test_the_hops_have_the_computed_density_at_and_between_steps(rooms):
    count, mesh = 40_000, rooms.mesh
    flows = {name: np.load(array_path(rooms.folder, name, 0)) for name in ("density", *FLOWS)}
    arrivals = np.append(count, np.zeros(8, int))
    hops = MarkovChain(mesh).hops(rooms.times[:9], flows, arrivals, np.random.default_rng(0))
    for time in (0.4, 3, 7.5):
        nodes = np.zeros(count, int)
        nodes[hops.person[hops.time <= time]] = hops.node[hops.time <= time]
        found = np.bincount(nodes[nodes >= 0], minlength=len(mesh.points))
        expected = count / 40 * mesh.node_areas * rooms.at("density", time)
        busy = expected > 10
        chi_square = np.mean((found - expected)[busy] ** 2 / expected[busy])
        assert chi_square < 1 + 4 * np.sqrt(2 / busy.sum())


@pytest.mark.parametrize("frame_rate", [0.5, 10])
def test_nobody_walks_through_a_wall(rooms, frame_rate):
    people = rooms.trajectories(count=150, frame_rate=frame_rate)
    same = np.diff(people.ids) == 0
    steps = np.stack([people.positions[:-1], people.positions[1:]], axis=1)[same]
    assert shapely.contains_properly(PLAN, shapely.linestrings(steps)).all()
    ends = shapely.points(people.positions[np.append(~same, True)])
    at_the_exit = shapely.distance(ends, shapely.from_wkt(synthetic.ROOMS["lines"]["out"])) < 0.1
    assert at_the_exit.mean() > 0.95


def test_pedpy_loads_the_file_and_counts_as_we_do(rooms, people, tmp_path):
    import pedpy

    people.save(tmp_path / "people.txt")
    data = pedpy.load_trajectory(trajectory_file=tmp_path / "people.txt")
    assert data.frame_rate == 10
    assert pedpy.is_trajectory_valid(traj_data=data, walkable_area=pedpy.WalkableArea(PLAN))
    line = pedpy.MeasurementLine([(6, 4), (6, 0)])
    crossed, _ = pedpy.compute_n_t(traj_data=data, measurement_line=line)
    share = np.interp(rooms.times, crossed["time"], crossed["cumulative_pedestrians"]) / 600
    assert share[-1] > 0.98
    assert np.abs(share - rooms.counts().lines["beyond"] / 40).max() < allowance(600)


def test_people_walk_at_a_walking_pace(people):
    same = np.diff(people.ids) == 0
    speeds = np.hypot(*np.diff(people.positions, axis=0)[same].T) * people.frame_rate
    assert 0.6 < np.median(speeds) < 1.3
    assert np.quantile(speeds, 0.99) < 3


def test_people_enter_and_leave_as_the_crowd_does(streams):
    counts, scale = streams.counts(), 46 / 600
    found = streams.trajectories(count=600).counts(streams.mesh, streams.times)
    for ours, theirs in [
        (counts.people, found.people),
        (counts.entered, found.entered),
        (counts.regions["island"], found.regions["island"]),
    ]:
        assert np.abs(scale * theirs - ours).max() < 46 * allowance(600)
    assert streams.trajectories("arriving").people == 24


def test_people_cross_periodic_seams(torus):
    people = torus.trajectories(count=600)
    assert people.positions.min() >= 1
    assert people.positions.max() <= 5
    found, counts = people.counts(torus.mesh, torus.times), torus.counts()
    for line in ("right", "top", "west"):
        assert np.abs(found.lines[line] / 600 - counts.lines[line] / 8).max() < allowance(600)


def test_one_seed_gives_one_crowd(rooms):
    first, again, other = (rooms.trajectories(count=5, seed=seed) for seed in (3, 3, 4))
    assert_array_equal(first.positions, again.positions)
    assert not np.array_equal(first.positions, other.positions)


@pytest.mark.parametrize(
    "options", [{"count": 0}, {"count": 10**9}, {"frame_rate": np.nan}, {"seed": -1}]
)
def test_bad_options_are_refused(rooms, options):
    with pytest.raises(fem_mfg.InputError, match=next(iter(options))):
        rooms.trajectories(**options)


def test_the_command_writes_people_and_spares_measurements(rooms, cli, tmp_path):
    path = tmp_path / "people.txt"
    assert cli("trajectories", rooms.folder, "-o", path).returncode == 0
    assert fem_mfg.read_trajectories(path).people == 40
    path.write_text("1 0 0.5 0.5\n")
    assert cli("trajectories", rooms.folder, "-o", path).returncode == 2
    assert path.read_text() == "1 0 0.5 0.5\n"
