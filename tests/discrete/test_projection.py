"""Starting densities hold their true integrals, and keep their point values where they can."""

import math

import firedrake as fd
import numpy as np
import pytest
import ufl
from shapely import LineString, box

import fem_mfg
from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.fields import Fields, initial_density
from fem_mfg.discrete.lowlevel import owned
from fem_mfg.venue import mesh_venue
from fem_mfg.venue.mesh import VenueMesh

HALL = {"builtin": "rectangle", "bounds": [0, 0, 8, 4], "size": 0.25}


def gaussian(sigma, x=3.1, y=2.3):
    """One person."""
    return f"exp(-((x - {x})^2 + (y - {y})^2)/(2*{sigma}^2))/(2*pi*{sigma}^2)"


@pytest.fixture(scope="module")
def hall():
    """An irregular mesh, with a region in each of two corners."""
    venue = mesh_venue(fem_mfg.Venue(**HALL))
    shake = np.random.default_rng(0).uniform(-0.04, 0.04, venue.points.shape)
    shake[venue.boundary] = 0
    x = venue.corners.mean(axis=1)[:, 0]
    regions = {"west": np.flatnonzero(x < 2), "ends": np.flatnonzero(abs(x - 4) > 1.5)}
    return Domain(VenueMesh(venue.points + shake, venue.cells, regions))


def people(domain, density):
    """The people at each node, by the vertex rule."""
    crowd, venue = fem_mfg.Population(noise=1, initial_density=density), domain.venue.value
    field = initial_density(Fields(domain, "populations.crowd", {}, [{}]), crowd)
    thirds = domain.gather_corners(field, owned(field)).value * venue.cell_areas[:, None] / 3
    assert thirds.min() >= 0
    return np.bincount(venue.twins[venue.cells].ravel(), thirds.ravel(), len(venue.points))


@pytest.mark.parametrize(
    ("density", "count", "tolerance"),
    [
        (gaussian(0.3), 1, 1e-6),
        (gaussian(0.1), 1, 1e-6),
        (gaussian(0.0125), 1, 1e-6),
        (gaussian(0.0001), 1, 1e-5),
        (f"1 + sin(pi*x)*cos(y) + {gaussian(0.0125)}", 33, 1e-5),
        ("(x - 3.1)^2 + (y - 2.3)^2 < 0.01^2", math.pi * 1e-4, 1e-3),
        ("x < 3.1", 12.4, 1e-4),
        ("(3.1 < x < 3.11)*y", 0.08, 3e-3),
        ("max(0, 1 - abs(x - 3.1)/0.05)", 0.2, 1e-3),
        (lambda x, y: ufl.exp(-(((x - 3.1) / 0.01) ** 2)) * y, 0.08 * math.sqrt(math.pi), 1e-4),
        (lambda x: ufl.conditional(ufl.And(x > 1.03, ufl.Not(x > 2)), 2, 0), 7.76, 1e-4),
        (lambda x, y: ufl.div(ufl.grad(x**4 + x * y**2)), 4 * (4 * 8**3 + 8**2), 1e-12),
    ],
)
def test_the_head_count_is_the_integral(hall, density, count, tolerance):
    assert people(hall, density).sum() == pytest.approx(count, rel=tolerance)


def test_a_resolved_density_keeps_its_point_values_up_to_a_factor(hall):
    venue = hall.venue.value
    x, y = venue.points.T
    ratio = people(hall, "2 + cos(x)*sin(2*y)") / venue.node_areas / (2 + np.cos(x) * np.sin(2 * y))
    assert np.ptp(ratio) < 1e-5  # the projection alone has 0.1
    assert ratio.mean() == pytest.approx(1, abs=1e-3)


def test_a_spot_keeps_its_centre_of_mass_and_a_plateau_its_height(hall):
    venue = hall.venue.value
    assert people(hall, gaussian(0.0125)) @ venue.points == pytest.approx([3.1, 2.3], abs=1e-6)
    density = people(hall, "4*(x < 3.1)") / venue.node_areas
    assert density[venue.points[:, 0] < 2.7] == pytest.approx(4, rel=1e-4)
    assert not density[venue.points[:, 0] > 3.5].any()


def test_nobody_moves_between_separate_places(hall):
    venue = hall.venue.value
    found = people(
        hall, {"ends": f"{gaussian(0.2, 1.3, 2)} + 2*{gaussian(0.3, 8, 2)}", "west": "0"}
    )
    assert found[venue.points[:, 0] > 4].sum() == pytest.approx(1, rel=1e-6)
    found = people(hall, {"west": gaussian(0.01, 1, 2), "elsewhere": 0.5})
    rest = 32 - venue.cell_areas[venue.regions["west"]].sum()
    assert found.sum() == pytest.approx(1 + 0.5 * rest, rel=1e-6)


@pytest.mark.parametrize("sigma", [0.0125, 0.15, 0.3])
def test_differences_by_a_parameter_converge(hall, sigma):
    def slope(nudge):
        more, less = (people(hall, gaussian(sigma, 3.1 + step)) for step in (nudge, -nudge))
        return (more - less) / (2 * nudge)

    coarse, fine = slope(3e-4), slope(3e-6)
    assert coarse == pytest.approx(fine, abs=1e-3 * abs(fine).max())
    assert fine.sum() == pytest.approx(0, abs=1e-5)


def test_a_spot_on_a_seam_is_whole():
    ring = Domain(mesh_venue(fem_mfg.Venue(**HALL, periodic="x")))
    found = people(ring, f"{gaussian(0.02, 0)} + {gaussian(0.02, 8)}")
    assert found[ring.venue.value.points[:, 0] == 0].sum() > 0.9
    assert found.sum() == pytest.approx(1, rel=1e-6)


def test_a_building_counts_each_floor_and_its_stair_at_its_true_size():
    floor = {"plan": box(0, 0, 6, 4), "lines": {"end": LineString([(6, 0), (6, 1)])}}
    floors = {"low": floor, "high": floor | {"elevation": 3}}
    stairs = {"main": {"joins": ["low.end", "high.end"], "length": 6}}
    building = Domain(mesh_venue(fem_mfg.Venue(floors=floors, stairs=stairs, size=0.5)))
    found = people(building, f"1 + {gaussian(0.02)}")
    assert found.sum() == pytest.approx(2 * (24 + 1) + 6, rel=1e-6)


def test_a_python_function_may_hold_a_function_of_another_mesh(hall):
    mesh = fd.RectangleMesh(2, 2, 8, 4)
    ramp = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(fd.SpatialCoordinate(mesh)[1])
    found = people(hall, lambda x: ufl.conditional(x < 3.1, ramp, 0))
    assert found.sum() == pytest.approx(3.1 * 8, rel=1e-4)


def test_a_negative_function_is_refused(hall):
    with pytest.raises(fem_mfg.InputError, match=r"initial_density: is -1 at x = 0.*non-negative"):
        people(hall, lambda x: ufl.conditional(x > 0, 1, -1))


def test_an_evacuation_counts_a_spot_on_two_ranks(two_ranks, tmp_path):
    crowd = {"initial_density": gaussian(0.0125), "exits": ["left"]}
    crowd |= {"walking_speed": 1.3, "capacity": 1.3}
    keys = {"venue": HALL | {"size": 0.5}, "populations": {"crowd": crowd}}
    script = f"import sys, fem_mfg; fem_mfg.run(fem_mfg.Scenario(**{keys}), sys.argv[1])"
    two_ranks.script(script, tmp_path)
    assert fem_mfg.load(tmp_path).summary["total"]["people_start"] == pytest.approx(1, rel=1e-5)
