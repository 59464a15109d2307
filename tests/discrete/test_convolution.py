"""The quadrature of a convolution against closed forms, on meshes that do and do not resolve it."""

import numpy as np
import pytest

import fem_mfg
from fem_mfg import InputError
from fem_mfg.discrete.convolution import convolution_matrix
from fem_mfg.venue import mesh_venue

SQUARE = "POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0))"


def square(size):
    return mesh_venue(fem_mfg.Venue(plan=SQUARE, size=size))


def within(venue, margin):
    return (abs(venue.points - 2) < 2 - margin).all(axis=1)


@pytest.mark.parametrize("size", [0.08, 0.3, 1.0])
def test_a_disc_has_its_area_and_its_moment_on_any_mesh(size):
    venue, radius = square(size), 0.7
    inner, x = within(venue, radius), venue.points[:, 0]
    area = convolution_matrix(venue, lambda dx, dy: 1.0, radius) @ np.ones(len(x))
    moment = convolution_matrix(venue, lambda dx, dy: dx, radius) @ x
    # With at least 7 points along the radius, the rule's error is about 1/7² of the integral.
    assert area[inner] == pytest.approx(np.pi * radius**2, rel=0.02)
    assert moment[inner] == pytest.approx(np.pi * radius**4 / 4, rel=0.06)
    corner = np.hypot(*venue.points.T).argmin()
    assert area[corner] == pytest.approx(np.pi * radius**2 / 4, rel=0.02)


def test_a_kernel_far_narrower_than_the_cells_keeps_its_integral():
    venue = square(0.5)
    matrix = convolution_matrix(venue, lambda dx, dy: np.exp(-(dx**2 + dy**2) / 0.005), 0.6)
    assert matrix.sum(axis=1)[within(venue, 0.3)] == pytest.approx(np.pi * 0.005, rel=0.02)


def test_a_wave_on_a_torus_is_damped_by_the_kernels_transform_to_second_order():
    errors = []
    for size in (0.1, 0.05):
        keys = {"bounds": [0, 0, 2, 2], "periodic": ["x", "y"], "size": size}
        venue = mesh_venue(fem_mfg.Venue(builtin="rectangle", **keys))
        wave = np.cos(np.pi * venue.points.sum(axis=1))
        matrix = convolution_matrix(venue, lambda dx, dy: np.exp(-(dx**2 + dy**2) / 0.02), 0.6)
        errors.append(abs(matrix @ wave / (0.02 * np.pi) - np.exp(-0.01 * np.pi**2) * wave).max())
    assert errors[0] < 0.03
    assert errors[1] < errors[0] / 3


def test_a_kernel_need_have_no_value_beyond_its_radius():
    venue = square(0.2)
    matrix = convolution_matrix(venue, lambda dx, dy: np.sqrt(1 - dx**2 - dy**2), 1.0)
    assert matrix.sum(axis=1)[within(venue, 1)] == pytest.approx(2 * np.pi / 3, rel=0.02)


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize(
    ("kernel", "radius", "message"),
    [
        (lambda dx, dy: 1 / np.hypot(dx, dy), 1.0, "is inf at dx = 0, dy = 0"),
        (lambda dx, dy: 1.0, 1e-3, "too small for this venue"),
    ],
)
def test_what_has_no_quadrature_is_refused(kernel, radius, message):
    with pytest.raises(InputError, match=message):
        convolution_matrix(square(0.5), kernel, radius)
