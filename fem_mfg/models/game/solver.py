"""A scenario on one mesh: its first guess, its horizon, and its solution."""

import platform
from dataclasses import replace
from typing import Any

import numpy as np

from fem_mfg import parallel
from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.errors import log
from fem_mfg.models.crowd import choices
from fem_mfg.models.crowd.checkpoint import Checkpoint
from fem_mfg.models.game.forms import Forms
from fem_mfg.models.game.game import Setting, build_game
from fem_mfg.models.game.methods.choice import (
    Guess,
    Solution,
    by_newton,
    equilibrium,
    method_of,
    refined,
    request_of,
)
from fem_mfg.models.game.methods.continuation import ROUGH
from fem_mfg.models.game.steady import SteadySweeps
from fem_mfg.models.game.sweeps import Sweeps
from fem_mfg.models.game.system import System
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.solvers.outcome import Experience, Outcome, Request
from fem_mfg.solvers.spacetime import DENSITY
from fem_mfg.venue.limits import require_memory
from fem_mfg.venue.mesh import VenueMesh

#: The steps of the rough solves that look for a horizon.
_SCOUTING = 25
#: How many times a horizon is lengthened, at most.
_EXTENSIONS = 6
#: Before a jump in the terminal cost, steps shrink until this share of the horizon is left, and
#: each is at most the second share of the time that is left.
_RUSH = 0.004, 0.3
#: The most iterations of a solve that is not the answer.
_SKETCH = 150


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
            }
            self._saves.notes = self._saves.notes | known
            self._saves.offer(self.domain.owned_nodes, state, setting.grid.horizon, setting.noise)

    def restore(self) -> Guess | None:
        """The state of the checkpoint, if there is one of this mesh."""
        notes = self._saves.saved["notes"] if self._saves and self._saves.saved else {}
        saved = self._saves.restore(self.domain.owned, self.domain.size) if self._saves else None
        if saved is None or "shares" not in notes:
            return None
        return Guess(saved[1], np.array(notes["shares"]), saved[2], notes["sharpness"])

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
        solve = refined if method_of(self.scenario).first_order else by_newton
        return solve(self._sweeps(grid).under(sharpness=sharpness), self.scenario, guess, request)

    def solve(self, grid: TimeGrid, guess: Guess | None, again: bool = False) -> Solution:
        """Solve on this time grid, whose horizon is a steady state's scale of time.

        `again` says that the guess is this very game's solution.
        """
        self.require_room(grid)
        span = (
            ", steady" if self.scenario.steady else f" × {grid.steps} steps over {grid.horizon:g} s"
        )
        log.info("%s nodes%s", f"{self.domain.size:,}", span, extra={"keep": True})
        request = replace(self._request, watch=self._watch)
        solution = (refined if again else equilibrium)(
            self._sweeps(grid), self.scenario, guess, request
        )
        self.outcome.then(solution.outcome)
        self.forms.check_laws(solution.sweeps.setting, solution.state[..., DENSITY])
        return solution

    def first_grid(self, horizon: float, guess: Guess | None) -> tuple[TimeGrid, Guess | None]:
        """The steps to start with, and the best guess on this mesh that is known by then.

        Unless the scenario gives the horizon, that is a first try, and becomes long enough for
        everybody to leave who ever will.
        """
        saved, time = self._saves.saved if self._saves else None, self.scenario.time
        if saved and (restored := self.restore()):
            guess = restored
        if saved and "cleared" in saved["notes"]:
            horizon = saved["notes"]["cleared"]
        elif not (self.scenario.steady or (time and time.horizon)):
            horizon, guess = self._clear(
                *self._scout(saved["horizon"] if saved else horizon, guess)
            )
        if self._saves:
            self._saves.notes = {"cleared": horizon}
        return self._grid(horizon), guess

    def _grid(self, horizon: float) -> TimeGrid:
        steps, time = choices.steps(self.scenario, horizon), self.scenario.time
        if time and time.steps and not self.scenario.solver.accuracy:
            return TimeGrid.equal(horizon, steps)
        shares = np.array([0.0, 1.0])
        counts = steps * shares
        if choices.ends_in_a_rush(self.scenario):
            shares = np.append(1 - np.geomspace(1, _RUSH[0], 100), 1)
            counts = steps * shares - np.log(1 - shares + _RUSH[0]) / _RUSH[1]
        return TimeGrid.counting(horizon * shares, counts, choices.events(self.scenario, horizon))

    def _scout(self, horizon: float, guess: Guess | None) -> tuple[float, Guess | None]:
        """Fit the horizon to a rough solve, which leaves few behind; also return that solve."""
        if self.scenario.solver.game_method != "newton":
            return horizon, guess
        for _ in range(_EXTENSIONS):
            rough = self.sketch(TimeGrid.equal(horizon, _SCOUTING), guess, ROUGH, sharpness=0.0)
            if not rough.outcome.converged:
                return horizon, None
            guess, left = rough.guess, self._people(rough)
            longer = self._longer(rough, 0.02 * left.max())
            if longer is None:
                # Steps spent on an empty venue would be missed where the people are.
                busy = np.flatnonzero(left > _few(left)).max(initial=0) + 2
                if busy < 0.6 * _SCOUTING:
                    shorter = choices.rounded(horizon * busy / _SCOUTING)
                    return shorter, replace(guess, shares=guess.shares * horizon / shorter)
                break
            horizon = longer
        return horizon, guess

    def _clear(self, horizon: float, guess: Guess | None) -> tuple[float, Guess | None]:
        """Lengthen the horizon until a full solve leaves nobody behind; also return that solve."""
        for _ in range(_EXTENSIONS):
            solution = self.solve(self._grid(horizon), guess)
            if not solution.outcome.converged:
                break
            guess, longer = solution.guess, self._longer(solution, _few(self._people(solution)))
            if longer is None:
                break
            horizon = longer
        return horizon, guess

    def _people(self, solution: Solution) -> np.ndarray:
        """How many are in the venue at each time."""
        densities = solution.at_times[..., DENSITY].sum(axis=2)
        return self.domain.comm.allreduce(densities @ self.domain.owned_areas)

    def _longer(self, solution: Solution, enough: float) -> float | None:
        """A longer horizon, or None if no more than `enough` remain, or those who do are stuck."""
        people = self._people(solution)
        left, lately = people[-1], people[3 * len(people) // 4] - people[-1]
        if left <= enough or lately < 0.01 * left:
            return None
        return choices.rounded(
            solution.sweeps.setting.grid.horizon * min(3.0, 1.25 + 0.3 * left / lately)
        )


def _few(people: np.ndarray) -> float:
    """So few that the venue counts as clear, with a margin, and the 99% time is reached."""
    return min(0.25, 0.002 * people.max())


def require_room(scenario: Scenario, nodes: float, steps: int, comm: Any) -> None:
    """Refuse, on all ranks alike, a solve that the machines' memory cannot hold."""
    machines = len(set(comm.allgather(platform.node())))
    size = nodes, steps, len(scenario.populations), machines, comm.size
    parallel.on_root(lambda: require_memory(*size))
