"""Two groups and their planner, most on a torus whose mesh is its own mirror image."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import fem_mfg
from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.models.game.game import Setting
from fem_mfg.models.game.methods import choice
from fem_mfg.models.game.methods.descent import EnergyFunctional
from fem_mfg.models.game.solver import GameSolver
from fem_mfg.models.game.structure import is_convex
from fem_mfg.models.game.sweeps import Sweeps
from fem_mfg.models.game.system import System
from fem_mfg.solvers.outcome import Outcome
from fem_mfg.solvers.spacetime import DENSITY, VALUE
from fem_mfg.venue import mesh_venue
from fem_mfg.venue.mesh import VenueMesh

GIVE_WAY = Path(__file__).parents[3] / "demos" / "give-way.toml"
SIDE, STEPS = 14, 8


@cache
def torus():
    index = np.arange((SIDE + 1) ** 2).reshape(SIDE + 1, -1)
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    cells = np.vstack([np.stack(corners, -1).reshape(-1, 3) for corners in ((a, b, c), (a, c, d))])
    points = np.column_stack(np.divmod(index.ravel(), SIDE + 1)) / SIDE
    return VenueMesh(points, cells, periods=(1.0, 1.0))


def methods(xenophobia, changes=None, **solver):
    """The demo's game, in which the groups mind each other by `xenophobia`, the paper's λ."""
    scenario = fem_mfg.read(GIVE_WAY).set(
        {
            "populations.east.running_cost": f"{xenophobia}*m_north",
            "populations.north.running_cost": f"{xenophobia}*m_east",
            "solver": solver,
            **(changes or {}),
        }
    )
    return GameSolver(scenario, torus(), 1.0, Outcome())


def sweeps(solver):
    return Sweeps(solver.forms, Setting(TimeGrid.equal(1.0, STEPS)))


def solve(solver):
    solution = solver.solve(TimeGrid.equal(1.0, STEPS), None)
    assert solution.outcome.converged
    return solution


def by_newton(sweeps, scenario):
    return choice.by_newton(sweeps, scenario, None, choice.request_of(scenario))


def gap(one, other):
    """The largest difference in density, over the peak that is left after the first step."""
    return np.abs(one - other)[..., DENSITY].max() / other[..., DENSITY].max()


def both(key, value):
    return {f"populations.{name}.{key}": value for name in ("east", "north")}


@pytest.mark.parametrize("xenophobia", [1, 2])
def test_all_methods_reach_one_equilibrium_where_the_game_is_convex(xenophobia):
    newton = methods(xenophobia)
    truth = solve(newton).state
    assert is_convex(sweeps(newton), truth)
    for method in ("descent", "fixed-point", "alternating"):
        found = solve(methods(xenophobia, method=method, tolerance=1e-5))
        # The error in density may be some multiple of the residual at which a method stops.
        assert gap(found.state, truth) < 2e-4, method


def test_descent_lowers_the_energy_to_that_of_newtons_equilibrium():
    # Discounted, and from a venue that is empty but for two discs.
    changes = both("discount", 0.7) | {
        "populations.east.initial_density": "1*((x - 0.35)**2 + (y - 0.5)**2 < 0.02)",
        "populations.north.initial_density": "2*((x - 0.5)**2 + (y - 0.35)**2 < 0.01)",
    }
    outcome = solve(methods(1.5, changes, method="descent")).outcome
    assert np.all(np.diff(outcome.energy) < 0)
    assert len(outcome.energy) <= outcome.iterations < 50

    newton = methods(1.5, changes)
    functional = EnergyFunctional(sweeps(newton))
    lowest = functional.point(
        by_newton(functional.sweeps, newton.scenario).state[..., VALUE]
    ).energy
    assert 0 <= outcome.energy[-1] - lowest < 1e-7 * (outcome.energy[0] - lowest)


def test_the_gradient_passes_a_taylor_test():
    solver = methods(20, both("discount", 0.7))
    functional, random = EnergyFunctional(sweeps(solver)), np.random.default_rng(0)
    psi, direction = 0.02 * random.normal(size=(2, *System(sweeps(solver)).shape[:-1]))
    start = functional.point(psi)
    slope = functional.dot(functional.gradient(start)[0], direction)
    lengths = 0.01 / 2 ** np.arange(5)
    changes = np.array(
        [functional.point(psi + h * direction).energy - start.energy for h in lengths]
    )
    orders = -np.diff(np.log2(np.abs(changes - lengths * slope)))
    assert orders == pytest.approx(2, abs=0.05)


def test_newton_finishes_a_descent():
    alone, helped = (
        solve(methods(1, method="descent", tolerance=1e-6, finish=finish)).outcome
        for finish in (False, True)
    )
    assert helped.iterations < alone.iterations
    assert helped.energy == pytest.approx(alone.energy[: len(helped.energy)])


def test_swapping_the_first_mover_mirrors_the_equilibrium():
    states = {}
    for first in ("east", "north"):
        solver = methods(20, method="alternating", first=first, finish=True)
        state = states[first] = solve(solver).state
        evaluation = sweeps(solver).evaluate_policy(state)
        assert evaluation.exploitability < 1e-9
        assert not is_convex(sweeps(solver), state)

    row, column = np.divmod(solver.domain.owned, SIDE + 1)
    place = np.zeros((SIDE, SIDE), int)
    place[row % SIDE, column % SIDE] = np.arange(len(row))
    mirrored = states["north"][:, place[column % SIDE, row % SIDE], ::-1]
    assert gap(states["east"], mirrored) < 1e-4
    assert gap(states["east"], states["north"]) > 0.3


def test_the_planner_acts_as_if_linear_aversions_were_doubled_and_made_mutual():
    # East's people cost each other 2m and north's 0.5m, besides what they pay themselves.
    lopsided = methods(1.5, {"populations.north.running_cost": "0.5*m_east"})
    equilibrium = solve(lopsided)
    optimum = choice.optimum(equilibrium, lopsided.scenario)
    assert optimum.outcome.converged
    assert gap(optimum.state, solve(methods(2, both("aversion", 4))).state) < 1e-4
    selfish, planned = (
        sweeps(lopsided).evaluate_policy(s.state).costs for s in (equilibrium, optimum)
    )
    assert planned.sum() < selfish.sum()


def test_the_planners_cost_is_least_with_congestion_and_unlike_discounts():
    changes = {"venue.size": 0.7, "populations.boarding.discount": 0.2}
    scenario = fem_mfg.read(GIVE_WAY.with_stem("alighting"), changes)
    noisy = scenario.set({f"populations.{name}.noise": 0.4 for name in scenario.populations})
    # Only in this setting are the two equations adjoint, and the optimum exact on any mesh.
    forms = GameSolver(noisy, mesh_venue(scenario), 6.0, Outcome()).forms
    setting = Setting(TimeGrid.equal(6.0, 5), blending=0.0, variational=True)
    equilibrium = by_newton(Sweeps(forms, setting), noisy)
    optimum = choice.optimum(equilibrium, noisy).state

    def cost(share):
        """Of the policies that lie this share of the way from the optimum to the equilibrium."""
        state = optimum + share * (equilibrium.state - optimum)
        for _ in range(12):  # until the efforts are those of the densities that they lead to
            equilibrium.sweeps.forward(state)
        return equilibrium.sweeps.evaluate_policy(state).costs.sum()

    behind, least, ahead, selfish = map(cost, (-0.02, 0, 0.02, 1))
    assert least < ahead < selfish
    assert behind - least == pytest.approx(ahead - least, rel=0.1)


def test_convexity_ends_at_a_xenophobia_of_two():
    state = solve(methods(2)).state
    for xenophobia, convex in ((2, True), (2.05, False)):
        solver = methods(xenophobia)
        assert is_convex(sweeps(solver), state) == convex


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"populations.east.running_cost": "3*m_north"}, "minds another more"),
        ({"populations.east.discount": 0.5}, "discount at different rates"),
    ],
)
def test_descent_is_refused_where_there_is_no_energy(changes, reason):
    with pytest.raises(fem_mfg.InputError, match=f'{reason}.*use method = "newton"'):
        solve(methods(1, changes, method="descent"))


def test_populations_with_exits_of_their_own_take_turns():
    lines = {"west": "LINESTRING (0 0, 0 2)", "east": "LINESTRING (4 0, 4 2)"}
    keys = {"initial_density": 1, "noise": 0.7, "walking_speed": 1, "aversion": 0.2}
    scenario = fem_mfg.Scenario(
        venue={"builtin": "rectangle", "bounds": [0, 0, 4, 2], "size": 0.7, "lines": lines},
        time={"horizon": 1},
        populations={name: keys | {"exits": [name]} for name in lines},
    )
    together, in_turn = (
        solve(
            GameSolver(
                scenario.set({"solver.method": method}), mesh_venue(scenario), 1.0, Outcome()
            )
        )
        for method in ("newton", "alternating")
    )
    assert gap(in_turn.state, together.state) < 1e-4
