"""The midpoint rule in time, with Rannacher's start at both ends.

The midpoint rule does not damp stiff modes, so a terminal cost with a jump, or people who start at
an exit, would ring for ever. So the first and the last step each begin, seen from their end of the
horizon, with two quarter steps of backward Euler, which keeps the order 2. Both equations take the
same θ, so that the density's scheme stays the adjoint of the value's.

A stage's unknowns are the value at its start and the density at its end. A stage of no length at
either end of the horizon projects the initial density or the terminal cost.
"""

import math

import numpy as np

from fem_mfg.solvers.spacetime import DENSITY, VALUE

#: Where the damped stages of the first step end, as shares of it.
_DAMPED = np.array([0.25, 0.5])


class ThetaStages:
    """The stages of so many equal steps. `times` are their ends, and `thetas` their θ."""

    def __init__(self, horizon: float, steps: int):
        self.horizon, self.steps = horizon, steps
        ends = np.unique([*range(steps + 1), *_DAMPED, *(steps - _DAMPED)])
        self.times = ends / steps * horizon
        self.widths = np.pad(np.diff(self.times), 1)
        #: The time at which each stage takes the data.
        self.middles = np.append(0, self.times) + self.widths / 2
        self.thetas = np.full(len(self.widths), 0.5)
        self.thetas[: len(_DAMPED) + 1] = self.thetas[-len(_DAMPED) - 1 :] = 1


def as_state(fields: np.ndarray) -> np.ndarray:
    """Return the state that has these fields, which are indexed by time, node and kind."""
    state = np.empty((len(fields) + 1, fields.shape[1], 1, 2))
    state[1:, :, 0, VALUE], state[:-1, :, 0, DENSITY] = fields[..., VALUE], fields[..., DENSITY]
    state[0, ..., VALUE], state[-1, ..., DENSITY] = state[1, ..., VALUE], state[-2, ..., DENSITY]
    return state


def as_fields(state: np.ndarray) -> np.ndarray:
    """Return a state's fields by time, node and kind."""
    return np.stack([state[1:, :, 0, VALUE], state[:-1, :, 0, DENSITY]], axis=-1)


def between(fields: np.ndarray, times: np.ndarray, time: float) -> np.ndarray:
    """Return the interpolant at one time of fields that are given at these `times`.

    It is cubic, since a straight line would add several times the midpoint rule's error. But the
    fields may jump at either end of the horizon, so the outermost stages have lines.
    """
    stage = int(np.clip(np.searchsorted(times, time) - 1, 0, len(times) - 2))
    near = [stage, stage + 1]
    if 0 < stage < len(times) - 2:
        near = [one for one in range(stage - 1, stage + 3) if 0 < one < len(times) - 1]
    weights = [
        math.prod(
            (time - times[other]) / (times[one] - times[other]) for other in near if other != one
        )
        for one in near
    ]
    return np.tensordot(weights, fields[near], 1)
