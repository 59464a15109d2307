"""Minimisation over the unit box: L-BFGS-B with gradients, and COBYQA without."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.optimize import Bounds, minimize

from fem_mfg.studies.optimise.trials import Trial, Trials

#: The share of a key's range by which the first step moves it, at most.
_FIRST_STEP = 0.2
#: Without gradients, the share of each range to which the optimum is found.
_RESOLUTION = 0.005
#: With them, the search ends when a step gains this share of all that has been gained.
_STALL = 1e-4


class _OutOfSolves(Exception):
    """The search has used all the solves that it is allowed."""


def _without_gradients(function: Callable[[np.ndarray], float], start: np.ndarray) -> bool:
    options = {"initial_tr_radius": _FIRST_STEP, "final_tr_radius": _RESOLUTION}
    found = minimize(function, start, method="COBYQA", bounds=Bounds(0, 1), options=options)
    return bool(found.success)


def initial_points(start: np.ndarray) -> list[np.ndarray]:
    """Return the points that COBYQA evaluates first, whatever values it finds at them.

    They are the start, and the 2n + 1 points of COBYQA's first model of n keys.
    """
    asked: list[np.ndarray] = []

    def note(x: np.ndarray) -> float:
        asked.append(x.copy())
        if len(asked) > 2 * len(start):
            raise _OutOfSolves
        return 0.0

    with suppress(_OutOfSolves):
        _without_gradients(note, start)
    return [start, *(x for x in asked if not np.array_equal(x, start))]


def search(trials: Trials, start: np.ndarray, adjoint: bool, most: int) -> bool:
    """Minimise in at most `most` solves, and return whether the tolerance was met."""

    def attempt(x: np.ndarray) -> Trial:
        if len(trials.path) >= most:
            raise _OutOfSolves
        return trials(x)

    first = trials(start)

    def gain(trial: Trial) -> float:
        """Return the change since the first trial. A failed one counts as worse than all."""
        values = [one.value for one in trials.path if not one.fault]
        worst = max(values) + (np.ptp(values) or 0.01 * abs(first.value) or 1)
        return (worst if trial.fault else trial.value) - first.value

    try:
        if not adjoint:
            return _without_gradients(lambda x: gain(attempt(x)), start)
        # L-BFGS-B's first step is the gradient itself, and its tolerances are absolute.
        scale = _FIRST_STEP / (np.abs(first.slopes).max() or 1)
        reached = [0.0]

        def scaled(x: np.ndarray) -> tuple[float, np.ndarray]:
            trial = attempt(x)
            return scale * gain(trial), scale * trial.slopes

        def stalled() -> bool:
            return len(reached) > 3 and reached[-3] - reached[-1] <= _STALL * -reached[-1]

        def watch(_: np.ndarray) -> None:
            reached.append(gain(trials.best))
            if stalled():
                raise StopIteration

        options = {"ftol": 0, "gtol": _STALL * _FIRST_STEP, "maxcor": 20}
        found = minimize(
            scaled,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(0, 1),
            options=options,
            callback=watch,
        )
        return bool(found.success) or stalled()
    except _OutOfSolves:
        return False
