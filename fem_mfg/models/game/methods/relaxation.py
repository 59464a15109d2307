"""Continuation in the slack ε of a planning problem, until the final density is met."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fem_mfg.errors import log
from fem_mfg.models.game.methods.continuation import GameContinuation, Guess
from fem_mfg.models.game.system import System
from fem_mfg.solvers.continuation import LOOSE_TOLERANCE
from fem_mfg.solvers.spacetime import DENSITY

#: The factors by which the slack may be divided at a time. The misfit falls in proportion, and the
#: last of it is the most costly, so the least factor that is likely to suffice is taken.
_FACTORS = 2 ** np.arange(0.5, 4, 0.5)
_LEAST_SLACK = 1e-7


def reduce_slack(
    continuation: GameContinuation,
    system: System,
    guess: Guess | None,
    misplaced: float,
    loose: Callable[[], Guess],
) -> Guess:
    """Return the first solution that meets the tolerance `misplaced`, or else the last one found.

    Args:
        continuation: It runs the solves, and adds up their outcome.
        system: The system of a planning problem.
        guess: A similar problem's solution, if there is one.
        misplaced: The share of the people who may end in the wrong place.
        loose: Returns a loosely converged solution at the system's own slack, from no guess.
    """
    final, tolerance = system.sweeps.forms.final, continuation.request.tolerance
    assert final is not None
    found = None
    if guess and guess.noise == 1:
        near = system.with_setting(slack=guess.slack, blending=guess.blending)
        near.sweeps.impose(state := guess.on(near.setting))
        found = (
            Guess.of(state, near.setting)
            if continuation.attempt(near, state, LOOSE_TOLERANCE / 10)
            else None
        )
    found = found or loose()
    if not continuation.outcome.converged:
        return found
    stages, system = [found], system.with_setting(blending=found.blending)
    while (share := final.misplaced(found.state[-1, ..., DENSITY])) > misplaced:
        log.info("%.2g%% of the people end in the wrong place", 100 * share)
        factor = next(iter(_FACTORS[share / _FACTORS < 0.85 * misplaced]), _FACTORS[-1])
        tighter, state = partial(_tighter, system, found.slack, factor), found.state.copy()
        if found.slack <= _LEAST_SLACK or not continuation.follow(
            tighter, state, LOOSE_TOLERANCE, (1, 0.2)
        ):
            break
        stages = [found, found := Guess.of(state, tighter(1).setting)]
    for found in reversed(stages):
        if continuation.attempt(system.with_setting(slack=found.slack), found.state, tolerance):
            break
    return found


def _tighter(system: System, slack: float, factor: float, share: float) -> System:
    return system.with_setting(slack=slack / factor**share)
