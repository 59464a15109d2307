import numpy as np
import pytest

import fem_mfg
from fem_mfg.venue import mesh_venue
from fem_mfg.venue.quadratic import QuadraticMesh


def quadratic(points):
    x, y = points.T
    return 1 + 2 * x - y + x * y - 3 * x**2 + y**2


@pytest.fixture(scope="module")
def mesh():
    venue = fem_mfg.Venue(builtin="rectangle", bounds=[0, 0, 1, 1], size=0.3)
    return QuadraticMesh(mesh_venue(venue))


def test_a_quadratic_is_exact_at_any_point_and_on_the_finer_mesh(mesh):
    nodal, points = quadratic(mesh.points), np.random.default_rng(0).random((50, 2))
    assert mesh.interpolation(points) @ nodal == pytest.approx(quadratic(points))
    fine, refinement = mesh.subdivided_twice()
    assert len(fine.cells) == 16 * len(mesh.venue.cells)
    assert refinement @ nodal == pytest.approx(quadratic(fine.points))


def test_a_point_outside_takes_the_nearest_node(mesh):
    found = mesh.interpolation(np.array([[5.0, 5.0], [0.3, 0.6]])) @ quadratic(mesh.points)
    assert found == pytest.approx(quadratic(np.array([[1, 1], [0.3, 0.6]])))
