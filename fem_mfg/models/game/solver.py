"""A scenario on one mesh: its first time grid, and its solution."""

import platform
from dataclasses import replace
from typing import Any

import numpy as np

from fem_mfg import parallel
from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.errors import NotConverged, log
from fem_mfg.models.crowd import choices
from fem_mfg.models.crowd.checkpoint import Checkpoint
from fem_mfg.models.game.forms import Forms
from fem_mfg.models.game.game import Setting, build_game
from fem_mfg.models.game.head_counts import check_head_counts
from fem_mfg.models.game.methods.choice import (
    Guess,
    Solution,
    equilibrium,
    refined,
    request_of,
)
from fem_mfg.models.game.steady import SteadySweeps
from fem_mfg.models.game.sweeps import Sweeps
from fem_mfg.models.game.system import System
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.solvers.outcome import LinearSolveStatistics, Outcome, Request
from fem_mfg.solvers.spacetime import DENSITY
from fem_mfg.venue.limits import require_memory
from fem_mfg.venue.mesh import VenueMesh

#: Before a discontinuous terminal cost, the steps shrink geometrically until the first fraction of
#: the horizon is left. Each is at most the second fraction of the time that is left.
_TERMINAL_LAYER = 0.001, 0.3
#: The most iterations of an auxiliary solve.
_AUXILIARY_ITERATIONS = 150
#: If more than this fraction of a population misses its final density, the run fails.
_UNREACHED = 0.1


class GameSolver:
    """Solves a scenario on a mesh, with checkpoints, and adds each solve to `outcome`."""

    def __init__(
        self,
        scenario: Scenario,
        venue: OnRoot[VenueMesh] | VenueMesh,
        horizon: float,
        outcome: Outcome,
        checkpoint: Checkpoint | None = None,
        statistics: LinearSolveStatistics | None = None,
    ):
        self.scenario, self.outcome = scenario, outcome
        self.domain, self._checkpoint = Domain(venue, overlapping=True), checkpoint
        self.forms = Forms(build_game(self.domain, scenario, horizon))
        self._request = replace(
            request_of(scenario), statistics=statistics or LinearSolveStatistics()
        )

    def _save(self, system: System, state: np.ndarray) -> None:
        if self._checkpoint:
            setting = system.setting
            known = {
                "shares": Guess.of(state, setting).shares.tolist(),
                "sharpness": setting.blending,
                "slack": setting.slack,
            }
            self._checkpoint.notes = self._checkpoint.notes | known
            self._checkpoint.offer(
                self.domain.owned_nodes, state, setting.grid.horizon, setting.noise
            )

    def restore(self) -> Guess | None:
        """Return the checkpoint's state as a guess, or None if there is none for this mesh."""
        notes = (
            self._checkpoint.saved["notes"] if self._checkpoint and self._checkpoint.saved else {}
        )
        saved = (
            self._checkpoint.restore(self.domain.owned, self.domain.size)
            if self._checkpoint
            else None
        )
        if saved is None or "shares" not in notes:
            return None
        slack = notes.get("slack", Guess.slack)
        return Guess(saved[1], np.array(notes["shares"]), saved[2], notes["sharpness"], slack)

    def check_memory(self, grid: TimeGrid) -> None:
        check_memory(self.scenario, self.domain.size, grid.steps, self.domain.comm)

    def _sweeps(self, grid: TimeGrid) -> Sweeps:
        steady = self.scenario.steady
        return (SteadySweeps if steady else Sweeps)(self.forms, Setting(grid, steady=steady))

    def auxiliary_solve(
        self, grid: TimeGrid, guess: Guess | None, tolerance: float, blending: float = 1.0
    ) -> Solution:
        """Return a solution for an initial guess or an error estimate, outside the `outcome`."""
        own = self.scenario.solver.game_method == "newton"
        options = self._request.options if own else {}
        request = Request(
            tolerance, _AUXILIARY_ITERATIONS, options, statistics=self._request.statistics
        )
        return refined(
            self._sweeps(grid).with_setting(blending=blending), self.scenario, guess, request
        )

    def solve(self, grid: TimeGrid, guess: Guess | None, again: bool = False) -> Solution:
        """Return the solution on this time grid, whose horizon is a steady state's time scale.

        `again` says that the guess solves this same game, on another mesh or other steps.
        """
        self.check_memory(grid)
        span = (
            ", steady" if self.scenario.steady else f" × {grid.steps} steps over {grid.horizon:g} s"
        )
        log.info("%s nodes%s", f"{self.domain.size:,}", span, extra={"keep": True})
        request, sweeps = replace(self._request, callback=self._save), self._sweeps(grid)
        check_head_counts(sweeps)
        solution = (refined if again else equilibrium)(sweeps, self.scenario, guess, request)
        if solution.outcome.converged and solution.misplaced > _UNREACHED:
            raise NotConverged(
                f"{solution.misplaced:.0%} of a population cannot reach its final_density. Check "
                "that no shut door or top speed stands in their way, or raise time.horizon"
            )
        self.outcome.then(solution.outcome)
        self.forms.check_hamiltonians(solution.sweeps.setting, solution.state[..., DENSITY])
        return solution

    def first_grid(self, horizon: float) -> TimeGrid:
        """Return the time steps with which the refinement starts."""
        steps, time = choices.steps(self.scenario, horizon), self.scenario.time
        if time and time.steps and not self.scenario.solver.accuracy:
            return TimeGrid.equal(horizon, steps)
        shares = np.array([0.0, 1.0])
        counts = steps * shares
        if choices.ends_in_a_rush(self.scenario):
            shares = np.append(1 - np.geomspace(1, _TERMINAL_LAYER[0], 100), 1)
            counts = steps * shares - np.log(1 - shares + _TERMINAL_LAYER[0]) / _TERMINAL_LAYER[1]
        return TimeGrid.counting(horizon * shares, counts, choices.events(self.scenario, horizon))


def check_memory(scenario: Scenario, nodes: float, steps: int, comm: Any) -> None:
    """Raise TooLarge on all ranks if the machines' memory cannot hold a solve of this size."""
    machines = len(set(comm.allgather(platform.node())))
    size = nodes, steps, len(scenario.populations), machines, comm.size
    parallel.on_root(lambda: require_memory(*size))
