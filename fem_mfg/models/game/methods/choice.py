"""The methods that a scenario can name, behind one call."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from fem_mfg.discrete.domain import Domain
from fem_mfg.models.crowd.choices import ends_in_a_rush
from fem_mfg.models.game.control import StepFailed
from fem_mfg.models.game.methods.alternating import alternating
from fem_mfg.models.game.methods.continuation import Continuation, Guess
from fem_mfg.models.game.methods.descent import descent
from fem_mfg.models.game.methods.fixed_point import fixed_point
from fem_mfg.models.game.methods.tightening import tightened
from fem_mfg.models.game.steady import SteadySweeps, SteadySystem
from fem_mfg.models.game.sweeps import Appraisal, Sweeps
from fem_mfg.models.game.system import System
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.solvers.homotopy import ROUGH
from fem_mfg.solvers.newton import newton
from fem_mfg.solvers.outcome import Outcome, Request
from fem_mfg.solvers.spacetime import DENSITY, VALUE

#: The residuals at which descent or alternating offers its state to Newton's method.
_HANDOVERS = (5e-3, 1e-3, 2e-4, 2e-5, 0.0)
#: The most steps that it may then take; with more, it could stray to another equilibrium.
_FINISH = 8
#: The most Newton steps, and rounds of turns, that carry an equilibrium to another scheme or mesh.
_CORRECTION, _TURNS = 10, 24
#: The default tolerance of a steady state, whose balance of people no last sweep makes exact.
_STEADY = 1e-9
#: The share of the people who may miss a final density, over the target for the error: if that is
#: smooth, and if it jumps, which makes the last of the misfit costly.
_MISPLACED = 0.02, 0.1


@dataclass
class Solution:
    """A state, with the sweeps of its setting, and the evidence for it."""

    sweeps: Sweeps
    state: np.ndarray
    outcome: Outcome
    #: The densities that set people's efforts in the last forward sweep.
    seen: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def domain(self) -> Domain:
        return self.sweeps.forms.domain

    @property
    def times(self) -> np.ndarray:
        """Those of the grid; a steady state has one."""
        return self.sweeps.setting.grid.times[: len(self.at_times)]

    @cached_property
    def at_times(self) -> np.ndarray:
        """The values and densities at those times."""
        return self.sweeps.at_times(self.state)

    @property
    def misplaced(self) -> float:
        """The largest share of a population that does not end where its final density has it."""
        final = self.sweeps.forms.final
        return final.misplaced(self.state[-1, ..., DENSITY]) if final else 0.0

    def appraise(self) -> Appraisal:
        """The exploitability and the costs of a `balanced` solution."""
        try:
            return self.sweeps.appraise(self.state)
        except StepFailed:  # the last sweep took a density just past a barrier in the costs
            return self.sweeps.appraise(np.stack([self.state[..., VALUE], self.seen], axis=-1))

    @property
    def guess(self) -> Guess:
        return Guess.of(self.state, self.sweeps.setting)


class Method(NamedTuple):
    """A value of `solver.method`, with its defaults and what to try when it does not converge."""

    #: Moves the state to the monotone scheme's equilibrium, since only that scheme has an exact
    #: energy and steady best replies. Newton's method has none, for it chooses its own settings.
    iterate: Callable[[System, np.ndarray, Request, Scenario], Outcome] | None
    tolerance: float
    max_iterations: int
    advice: str
    #: Whether it starts from a best response to a standing crowd, or else from zeros.
    needs_guess: bool = True


NEWTON = Method(
    None, 1e-6, 400, "Check that the costs stay finite, or try more noise or more time.steps"
)
METHODS = {
    "newton": NEWTON,
    "fixed-point": Method(
        fixed_point, 1e-6, 1000, 'Try method = "newton", or a smaller solver.damping'
    ),
    "descent": Method(
        descent, 1e-4, 2000, 'Try method = "newton", or solver.finish = true', needs_guess=False
    ),
    "alternating": Method(alternating, 1e-5, 500, 'Try solver.finish = true, or method = "newton"'),
}


def method_of(scenario: Scenario) -> Method:
    return METHODS[scenario.solver.game_method]


def request_of(scenario: Scenario) -> Request:
    """How far the scenario asks its method to go."""
    solver, method = scenario.solver, method_of(scenario)
    tolerance = (NEWTON if solver.finish else method).tolerance
    tolerance = _STEADY if scenario.steady else tolerance
    limit = solver.max_iterations or method.max_iterations
    return Request(solver.tolerance or tolerance, limit, _newton_options(scenario))


def _newton_options(scenario: Scenario) -> Mapping[str, Any]:
    """The user's options for PETSc, unless they are meant for the fixed point's own SNES."""
    return {} if scenario.solver.game_method == "fixed-point" else scenario.solver.petsc


def by_newton(
    sweeps: Sweeps, scenario: Scenario, guess: Guess | None, request: Request
) -> Solution:
    """Newton's method. Without a guess, it goes by way of longer steps of the monotone scheme."""
    grid = sweeps.setting.grid
    ladder = [SteadySystem(sweeps) if isinstance(sweeps, SteadySweeps) else System(sweeps)]
    # An intruder would leap past people in a long step, which makes for a useless guess.
    if guess is None and scenario.intruder is None and grid.steps >= 40:
        longer = grid.with_steps(-(-grid.steps // 4))
        ladder.insert(0, ladder[0].under(grid=longer, sharpness=0.0))
    path = Continuation(request)
    if sweeps.forms.final:
        misplaced = _MISPLACED[ends_in_a_rush(scenario)] * scenario.solver.error_target
        loose = partial(path.climb, ladder, None, ROUGH)
        found = tightened(path, ladder[-1], guess, misplaced, loose)
    else:
        found = path.climb(ladder, guess, request.tolerance)
    reached = sweeps.under(sharpness=found.sharpness, slack=found.slack)
    return Solution(reached, found.state, path.outcome)


def equilibrium(
    sweeps: Sweeps, scenario: Scenario, guess: Guess | None, request: Request
) -> Solution:
    """Solve by the scenario's method."""
    method, outcome = method_of(scenario), Outcome()
    if (iterate := method.iterate) is None:
        return by_newton(sweeps, scenario, guess, request)
    monotone = sweeps.under(sharpness=0.0)
    system, goal = System(monotone), request.tolerance
    state = np.zeros(system.shape) if guess is None else guess.on(sweeps.setting)
    try:
        if guess is None and method.needs_guess:
            state = monotone.standing()
        sweeps.impose(state)
        for rough in _HANDOVERS if scenario.solver.finish else (0.0,):
            left = request.max_iterations - outcome.iterations
            asked = replace(request, tolerance=max(rough, goal), max_iterations=left)
            converged = outcome.then(iterate(system, state, asked, scenario))
            if not converged or outcome.residual <= goal:
                break
            # Newton's method takes over if it can; where it fails, the method goes further.
            left = min(request.max_iterations - outcome.iterations, _FINISH)
            finish = newton(system, trial := state.copy(), Request(goal, left, request.options))
            if outcome.then(finish):
                state = trial
                break
    except StepFailed:
        return Solution(sweeps, state, Outcome())
    if outcome.converged:
        return _sharpened(Solution(monotone, state, outcome), sweeps, scenario, request)
    return Solution(sweeps, state, outcome)


def _corrected(
    sweeps: Sweeps, scenario: Scenario, guess: Guess, request: Request, outcome: Outcome
) -> Solution | None:
    """An equilibrium near a guess, if one is soon found. The work adds to the `outcome`.

    Where the guess's equilibrium has lost its stability, only turns lead on to the next one.
    """
    system, state = System(sweeps), guess.on(sweeps.setting)
    sweeps.impose(state)
    close = replace(request, max_iterations=_CORRECTION)
    turns = replace(request, tolerance=max(request.tolerance, _HANDOVERS[1]), max_iterations=_TURNS)
    if outcome.then(newton(system, trial := state.copy(), close)):
        return Solution(sweeps, trial, outcome)
    if scenario.solver.game_method == "alternating":
        outcome.then(alternating(system, state, turns, scenario))
        if outcome.then(newton(system, state, close)):
            return Solution(sweeps, state, outcome)
    return None


def _sharpened(start: Solution, wanted: Sweeps, scenario: Scenario, request: Request) -> Solution:
    """From a solution with less sharpness, one with as much of the wanted as can be had."""
    if found := _corrected(wanted, scenario, start.guess, request, start.outcome):
        return found
    limit = start.outcome.iterations + NEWTON.max_iterations
    path = Continuation(replace(request, max_iterations=limit), start.outcome)
    best = path.sharpen(System(wanted), start.guess, request.tolerance)
    return Solution(wanted.under(sharpness=best.sharpness), best.state, path.outcome)


def refined(sweeps: Sweeps, scenario: Scenario, guess: Guess | None, request: Request) -> Solution:
    """Solve by the scenario's method, from this game's solution on another mesh or other steps.

    That has chosen among the equilibria, so there is no need to go back to the monotone scheme.
    """
    found = None
    if guess and method_of(scenario).iterate:
        found = _corrected(sweeps, scenario, guess, request, Outcome())
    return found or equilibrium(sweeps, scenario, guess, request)


def optimum(start: Solution, scenario: Scenario, tolerance: float | None = None) -> Solution:
    """The planner's optimum, reached from the equilibrium as people grow ever more selfless."""
    tolerance = tolerance or scenario.solver.tolerance or NEWTON.tolerance
    state = start.state.copy()
    path = Continuation(Request(tolerance, NEWTON.max_iterations, _newton_options(scenario)))
    path.follow(lambda share: System(start.sweeps, altruism=share), state, tolerance)
    return Solution(start.sweeps, state, path.outcome)


def balanced(solution: Solution) -> Solution:
    """Solve Fokker-Planck once more, exactly, so that no tolerance loses or invents people."""
    seen = solution.state[..., DENSITY].copy()
    try:
        if solution.outcome.converged and not solution.sweeps.setting.steady:
            solution.sweeps.forward(solution.state, strict=True)
    except StepFailed:
        solution.outcome.converged = False
    return replace(solution, seen=seen)
