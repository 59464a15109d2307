"""The groups' running, terminal and starting costs, with their gradients.

Positions and velocities are (2, paths) arrays; a mean position is (2, 1).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.models.tagged.keys import Ordinary, Tagged
from fem_mfg.scenario import fields
from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.fields import Formula

DIFFERENCE_STEP = 1e-4  # metres, in the central differences of a user's own cost


def column(point: tuple[float, float] | None) -> np.ndarray:
    """Return a point as a (2, 1) array that broadcasts over paths, or the origin for None."""
    return np.reshape(point or (0.0, 0.0), (2, 1)).astype(float)


def desired_velocity(tagged: Tagged, times: np.ndarray) -> np.ndarray:
    """Return the (times, 2) desired velocity, in m/s."""
    parts = tagged.desired_velocity or (0.0, 0.0)
    return np.column_stack([_values(part, "tagged.desired_velocity", t=times) for part in parts])


class Cost:
    """The cost Σ weight·|position − centre|²/2 over some terms, plus a formula of the user's."""

    def __init__(
        self,
        terms: list[tuple[float, np.ndarray]],
        formula: Formula | None = None,
        key: str = "",
        **variables: float | np.ndarray,
    ):
        self.terms = [(weight, centre) for weight, centre in terms if weight]
        self.own: Callable[..., np.ndarray] | None = None
        if formula is not None:
            self.own = partial(_values, formula, key, **variables)

    def __call__(self, position: np.ndarray) -> np.ndarray:
        cost = np.zeros(position.shape[1])
        for weight, centre in self.terms:
            cost += weight / 2 * np.square(position - centre).sum(axis=0)
        return cost + self.own(x=position[0], y=position[1]) if self.own else cost

    def gradient(self, position: np.ndarray, continuation: float = 1.0) -> np.ndarray:
        """Return the (2, paths) gradient, with the user's formula scaled by `continuation`."""
        gradient = np.zeros_like(position)
        for weight, centre in self.terms:
            gradient += weight * (position - centre)
        if self.own:
            (x, y), scale = position, continuation / (2 * DIFFERENCE_STEP)
            gradient[0] += scale * (
                self.own(x=x + DIFFERENCE_STEP, y=y) - self.own(x=x - DIFFERENCE_STEP, y=y)
            )
            gradient[1] += scale * (
                self.own(x=x, y=y + DIFFERENCE_STEP) - self.own(x=x, y=y - DIFFERENCE_STEP)
            )
        return gradient


def tagged_effort(tagged: Tagged, desired: np.ndarray) -> Cost:
    """Return the cost of a velocity u: (effort·|u|² + desired_weight·|u − desired|²)/2."""
    return Cost([(tagged.effort, column(None)), (tagged.desired_weight, desired)])


def tagged_running(tagged: Tagged, time: float, mean: np.ndarray, crowd: np.ndarray) -> Cost:
    """Return the cost of the distances to the group's `mean`, the landmark and the `crowd`.

    Moving the group's mean changes the cohesion cost by E[Y − E Y] = 0, so the gradient at a
    fixed mean is the whole derivative (the paper's B.9).
    """
    terms = [
        (tagged.cohesion, mean),
        (tagged.landmark_weight, column(tagged.landmark)),
        (tagged.crowd_weight, crowd),
    ]
    key = "tagged.running_cost"
    return Cost(terms, tagged.running_cost, key, t=time, crowd_x=crowd[0], crowd_y=crowd[1])


def tagged_start(tagged: Tagged, preferred: np.ndarray) -> Cost:
    """Return the cost of the start, given the `preferred` one."""
    return Cost([(tagged.start_weight, preferred)], tagged.start_cost, "tagged.start_cost")


def ordinary_effort(ordinary: Ordinary) -> Cost:
    """Return the cost of a velocity v: effort·|v|²/2."""
    return Cost([(ordinary.effort, column(None))])


def ordinary_running(ordinary: Ordinary, time: float, tagged: np.ndarray) -> Cost:
    """Return the cost of the distance to one tagged pedestrian, and not to their mean."""
    terms, key = [(ordinary.tagged_weight, tagged)], "ordinary.running_cost"
    return Cost(terms, ordinary.running_cost, key, t=time, tagged_x=tagged[0], tagged_y=tagged[1])


def ordinary_terminal(ordinary: Ordinary) -> Cost:
    """Return the cost of the position at the horizon."""
    terms = [(ordinary.target_weight, column(ordinary.target))]
    return Cost(terms, ordinary.terminal_cost, "ordinary.terminal_cost")


def _values(formula: Formula, key: str, **variables: float | np.ndarray) -> np.ndarray:
    """Return a formula's values, and refuse a wrong shape or a value that is not finite."""
    shape = np.broadcast_shapes(*(np.shape(value) for value in variables.values()))
    if isinstance(formula, Expression):
        formula = formula.evaluate(variables)
    elif callable(formula):
        with np.errstate(all="ignore"):
            formula = formula(**{name: variables[name] for name in fields.variables(formula)})
    values = np.asarray(formula, dtype=float)
    if values.shape not in (shape, (), (1,)):
        raise InputError(f"returns shape {values.shape}; return one number for each path", key)
    values = np.broadcast_to(values, shape)
    if not np.isfinite(values).all():
        first = np.flatnonzero(~np.isfinite(values))[0]
        place = ", ".join(
            f"{name} = {np.broadcast_to(variables[name], shape)[first]:.4g}"
            for name in "xyt"
            if name in variables
        )
        raise InputError(f"is not finite at {place}; give it a value everywhere", key)
    return values
