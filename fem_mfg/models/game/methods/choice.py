"""The methods that a scenario can name, behind one call."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from fem_mfg.discrete.domain import Domain
from fem_mfg.models.crowd.choices import ends_in_a_rush
from fem_mfg.models.game.methods.alternating import alternating
from fem_mfg.models.game.methods.continuation import GameContinuation, Guess
from fem_mfg.models.game.methods.descent import descent
from fem_mfg.models.game.methods.fixed_point import fixed_point
from fem_mfg.models.game.methods.relaxation import reduce_slack
from fem_mfg.models.game.stage_solver import StepFailed
from fem_mfg.models.game.steady import SteadySweeps, SteadySystem
from fem_mfg.models.game.sweeps import PolicyEvaluation, Sweeps
from fem_mfg.models.game.system import System
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.solvers.continuation import LOOSE_TOLERANCE
from fem_mfg.solvers.newton import newton
from fem_mfg.solvers.outcome import Outcome, Request
from fem_mfg.solvers.spacetime import DENSITY, VALUE

#: The residuals at which descent or alternating tries to hand over to Newton's method.
_HANDOVERS = (5e-3, 1e-3, 2e-4, 2e-5, 0.0)
#: The most Newton steps after a handover. With more, it could move to another equilibrium.
_FINISH = 8
#: The most Newton steps, and rounds of turns, that carry an equilibrium to another scheme or mesh.
_CORRECTION, _TURNS = 10, 24
#: The default tolerance of a steady state. It is tight because no last sweep conserves its people.
_STEADY = 1e-9
#: The fraction of the people who may miss a final density, as a multiple of the error target. The
#: first is for a smooth density, and the second for one with jumps, which costs more to meet.
_MISPLACED = 0.02, 0.1


@dataclass
class Solution:
    """A state, with the sweeps of its setting and its convergence record."""

    sweeps: Sweeps
    state: np.ndarray
    outcome: Outcome
    #: The densities at which the efforts were frozen in the last forward sweep.
    lagged: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def domain(self) -> Domain:
        return self.sweeps.forms.domain

    @property
    def times(self) -> np.ndarray:
        """Return the times of the grid, in seconds. A steady state has one."""
        return self.sweeps.setting.grid.times[: len(self.at_times)]

    @cached_property
    def at_times(self) -> np.ndarray:
        """Return the unknowns by time, node, population and kind."""
        return self.sweeps.at_times(self.state)

    @property
    def misplaced(self) -> float:
        """Return the largest fraction of any population that misses its final density."""
        final = self.sweeps.forms.final
        return final.misplaced(self.state[-1, ..., DENSITY]) if final else 0.0

    def evaluate_policy(self) -> PolicyEvaluation:
        """Return the exploitability and the costs, for a solution from `conservative`."""
        try:
            return self.sweeps.evaluate_policy(self.state)
        except StepFailed:  # the last sweep took a density just past a barrier in the costs
            return self.sweeps.evaluate_policy(
                np.stack([self.state[..., VALUE], self.lagged], axis=-1)
            )

    @property
    def guess(self) -> Guess:
        return Guess.of(self.state, self.sweeps.setting)


class Method(NamedTuple):
    """A value of `solver.method`, with its defaults and what to try when it does not converge."""

    #: Moves the state to the monotone scheme's equilibrium, since only that scheme has an exact
    #: energy and stable best responses. It is None for Newton's method, which chooses its own
    #: settings.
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
    """Return the scenario's tolerance, limit and options, with its method's defaults."""
    solver, method = scenario.solver, method_of(scenario)
    tolerance = (NEWTON if solver.finish else method).tolerance
    tolerance = _STEADY if scenario.steady else tolerance
    limit = solver.max_iterations or method.max_iterations
    return Request(solver.tolerance or tolerance, limit, _newton_options(scenario))


def _newton_options(scenario: Scenario) -> Mapping[str, Any]:
    """Return the user's PETSc options, unless they are meant for the fixed point's own SNES."""
    return {} if scenario.solver.game_method == "fixed-point" else scenario.solver.petsc


def by_newton(
    sweeps: Sweeps, scenario: Scenario, guess: Guess | None, request: Request
) -> Solution:
    """Return Newton's solution. With no guess, it starts on longer steps of the monotone scheme."""
    grid = sweeps.setting.grid
    hierarchy = [SteadySystem(sweeps) if isinstance(sweeps, SteadySweeps) else System(sweeps)]
    # An intruder would leap past people in a long step, which makes for a useless guess.
    if guess is None and scenario.intruder is None and grid.steps >= 40:
        longer = grid.with_steps(-(-grid.steps // 4))
        hierarchy.insert(0, hierarchy[0].with_setting(grid=longer, blending=0.0))
    continuation = GameContinuation(request)
    if sweeps.forms.final:
        misplaced = _MISPLACED[ends_in_a_rush(scenario)] * scenario.solver.error_target
        loose = partial(continuation.nested_iteration, hierarchy, None, LOOSE_TOLERANCE)
        found = reduce_slack(continuation, hierarchy[-1], guess, misplaced, loose)
    else:
        found = continuation.nested_iteration(hierarchy, guess, request.tolerance)
    reached = sweeps.with_setting(blending=found.blending, slack=found.slack)
    return Solution(reached, found.state, continuation.outcome)


def equilibrium(
    sweeps: Sweeps, scenario: Scenario, guess: Guess | None, request: Request
) -> Solution:
    """Return the solution by the scenario's method. Its `outcome` says whether that converged."""
    method, outcome = method_of(scenario), Outcome()
    if (iterate := method.iterate) is None:
        return by_newton(sweeps, scenario, guess, request)
    monotone = sweeps.with_setting(blending=0.0)
    system, goal = System(monotone), request.tolerance
    state = np.zeros(system.shape) if guess is None else guess.on(sweeps.setting)
    try:
        if guess is None and method.needs_guess:
            state = monotone.initial_guess()
        sweeps.impose(state)
        for handover in _HANDOVERS if scenario.solver.finish else (0.0,):
            left = request.max_iterations - outcome.iterations
            asked = replace(request, tolerance=max(handover, goal), max_iterations=left)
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
        return _raise_order(Solution(monotone, state, outcome), sweeps, scenario, request)
    return Solution(sweeps, state, outcome)


def _corrected(
    sweeps: Sweeps, scenario: Scenario, guess: Guess, request: Request, outcome: Outcome
) -> Solution | None:
    """Return an equilibrium near a guess, or None after a few steps. `outcome` counts the work.

    If the guess's equilibrium has become unstable, only `alternating` leads on to a stable one.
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


def _raise_order(start: Solution, wanted: Sweeps, scenario: Scenario, request: Request) -> Solution:
    """Return a solution continued from `start` to the wanted blending, or as near as possible."""
    if found := _corrected(wanted, scenario, start.guess, request, start.outcome):
        return found
    limit = start.outcome.iterations + NEWTON.max_iterations
    continuation = GameContinuation(replace(request, max_iterations=limit), start.outcome)
    best = continuation.raise_blending(System(wanted), start.guess, request.tolerance)
    return Solution(wanted.with_setting(blending=best.blending), best.state, continuation.outcome)


def refined(sweeps: Sweeps, scenario: Scenario, guess: Guess | None, request: Request) -> Solution:
    """Return the solution, given this same game's solution on another mesh or other steps.

    The guess has already selected an equilibrium, so the monotone scheme is tried only if Newton's
    method fails from it.
    """
    found = None
    if guess and method_of(scenario).iterate:
        found = _corrected(sweeps, scenario, guess, request, Outcome())
    return found or equilibrium(sweeps, scenario, guess, request)


def optimum(start: Solution, scenario: Scenario, tolerance: float | None = None) -> Solution:
    """Return the planner's optimum, by continuation in the altruism from the equilibrium."""
    tolerance = tolerance or scenario.solver.tolerance or NEWTON.tolerance
    state = start.state.copy()
    continuation = GameContinuation(
        Request(tolerance, NEWTON.max_iterations, _newton_options(scenario))
    )
    continuation.follow(lambda share: System(start.sweeps, altruism=share), state, tolerance)
    return Solution(start.sweeps, state, continuation.outcome)


def conservative(solution: Solution) -> Solution:
    """Return the solution after one more Fokker-Planck sweep, which conserves people exactly."""
    lagged = solution.state[..., DENSITY].copy()
    try:
        if solution.outcome.converged and not solution.sweeps.setting.steady:
            solution.sweeps.forward(solution.state, strict=True)
    except StepFailed:
        solution.outcome.converged = False
    return replace(solution, lagged=lagged)
