"""Refuse repulsion so strong that a group's cost has no minimum.

A deviation y from any path, pinned at one end, adds the quadratic form

    ∫ (inertia·ẏ² + weight·y²) dt + end_weight·y(free end)²

to twice the cost. There is a minimum only if that form is positive, and Jacobi's condition says
in closed form when it is.
"""

import math

from scipy.optimize import brentq

from fem_mfg.errors import InputError
from fem_mfg.models.tagged.keys import TaggedScenario


def least_weight(inertia: float, end_weight: float, horizon: float) -> float:
    """Return the running weight at and below which the form is no longer positive."""
    stiffness = end_weight * horizon / inertia
    if stiffness > -1:
        angle = brentq(lambda a: a - math.atan2(a, -stiffness), 1e-9, math.pi)
        return -inertia * (angle / horizon) ** 2
    growth = brentq(lambda g: g / math.tanh(g) + stiffness, 1e-12, 1 - stiffness)
    return inertia * (growth / horizon) ** 2


def require_minimum(scenario: TaggedScenario) -> None:
    """Refuse weights under which either group's cost has no minimum."""
    tagged, ordinary, horizon = scenario.tagged, scenario.ordinary, scenario.horizon
    outside = {"landmark_weight": tagged.landmark_weight, "crowd_weight": tagged.crowd_weight}
    inertia, start = tagged.inertia, {"start_weight": tagged.start_weight}
    _require("tagged", outside, start, inertia, horizon, "the group gains by starting ever further")
    # A deviation that waits for the noise starts after t = 0, where start_weight cannot hold it.
    repelling_start = {"start_weight": min(tagged.start_weight, 0.0)}
    within = outside | {"cohesion": tagged.cohesion}
    _require("tagged", within, repelling_start, inertia, horizon, "it pays to scatter ever further")
    if ordinary:
        weights, end = {"tagged_weight": ordinary.tagged_weight}, ordinary.target_weight
        reason = "the crowd gains by fleeing ever further"
        _require("ordinary", weights, {"target_weight": end}, ordinary.effort, horizon, reason)


def _require(
    group: str,
    weights: dict[str, float],
    end: dict[str, float],
    inertia: float,
    horizon: float,
    reason: str,
) -> None:
    [(end_name, end_weight)] = end.items()
    total, limit = sum(weights.values()), least_weight(inertia, end_weight, horizon)
    if total > limit:
        return
    if total > least_weight(inertia, 0, horizon):
        culprit, terms = end_name, end_name
        limit = brentq(lambda end: least_weight(inertia, end, horizon) - total, end_weight, 0)
        total = end_weight
    else:
        culprit = min(weights, key=weights.__getitem__)
        terms = " + ".join(name for name, weight in weights.items() if weight)
    raise InputError(
        f"repulsion is so strong that the cost has no minimum: {reason} away. "
        f"{terms} is {total:g} and must exceed {limit:.4g}; "
        "weaken the repulsion, raise effort, or shorten time.horizon",
        f"{group}.{culprit}",
    )
