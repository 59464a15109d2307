"""Orders of convergence, and the error estimate, against a manufactured equilibrium.

With u = κ ln m, Fokker-Planck is the heat equation with diffusivity ν + κ/μ, so one cosine mode
solves it. The running cost is then whatever makes u solve the discounted backward equation. People
walk at up to 0.4 m/s, so at the lower noise the cell Péclet number falls from 10 to 2.5.
"""

from functools import partial

import firedrake as fd
import numpy as np
import pytest
import ufl
from shaken import shaken

import fem_mfg

EFFORT, DISCOUNT, AVERSION, KAPPA, HORIZON = 1.5, 0.8, 0.5, 0.3, 0.5
POINTS = np.random.default_rng(0).random((2000, 2))
EACH_NOISE = pytest.mark.parametrize("noise", [0.5, 0.1])


def rate(noise):
    return -2 * np.pi**2 * (noise**2 / 2 + KAPPA / EFFORT)


def density(x, y, t, rate, algebra=ufl):
    return 1 + 0.5 * algebra.exp(rate * t) * algebra.cos(np.pi * x) * algebra.cos(np.pi * y)


def running_cost(x, y, t, rate, diffusion):
    m = density(x, y, t, rate)
    u, u_t = KAPPA * ufl.ln(m), KAPPA * rate * (m - 1) / m
    slope = ufl.grad(u)
    hamiltonian = -diffusion * ufl.div(slope) + ufl.dot(slope, slope) / (2 * EFFORT)
    return -u_t + hamiltonian + DISCOUNT * u - AVERSION * m


def by_gmsh(edges):
    return fem_mfg.Venue(builtin="rectangle", size=edges and 1 / edges)


def solve(folder, noise, venue, steps, **solver):
    # As Constants, so that both noises share their compiled forms.
    decay, diffusion = fd.Constant(rate(noise)), fd.Constant(noise**2 / 2)
    population = fem_mfg.Population(
        noise=noise,
        effort=EFFORT,
        discount=DISCOUNT,
        aversion=AVERSION,
        running_cost=lambda x, y, t: running_cost(x, y, t, decay, diffusion),
        terminal_cost=lambda x, y: KAPPA * ufl.ln(density(x, y, HORIZON, decay)),
        initial_density="1 + 0.5*cos(pi*x)*cos(pi*y)",
    )
    time = {"horizon": HORIZON, "steps": steps}
    scenario = fem_mfg.Scenario(
        venue=venue, time=time, populations={"crowd": population}, solver=solver
    )
    return fem_mfg.run(scenario, folder)


def fields(result, time=HORIZON / 2):
    return np.array([result.sample(field, POINTS, time) for field in ("density", "value")])


def exact(noise, time=HORIZON / 2):
    m = density(*POINTS.T, time, rate(noise), np)
    return np.array([m, KAPPA * np.log(m)])


def order(counts, differences):
    return -np.polyfit(np.log(counts), np.log(np.linalg.norm(differences, axis=-1)), 1)[0]


@EACH_NOISE
@pytest.mark.parametrize("mesh", [by_gmsh, shaken])
def test_the_scheme_is_second_order_in_space(tmp_path, noise, mesh):
    # The steps keep pace with the edges, so a lower order in either would show.
    counts = [8, 16, 32]
    errors = [fields(solve(tmp_path, noise, mesh(n), 2 * n)) - exact(noise) for n in counts]
    assert np.all(order(counts, errors) > 1.8)


@EACH_NOISE
@pytest.mark.parametrize("mesh", [by_gmsh, shaken])
def test_the_scheme_is_second_order_in_time(tmp_path, noise, mesh):
    # On one mesh, whose own error cancels in the differences.
    counts, run = [16, 32, 64, 128], partial(solve, tmp_path, noise, mesh(10), tolerance=1e-9)
    changes = np.diff([fields(run(steps)) for steps in counts], axis=0)
    assert np.all(order(counts[1:], changes) > 1.8)


@pytest.mark.parametrize(
    ("venue", "steps", "accuracy"),
    [(by_gmsh, None, 2e-3), (partial(shaken, 10), 6, None), (partial(by_gmsh, 8), 40, None)],
    ids=["asked", "own mesh", "own size"],
)
def test_the_error_is_estimated_and_an_accuracy_delivered(tmp_path, venue, steps, accuracy):
    result = solve(tmp_path, 0.5, venue(None) if accuracy else venue(), steps, accuracy=accuracy)
    population, solver = result.summary["populations"]["crowd"], result.summary["solver"]
    times = np.linspace(0.02, 1, 30) * HORIZON
    true = max(abs(fields(result, t) - exact(0.5, t))[0].max() for t in times) / 1.5
    assert true / 2 < solver["error_estimate"] < 4 * true
    assert solver["error_estimate"] == solver["error_in_space"] + solver["error_in_time"]
    assert solver["error_estimate"] <= solver["error_target"] == (accuracy or 0.05)
    assert population["people_end"] == pytest.approx(population["people_start"], rel=1e-11)
