import csv
import re

import numpy as np
import pytest

import fem_mfg
from fem_mfg.models.avoidance.simulation import Simulation
from fem_mfg.venue import mesh_venue

PAIR = """
model = "avoidance"
time.horizon = 5.0
time.steps = 1000
avoidance.distance = 0.5
[populations.pair]
positions = [[-2.0, 0.05], [2.0, -0.05]]
velocities = [[1.0, 0.0], [-1.0, 0.0]]
"""
HALL = {
    "builtin": "rectangle",
    "bounds": [0, 0, 10, 4],
    "size": 0.5,
    "lines": {"gate": "LINESTRING (5 4, 5 0)"},
    "regions": {"stairs": "POLYGON ((0 0, 1 0, 1 4, 0 4, 0 0))"},
}
NAME = "<b>$east_"


@pytest.fixture
def pair(tmp_path):
    (tmp_path / "pair.toml").write_text(PAIR)
    return tmp_path / "pair.toml"


@pytest.fixture(scope="module")
def hall(tmp_path_factory):
    """Two walk east to a door, one west to the stairs, and one stays, pressed against the door."""
    steady = {"max_speed": 1, "velocities": [[1, 0], [1, 0]], "exits": ["right"]}
    scenario = fem_mfg.AvoidanceScenario(
        venue=HALL,
        time={"horizon": 10},
        populations={
            NAME: {"positions": [[2, 0.5], [4, 1]], **steady},
            "west": {"positions": [[8, 2.5], [0.5, 1]], "exits": ["stairs"]},
            "stays": {"positions": [[9, 3.6]], "potential": "-x"},
        },
    )
    return fem_mfg.run(scenario, tmp_path_factory.mktemp("hall") / "out")


def test_a_run_without_a_venue_needs_no_firedrake(python, pair, tmp_path):
    done = python(
        "import sys, fem_mfg\n"
        "print(fem_mfg.run(*sys.argv[1:]).summary['closest_approach'])\n"
        "assert not {'firedrake', 'petsc4py', 'mpi4py', 'gmsh'} & set(sys.modules)",
        pair,
        tmp_path / "out",
    )
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(0.5, abs=0.02)


def test_counts_and_exit_times_are_those_of_the_walk(hall):
    east, west, stays = hall.summary["populations"].values()
    # Exit times are known to a few steps of 0.02 s, and clearance to a frame of 0.1 s more.
    assert east["mean_exit_time"] == pytest.approx(7, abs=0.05)
    assert east["clearance_time"] == pytest.approx(8, abs=0.15)
    assert (east["exited"], west["exited"]) == ({"right": 2}, {"stairs": 2})
    assert (east["lines"]["gate"]["count"], west["lines"]["gate"]["count"]) == (2, -1)
    assert east["lines"]["right"]["peak_flow"] == 1
    assert (stays["people_end"], stays["exited"]) == (1, {})
    counts = hall.counts()
    assert (counts.people + counts.left == 5).all()
    assert (np.isfinite(hall.positions()[..., 0]).sum(axis=1) == counts.people).all()
    spent = sum(hall.summary["total"]["level_of_service"]["walkway"].values())
    assert spent == pytest.approx(np.trapezoid(counts.people, hall.times))


def test_trajectories_load_in_pedpy_and_stay_in_the_venue(hall):
    pedpy = pytest.importorskip("pedpy")
    loaded = pedpy.load_trajectory(trajectory_file=hall.folder / "trajectories.txt")
    assert loaded.frame_rate == 10
    rows = loaded.data.sort_values(["id", "frame"])
    assert rows[["x", "y"]].to_numpy() == pytest.approx(hall.trajectories().positions, abs=1e-5)
    area = pedpy.WalkableArea([(0, 0), (10, 0), (10, 4), (0, 4)])
    assert pedpy.is_trajectory_valid(traj_data=loaded, walkable_area=area)
    assert set(hall.trajectories("west").ids) == {3, 4}


def test_density_of_a_lattice_is_right_by_walls_and_seams(tmp_path):
    grid = np.mgrid[0.125:6:0.25, 0.125:4:0.25].reshape(2, -1).T
    scenario = fem_mfg.AvoidanceScenario(
        venue={"builtin": "rectangle", "bounds": [0, 0, 6, 4], "periodic": ["x"], "size": 0.3},
        time={"horizon": 0.1},
        avoidance={"distance": 0.2},
        populations={"all": {"positions": grid, "velocity_bounds": [1, 0, 1, 0]}},
    )
    result, places = fem_mfg.run(scenario, tmp_path / "out"), [[3, 2], [0, 2], [3, 0.05]]
    # By a wall the disc holds about 32 agents, so three more or fewer are 10%.
    assert result.sample("density", places) == pytest.approx(16, rel=0.1)
    assert result.sample("velocity", places, time=0) == pytest.approx(np.array([[1, 0]] * 3))
    with pytest.raises(fem_mfg.InputError, match="outside"):
        result.sample("density", [[3, 9]])


def test_plot_compares_results_and_keeps_names_as_text(hall, pair, tmp_path):
    written = fem_mfg.plot(hall, fem_mfg.run(pair, tmp_path / "open"))
    assert [path.name for path in written] == ["report.html", "snapshots.png", "animation.gif"]
    page = written[0].read_text()
    assert all(words in page for words in ("Closest approach", "Left by right", "&lt;b&gt;$east_"))
    assert NAME not in page


def test_a_lone_agent_has_no_closest_approach(pair, tmp_path):
    alone = {"populations.pair": {"positions": [[0, 0]]}, "time.horizon": 0.02, "time.steps": 1}
    result = fem_mfg.run(fem_mfg.read(pair).set(alone), tmp_path / "out")
    assert (result.summary["closest_approach"], result.summary["collisions"]) == (None, 0)
    assert all(path.stat().st_size for path in fem_mfg.plot(result))


def test_sweep_tabulates_the_closest_approach(cli, pair, tmp_path):
    done = cli("sweep", pair, "--vary", "avoidance.weight=0,2", "-o", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    with (tmp_path / "out" / "sweep.csv").open(encoding="utf-8-sig") as file:
        closest = [float(row["closest_approach"]) for row in csv.DictReader(file)]
    assert closest == pytest.approx([0.1, 0.5], abs=0.02)


def drawn(**keys):
    return {"populations.pair": {"count": 5, **keys}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"avoidance.wieght": 1}, "avoidance.wieght: unknown key; did you mean 'weight'"),
        ({"avoidance.power": 2}, "avoidance.power: belongs to"),
        ({"avoidance.sight": 0.3}, "avoidance.sight: must be more"),
        ({"avoidance.discount": 0}, "avoidance.discount: must be greater than 0"),
        ({"time.horizon": None}, "time.horizon: is missing"),
        ({"time": {"horizon": 1e9}}, "time.horizon: takes over"),
        ({"time.steps": 10, "output.every": 3}, "output.every: must divide"),
        ({"intruder.velocity": [1, 0]}, "intruder.radius: is missing"),
        ({"populations.pair.velocities": [[1, 0]]}, "velocities: lists 1, but positions lists 2"),
        ({"populations.pair.positions": [0, 0]}, "positions: must be a list of pairs"),
        ({"populations.pair.count": 2}, "count: positions already says"),
        ({"populations.pair.exits": ["door"]}, "exits: names a part of a venue"),
        ({"populations.pair.potential": "m"}, "potential: cannot depend on"),
        ({"populations.pair.potential": "log(x)"}, "potential: has no finite value at x = -2"),
        ({"venue": HALL}, "positions: [-2, 0.05] is outside the venue"),
        ({"populations.pair.velocities": [[1e200, 0]] * 2}, "velocities: 1e+200 is too large"),
        (
            drawn(velocity_bounds=[9, 1, 9, 1])
            | {"venue": HALL | {"periodic": ["x"]}, "time.steps": 5},
            "time.steps: an agent goes 9.06 m",
        ),
        (drawn(), "bounds: is missing"),
        (drawn(bounds=[0, 0, 0.3, 0.3]), "count: only 1 of 5 found a place"),
        (drawn(bounds=[0, 0, 999, 999], count=900_000), "output.every: 900,000 agents"),
        (drawn(region="stair") | {"venue": HALL}, "did you mean 'stairs'"),
    ],
)
def test_bad_input_names_the_file_and_the_key(pair, tmp_path, changes, message):
    with pytest.raises(fem_mfg.InputError, match=r"pair\.toml: .*" + re.escape(message)):
        fem_mfg.run(fem_mfg.read(pair).set(changes), tmp_path / "out")


def test_agents_shut_off_from_their_exit_are_refused():
    rooms = "MULTIPOLYGON (((0 0, 2 0, 2 2, 0 2, 0 0)), ((3 0, 5 0, 5 2, 3 2, 3 0)))"
    scenario = fem_mfg.AvoidanceScenario(
        venue={"plan": rooms, "lines": {"door": "LINESTRING (5 0, 5 2)"}, "size": 1},
        time={"horizon": 1},
        populations={"shut in": {"positions": [[4, 1], [1, 1]], "exits": ["door"]}},
    )
    with pytest.raises(fem_mfg.InputError, match=r"no exit can be reached from \[1, 1\]"):
        Simulation(scenario, mesh_venue(scenario))
