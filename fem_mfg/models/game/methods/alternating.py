"""Lachapelle's alternating directions: each population responds in turn to all the others."""

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.models.game.methods.continuation import GameContinuation, Guess
from fem_mfg.models.game.system import System
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.solvers.outcome import Outcome, Request


def alternating(system: System, state: np.ndarray, request: Request, scenario: Scenario) -> Outcome:
    """Run nonlinear block Gauss-Seidel over the populations in place, and return its record.

    Each round starts with `solver.first`. A population's response is its own equilibrium with the
    others fixed, which Newton's method finds. Where the game has several equilibria, the order
    decides which one is reached.
    """
    count, outcome = len(system.players), Outcome()
    if count < 2:
        cause = "alternating needs two populations or more, to take turns"
        raise InputError(f'{cause}; use method = "newton"', "solver.method")
    first = list(scenario.populations).index(name) if (name := scenario.solver.first) else 0
    turns = [System(system.sweeps, [(first + k) % count], state) for k in range(count)]
    inner = Request(request.tolerance, 200, request.options, statistics=request.statistics)
    while outcome.iterations < request.max_iterations and not outcome.converged:
        for turn in turns:
            response = GameContinuation(inner)
            guess = Guess.of(state[:, :, turn.players], system.setting)
            tolerance = max(min(outcome.residual, 0.1) / 100, request.tolerance / 10)
            state[:, :, turn.players] = response.solve(turn, guess, tolerance).state
            outcome.sweeps += response.outcome.sweeps
            if not response.outcome.converged:
                return outcome
        outcome.record("round", system.error(state))
        outcome.converged = outcome.residual <= request.tolerance
        request.callback(system, state)
    return outcome
