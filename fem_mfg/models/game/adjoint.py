"""The derivatives of a measure J of an equilibrium U, by the discrete adjoint.

With Newton's residual R(U, θ) = 0, one solve of (∂R/∂U)ᵀλ = ∂J/∂U serves every key θ:

    dJ/dθ = ∂/∂θ [J(U, θ) − λ·R(U, θ)],    with U and λ fixed.

If θ is a field, UFL differentiates the Lagrangian in brackets. A number can enter the forms through
defaults, parameters and head counts, so its derivative is a finite difference of the Lagrangian,
which needs no further solve.
"""

from dataclasses import replace
from functools import cached_property, partial
from itertools import product

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.discrete.exchange import cofunctions
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.discrete.lowlevel import Assembled, owned, put
from fem_mfg.errors import NotConverged
from fem_mfg.models.crowd.input_warnings import warn_of_input
from fem_mfg.models.game.forms import Forms
from fem_mfg.models.game.game import build_game
from fem_mfg.models.game.measures import Measure, objective
from fem_mfg.models.game.methods.choice import Solution
from fem_mfg.models.game.refinement import Refinement, first_mesh
from fem_mfg.models.game.solve import advice_after
from fem_mfg.models.game.solver import GameSolver
from fem_mfg.models.game.steady import SteadySystem
from fem_mfg.models.game.system import System
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.finite_differences import differences, value_of
from fem_mfg.scenario.given import GivenField
from fem_mfg.solvers.adjoint import solve_transposed
from fem_mfg.solvers.outcome import Outcome
from fem_mfg.solvers.spacetime import DENSITY, VALUE


class Sensitivity:
    """A scenario's equilibrium, the `value` of a measure there, and its derivatives.

    The solve starts from the equilibrium of `near`, which has a similar scenario. With `same_mesh`
    it keeps that mesh and those steps. Otherwise it refines them as a run does.
    """

    def __init__(
        self,
        scenario: Scenario,
        measure: Measure,
        near: "Sensitivity | None" = None,
        same_mesh: bool = False,
    ):
        self.scenario, self._measure = scenario, measure
        kept = near._solution if near and same_mesh else None
        venue = kept.domain.venue if kept else OnRoot(lambda: first_mesh(scenario))
        venue.then(partial(warn_of_input, scenario))
        if kept:
            grid = _stretched(kept.sweeps.setting.grid, scenario)
            solution = GameSolver(scenario, venue, grid.horizon, Outcome()).solve(grid, kept.guess)
        else:
            refinement = Refinement(scenario, venue)
            solution = refinement.run(near and near._solution, any(refinement.budget.free)).solution
        if not solution.outcome.converged:
            raise NotConverged(advice_after(scenario, solution.outcome, solution.sweeps))
        self._solution: Solution = solution
        self._state, self._forms = solution.state, solution.sweeps.forms
        self._system = (SteadySystem if scenario.steady else System)(solution.sweeps)
        self._objective = objective(scenario, self._system, self._state, measure)
        self.value = self._objective.value()

    def derivative(self, key: str) -> float | list[fd.Cofunction]:
        """Return the derivative by a key: a number, or a Cofunction for each of its Functions."""
        given = value_of(self.scenario, key)
        if isinstance(given, GivenField):
            return cofunctions(given.functions[0].function_space(), self._by_field(given))
        return sum(
            weight * self._lagrangian(near) for weight, near in differences(self.scenario, key)
        )

    def _go_to(self, stage: int) -> None:
        self._system.load(self._state, stage)
        self._objective.weigh(stage)

    @cached_property
    def _multipliers(self) -> np.ndarray:
        """Return the adjoint state λ, which is shaped like the state."""
        system, state, terms = self._system, self._state, self._forms.stage
        measured = self._objective.integrand * self._forms.game.dx
        test = fd.TestFunction(terms.space(3 * terms.count))
        direct = _assembled(terms.along(measured, range(terms.count), test))
        by_fields = [_derivative(measured, f.term.field) for f in system.derivative.nonlocal_fields]
        right, weights = np.zeros((2, *state.shape))
        # A row is the derivative by one unknown, so it counts by that unknown's range.
        scales = system.range_weights(state, system.setting.grid.steps)
        weights[:] = 1 / (scales * system.areas[:, None, None] ** 2)
        for stage, width in enumerate(system.setting.widths):
            self._go_to(stage)
            rows = right[stage].reshape(len(system.areas), -1)
            rows += terms.pulled_back(direct.vector()) if direct else 0
            if any(by_fields):
                system.blocks(state, stage)
                assert system.derivative.matrix_free is not None
                seeds = [form.vector() if form else 0 * system.areas for form in by_fields]
                rows += system.derivative.matrix_free.pulled_back(np.array(seeds))
            for p, player in enumerate(self._forms.game.players):
                if (outlet := player.openings.outlet) is not None:
                    weights[stage, :, p] /= 1 + width * owned(outlet)[:, None]
        return solve_transposed(system, state, right, weights)

    def _lagrangian(self, scenario: Scenario) -> float:
        """Return J − λ·R for another scenario, at this one's state and on its mesh and steps."""
        grid = _stretched(self._system.setting.grid, scenario)
        forms = Forms(build_game(self._forms.domain, scenario, grid.horizon))
        system = type(self._system)(
            replace(self._system.sweeps, forms=forms).with_setting(grid=grid)
        )
        system.residual(self._state, residual := np.empty(self._state.shape))
        constraint = system.comm.allreduce(np.vdot(self._multipliers, residual))
        return float(objective(scenario, system, self._state, self._measure).value() - constraint)

    def _by_field(self, given: GivenField) -> np.ndarray:
        """Return the derivative by each Function's values at the corners of its own mesh."""
        system, game = self._system, self._forms.game
        interpolated = next(
            (one for p in game.players for one in p.interpolated if one.given is given), None
        )
        slopes = np.zeros((len(given.values), given.values[0].size))
        if interpolated is None:  # smaller regions cover all of its own
            return slopes
        terms = self._forms.stage
        multipliers = fd.Function(terms.space(terms.count))
        residual = ufl.action(terms.form(range(terms.count), False), multipliers)
        lagrangian = self._objective.integrand * game.dx - residual
        by_step, found = _derivative(lagrangian, interpolated.field), self._multipliers
        sums = np.zeros((len(given.values), len(owned(interpolated.field))))
        for stage in range(len(found)) if by_step else ():
            self._go_to(stage)
            put(multipliers, found[stage].reshape(len(system.areas), -1))
            sums[interpolated.index] += by_step.vector()  # type: ignore[union-attr]
        ends = {"initial_density": system.by_initial(found[0, ..., DENSITY])}
        if final := self._forms.final:
            ends["final_density"] = final.by_given(self._state[-1], found[-1, ..., VALUE])
        weight = fd.Function(game.domain.space)
        for (key, multiplier), (p, player) in product(ends.items(), enumerate(game.players)):
            if (density := getattr(player, key)) is None:
                continue
            if by_end := _derivative(density * weight * game.dx, interpolated.field):
                put(weight, -multiplier[:, p])
                sums[0] += by_end.vector()
        return np.array([interpolated.pull_back(one) for one in sums])


def _stretched(grid: TimeGrid, scenario: Scenario) -> TimeGrid:
    """Return the grid scaled to the scenario's horizon, if the scenario gives one."""
    horizon = scenario.time and scenario.time.horizon
    return TimeGrid(grid.times * (horizon / grid.horizon)) if horizon else grid


def _derivative(form: ufl.Form, function: fd.Function) -> Assembled | None:
    return _assembled(fd.derivative(form, function))


def _assembled(derivative: ufl.Form) -> Assembled | None:
    """Return the compiled derivative, or None if it is identically zero."""
    derivative = expand_derivatives(derivative)
    return None if derivative.empty() else Assembled(derivative)
