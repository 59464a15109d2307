"""The arrays on which the time steps work, for one rank's part."""

from typing import Any, NamedTuple

import numpy as np

from fem_mfg.models.evacuation.discretisation.local import Evacuation
from fem_mfg.models.evacuation.discretisation.part import LANES
from fem_mfg.models.evacuation.iteration import proximal


class Grid(NamedTuple):
    """The arrays that all classes share. `rates.py` explains blocks and slots."""

    jam: float  #: the jam density, in people/m²
    negligible: float  #: a node with fewer people than this is empty
    most_rate: float  #: the bound on the sum of a node's rates, in 1/s
    switches: np.ndarray  #: pairs of classes, from the first of which people may go to the second
    # By block.
    counted: (
        np.ndarray
    )  #: whether its flows are summed in `ClassArrays.moved`, as they are at exits
    switching: np.ndarray  #: whether anybody would switch there
    first: np.ndarray  #: its first slot
    first_near: np.ndarray  #: its first entry in `near`
    near: np.ndarray  #: the blocks that touch each block, itself among them
    nonuniform: np.ndarray  #: whether any edge has other coefficients than its node
    halo: np.ndarray  #: whether it has other ranks' nodes
    has_source: np.ndarray  #: whether anybody sets off or enters there
    active_near: np.ndarray  #: how many of its neighbours are in the active set
    changed: np.ndarray  #: whether its people may have changed in the last step
    # By node.
    area: np.ndarray  #: the lumped mass, in m²
    per_mass: np.ndarray  #: 1/M, for the mass M after mass scaling
    supply_slope: np.ndarray  #: 1/(jam − m_c)
    entry: np.ndarray  #: the most people a second who enter
    zones: np.ndarray  #: for each of the `switches`, 1 where people make it, and else 0
    density: np.ndarray
    expected: np.ndarray  #: the density for which the plans were made
    # By slot.
    head: np.ndarray
    reverse: np.ndarray
    outward: np.ndarray  #: 1 along an exit's link, and else 0
    stiffness: np.ndarray
    width: np.ndarray  #: the greatest aim
    slope_x: np.ndarray
    slope_y: np.ndarray
    limit: np.ndarray  #: the capacity of both directions together, in people a second
    demand: np.ndarray  #: the demand of all classes, in people a second
    work: np.ndarray  #: scratch space for one block, whose rows `rates.py` names


class ClassArrays(NamedTuple):
    """The arrays that have one row for each user class."""

    proximal_discount: float
    reacts: np.ndarray  #: whether it has no plan, and reacts to the crowd as it is
    prescribed: np.ndarray  #: whether `trains.py` sets its value, which is then not solved for
    discount: np.ndarray
    noise_length: np.ndarray
    least_time_cost: np.ndarray
    active: np.ndarray  #: the active set: by block, whether anybody walked in the last step
    # By node.
    walking_speed: np.ndarray
    capacity: np.ndarray
    cost: np.ndarray
    crowding_cost: np.ndarray  #: the part of the cost that the density adds
    aversion: np.ndarray  #: an estimate of ∂c/∂m, for the proximal terms
    reachable: np.ndarray  #: 1 where there is a way out now, and else 0
    state: np.ndarray  #: the value as the real part, and the supply as the imaginary part
    spare: np.ndarray  #: the second buffer for `state`
    heading: np.ndarray  #: x + iy of the unit vector along which it walks
    opposed: np.ndarray  #: the density that sets its speed
    proximal: np.ndarray
    next_proximal: np.ndarray
    people: np.ndarray  #: those who walk, in double precision
    standing: np.ndarray  #: those who have not set off yet
    starting: np.ndarray  #: people a second who set off
    arriving: np.ndarray  #: people a second who come to enter
    outside: np.ndarray  #: those who wait to enter
    joined: np.ndarray  #: the net number who have entered, or have come from other classes
    # By slot.
    weight: np.ndarray
    exit_cost: np.ndarray
    edge_speed: np.ndarray
    edge_capacity: np.ndarray
    flux: np.ndarray  #: the people who take each edge in the present step
    moved: np.ndarray  #: the net number who have taken it


def allocate(game: Evacuation, negligible: float) -> tuple[Grid, ClassArrays]:
    """Return the arrays of a game, with those of the mesh filled in.

    A node with fewer people than `negligible` counts as empty.
    """
    part, count = game.part, len(game.classes)
    blocks, nodes, slots = part.blocks, part.size, len(part.edges)
    slopes = game.take_edges(lambda whole: whole.graph.slopes())
    weight = game.take_edges(lambda whole: whole.weights.aim)
    outward = game.take_edges(lambda whole: whole.graph.leaves)
    widest = np.diff(part.first).max()
    grid = Grid(
        # Rounding must neither overfill a node, nor take more people from it than it has.
        jam=game.jam * (1 - 1e-6),
        negligible=negligible,
        most_rate=0.999 / game.step,
        counted=np.bincount(part.tail // LANES, outward) > 0,
        outward=_single(outward),
        switches=game.switches(0)[0],
        **_zeros("zones", (len(game.switches(0)[0]), nodes)),
        first=part.first.astype(np.int64),
        first_near=part.near.indptr.astype(np.int64),
        near=part.near.indices.astype(np.int64),
        halo=np.bincount(np.flatnonzero(~part.own[: len(part.nodes)]) // LANES, None, blocks) > 0,
        active_near=np.zeros(blocks, np.int32),
        area=_single(game.take(lambda whole: whole.graph.area, 1.0)),
        per_mass=_single(game.take(lambda whole: 1 / whole.masses.mass, 1.0)),
        head=part.head.astype(np.uint32),
        reverse=part.reverse.astype(np.uint32),
        stiffness=_single(game.take_edges(lambda whole: whole.weights.diffusion)),
        width=_single(game.take_edges(lambda whole: whole.graph.width)),
        slope_x=_single(slopes[0]),
        slope_y=_single(slopes[1]),
        **_zeros("switching nonuniform has_source changed", blocks, np.bool_),
        **_zeros("entry supply_slope density expected", nodes),
        **_zeros("limit", slots),
        **_zeros("demand", (1, slots)),
        **_zeros("work", (4, widest * LANES)),
    )
    arrays = ClassArrays(
        proximal_discount=proximal.DISCOUNT / (game.longest_walks.max() + 1) * game.changes_in_time,
        reacts=np.zeros(count, bool),
        prescribed=game.classes.waiting,
        discount=_single(game.discounts),
        noise_length=_single(game.noise_lengths),
        active=np.zeros((count, blocks), np.int8),
        weight=_single(np.tile(weight, (count, 1))),
        **_zeros("least_time_cost", count),
        **_zeros("walking_speed capacity cost crowding_cost aversion reachable", (count, nodes)),
        **_zeros("opposed proximal next_proximal", (count, nodes)),
        **_zeros("state spare heading", (count, nodes), np.complex64),
        **_zeros("people standing starting arriving outside joined", (count, nodes), np.float64),
        **_zeros("exit_cost edge_speed edge_capacity flux", (count, slots)),
        **_zeros("moved", (count, slots), np.float64),
    )
    members = _side_by_side((*grid, *arrays))
    return Grid(*members[: len(grid)]), ClassArrays(*members[len(grid) :])


def _zeros(names: str, shape: Any, dtype: Any = np.float32) -> dict[str, Any]:
    return dict.fromkeys(names.split(), np.broadcast_to(np.zeros((), dtype), shape))


def _single(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)


def _side_by_side(members: tuple[Any, ...]) -> list[Any]:
    """Return copies of some arrays in one allocation, staggered by cache lines.

    Separate allocations would get no huge pages, and would evict each other from the cache.
    """
    line, page = 64, 4096
    spans = [-(-np.asarray(one).nbytes // page) * page + 5 * line for one in members]
    memory, copies = np.zeros(sum(spans) + line, np.uint8), list(members)
    for k, start in enumerate(np.cumsum([-memory.ctypes.data % line, *spans[:-1]])):
        if isinstance(one := members[k], np.ndarray):
            copies[k] = np.ndarray(one.shape, one.dtype, memory, start)
            copies[k][...] = one
    return copies
