"""The explicit time steps of the law in `law.py`, which Numba compiles.

Nodes come in blocks, and each quantity here holds all the nodes of a block at once. A block's edges
fill its slots, from `first[block]` up to `first[block + 1]`. A spare place is an edge of no weight
from a node to itself. `g` is the `Grid` and `c` the `Crowds` of `arrays.py`, and `k` a population.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from fem_mfg.models.evacuation import law
from fem_mfg.models.evacuation.iteration import lanes, proximal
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

#: The Jacobi sweeps by which those without foresight bring their value up to date in each step.
SWEEPS = 2
#: The rows of `Grid.work`. By slot: u_i − u_j, s_j, M r_ij, and the last with the least supply. By
#: population: the x and y of its heading.
_FALL, _SUPPLY, _RATE, _HOPED, _X, _Y = range(6)

_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_inlined = register_jitable(forceinline=True, **_OPTIONS)
_internal = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
for _function in (*law.COMPILED, *proximal.COMPILED):
    _inlined(_function)


@_inlined
def _time_cost(c: Crowds, k: int, block: int, value: Real) -> Real:
    """Return what a second is worth in the units of the value."""
    cost = load(c.cost, (k, block))
    worth = np.maximum(cost, 0 - cost) + c.discount[k] * np.maximum(value, 0 - value)
    return np.maximum(worth, c.least_time_cost[k])


@_inlined
def _flat_slope(c: Crowds, k: int, block: int, value: Real) -> Real:
    crowding, speed = load(c.crowding_cost, (k, block)), load(c.walking_speed, (k, block))
    return law.flat_slope(_time_cost(c, k, block, value), crowding, speed)


@_inlined
def _look_ahead(
    g: Grid, c: Crowds, k: int, block: int, state: np.ndarray, value: Real
) -> tuple[Real, Real]:
    """Fetch the neighbours into `work`, and return 1/P, and the same with all the supply."""
    squares = free = single(0)
    for n in range(g.first[block + 1] - g.first[block]):
        slot = g.first[block] + n
        there, supply = gather_pairs(state, k, g.head, slot)
        fall, weight = value - there, load(c.weight, (k, slot))
        store(g.work, (_FALL, n), fall)
        store(g.work, (_SUPPLY, n), supply)
        descent, downhill = law.descent(fall, supply), np.maximum(fall, 0)
        squares, free = squares + weight * descent * descent, free + weight * downhill * downhill
    area = load(g.area, block)
    flat = _flat_slope(c, k, block, value)
    return 1 / law.steepest(squares, area, flat), 1 / law.steepest(free, area, flat)


@_inlined
def _edge_speed(c: Crowds, k: int, slot: int, uneven: bool, density: Real, own: Real) -> Real:
    """Return V along an edge, which in most blocks is the node's `own`."""
    if not uneven:
        return own
    return law.speed(density, load(c.edge_speed, (k, slot)), load(c.edge_capacity, (k, slot)))


@_inlined
def _aim(
    g: Grid, c: Crowds, k: int, slot: int, uneven: bool, descent: Real, per_norm: Real
) -> Real:
    aim = law.aim(load(c.weight, (k, slot)), descent, per_norm)
    return law.through_link(aim, load(g.width, slot)) if uneven else aim


@_inlined
def _rates_in(
    g: Grid,
    c: Crowds,
    k: int,
    block: int,
    state: np.ndarray,
    uneven: bool,
    opposed: bool,
    diffusive: bool,
) -> tuple[Real, Real, Real, Real]:
    """Put the rates along a block's edges into `work`, times the mass.

    Returns the value, 1/M, Σ_j r_ij (u_i − u_j), and 1/P with all the supply. Where the rates would
    empty a node within a step, its M is raised. `opposed` is whether other streams count.
    """
    at = k, block
    value, own_supply = load_pairs(state, at)
    per_steepest, per_free = _look_ahead(g, c, k, block, state, value)
    density = load(c.opposed, at) if opposed else load(g.density, block)
    own = law.speed(density, load(c.walking_speed, at), load(c.capacity, at))
    straying, noise_length = own * diffusive, c.noise_length[k]
    mixing = straying * law.mixing_length(load(g.density, block), density)
    total, gain = single(1e-20), single(0)
    for n in range(g.first[block + 1] - g.first[block]):
        slot = g.first[block] + n
        fall, supply = load(g.work, (_FALL, n)), load(g.work, (_SUPPLY, n))
        stiffness, speed = load(g.stiffness, slot), _edge_speed(c, k, slot, uneven, density, own)
        aim = _aim(g, c, k, slot, uneven, law.descent(fall, supply), per_steepest)
        diffusion = straying * law.diffusion_length(noise_length, own_supply, supply)
        attempts = law.attempts(speed, aim, diffusion, stiffness)
        rate = supply * attempts
        if opposed:
            demand, back = load(g.demand, (0, slot)), gather(g.demand, 0, g.reverse, slot)
            aim = _aim(g, c, k, slot, uneven, np.maximum(fall, 0), per_free)
            share = law.exchange(demand, supply, back, own_supply)
            rate = rate + share * law.attempts(speed, aim, mixing, stiffness)
            if uneven:
                rate = rate * law.two_way_share(load(g.limit, slot), demand, back)
        store(g.work, (_RATE, n), rate)
        store(g.work, (_HOPED, n), np.maximum(rate, law.LEAST_SUPPLY * attempts))
        total, gain = total + rate, gain + rate * fall
    per_mass = np.minimum(load(g.per_mass, block), g.most_rate / total)
    return value, per_mass, gain * per_mass, per_free


@_inlined
def _rates(
    g: Grid, c: Crowds, k: int, block: int, state: np.ndarray, opposed: bool
) -> tuple[Real, Real, Real, Real]:
    """Return the same from code that is compiled apart for the usual kinds of block."""
    if opposed:
        return _rates_in(g, c, k, block, state, g.uneven[block], True, True)
    if g.uneven[block]:
        return _rates_in(g, c, k, block, state, True, False, True)
    return _rates_in(g, c, k, block, state, False, False, True)


@_inlined
def _present(g: Grid, c: Crowds, k: int, block: int) -> Real:
    """Return those who walk; a trace of people is not moved."""
    people = single(load(c.people, (k, block)))
    return where(people > g.trace, people, 0)


@_inlined
def _heading(g: Grid, c: Crowds, k: int, block: int) -> tuple[Real, Real]:
    """Return the unit vector down the value, which shrinks to 0 where that is flat."""
    value, x, y = load_pairs(c.state, (k, block))[0], single(0), single(0)
    for slot in range(g.first[block], g.first[block + 1]):
        fall = value - gather_pairs(c.state, k, g.head, slot)[0]
        x, y = x + fall * load(g.slope_x, slot), y + fall * load(g.slope_y, slot)
    flat = _flat_slope(c, k, block, value)
    length = law.steepest(x * x + y * y, 1, flat)
    return x / length, y / length


@_internal
def _meet(g: Grid, c: Crowds, everywhere: bool) -> None:
    """Find the density that each population feels, and everybody's demand along each edge."""
    for block in range(len(g.awake)):
        if not g.awake[block]:
            continue
        density, per_mass = load(g.density, block), load(g.per_mass, block)
        walkers = squares = along_x = along_y = single(0)
        for k in range(len(c.reacts)):
            own = _present(g, c, k, block) * per_mass
            if everywhere or anywhere(own > 0):
                x, y = _heading(g, c, k, block)
                store(g.work, (_X, k), x)
                store(g.work, (_Y, k), y)
                walkers, squares = walkers + own, squares + own * (x * x + y * y)
                along_x, along_y = along_x + own * x, along_y + own * y
        for slot in range(g.first[block], g.first[block + 1]):
            store(g.demand, (0, slot), 0)
        for k in range(len(c.reacts)):
            at, own = (k, block), _present(g, c, k, block) * per_mass
            x, y = load(g.work, (_X, k)), load(g.work, (_Y, k))
            # For unit vectors, sin²(θ/2) is a quarter of the square of their difference.
            apart = walkers * (x * x + y * y) - 2 * (x * along_x + y * along_y) + squares
            opposed = law.opposed_density(density, apart / 4)
            store(c.opposed, at, opposed)
            if anywhere(own > 0):
                per_free = _look_ahead(g, c, k, block, c.state, load_pairs(c.state, at)[0])[1]
                usual = law.speed(opposed, load(c.walking_speed, at), load(c.capacity, at))
                mixing = usual * law.mixing_length(density, opposed)
                for n in range(g.first[block + 1] - g.first[block]):
                    slot, fall = g.first[block] + n, load(g.work, (_FALL, n))
                    aim = _aim(g, c, k, slot, g.uneven[block], np.maximum(fall, 0), per_free)
                    speed = _edge_speed(c, k, slot, g.uneven[block], opposed, usual)
                    demand = own * law.attempts(speed, aim, mixing, load(g.stiffness, slot))
                    store(g.demand, (0, slot), load(g.demand, (0, slot)) + demand)


@_internal
def _sweep(g: Grid, c: Crowds, k: int, before: np.ndarray, after: np.ndarray) -> None:
    """Take one Jacobi sweep toward the value in a crowd that stood still."""
    for block in range(len(g.awake)):
        at, total, gain = (k, block), single(0), single(0)
        value, per_mass, _, _ = _rates(g, c, k, block, before, False)
        for n in range(g.first[block + 1] - g.first[block]):
            rate = load(g.work, (_HOPED, n))
            total, gain = total + rate, gain + rate * load(g.work, (_FALL, n))
        residual = law.value_rate(load(c.cost, at), c.discount[k], value, gain * per_mass)
        change = proximal.jacobi(residual, total * per_mass, c.discount[k])
        store_pairs(after, at, value + load(c.reachable, at) * change, load_pairs(before, at)[1])


@_inlined
def _count(g: Grid, c: Crowds, block: int, plan: np.ndarray, planned: bool) -> None:
    """Bring a block's density and supply up to date, and the values of those who follow a plan."""
    people = load(c.people, (0, block)) + load(c.standing, (0, block))
    for k in range(1, len(c.reacts)):
        people = people + load(c.people, (k, block)) + load(c.standing, (k, block))
    density = single(people) * load(g.per_mass, block)
    store(g.density, block, density)
    supply = law.supply(density, g.jam, load(g.supply_slope, block))
    for k in range(len(c.reacts)):
        at = k, block
        if planned and not c.reacts[k]:
            expected, value = load(g.expected, block), load(plan, at)
            time_cost = _time_cost(c, k, block, value)
            local = proximal.local(density, expected, time_cost, load(c.aversion, at))
            store_pairs(c.state, at, value + load(c.proximal, at) + local, supply)
        else:
            store_pairs(c.state, at, load_pairs(c.state, at)[0], supply)


@_internal
def _refresh(g: Grid, c: Crowds, plan: np.ndarray, planned: bool, fresh: bool) -> None:
    """Count everybody anew at the start of a macro step, or else in the halo."""
    for block in range(len(g.awake)):
        if fresh or g.halo[block]:
            g.awake[block] = True
            _count(g, c, block, plan, planned)


@_inlined
def _anticipate(g: Grid, c: Crowds, k: int, block: int, value: Real, per_mass: Real) -> Real:
    """Return the proximal term after one Jacobi sweep along the rates in `work`."""
    at, here = (k, block), load(c.proximal, (k, block))
    total = ahead = single(0)
    for n in range(g.first[block + 1] - g.first[block]):
        rate = load(g.work, (_HOPED, n))
        there = gather(c.proximal, k, g.head, g.first[block] + n)
        total, ahead = total + rate, ahead + rate * (there - here)
    time_cost = _time_cost(c, k, block, value)
    density, expected = load(g.density, block), load(g.expected, block)
    price = proximal.running(density, expected, time_cost, load(c.aversion, at))
    discount = c.discount[k] + c.proximal_discount
    residual = law.value_rate(price, discount, here, 0 - ahead * per_mass)
    after = here + proximal.jacobi(residual, total * per_mass, discount)
    return where(after > 1e-9 * time_cost, after, 0)  # subnormal numbers would be slow


@_internal
def _send(g: Grid, c: Crowds, k: int, step: float, everywhere: bool) -> None:
    """Find the people who take each edge in a step, and keep track of the active set."""
    for block in range(len(g.awake)):
        if not g.awake[block]:
            continue
        at, people = (k, block), _present(g, c, k, block)
        active = anywhere(people > 0)
        change = active - c.active[at]
        if not (active or change or everywhere):
            continue
        value, per_mass, _, _ = _rates(g, c, k, block, c.state, len(c.reacts) > 1)
        if not c.reacts[k]:
            after = _anticipate(g, c, k, block, value, per_mass)
            store(c.next_proximal, at, where(people + everywhere > 0, after, load(c.proximal, at)))
        sent = people * per_mass * step
        for n in range(g.first[block + 1] - g.first[block]):
            store(c.flux, (k, g.first[block] + n), sent * load(g.work, (_RATE, n)))
        if change:
            c.active[at] = active
            for near in range(g.first_near[block], g.first_near[block + 1]):
                g.active_near[g.near[near]] += change


@_internal
def _receive(
    g: Grid, c: Crowds, plan: np.ndarray, mean: np.ndarray, step: float, share: float, first: bool
) -> None:
    """Move the people. Both ends of an edge round its net flux alike, so nobody is lost."""
    for block in range(len(g.awake)):
        g.awake[block] = g.active_near[block] or g.fed[block] or g.halo[block]
        if not (first or g.awake[block]):
            continue
        for k in range(len(c.reacts)):
            at = k, block
            if c.active[at]:
                store(mean, at, load(mean, at) + share * _present(g, c, k, block))
            people = load(c.people, at)
            for slot in range(g.first[block], g.first[block + 1]):
                net = load(c.flux, (k, slot)) - gather(c.flux, k, g.reverse, slot)
                people = people - net
                if g.counted:
                    store(c.moved, (k, slot), load(c.moved, (k, slot)) + net)
            if g.fed[block]:
                waking = step * load(c.waking, at)
                people = people + (waking + step * load(c.arriving, at))
                store(c.standing, at, load(c.standing, at) - waking)
            store(c.people, at, people)
            if not c.reacts[k] and (first or c.active[at]):
                store(c.proximal, at, load(c.next_proximal, at))
        _count(g, c, block, plan, True)


@_internal
def _step_back(g: Grid, c: Crowds, before: np.ndarray, after: np.ndarray, step: float) -> None:
    for k in range(len(c.reacts)):
        for block in range(len(g.awake)):
            at = k, block
            value, _, gain, _ = _rates(g, c, k, block, before, len(c.reacts) > 1)
            change = law.value_rate(load(c.cost, at), c.discount[k], value, gain)
            store_pairs(after, at, value + step * change, load_pairs(before, at)[1])


@_inlined
def _relax(g: Grid, c: Crowds, sweeps: int) -> None:
    for k in range(len(c.reacts)):
        for _ in range(sweeps // 2 * c.reacts[k]):
            _sweep(g, c, k, c.state, c.spare)
            _sweep(g, c, k, c.spare, c.state)


def _entry_points(sources: str) -> tuple[Callable[..., Any], ...]:
    """Return the compiled steps.

    Numba's cache notices changes to this file only, and to what a function closes over. So each of
    these refers to `sources`, a digest of the other files that it is compiled from.
    """
    compiled = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)

    @compiled
    def forward(
        g: Grid,
        c: Crowds,
        plan: np.ndarray,
        mean: np.ndarray,
        steps: int,
        step: float,
        share: float,
        fresh: bool,
    ) -> None:
        """Move everybody through some steps, and add a `share` of each step's people to `mean`."""
        assert sources
        _refresh(g, c, plan, True, fresh)
        for n in range(steps):
            _relax(g, c, SWEEPS)
            first = fresh and n == 0
            if len(c.reacts) > 1:
                _meet(g, c, first)
            for k in range(len(c.reacts)):
                _send(g, c, k, step, first and not c.reacts[k])
            _receive(g, c, plan, mean, step, share, first)

    @compiled
    def backward(g: Grid, c: Crowds, steps: int, step: float, fresh: bool) -> None:
        """Take the values back through some steps, in which the people stay as they are."""
        assert sources
        _refresh(g, c, c.proximal, False, fresh)
        if fresh and len(c.reacts) > 1:
            _meet(g, c, True)
        before, after = c.state, c.spare
        for _ in range(steps):
            _step_back(g, c, before, after, step)
            before, after = after, before
        for k in range(len(c.reacts) * (steps % 2)):
            for block in range(len(g.awake)):
                store_pairs(after, (k, block), *load_pairs(before, (k, block)))

    @compiled
    def relax(g: Grid, c: Crowds, sweeps: int) -> None:
        """Sweep the values of those who react an even number of times."""
        assert sources
        _refresh(g, c, c.proximal, False, True)
        _relax(g, c, sweeps)

    @compiled
    def velocities(g: Grid, c: Crowds, x: np.ndarray, y: np.ndarray, alone: np.ndarray) -> None:
        """Find each population's velocity, and the speed that it would have `alone`."""
        assert sources
        _refresh(g, c, c.proximal, False, True)
        if len(c.reacts) > 1:
            _meet(g, c, True)
        for k in range(len(c.reacts)):
            for block in range(len(g.awake)):
                per_free = _rates_in(
                    g, c, k, block, c.state, g.uneven[block], len(c.reacts) > 1, False
                )[3]
                gain = free = single(0)
                for n in range(g.first[block + 1] - g.first[block]):
                    at, fall = (k, g.first[block] + n), np.maximum(load(g.work, (_FALL, n)), 0)
                    aim = _aim(g, c, k, at[1], True, fall, per_free)
                    gain = gain + fall * load(g.work, (_RATE, n))
                    free = free + fall * aim * load(c.edge_speed, at)
                scale = per_free / load(g.area, block)
                speed = np.minimum(gain, free) * scale
                along_x, along_y = _heading(g, c, k, block)
                store(x, (k, block), speed * along_x)
                store(y, (k, block), speed * along_y)
                store(alone, (k, block), free * scale)

    return forward, backward, relax, velocities


def _digest(*modules: Any) -> str:
    text = b"".join(Path(module.__file__).read_bytes() for module in modules)
    return hashlib.sha256(text + b"%d" % lanes.LANES).hexdigest()


forward, backward, relax, velocities = _entry_points(_digest(law, lanes, proximal))
