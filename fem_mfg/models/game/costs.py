"""The costs that keys of a scenario stand for, as pure functions that return UFL."""

import ufl

from fem_mfg.equations.scheme import Expr


def final_misfit(density: Expr, scale: Expr, mean: Expr, shape: Expr, floor: Expr) -> Expr:
    """Return s ln((m/m̄ + δ)/(φ + δ)), the terminal cost of `planning.py`."""
    return scale * ufl.ln((density / mean + floor) / (shape + floor))


def footprint(place: Expr, centre: Expr, radius: Expr, ramp: float = 0.1) -> Expr:
    """Return 1 inside the intruder and 0 outside, with a ramp over this fraction of its radius."""
    distance = ufl.sqrt((place[0] - centre[0]) ** 2 + (place[1] - centre[1]) ** 2)
    return ufl.max_value(0, ufl.min_value(1, (1 - distance / radius) / ramp + 0.5))


def obstacle_cost(speed: Expr, radius: Expr, effort: Expr, diffusion: Expr, crowding: Expr) -> Expr:
    """Return Butano's −U₀ inside an intruder, far above the costs of crowding, flight and noise."""
    return 200 * (abs(crowding) + effort * (speed**2 + (2 * diffusion / radius) ** 2))
