"""Adaptive refinement: solve, estimate the error, and refine until that meets its target.

Each round solves on one mesh and time grid, and estimates the errors in space and in time
separately. The next round refines each as far as its own error needs, where the indicators say.
"""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.errors import InputError, TooLarge, filtered, log
from fem_mfg.models.crowd import choices
from fem_mfg.models.crowd.checkpoint import Checkpoint
from fem_mfg.models.game.budget import Budget
from fem_mfg.models.game.estimate import ErrorEstimate, RichardsonSolves
from fem_mfg.models.game.guesses import Transfer, from_result
from fem_mfg.models.game.indicators import Indicators
from fem_mfg.models.game.methods.choice import Guess, Solution
from fem_mfg.models.game.solver import GameSolver, check_memory
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.solvers.outcome import LinearSolveStatistics, Outcome
from fem_mfg.venue import VenueMesh, mesh_venue
from fem_mfg.venue.build import is_own_mesh, remeshed
from fem_mfg.venue.limits import MAX_NODES
from fem_mfg.venue.meshing.repair import repaired
from fem_mfg.venue.meshing.size_field import SizeField

#: The most rounds after the first.
_ROUNDS = 7
#: The tolerances of the two solves for the estimate, as fractions of the target. The first is
#: tighter because that solve is also the initial guess on the finer mesh.
_SPACE_TOLERANCE, _TIME_TOLERANCE = 1e-3, 5e-3
#: A round that the budget has cut down must still raise the work by this factor.
_WORTHWHILE = 1.3


@dataclass(frozen=True)
class Answer:
    """A solution, its `estimate`, and the `limit` that kept it from the target, if any did."""

    solver: GameSolver
    solution: Solution
    comparisons: RichardsonSolves | None = None
    estimate: ErrorEstimate | None = None
    limit: str | None = None


def first_mesh(scenario: Scenario) -> VenueMesh:
    """Return the scenario's mesh, ignoring its `size` if it asks for an `accuracy`."""
    if scenario.solver.accuracy and scenario.venue.size and not is_own_mesh(scenario.venue):
        scenario = scenario.set({"venue.size": None})
    return mesh_venue(scenario)


class Refinement:
    """The rounds of one run. `outcome` adds up their main solves, and omits the auxiliary ones."""

    def __init__(
        self, scenario: Scenario, venue: OnRoot[VenueMesh], checkpoint: Checkpoint | None = None
    ):
        self.scenario, self.outcome, self._venue, self._checkpoint = (
            scenario,
            Outcome(),
            venue,
            checkpoint,
        )
        self.budget, self._statistics = Budget.of(scenario), LinearSolveStatistics()

    def run(self, earlier: Any = None, estimates: bool = True) -> Answer:
        """Return the last answer that converged, or the first if it did not.

        `earlier` is the result or the `Solution` of a similar scenario, to start from. Without
        `estimates`, the first round is the only one.
        """
        horizon = self._venue.ask(partial(choices.horizon, self.scenario))
        solver = self._solver(self._venue, horizon)
        if isinstance(earlier, Solution):
            guess = _transferred(earlier, solver)
        else:
            guess = from_result(self.scenario, solver.domain, earlier)
        grid, guess = solver.first_grid(horizon), solver.restore() or guess
        if self._checkpoint:
            self._checkpoint.begin_round(0)
        if not estimates:
            return Answer(solver, solver.solve(grid, guess))
        answer, rounds = self._round(solver, grid, guess, None), 0
        while answer.estimate and answer.estimate.total > self.budget.target:
            shares = self.budget.shares(answer.estimate, rounds)
            if shares.min() == 1:
                return replace(answer, limit=self.budget.limiting_part(answer.estimate))
            if rounds == _ROUNDS or not (plan := self._next_discretisation(answer, shares)):
                return replace(answer, limit="budget")
            (venue, grid), rounds = plan, rounds + 1
            try:
                if venue is not solver.domain.venue:
                    solver = self._solver(venue, grid.horizon)
                if self._checkpoint:
                    self._checkpoint.begin_round(rounds)
                later = self._round(solver, grid, solver.restore(), answer.solution)
            except TooLarge:  # for more nodes than were foreseen, or for a convolution
                return replace(answer, limit="budget")
            if not later.solution.outcome.converged:
                return replace(answer, limit="solver")
            answer = later
        return answer if answer.estimate else replace(answer, limit="solver")

    def _solver(self, venue: OnRoot[VenueMesh], horizon: float) -> GameSolver:
        return GameSolver(
            self.scenario, venue, horizon, self.outcome, self._checkpoint, self._statistics
        )

    def _round(
        self, solver: GameSolver, grid: TimeGrid, guess: Guess | None, earlier: Solution | None
    ) -> Answer:
        """Return one round's answer, from a `guess` on this mesh or else an `earlier` solution."""
        solver.check_memory(grid)
        other, tolerance = self._other_solver(solver, grid), _SPACE_TOLERANCE * self.budget.target
        if guess is None and earlier and earlier.domain is solver.domain:
            guess = earlier.guess
        # The coarser solve is the best guess.
        leads = self.scenario.solver.game_method == "newton"
        second = None
        if leads and guess is None and other and other.domain.size < solver.domain.size:
            second = other.auxiliary_solve(grid, _transferred(earlier, other), tolerance)
            earlier = second if second.outcome.converged else earlier
        solution = solver.solve(grid, guess or _transferred(earlier, solver), earlier is not None)
        if not solution.outcome.converged or other is None:
            return Answer(solver, solution)
        blending = solution.sweeps.setting.blending
        if not (second and second.outcome.converged):
            second = other.auxiliary_solve(grid, _transferred(solution, other), tolerance, blending)
        (coarser, coarse), (_, fine) = sorted(
            [(solver, solution), (other, second)], key=lambda pair: pair[0].domain.size
        )
        shorter = None
        if second.outcome.converged and not self.scenario.steady:
            halves = grid.with_steps(2 * grid.steps)
            tolerance = _TIME_TOLERANCE * self.budget.target
            shorter = coarser.auxiliary_solve(
                halves, coarse.guess, tolerance, coarse.guess.blending
            )
        if not (shorter or second).outcome.converged:
            return Answer(solver, solution)
        events = choices.events(self.scenario, grid.horizon)
        comparisons = RichardsonSolves(coarse, fine, shorter, events)
        estimate = comparisons.estimate(solution)
        log.info("Estimated error: %.2g from the mesh, %.2g from the steps", *estimate)
        return Answer(solver, solution, comparisons, estimate)

    def _other_solver(self, solver: GameSolver, grid: TimeGrid) -> GameSolver | None:
        """Return a solver on edges twice as long, or failing that half as long, or else None."""

        def coarser(venue: VenueMesh) -> VenueMesh:
            mesh = self._remeshed(SizeField.of(venue).times(2))
            if mesh is None or len(mesh.points) > len(venue.points) / 2:
                raise InputError("the mesh cannot be made coarser")
            return mesh

        for make in (coarser, halved):
            try:
                other = self._solver(solver.domain.venue.then(make), grid.horizon)
                other.check_memory(grid)
                return other
            except InputError:  # also for too few nodes for the ranks, or too many for the memory
                continue
        return None

    def _remeshed(self, sizes: SizeField) -> VenueMesh | None:
        # The warnings about the venue were already given for its first mesh.
        with filtered(lambda record: record.levelno < logging.WARNING):
            return remeshed(self.scenario, self._venue.value, sizes)

    def _next_discretisation(
        self, answer: Answer, shares: np.ndarray
    ) -> tuple[OnRoot[VenueMesh], TimeGrid] | None:
        """Return the mesh and grid that come nearest to these shares within the budget, or None."""
        assert answer.comparisons is not None
        domain, grid = answer.solver.domain, answer.solution.sweeps.setting.grid
        indicators, now = Indicators(answer.solution), self.budget.work(domain.size, grid.steps)
        errors, events = answer.comparisons.by_time, answer.comparisons.events
        longest = grid.horizon / choices.steps(self.scenario, grid.horizon)
        for power in 0.9 ** np.arange(30):
            space, time = shares**power
            sizes = indicators.sizes(space, self._venue) if space < 1 else None
            finer = indicators.grid(time, errors, longest, events) if time < 1 else grid
            nodes = sizes.ask(lambda field: field.nodes) if sizes else domain.size
            work = self.budget.work(nodes, finer.steps)
            if power < 1 and work < _WORTHWHILE * now:
                break
            if work <= self.budget.most and nodes <= MAX_NODES:
                with suppress(TooLarge):
                    check_memory(self.scenario, nodes, finer.steps, domain.comm)
                    return (sizes.then(self._refined) if sizes else domain.venue), finer
        return None

    def _refined(self, sizes: SizeField) -> VenueMesh:
        return self._remeshed(sizes) or halved(sizes.mesh)


def halved(venue: VenueMesh) -> VenueMesh:
    """Return the mesh with every edge halved."""
    return repaired(venue.subdivided())


def _transferred(solution: Solution | None, solver: GameSolver) -> Guess | None:
    return Transfer(solution.domain, solver.domain).guess(solution.guess) if solution else None
