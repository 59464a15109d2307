"""The explicit time steps, which Numba compiles. `rates.py` explains blocks, slots and names."""

import zlib
from pathlib import Path

import numpy as np

from fem_mfg.discrete.blocks import inlined, jit
from fem_mfg.models.evacuation import law
from fem_mfg.models.evacuation.iteration import lanes, proximal, rates
from fem_mfg.models.evacuation.iteration.arrays import ClassArrays, Grid
from fem_mfg.models.evacuation.iteration.lanes import (
    anywhere,
    gather,
    load,
    load_pairs,
    single,
    store,
    store_pairs,
    where,
)
from fem_mfg.models.evacuation.iteration.rates import (
    FALL,
    LEAST_RATE,
    RATE,
    cost_of_time,
    edge_aim,
    find_counterflow,
    find_headings,
    find_rates,
    find_rates_in,
    heading,
    internal,
    moving_people,
)
from fem_mfg.models.evacuation.law import Real

#: The Jacobi sweeps in each step that update the value of the classes without a plan.
SWEEPS = 2


@internal
def _sweep(g: Grid, c: ClassArrays, k: int, before: np.ndarray, after: np.ndarray) -> None:
    """Take one Jacobi sweep of the stationary equation for the value of class `k`."""
    for block in range(len(g.changed)):
        at, total, gain = (k, block), single(0), single(0)
        value, per_mass, _, _ = find_rates(g, c, k, block, before, False)
        for n in range(g.first[block + 1] - g.first[block]):
            rate = load(g.work, (LEAST_RATE, n))
            total, gain = total + rate, gain + rate * load(g.work, (FALL, n))
        residual = law.value_rate(load(c.cost, at), c.discount[k], value, gain * per_mass)
        change = proximal.jacobi(residual, total * per_mass, c.discount[k])
        store_pairs(after, at, value + load(c.reachable, at) * change, load_pairs(before, at)[1])


@inlined
def _switch(g: Grid, c: ClassArrays, block: int) -> None:
    """Apply the changes of class in a block."""
    for n in range(len(g.switches)):
        old, new = (g.switches[n, 0], block), (g.switches[n, 1], block)
        people = load(c.people, old) * load(g.zones, (n, block))
        store(c.people, old, load(c.people, old) - people)
        store(c.people, new, load(c.people, new) + people)
        store(c.joined, old, load(c.joined, old) - people)
        store(c.joined, new, load(c.joined, new) + people)


@inlined
def _update_block(g: Grid, c: ClassArrays, block: int, plan: np.ndarray, planned: bool) -> None:
    """Bring a block's density and supply up to date, and the values of those who follow a plan."""
    if g.switching[block]:
        _switch(g, c, block)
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
            time_cost = cost_of_time(c, k, block, value)
            local = proximal.local(density, expected, time_cost, load(c.aversion, at))
            store_pairs(c.state, at, value + load(c.proximal, at) + local, supply)
        else:
            store_pairs(c.state, at, load_pairs(c.state, at)[0], supply)


@internal
def _refresh(g: Grid, c: ClassArrays, plan: np.ndarray, planned: bool, fresh: bool) -> None:
    """Update the density and the supply in every block if `fresh`, or else in the halo."""
    for block in range(len(g.changed)):
        if fresh or g.halo[block]:
            g.changed[block] = True
            _update_block(g, c, block, plan, planned)


@internal
def _update_all(g: Grid, c: ClassArrays) -> None:
    """Update the density, the supply and the counterflow terms from the people."""
    _refresh(g, c, c.proximal, False, True)
    if len(c.reacts) > 1:
        find_headings(g, c, False)
        find_counterflow(g, c)


@inlined
def _sweep_proximal(
    g: Grid, c: ClassArrays, k: int, block: int, value: Real, per_mass: Real
) -> Real:
    """Return the proximal term after one Jacobi sweep along the rates in `work`."""
    at, here = (k, block), load(c.proximal, (k, block))
    total = ahead = single(0)
    for n in range(g.first[block + 1] - g.first[block]):
        rate = load(g.work, (LEAST_RATE, n))
        there = gather(c.proximal, k, g.head, g.first[block] + n)
        total, ahead = total + rate, ahead + rate * (there - here)
    time_cost = cost_of_time(c, k, block, value)
    density, expected = load(g.density, block), load(g.expected, block)
    cost = proximal.running(density, expected, time_cost, load(c.aversion, at))
    discount = c.discount[k] + c.proximal_discount
    residual = law.value_rate(cost, discount, here, 0 - ahead * per_mass)
    after = here + proximal.jacobi(residual, total * per_mass, discount)
    return where(after > 1e-9 * time_cost, after, 0)  # subnormal numbers would be slow


@internal
def _find_fluxes(g: Grid, c: ClassArrays, k: int, step: float, everywhere: bool) -> None:
    """Find the people of class `k` who take each edge in a step, and update the active set."""
    for block in range(len(g.changed)):
        if not g.changed[block]:
            continue
        at, people = (k, block), moving_people(g, c, k, block)
        active = anywhere(people > 0)
        change = active - c.active[at]
        if not (active or change or everywhere):
            continue
        value, per_mass, _, _ = find_rates(g, c, k, block, c.state, len(c.reacts) > 1)
        if not c.reacts[k]:
            after = _sweep_proximal(g, c, k, block, value, per_mass)
            store(c.next_proximal, at, where(people + everywhere > 0, after, load(c.proximal, at)))
        sent = people * per_mass * step
        for n in range(g.first[block + 1] - g.first[block]):
            store(c.flux, (k, g.first[block] + n), sent * load(g.work, (RATE, n)))
        if change:
            c.active[at] = active
            for near in range(g.first_near[block], g.first_near[block + 1]):
                g.active_near[g.near[near]] += change


@inlined
def _admit(g: Grid, c: ClassArrays, block: int, step: float) -> None:
    """Let in as many of those who wait outside a block as the supply admits."""
    inside = queue = leaving = single(0)
    for k in range(len(c.reacts)):
        at = k, block
        store(c.outside, at, load(c.outside, at) + step * load(c.arriving, at))
        queue = queue + single(load(c.outside, at))
        inside = inside + single(load(c.people, at) + load(c.standing, at))
        for slot in range(g.first[block], g.first[block + 1]):
            leaving = leaving + load(c.flux, (k, slot)) * load(g.outward, slot)
    per_mass = load(g.per_mass, block)
    supply = law.supply(inside * per_mass, g.jam, load(g.supply_slope, block))
    space = g.jam / per_mass - inside
    most = law.admitted(step * load(g.entry, block), leaving, supply, space)
    share = np.minimum(most / (queue + 1e-30), 1)
    for k in range(len(c.reacts)):
        at = k, block
        entering = share * load(c.outside, at)
        store(c.outside, at, load(c.outside, at) - entering)
        store(c.people, at, load(c.people, at) + entering)
        store(c.joined, at, load(c.joined, at) + entering)


@internal
def _apply_fluxes(
    g: Grid,
    c: ClassArrays,
    plan: np.ndarray,
    mean: np.ndarray,
    step: float,
    share: float,
    first: bool,
) -> None:
    """Apply the fluxes and sources. Both ends of an edge round alike, which conserves people."""
    for block in range(len(g.changed)):
        g.changed[block] = g.active_near[block] or g.has_source[block] or g.halo[block]
        if not (first or g.changed[block]):
            continue
        for k in range(len(c.reacts)):
            at = k, block
            if c.active[at]:
                store(mean, at, load(mean, at) + share * moving_people(g, c, k, block))
            people = load(c.people, at)
            for slot in range(g.first[block], g.first[block + 1]):
                net = load(c.flux, (k, slot)) - gather(c.flux, k, g.reverse, slot)
                people = people - net
                if g.counted[block]:
                    store(c.moved, (k, slot), load(c.moved, (k, slot)) + net)
            if g.has_source[block]:
                starting = step * load(c.starting, at)
                people = people + starting
                store(c.standing, at, load(c.standing, at) - starting)
            store(c.people, at, people)
            if not c.reacts[k] and (first or c.active[at]):
                store(c.proximal, at, load(c.next_proximal, at))
        if g.has_source[block]:
            _admit(g, c, block, step)
        _update_block(g, c, block, plan, True)


@internal
def _step_back(g: Grid, c: ClassArrays, before: np.ndarray, after: np.ndarray, step: float) -> None:
    """Take one explicit Euler step of the Hamilton–Jacobi–Bellman equation, backward in time."""
    for k in range(len(c.reacts)):
        for block in range(0 if c.prescribed[k] else len(g.changed)):
            at = k, block
            value, _, gain, _ = find_rates(g, c, k, block, before, len(c.reacts) > 1)
            change = law.value_rate(load(c.cost, at), c.discount[k], value, gain)
            store_pairs(after, at, value + step * change, load_pairs(before, at)[1])


@inlined
def _relax(g: Grid, c: ClassArrays, sweeps: int) -> None:
    for k in range(len(c.reacts)):
        for _ in range(sweeps // 2 * (c.reacts[k] and not c.prescribed[k])):
            _sweep(g, c, k, c.state, c.spare)
            _sweep(g, c, k, c.spare, c.state)


# Numba's cache notices changes to this file only, and these steps are compiled from others too.
_SOURCES = b"".join(Path(str(one.__file__)).read_bytes() for one in (law, lanes, proximal, rates))
_entry_point = jit(zlib.crc32(_SOURCES), lanes.LANES)


@_entry_point
def forward(
    g: Grid,
    c: ClassArrays,
    plan: np.ndarray,
    mean: np.ndarray,
    steps: int,
    step: float,
    share: float,
    fresh: bool,
) -> None:
    """Take `steps` steps of the density, each of `step` seconds.

    `plan` has the value by class and node. A `share` of each step's people is added to `mean`.
    `fresh` says that a macro step begins here.
    """
    _refresh(g, c, plan, True, fresh)
    for n in range(steps):
        _relax(g, c, SWEEPS)
        first = fresh and n == 0
        if len(c.reacts) > 1:
            if first:
                find_headings(g, c, True)
            find_counterflow(g, c)
        for k in range(len(c.reacts)):
            _find_fluxes(g, c, k, step, first and not c.reacts[k])
        _apply_fluxes(g, c, plan, mean, step, share, first)


@_entry_point
def backward(g: Grid, c: ClassArrays, steps: int, step: float, fresh: bool) -> None:
    """Take `steps` steps of the value backward, each of `step` seconds, at a fixed density."""
    if fresh:
        _update_all(g, c)
    before, after = c.state, c.spare
    for _ in range(steps):
        _step_back(g, c, before, after, step)
        before, after = after, before
    for k in range(len(c.reacts) * (steps % 2)):
        for block in range(len(g.changed)):
            store_pairs(after, (k, block), *load_pairs(before, (k, block)))


@_entry_point
def relax(g: Grid, c: ClassArrays, sweeps: int) -> None:
    """Take an even number of Jacobi `sweeps` of the values of the classes that react."""
    _refresh(g, c, c.proximal, False, True)
    _relax(g, c, sweeps)


@_entry_point
def velocities(g: Grid, c: ClassArrays, x: np.ndarray, y: np.ndarray, alone: np.ndarray) -> None:
    """Write each class's velocity into `x` and `y`, and its free speed into `alone`, in m/s."""
    _update_all(g, c)
    for k in range(len(c.reacts)):
        for block in range(len(g.changed)):
            several, nonuniform = len(c.reacts) > 1, g.nonuniform[block]
            per_free = find_rates_in(g, c, k, block, c.state, nonuniform, several, several, False)[
                3
            ]
            gain = free = single(0)
            for n in range(g.first[block + 1] - g.first[block]):
                at, fall = (k, g.first[block] + n), np.maximum(load(g.work, (FALL, n)), 0)
                aim = edge_aim(g, c, k, at[1], True, fall, per_free)
                gain = gain + fall * load(g.work, (RATE, n))
                free = free + fall * aim * load(c.edge_speed, at)
            scale = per_free / load(g.area, block)
            speed = np.minimum(gain, free) * scale
            along_x, along_y = heading(g, c, k, block)
            store(x, (k, block), speed * along_x)
            store(y, (k, block), speed * along_y)
            store(alone, (k, block), free * scale)
