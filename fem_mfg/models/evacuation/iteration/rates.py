"""The rates along a block's edges, from the terms of `law.py`, for Numba to compile.

Nodes come in blocks, and each quantity here holds all the nodes of a block at once. A block's edges
fill its slots, from `first[block]` up to `first[block + 1]`. A spare place is an edge of no weight
from a node to itself. `g` is the `Grid` and `c` the `ClassArrays` of `arrays.py`, and `k` a class.
"""

import numba
import numpy as np

from fem_mfg.discrete.blocks import OPTIONS, inlined
from fem_mfg.models.evacuation import law
from fem_mfg.models.evacuation.iteration import proximal
from fem_mfg.models.evacuation.iteration.arrays import ClassArrays, Grid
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
def cost_of_time(c: ClassArrays, k: int, block: int, value: Real) -> Real:
    """Return the cost of time |c| + γ|u|, in cost a second, but at least `least_time_cost`."""
    cost = load(c.cost, (k, block))
    worth = np.maximum(cost, 0 - cost) + c.discount[k] * np.maximum(value, 0 - value)
    return np.maximum(worth, c.least_time_cost[k])


@inlined
def _slope_floor(c: ClassArrays, k: int, block: int, value: Real) -> Real:
    crowding, speed = load(c.crowding_cost, (k, block)), load(c.walking_speed, (k, block))
    return law.slope_floor(cost_of_time(c, k, block, value), crowding, speed)


@inlined
def find_upwind_norms(
    g: Grid, c: ClassArrays, k: int, block: int, state: np.ndarray, value: Real, nonuniform: bool
) -> tuple[Real, Real]:
    """Return 1/P for the actual supply and for s = 1, and put u_i − u_j and s_j into `work`."""
    squares = free = single(0)
    for n in range(g.first[block + 1] - g.first[block]):
        slot = g.first[block] + n
        there, supply = gather_pairs(state, k, g.head, slot)
        fall, weight = value - there, load(c.weight, (k, slot))
        if nonuniform:
            fall = fall - load(c.exit_cost, (k, slot))
        store(g.work, (FALL, n), fall)
        store(g.work, (SUPPLY, n), supply)
        descent, downhill = law.descent(fall, supply), np.maximum(fall, 0)
        squares, free = squares + weight * descent * descent, free + weight * downhill * downhill
    area = load(g.area, block)
    floor = _slope_floor(c, k, block, value)
    return 1 / law.upwind_norm(squares, area, floor), 1 / law.upwind_norm(free, area, floor)


@inlined
def _edge_speed(
    c: ClassArrays, k: int, slot: int, nonuniform: bool, density: Real, own: Real
) -> Real:
    """Return V along an edge, which in most blocks is the node's `own`."""
    if not nonuniform:
        return own
    return law.speed(density, load(c.edge_speed, (k, slot)), load(c.edge_capacity, (k, slot)))


@inlined
def edge_aim(
    g: Grid, c: ClassArrays, k: int, slot: int, nonuniform: bool, descent: Real, per_norm: Real
) -> Real:
    """Return the aim a_ij along a slot's edges, in metres, limited on links by their width."""
    aim = law.aim(load(c.weight, (k, slot)), descent, per_norm)
    return law.through_link(aim, load(g.width, slot)) if nonuniform else aim


@inlined
def find_rates_in(
    g: Grid,
    c: ClassArrays,
    k: int,
    block: int,
    state: np.ndarray,
    nonuniform: bool,
    opposed: bool,
    exchanging: bool,
    diffusive: bool,
) -> tuple[Real, Real, Real, Real]:
    """Put the rates along a block's edges into `work`, times the mass.

    Returns the value, 1/M, Σ_j r_ij (u_i − u_j), and 1/P for s = 1. Where the rates would
    empty a node within a step, its M is raised. `opposed` is whether other streams slow people,
    and `exchanging` whether the counterflow exchange and the two-way limit of links apply.
    """
    at = k, block
    value, own_supply = load_pairs(state, at)
    per_norm, per_free = find_upwind_norms(g, c, k, block, state, value, nonuniform)
    density = load(c.opposed, at) if opposed else load(g.density, block)
    own = law.speed(density, load(c.walking_speed, at), load(c.capacity, at))
    per_length, noise_length = own * diffusive, c.noise_length[k]
    mixing = per_length * law.mixing_length(load(g.density, block), density)
    total, gain = single(1e-20), single(0)
    for n in range(g.first[block + 1] - g.first[block]):
        slot = g.first[block] + n
        fall, supply = load(g.work, (FALL, n)), load(g.work, (SUPPLY, n))
        stiffness, speed = (
            load(g.stiffness, slot),
            _edge_speed(c, k, slot, nonuniform, density, own),
        )
        aim = edge_aim(g, c, k, slot, nonuniform, law.descent(fall, supply), per_norm)
        diffusion = per_length * law.diffusion_length(noise_length, own_supply, supply)
        unit_demand = law.unit_demand(speed, aim, diffusion, stiffness)
        rate = supply * unit_demand
        if exchanging:
            demand, back = load(g.demand, (0, slot)), gather(g.demand, 0, g.reverse, slot)
            aim = edge_aim(g, c, k, slot, nonuniform, np.maximum(fall, 0), per_free)
            share = law.exchange(demand, supply, back, own_supply)
            rate = rate + share * law.unit_demand(speed, aim, mixing, stiffness)
            if nonuniform:
                rate = rate * law.two_way_share(load(g.limit, slot), demand, back)
        store(g.work, (RATE, n), rate)
        store(g.work, (LEAST_RATE, n), np.maximum(rate, law.LEAST_SUPPLY * unit_demand))
        total, gain = total + rate, gain + rate * fall
    per_mass = np.minimum(load(g.per_mass, block), g.most_rate / total)
    return value, per_mass, gain * per_mass, per_free


@inlined
def find_rates(
    g: Grid, c: ClassArrays, k: int, block: int, state: np.ndarray, opposed: bool
) -> tuple[Real, Real, Real, Real]:
    """Return what `find_rates_in` does, from code that is specialised for the kind of block."""
    if opposed and _exchanges(g, c, block):
        return find_rates_in(g, c, k, block, state, g.nonuniform[block], True, True, True)
    if g.nonuniform[block]:
        return find_rates_in(g, c, k, block, state, True, False, False, True)
    return find_rates_in(g, c, k, block, state, False, opposed, False, True)


@inlined
def _exchanges(g: Grid, c: ClassArrays, block: int) -> bool:
    """Return whether a block may have a link, or has a node at which anybody is held up."""
    return g.nonuniform[block] or anywhere(1 - load_pairs(c.state, (0, block))[1] > 0)


@inlined
def moving_people(g: Grid, c: ClassArrays, k: int, block: int) -> Real:
    """Return the people of class `k` who walk, or 0 where their number is negligible."""
    people = single(load(c.people, (k, block)))
    return where(people > g.negligible, people, 0)


@inlined
def heading(g: Grid, c: ClassArrays, k: int, block: int) -> tuple[Real, Real]:
    """Return the unit vector down the value, which shrinks to 0 where that is flat."""
    value, x, y = load_pairs(c.state, (k, block))[0], single(0), single(0)
    for slot in range(g.first[block], g.first[block + 1]):
        fall = value - gather_pairs(c.state, k, g.head, slot)[0]
        x, y = x + fall * load(g.slope_x, slot), y + fall * load(g.slope_y, slot)
    floor = _slope_floor(c, k, block, value)
    length = law.upwind_norm(x * x + y * y, 1, floor)
    return x / length, y / length


@internal
def find_headings(g: Grid, c: ClassArrays, everywhere: bool) -> None:
    """Find the headings, which hold for a macro step: `everywhere`, or among people."""
    for block in range(len(g.changed)):
        for k in range(len(c.reacts) * (everywhere or anywhere(load(g.density, block) > 0))):
            store_pairs(c.heading, (k, block), *heading(g, c, k, block))


@internal
def find_counterflow(g: Grid, c: ClassArrays) -> None:
    """Find each class's opposed density, the supply at their mean, and the total demand."""
    for block in range(len(g.changed)):
        if not g.changed[block]:
            continue
        density, per_mass = load(g.density, block), load(g.per_mass, block)
        walkers = squares = along_x = along_y = single(0)
        for k in range(len(c.reacts)):
            own, (x, y) = (
                moving_people(g, c, k, block) * per_mass,
                load_pairs(c.heading, (k, block)),
            )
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
def _find_demand(g: Grid, c: ClassArrays, block: int) -> None:
    """Find the total demand on each edge of a block, in people a second."""
    density, nonuniform = load(g.density, block), g.nonuniform[block]
    for slot in range(g.first[block], g.first[block + 1]):
        store(g.demand, (0, slot), 0)
    for k in range(len(c.reacts)):
        at, own = (k, block), moving_people(g, c, k, block) * load(g.per_mass, block)
        if not anywhere(own > 0):
            continue
        per_free = find_upwind_norms(
            g, c, k, block, c.state, load_pairs(c.state, at)[0], nonuniform
        )[1]
        opposed = load(c.opposed, at)
        usual = law.speed(opposed, load(c.walking_speed, at), load(c.capacity, at))
        mixing = usual * law.mixing_length(density, opposed)
        for n in range(g.first[block + 1] - g.first[block]):
            slot, fall = g.first[block] + n, load(g.work, (FALL, n))
            aim = edge_aim(g, c, k, slot, nonuniform, np.maximum(fall, 0), per_free)
            speed = _edge_speed(c, k, slot, nonuniform, opposed, usual)
            demand = own * law.unit_demand(speed, aim, mixing, load(g.stiffness, slot))
            store(g.demand, (0, slot), load(g.demand, (0, slot)) + demand)
