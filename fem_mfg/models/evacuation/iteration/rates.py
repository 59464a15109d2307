"""The rates along a block's edges, from the terms of `law.py`, for Numba to compile.

Nodes come in blocks, and each quantity here holds all the nodes of a block at once. A block's edges
fill its slots, from `first[block]` up to `first[block + 1]`. A spare place is an edge of no weight
from a node to itself. `g` is the `Grid` and `c` the `Crowds` of `arrays.py`, and `k` a class.
"""

import numba
import numpy as np

from fem_mfg.discrete.blocks import OPTIONS, inlined
from fem_mfg.models.evacuation import law
from fem_mfg.models.evacuation.iteration import proximal
from fem_mfg.models.evacuation.iteration.arrays import Crowds, Grid
from fem_mfg.models.evacuation.iteration.lanes import (
    anywhere,
    gather,
    gather_pairs,
    load,
    load_pairs,
    single,
    store,
    store_pairs,
    where,
)
from fem_mfg.models.evacuation.law import Real

#: The rows of `Grid.work`, by slot: u_i − u_j, s_j, M r_ij, and the last with the least supply.
FALL, SUPPLY, RATE, LEAST_RATE = range(4)

internal = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
for _function in (*law.COMPILED, *proximal.COMPILED):
    inlined(_function)


@inlined
def cost_of_time(c: Crowds, k: int, block: int, value: Real) -> Real:
    """Return what a second is worth in the units of the value."""
    cost = load(c.cost, (k, block))
    worth = np.maximum(cost, 0 - cost) + c.discount[k] * np.maximum(value, 0 - value)
    return np.maximum(worth, c.least_time_cost[k])


@inlined
def _flat_slope(c: Crowds, k: int, block: int, value: Real) -> Real:
    crowding, speed = load(c.crowding_cost, (k, block)), load(c.walking_speed, (k, block))
    return law.flat_slope(cost_of_time(c, k, block, value), crowding, speed)


@inlined
def look_ahead(
    g: Grid, c: Crowds, k: int, block: int, state: np.ndarray, value: Real, uneven: bool
) -> tuple[Real, Real]:
    """Fetch the neighbours into `work`, and return 1/P, and the same with all the supply."""
    squares = free = single(0)
    for n in range(g.first[block + 1] - g.first[block]):
        slot = g.first[block] + n
        there, supply = gather_pairs(state, k, g.head, slot)
        fall, weight = value - there, load(c.weight, (k, slot))
        if uneven:
            fall = fall - load(c.exit_cost, (k, slot))
        store(g.work, (FALL, n), fall)
        store(g.work, (SUPPLY, n), supply)
        descent, downhill = law.descent(fall, supply), np.maximum(fall, 0)
        squares, free = squares + weight * descent * descent, free + weight * downhill * downhill
    area = load(g.area, block)
    flat = _flat_slope(c, k, block, value)
    return 1 / law.steepest(squares, area, flat), 1 / law.steepest(free, area, flat)


@inlined
def _edge_speed(c: Crowds, k: int, slot: int, uneven: bool, density: Real, own: Real) -> Real:
    """Return V along an edge, which in most blocks is the node's `own`."""
    if not uneven:
        return own
    return law.speed(density, load(c.edge_speed, (k, slot)), load(c.edge_capacity, (k, slot)))


@inlined
def edge_aim(
    g: Grid, c: Crowds, k: int, slot: int, uneven: bool, descent: Real, per_norm: Real
) -> Real:
    aim = law.aim(load(c.weight, (k, slot)), descent, per_norm)
    return law.through_link(aim, load(g.width, slot)) if uneven else aim


@inlined
def find_rates_in(
    g: Grid,
    c: Crowds,
    k: int,
    block: int,
    state: np.ndarray,
    uneven: bool,
    opposed: bool,
    exchanging: bool,
    diffusive: bool,
) -> tuple[Real, Real, Real, Real]:
    """Put the rates along a block's edges into `work`, times the mass.

    Returns the value, 1/M, Σ_j r_ij (u_i − u_j), and 1/P with all the supply. Where the rates would
    empty a node within a step, its M is raised. `opposed` is whether other streams slow people,
    and `exchanging` whether people may change places with them, or share a link.
    """
    at = k, block
    value, own_supply = load_pairs(state, at)
    per_steepest, per_free = look_ahead(g, c, k, block, state, value, uneven)
    density = load(c.opposed, at) if opposed else load(g.density, block)
    own = law.speed(density, load(c.walking_speed, at), load(c.capacity, at))
    per_length, noise_length = own * diffusive, c.noise_length[k]
    mixing = per_length * law.mixing_length(load(g.density, block), density)
    total, gain = single(1e-20), single(0)
    for n in range(g.first[block + 1] - g.first[block]):
        slot = g.first[block] + n
        fall, supply = load(g.work, (FALL, n)), load(g.work, (SUPPLY, n))
        stiffness, speed = load(g.stiffness, slot), _edge_speed(c, k, slot, uneven, density, own)
        aim = edge_aim(g, c, k, slot, uneven, law.descent(fall, supply), per_steepest)
        diffusion = per_length * law.diffusion_length(noise_length, own_supply, supply)
        attempts = law.attempts(speed, aim, diffusion, stiffness)
        rate = supply * attempts
        if exchanging:
            demand, back = load(g.demand, (0, slot)), gather(g.demand, 0, g.reverse, slot)
            aim = edge_aim(g, c, k, slot, uneven, np.maximum(fall, 0), per_free)
            share = law.exchange(demand, supply, back, own_supply)
            rate = rate + share * law.attempts(speed, aim, mixing, stiffness)
            if uneven:
                rate = rate * law.two_way_share(load(g.limit, slot), demand, back)
        store(g.work, (RATE, n), rate)
        store(g.work, (LEAST_RATE, n), np.maximum(rate, law.LEAST_SUPPLY * attempts))
        total, gain = total + rate, gain + rate * fall
    per_mass = np.minimum(load(g.per_mass, block), g.most_rate / total)
    return value, per_mass, gain * per_mass, per_free


@inlined
def find_rates(
    g: Grid, c: Crowds, k: int, block: int, state: np.ndarray, opposed: bool
) -> tuple[Real, Real, Real, Real]:
    """Return the same from code that is compiled apart for the usual kinds of block."""
    if opposed and _exchanges(g, c, block):
        return find_rates_in(g, c, k, block, state, g.uneven[block], True, True, True)
    if g.uneven[block]:
        return find_rates_in(g, c, k, block, state, True, False, False, True)
    return find_rates_in(g, c, k, block, state, False, opposed, False, True)


@inlined
def _exchanges(g: Grid, c: Crowds, block: int) -> bool:
    """Return whether a block may have a link, or has a node at which anybody is held up."""
    return g.uneven[block] or anywhere(1 - load_pairs(c.state, (0, block))[1] > 0)


@inlined
def present(g: Grid, c: Crowds, k: int, block: int) -> Real:
    """Return those who walk; a trace of people is not moved."""
    people = single(load(c.people, (k, block)))
    return where(people > g.trace, people, 0)


@inlined
def heading(g: Grid, c: Crowds, k: int, block: int) -> tuple[Real, Real]:
    """Return the unit vector down the value, which shrinks to 0 where that is flat."""
    value, x, y = load_pairs(c.state, (k, block))[0], single(0), single(0)
    for slot in range(g.first[block], g.first[block + 1]):
        fall = value - gather_pairs(c.state, k, g.head, slot)[0]
        x, y = x + fall * load(g.slope_x, slot), y + fall * load(g.slope_y, slot)
    flat = _flat_slope(c, k, block, value)
    length = law.steepest(x * x + y * y, 1, flat)
    return x / length, y / length


@internal
def find_headings(g: Grid, c: Crowds, everywhere: bool) -> None:
    """Find the headings, which hold for a macro step: `everywhere`, or among people."""
    for block in range(len(g.awake)):
        for k in range(len(c.reacts) * (everywhere or anywhere(load(g.density, block) > 0))):
            store_pairs(c.heading, (k, block), *heading(g, c, k, block))


@internal
def meet(g: Grid, c: Crowds) -> None:
    """Find the density that each class feels, the supply at their mean, and everybody's demand."""
    for block in range(len(g.awake)):
        if not g.awake[block]:
            continue
        density, per_mass = load(g.density, block), load(g.per_mass, block)
        walkers = squares = along_x = along_y = single(0)
        for k in range(len(c.reacts)):
            own, (x, y) = present(g, c, k, block) * per_mass, load_pairs(c.heading, (k, block))
            walkers, squares = walkers + own, squares + own * (x * x + y * y)
            along_x, along_y = along_x + own * x, along_y + own * y
        # For unit vectors, sin²(θ/2) is a quarter of the square of their difference.
        apart = 2 * (walkers * squares - along_x * along_x - along_y * along_y) / (density + 1e-20)
        mean = law.opposed_density(density, apart / 4)
        supply = law.supply(mean, g.jam, load(g.supply_slope, block))
        for k in range(len(c.reacts)):
            at, (x, y) = (k, block), load_pairs(c.heading, (k, block))
            apart = walkers * (x * x + y * y) - 2 * (x * along_x + y * along_y) + squares
            store(c.opposed, at, law.opposed_density(density, apart / 4))
            store_pairs(c.state, at, load_pairs(c.state, at)[0], supply)
        if _exchanges(g, c, block):
            _find_demand(g, c, block)


@inlined
def _find_demand(g: Grid, c: Crowds, block: int) -> None:
    """Find the people a second who would take each edge of a block, if all had room."""
    density, uneven = load(g.density, block), g.uneven[block]
    for slot in range(g.first[block], g.first[block + 1]):
        store(g.demand, (0, slot), 0)
    for k in range(len(c.reacts)):
        at, own = (k, block), present(g, c, k, block) * load(g.per_mass, block)
        if not anywhere(own > 0):
            continue
        per_free = look_ahead(g, c, k, block, c.state, load_pairs(c.state, at)[0], uneven)[1]
        opposed = load(c.opposed, at)
        usual = law.speed(opposed, load(c.walking_speed, at), load(c.capacity, at))
        mixing = usual * law.mixing_length(density, opposed)
        for n in range(g.first[block + 1] - g.first[block]):
            slot, fall = g.first[block] + n, load(g.work, (FALL, n))
            aim = edge_aim(g, c, k, slot, uneven, np.maximum(fall, 0), per_free)
            speed = _edge_speed(c, k, slot, uneven, opposed, usual)
            demand = own * law.attempts(speed, aim, mixing, load(g.stiffness, slot))
            store(g.demand, (0, slot), load(g.demand, (0, slot)) + demand)
