"""The space-time Jacobian, and how Newton's method and its preconditioner scale."""

from pathlib import Path

import numpy as np
import pytest
from firedrake.petsc import PETSc

import fem_mfg
from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.equations.quadratic import Quadratic
from fem_mfg.models.game.forms import Forms
from fem_mfg.models.game.game import Setting, build_game
from fem_mfg.models.game.methods.choice import conservative
from fem_mfg.models.game.solver import GameSolver
from fem_mfg.models.game.sweeps import Sweeps
from fem_mfg.models.game.system import System
from fem_mfg.solvers.jacobian import Jacobian
from fem_mfg.solvers.outcome import Outcome
from fem_mfg.solvers.spacetime import DENSITY
from fem_mfg.venue import mesh_venue

DEMOS = Path(__file__).parents[3] / "demos"
# This demo is an evacuation, and these changes make it a game with exits and congestion.
AS_A_GAME = {
    "two-exits.toml": {
        "time.horizon": 8,
        "populations.audience.capacity": None,
        "populations.audience.effort": "1 + m^2",
    }
}


def solver_of(demo, size, **changes):
    scenario = fem_mfg.read(DEMOS / demo).set(
        {"venue.size": size, **AS_A_GAME.get(demo, {}), **changes}
    )
    return GameSolver(scenario, mesh_venue(scenario), 8.0, Outcome())


@pytest.mark.parametrize("demo", ["metro.toml", "two-exits.toml", "counterflow.toml"])
def test_the_taylor_remainder_of_the_jacobian_is_quadratic(demo):
    system = System(Sweeps(solver_of(demo, 0.8).forms, Setting(TimeGrid.equal(8.0, 5))))
    random = np.random.default_rng(1)
    state, way = random.uniform(1, 2, system.shape), random.normal(size=system.shape)

    def residual(length):
        out = np.empty(system.shape)
        system.residual(state + length * way, out)
        return out

    jacobian = Jacobian(system, np.ones(system.shape[1:]), "")
    jacobian.update(state)
    product = np.empty(system.shape)
    jacobian.mult(
        None,
        PETSc.Vec().createWithArray(way, comm=system.comm),
        PETSc.Vec().createWithArray(product, comm=system.comm),
    )
    lengths = 1e-3 / 2.0 ** np.arange(4)
    for kind in range(2):
        # The median passes over the nodes of absorbing exits, where only rounding remains.
        remainders = [
            np.median(abs(residual(length) - residual(0) - length * product)[..., kind])
            for length in lengths
        ]
        assert np.polyfit(np.log(lengths), np.log(remainders), 1)[0] == pytest.approx(2, abs=0.05)
        worst = abs(residual(1e-6) - residual(-1e-6) - 2e-6 * product)[..., kind]
        # Rounding, and a relative error of 0.1% in a central difference over a length of 2e-6.
        assert np.all(worst <= 1e-11 + 2e-9 * abs(product[..., kind]))


def test_halving_mesh_and_step_does_not_double_the_newton_steps():
    coarse = solver_of("metro.toml", 0.5).solve(TimeGrid.equal(8.0, 40), None).outcome
    fine = solver_of("metro.toml", 0.25).solve(TimeGrid.equal(8.0, 80), None).outcome
    assert coarse.converged and fine.converged
    assert fine.iterations < 2 * coarse.iterations
    assert fine.sweeps <= 8 * fine.iterations


def test_the_sweeps_do_not_grow_with_the_number_of_steps():
    solver = solver_of("metro.toml", 0.7)
    few, many = (solver.solve(TimeGrid.equal(8.0, steps), None).outcome for steps in (32, 256))
    assert few.converged and many.converged
    assert many.sweeps / many.iterations <= 1.5 * few.sweeps / few.iterations


def test_people_who_flee_many_cells_in_a_step_do_not_stall_the_linear_solves(tmp_path):
    """Modified incomplete factors are unstable here, and alone they take 1,500 sweeps."""
    hall = {"venue.bounds": [-1.5, -1, 1.5, 1], "venue.size": 0.09, "intruder.start": [-2, 0]}
    steps = {"time.horizon": 4, "time.steps": 12}
    scenario = fem_mfg.read(DEMOS / "intruder-passage.toml", hall | steps)
    assert fem_mfg.run(scenario, tmp_path).summary["solver"]["sweeps"] < 400


@pytest.mark.parametrize("noise", [0.05, 0.01])
def test_continuation_reaches_a_tiny_noise_and_nobody_is_lost(noise):
    solver = solver_of("metro.toml", 0.6, **{"populations.riders.noise": noise})
    solution = conservative(solver.solve(TimeGrid.equal(8.0, 16), None))
    assert solution.outcome.converged
    density = solution.at_times[:, :, 0, DENSITY]
    assert density.min() >= 0
    people = solver.forms.initial[:, 0] @ solver.domain.owned_areas
    assert density @ solver.domain.owned_areas == pytest.approx(people, rel=1e-12)


def test_exploitability_is_quadratic_in_a_flaw_of_the_policy():
    solver = solver_of("metro.toml", 0.7)
    solution = solver.solve(TimeGrid.equal(8.0, 12), None)
    state = solution.state
    assert solution.sweeps.evaluate_policy(state).exploitability < 1e-9
    flaw = np.sin(solver.domain.venue.value.points[solver.domain.owned, 0])[:, None, None] * [1, 0]
    large, small = (
        solution.sweeps.evaluate_policy(state + k * flaw).exploitability for k in (0.02, 0.01)
    )
    assert small > 1e-6
    assert large / small == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("demo", ["metro.toml", "two-exits.toml"])
def test_a_system_is_the_same_whatever_was_solved_in_between(demo):
    solver = solver_of(demo, 0.8)
    system = System(Sweeps(solver.forms, Setting(TimeGrid.equal(8.0, 5))))
    state = np.random.default_rng(1).uniform(1, 2, system.shape)
    before, between, after = np.empty((3, *system.shape))
    system.residual(state, before)
    system.with_setting(grid=TimeGrid.equal(3.0, 5), noise=2.0).residual(state, between)
    system.residual(state, after)
    assert not np.allclose(between, before)
    assert after == pytest.approx(before, rel=1e-7, abs=1e-7)
    with pytest.raises(AttributeError):
        solver.forms.game.players[0].effort = 2


def test_the_hamiltonian_that_is_passed_in_is_the_one_that_is_solved():
    def heavier(edges, effort, diffusion):
        return Quadratic(edges, 2 * effort, diffusion)

    light, heavy = (
        solver_of("metro.toml", 0.8, **{"populations.riders.effort": e})
        for e in ("1 + 0*x", "2 + 0*x")
    )
    expected = heavy.solve(TimeGrid.equal(8.0, 6), None).state
    forms = Forms(build_game(light.domain, light.scenario, 8.0, heavier))
    assert System(Sweeps(forms, Setting(TimeGrid.equal(8.0, 6)))).error(expected) < 1e-5
    assert System(Sweeps(light.forms, Setting(TimeGrid.equal(8.0, 6)))).error(expected) > 1e-2
