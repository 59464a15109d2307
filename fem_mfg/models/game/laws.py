"""Cost laws: realistic queues, and the moving intruder."""

import ufl

from fem_mfg.equations.scheme import Expr

#: The density, in people per m², at which standing in a crowd is twice as unpleasant as alone.
CRUSH = 3.0
#: Noise alone carries about this many times σ²/2 people a second from a queue through a doorway.
SEEPAGE = 16.0
#: The most of a doorway's capacity that is left to noise.
SEEPING_SHARE = 0.33


def slowdown(density: Expr, walking_speed: Expr, capacity: Expr) -> Expr:
    """v/V, where V(m) = v/√(1 + (mv/q)²) is the speed in a crowd; the flow mV tends to q."""
    return ufl.sqrt(1 + (density * walking_speed / capacity) ** 2)


def doorway(width: Expr, capacity: Expr, diffusion: Expr) -> tuple[Expr, Expr]:
    """The factors on diffusion and on capacity in a gap of this width.

    Density falls steeply across a doorway, so noise carries people through it, about as many
    whatever its width. They count against its capacity, and a narrow one has less room to wander.
    """
    unchecked = SEEPAGE * diffusion / (capacity * width)
    share = SEEPING_SHARE * ufl.tanh(unchecked / SEEPING_SHARE)
    return share / unchecked, 1 - share


def discomfort(density: Expr) -> Expr:
    """The factor on both the cost of time and the effort.

    Scaling the two alike keeps people out of crushes and leaves their speed at V(m). A cost added
    to time alone would make them hurry through a crowd, faster than its capacity allows.
    """
    return 1 + (density / CRUSH) ** 4


def footprint(place: Expr, centre: Expr, radius: Expr, ramp: float = 0.1) -> Expr:
    """1 inside the intruder and 0 outside, with a ramp of this share of its radius between."""
    distance = ufl.sqrt((place[0] - centre[0]) ** 2 + (place[1] - centre[1]) ** 2)
    return ufl.max_value(0, ufl.min_value(1, (1 - distance / radius) / ramp + 0.5))


def obstacle_cost(speed: Expr, radius: Expr, effort: Expr, diffusion: Expr, crowding: Expr) -> Expr:
    """Butano's −U₀ inside an intruder: it dwarfs the costs of crowding, flight and noise."""
    return 200 * (abs(crowding) + effort * (speed**2 + (2 * diffusion / radius) ** 2))
