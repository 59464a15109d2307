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
from fem_mfg.solvers.outcome import Experience, Outcome, Request
from fem_mfg.solvers.spacetime import DENSITY
from fem_mfg.venue.limits import require_memory
from fem_mfg.venue.mesh import VenueMesh

#: Before a jump in the terminal cost, steps shrink until this share of the horizon is left, and
#: each is at most the second share of the time that is left.
_RUSH = 0.001, 0.3
#: The most iterations of a solve that is not the answer.
_SKETCH = 150
#: The share of a population beyond which a miss of its final density is no error of the scheme.
_UNREACHED = 0.1


class GameSolver:
    """Solves a scenario on a mesh, with checkpoints, and adds each solve to `outcome`."""

    def __init__(
        self,
        scenario: Scenario,
        venue: OnRoot[VenueMesh] | VenueMesh,
        horizon: float,
        outcome: Outcome,
        saves: Checkpoint | None = None,
        experience: Experience | None = None,
    ):
        self.scenario, self.outcome = scenario, outcome
        self.domain, self._saves = Domain(venue, overlapping=True), saves
        self.forms = Forms(build_game(self.domain, scenario, horizon))
        self._request = replace(request_of(scenario), experience=experience or Experience())

    def _watch(self, system: System, state: np.ndarray) -> None:
        if self._saves:
            setting = system.setting
            known = {
                "shares": Guess.of(state, setting).shares.tolist(),
                "sharpness": setting.sharpness,
                "slack": setting.slack,
            }
            self._saves.notes = self._saves.notes | known
            self._saves.offer(self.domain.owned_nodes, state, setting.grid.horizon, setting.noise)

    def restore(self) -> Guess | None:
        """The state of the checkpoint, if there is one of this mesh."""
        notes = self._saves.saved["notes"] if self._saves and self._saves.saved else {}
        saved = self._saves.restore(self.domain.owned, self.domain.size) if self._saves else None
        if saved is None or "shares" not in notes:
            return None
        slack = notes.get("slack", Guess.slack)
        return Guess(saved[1], np.array(notes["shares"]), saved[2], notes["sharpness"], slack)

    def require_room(self, grid: TimeGrid) -> None:
        require_room(self.scenario, self.domain.size, grid.steps, self.domain.comm)

    def _sweeps(self, grid: TimeGrid) -> Sweeps:
        steady = self.scenario.steady
        return (SteadySweeps if steady else Sweeps)(self.forms, Setting(grid, steady=steady))

    def sketch(
        self, grid: TimeGrid, guess: Guess | None, tolerance: float, sharpness: float = 1.0
    ) -> Solution:
        """Solve for a guess or a comparison, and so outside the `outcome`."""
        own = self.scenario.solver.game_method == "newton"
        options = self._request.options if own else {}
        request = Request(tolerance, _SKETCH, options, experience=self._request.experience)
        return refined(self._sweeps(grid).under(sharpness=sharpness), self.scenario, guess, request)

    def solve(self, grid: TimeGrid, guess: Guess | None, again: bool = False) -> Solution:
        """Solve on this time grid, whose horizon is a steady state's scale of time.

        `again` says that the guess is this very game's solution.
        """
        self.require_room(grid)
        span = (
            ", steady" if self.scenario.steady else f" × {grid.steps} steps over {grid.horizon:g} s"
        )
        log.info("%s nodes%s", f"{self.domain.size:,}", span, extra={"keep": True})
        request, sweeps = replace(self._request, watch=self._watch), self._sweeps(grid)
        check_head_counts(sweeps)
        solution = (refined if again else equilibrium)(sweeps, self.scenario, guess, request)
        if solution.outcome.converged and solution.misplaced > _UNREACHED:
            raise NotConverged(
                f"{solution.misplaced:.0%} of a population cannot reach its final_density. Check "
                "that no shut door or top speed stands in their way, or raise time.horizon"
            )
        self.outcome.then(solution.outcome)
        self.forms.check_laws(solution.sweeps.setting, solution.state[..., DENSITY])
        return solution

    def first_grid(self, horizon: float) -> TimeGrid:
        """Return the time steps with which the refinement starts."""
        steps, time = choices.steps(self.scenario, horizon), self.scenario.time
        if time and time.steps and not self.scenario.solver.accuracy:
            return TimeGrid.equal(horizon, steps)
        shares = np.array([0.0, 1.0])
        counts = steps * shares
        if choices.ends_in_a_rush(self.scenario):
            shares = np.append(1 - np.geomspace(1, _RUSH[0], 100), 1)
            counts = steps * shares - np.log(1 - shares + _RUSH[0]) / _RUSH[1]
        return TimeGrid.counting(horizon * shares, counts, choices.events(self.scenario, horizon))


def require_room(scenario: Scenario, nodes: float, steps: int, comm: Any) -> None:
    """Refuse, on all ranks alike, a solve that the machines' memory cannot hold."""
    machines = len(set(comm.allgather(platform.node())))
    size = nodes, steps, len(scenario.populations), machines, comm.size
    parallel.on_root(lambda: require_memory(*size))
