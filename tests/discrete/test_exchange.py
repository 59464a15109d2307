"""Firedrake's meshes and Functions, in and out."""

import firedrake as fd
import pytest

import fem_mfg
from fem_mfg import InputError
from fem_mfg.venue import mesh_venue

TIME = {"horizon": 1, "steps": 4}


@pytest.fixture(scope="module")
def mesh():
    mesh = fd.RectangleMesh(8, 4, 2, 1)
    x, _ = fd.SpatialCoordinate(mesh)
    west = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(x < 0.5, 1, 0))
    return fd.RelabeledMesh(mesh, [west], [7])


def field(mesh, formula, family="CG", degree=1):
    space = fd.FunctionSpace(mesh, family, degree)
    return fd.Function(space).interpolate(formula(*fd.SpatialCoordinate(mesh)))


def game(mesh, time=TIME, **keys):
    crowd = {"noise": 0.6, "people": {"7": 2}, "exits": ["2"]} | keys
    return fem_mfg.Scenario(venue={"mesh": mesh}, time=time, populations={"crowd": crowd})


def test_markers_are_lines_and_regions(mesh):
    venue = mesh_venue(fem_mfg.Venue(mesh=mesh))
    assert (len(venue.points), list(venue.lines)) == (45, ["1", "2", "3", "4"])
    assert venue.points[venue.lines["2"]][..., 0] == pytest.approx(2)
    assert venue.cell_areas[venue.regions["7"]].sum() == pytest.approx(0.5)


def test_functions_give_what_their_expressions_do(mesh, tmp_path):
    typed = fem_mfg.run(game(mesh, running_cost="4*t*(x + 2*y)"), tmp_path / "typed")
    other = fd.RectangleMesh(3, 5, 2, 1)
    costs = [field(other, lambda x, y, n=n: n * (x + 2 * y), "CG", 2) for n in (0.5, 1.5, 2.5, 3.5)]
    scenario = game(mesh, running_cost=costs)
    costs[0].assign(9)  # the scenario has its own copy
    given = fem_mfg.run(scenario, tmp_path / "given")
    assert given.field("value") == pytest.approx(typed.field("value"), abs=1e-5)

    density = given.function("density", 0.5)
    assert fd.assemble(density * fd.dx) == pytest.approx(given.counts().people[2])
    velocity = given.function("velocity", 0.5, mesh=other)
    places = other.coordinates.dat.data_ro
    assert velocity.dat.data_ro == pytest.approx(given.sample("velocity", places, 0.5))
    with pytest.raises(InputError, match="outside"):
        given.function("value", mesh=fd.RectangleMesh(2, 2, 3, 1))


def test_a_jump_stays_sharp(mesh, tmp_path):
    crowd = field(mesh, lambda x, y: fd.conditional(x < 0.5, 4, 0), "DG", 0)
    cost = field(mesh, lambda x, y: x)
    keys = {"people": None, "initial_density": crowd, "running_cost": cost}
    result = fem_mfg.run(game(mesh, **keys), tmp_path)
    assert result.counts().people[0] == pytest.approx(2, rel=1e-7)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (lambda f: {"running_cost": [f, f]}, "has 2 Functions, one for each step"),
        (lambda f: {"terminal_cost": [f] * 4}, "paid only once"),
        (lambda f: {"running_cost": [f, 1.0]}, "must be a scalar Function"),
        (lambda f: {"effort": f}, "effort: has values from 0 to 1; make it finite and positive"),
        (lambda f: {"inflow": {"1": f}}, "cannot be a Firedrake Function"),
        (lambda f: {"aversion": f}, "aversion: the Function's mesh does not reach"),
    ],
)
def test_an_unfit_function_is_refused(mesh, tmp_path, keys, message):
    function = field(fd.UnitSquareMesh(2, 2), lambda x, y: x)
    with pytest.raises(InputError, match=message):
        fem_mfg.run(game(mesh, **keys(function)), tmp_path)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "hall.msh", "a file is venue.file"),
        (lambda: fd.UnitSquareMesh(2, 2, quadrilateral=True), "straight triangles"),
        (lambda: fd.PeriodicUnitSquareMesh(3, 3), "is periodic"),
    ],
)
def test_an_unfit_mesh_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        fem_mfg.Venue(mesh=make())


def test_the_summary_tells_one_function_from_another(mesh):
    costs = [field(mesh, lambda x, y, k=k: k * x) for k in (3, 3, 2)]
    one, same, other = (game(mesh, running_cost=cost).to_dict() for cost in costs)
    assert one == same != other


def test_the_least_time_law_takes_a_mesh_and_a_function(mesh, tmp_path):
    keys = {"noise": None, "capacity": 1.3, "time": {"horizon": 6, "steps": 12}}
    typed = fem_mfg.run(game(mesh, walking_speed="1 + x/4", **keys), tmp_path / "typed")
    scenario = game(mesh, walking_speed=field(mesh, lambda x, y: 1 + x / 4), **keys)
    given = fem_mfg.run(scenario, tmp_path / "given")
    assert given.summary["solver"]["law"] == "least-time"
    left = fd.assemble(given.function("density", 1.0, mesh=mesh) * fd.dx)
    assert left == pytest.approx(typed.counts().people[2], rel=1e-4)
    with pytest.raises(InputError, match="no gradient, for the least-time law"):
        fem_mfg.gradient(scenario, "total.cost", ["populations.crowd.capacity"])
    with pytest.raises(InputError, match="aversion: a list of Functions cannot go with capacity"):
        scenario.set({"populations.crowd.aversion": [field(mesh, lambda x, y: x)] * 12})
