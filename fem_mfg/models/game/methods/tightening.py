"""Continuation in the slack of a planning problem, until the crowd ends where it should."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fem_mfg.errors import log
from fem_mfg.models.game.methods.continuation import Continuation, Guess
from fem_mfg.models.game.system import System
from fem_mfg.solvers.homotopy import ROUGH
from fem_mfg.solvers.spacetime import DENSITY

#: The factors by which the slack may be divided at a time. The misfit falls in proportion, and the
#: last of it is the most costly, so the least factor that is likely to suffice is taken.
_FACTORS = 2 ** np.arange(0.5, 4, 0.5)
_LEAST_SLACK = 1e-7


def tightened(
    path: Continuation,
    system: System,
    guess: Guess | None,
    misplaced: float,
    loose: Callable[[], Guess],
) -> Guess:
    """Return the solution with the most slack that misplaces so few people, or the least in reach.

    Args:
        path: It makes the solves, and adds up their outcome.
        system: That of a planning problem.
        guess: A like problem's solution, if there is one.
        misplaced: The share of the people who may end in the wrong place.
        loose: Solves the system roughly, with the slack that it has, from no guess.
    """
    final, tolerance = system.sweeps.forms.final, path.request.tolerance
    assert final is not None
    found = None
    if guess and guess.noise == 1:
        near = system.under(slack=guess.slack, sharpness=guess.sharpness)
        near.sweeps.impose(state := guess.on(near.setting))
        found = Guess.of(state, near.setting) if path.attempt(near, state, ROUGH / 10) else None
    found = found or loose()
    if not path.outcome.converged:
        return found
    stages, system = [found], system.under(sharpness=found.sharpness)
    while (share := final.misplaced(found.state[-1, ..., DENSITY])) > misplaced:
        log.info("%.2g%% of the people end in the wrong place", 100 * share)
        factor = next(iter(_FACTORS[share / _FACTORS < 0.85 * misplaced]), _FACTORS[-1])
        tighter, state = partial(_tighter, system, found.slack, factor), found.state.copy()
        if found.slack <= _LEAST_SLACK or not path.follow(tighter, state, ROUGH, (1, 0.2)):
            break
        stages = [found, found := Guess.of(state, tighter(1).setting)]
    for found in reversed(stages):
        if path.attempt(system.under(slack=found.slack), found.state, tolerance):
            break
    return found


def _tighter(system: System, slack: float, factor: float, share: float) -> System:
    return system.under(slack=slack / factor**share)
