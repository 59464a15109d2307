"""`solve` against closed forms."""

import firedrake as fd
import numpy as np
import pytest
import ufl
from manufactured import manufactured, simplest
from ufl import cos, dot, exp, pi

import fem_mfg


def errors(mesh, degree, steps, game):
    """The errors of u at the start and of m at the end."""
    data, exact = game(mesh)
    space = fd.FunctionSpace(mesh, "CG", degree)
    solution = fem_mfg.solve(space, **data, steps=steps, tolerance=1e-9)
    return exact.errors(solution)


def orders(found):
    return -np.diff(np.log2(found), axis=0)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(
    "mesh", [fd.UnitIntervalMesh, lambda n: fd.UnitSquareMesh(n, n)], ids=["1D", "2D"]
)
def test_the_order_in_space_is_the_degree_plus_one(mesh, degree):
    found = [errors(mesh(n), degree, steps=2, game=simplest) for n in (6, 12)]
    assert orders(found) == pytest.approx(degree + 1, abs=0.25)


@pytest.mark.parametrize(
    "mesh", [lambda: fd.UnitIntervalMesh(60), lambda: fd.UnitSquareMesh(24, 24)], ids=["1D", "2D"]
)
def test_the_order_in_time_is_two(mesh):
    found = [errors(mesh(), 2, steps, manufactured) for steps in (5, 10)]
    assert orders(found) == pytest.approx(2, abs=0.25)


def test_it_converges_on_tetrahedra():
    found = [errors(fd.UnitCubeMesh(n, n, n), 1, steps=2, game=simplest) for n in (4, 8)]
    assert orders(found).min() > 1.5


def test_on_a_sphere_it_converges_to_the_hopf_cole_solution():
    """With σ = 1, φ = exp(−u) and m/φ solve heat equations, in which z decays at the rate 1."""
    found = []
    for level in (2, 3):
        mesh = fd.UnitIcosahedralSphereMesh(level)
        z = (x := fd.SpatialCoordinate(mesh))[2] / ufl.sqrt(dot(x, x))
        phi, gamma = (lambda t, z=z: 1 + z * exp(t - 1) / 2), (lambda t, z=z: 1 - z * exp(-t) / 2)
        solution = fem_mfg.solve(
            fd.FunctionSpace(mesh, "CG", 1),
            terminal_cost=-ufl.ln(phi(1)),
            initial_density=phi(0) * gamma(0),
            noise=1,
            horizon=1,
            steps=4 * level - 4,
        )
        nodal = fd.Function(solution.space).interpolate(phi(1) * gamma(1))
        found.append(abs(solution.density(1).dat.data_ro - nodal.dat.data_ro).max())
    assert orders(found) > 1.7
    assert found[-1] < 0.005


def test_on_periodic_quadrilaterals_a_matrix_of_noise_damps_a_wave_at_its_rate():
    mesh = fd.PeriodicUnitSquareMesh(10, 10, quadrilateral=True)
    x, sigma = fd.SpatialCoordinate(mesh), np.array([[0.1, 0.0, 0.1], [0.1, 0.05, 0.0]])
    wave = cos(2 * pi * (x[0] + x[1]))
    solution = fem_mfg.solve(
        fd.FunctionSpace(mesh, "CG", 2), initial_density=1 + wave, noise=sigma, horizon=1, steps=10
    )
    exact = 1 + wave * exp(-4 * pi**2 * (sigma @ sigma.T).sum() / 2)
    assert fd.errornorm(exact, solution.density(1)) < 0.002


def through_exits(steps, **data):
    """People spread evenly between two exits, with a Hamiltonian too weak to move them."""
    space = fd.FunctionSpace(fd.UnitIntervalMesh(200), "CG", 2)
    weak = fd.Constant(1e-9)
    solution = fem_mfg.solve(
        space,
        hamiltonian=lambda p: weak * dot(p, p),
        initial_density=1,
        noise=1,
        horizon=0.2,
        steps=steps,
        **data,
    )
    return solution, fd.Function(space).interpolate(fd.SpatialCoordinate(space.mesh())[0])


def test_jumps_at_exits_do_not_ring_and_keep_the_order():
    """Both fields solve the heat equation from 1, whose solution is a series of sines."""
    found, odd = [], np.pi * np.arange(1, 40, 2)[:, None]
    for steps in (10, 20):
        solution, x = through_exits(steps, terminal_cost=1, exits={(1, 2): 0})
        exact = (4 / odd * np.sin(odd * x.dat.data_ro) * np.exp(-0.1 * odd**2)).sum(axis=0)
        fields = solution.density(0.2), solution.value(0)
        found.append([abs(field.dat.data_ro - exact).max() for field in fields])
    assert np.max(found[0]) < 0.005
    assert orders(found) == pytest.approx(2, abs=0.25)


def test_each_exit_has_its_own_value_at_each_time():
    """u = x² − t solves the backward heat equation with σ = 1."""
    exits = {1: lambda t: -t, 2: lambda x, t: x[0] ** 2 - t}
    solution, x = through_exits(4, terminal_cost=lambda x, t: x[0] ** 2 - t, exits=exits)
    assert solution.value(0.07).dat.data_ro == pytest.approx(x.dat.data_ro**2 - 0.07, abs=1e-6)
