"""The forms against the edge sums that they stand for."""

import firedrake as fd
import numpy as np
import pytest
from scipy import sparse

import fem_mfg
from fem_mfg.discrete.domain import Domain
from fem_mfg.equations import scheme
from fem_mfg.equations.quadratic import Quadratic
from fem_mfg.venue import mesh_venue
from fem_mfg.venue.triangles import sides


class Forms:
    def __init__(self):
        room = fem_mfg.Venue(builtin="room", pillars=[[3, 2, 0.7]], size=0.7)
        self.venue = mesh_venue(room)
        self.domain = domain = Domain(self.venue)
        self.value, self.effort, self.density = (fd.Function(domain.space) for _ in range(3))
        self.diffusion = fd.Constant(1.0)
        test, dx = fd.TestFunction(domain.space), scheme.lumped(domain.mesh)
        self.quadratic = Quadratic(scheme.edges(domain.mesh), self.effort, self.diffusion)
        self.hamiltonian = self.quadratic(self.value) * test * dx
        self.transport = scheme.transport(self.quadratic, self.value, self.density, test) * dx
        self.kinetic_cost = scheme.kinetic_cost(self.quadratic, self.value) * test * dx

    def draw(self, diffusion):
        random = np.random.default_rng(0).uniform(0.5, 2, (3, len(self.venue.points)))
        for function, values in zip((self.value, self.effort, self.density), random, strict=True):
            function.assign(self.domain.nodal(lambda _, values=values: values))
        self.diffusion.assign(diffusion)
        return random

    def assemble(self, form):
        return self.domain.gather(fd.assemble(form).dat.data_ro)


@pytest.fixture(scope="module")
def forms():
    return Forms()


#: Cell Péclet numbers from a hundredth to a thousand million.
DIFFUSIONS = [1e2, 1.0, 1e-3, 1e-9]


@pytest.mark.parametrize("nu", DIFFUSIONS)
def test_the_hamiltonian_is_its_edge_sum(forms, nu):
    u, mu, _ = forms.draw(nu)
    halves = sparse.coo_array((forms.venue.cotangents / 2, tuple(sides(forms.venue.cells).T)))
    weights = (halves + halves.T).tocoo()
    i, j = weights.coords
    delta = (u[i] - u[j]) / (mu[i] * nu)
    log_r = np.arcsinh(delta / 2)
    terms = mu[i] * nu**2 * weights.data * (delta * np.exp(log_r) / 2 + log_r)
    expected = np.bincount(i, terms)
    assert forms.assemble(forms.hamiltonian) == pytest.approx(
        expected, abs=1e-11 * abs(terms).max()
    )
    legendre = np.bincount(i, mu[i] * nu**2 * weights.data * (np.expm1(2 * log_r) / 2 - log_r))
    assert forms.assemble(forms.kinetic_cost) == pytest.approx(
        legendre, abs=1e-11 * abs(terms).max()
    )


@pytest.mark.parametrize("nu", DIFFUSIONS)
def test_fokker_planck_is_the_adjoint_of_a_monotone_operator(forms, nu):
    forms.draw(nu)
    matrix = fd.assemble(fd.derivative(forms.hamiltonian, forms.value)).petscmat
    linear = sparse.csr_array(matrix.getValuesCSR()[::-1]).toarray()
    rounding = 1e-12 * linear.max()
    assert (linear - np.diag(linear.diagonal())).max() <= rounding
    assert abs(linear.sum(axis=1)).max() <= rounding
    moved = fd.assemble(forms.transport).dat.data_ro
    assert moved == pytest.approx(linear.T @ forms.density.dat.data_ro, abs=10 * rounding)
