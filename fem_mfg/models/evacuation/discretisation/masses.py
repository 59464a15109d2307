"""The length of the explicit step, and masses with which every node can take it.

A cell that is too small for the step gets more mass, and keeps its edges, so it carries as much as
before. This is the selective mass scaling of explicit dynamics. Here the mass is borrowed from the
neighbours, so that a room holds as many people as its area allows.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu, spsolve

from fem_mfg.models.evacuation import law
from fem_mfg.models.evacuation.discretisation.graph import Graph
from fem_mfg.models.evacuation.discretisation.weights import Weights

#: Seconds. The step lies between these, and divides a second into equal parts.
SHORTEST, LONGEST = 0.002, 0.25
#: The share of the whole floor that may be lent; and the m² that a square of `_SQUARE` metres may
#: lack in all, so that mass is only borrowed from nearby.
_LENT, _LACKING, _SQUARE = 0.05, 0.7, 2.0
#: The share of a node's weights on edges that descend the value, except at a maximum.
_DOWNHILL = 0.6
#: The share of a room's area that its nodes may need as mass.
_FULLEST = 0.97
#: The most m² that are added to a room which is too small as a whole, such as a door's recess.
_ADDED = 0.2


def most_inflow(
    graph: Graph, weights: Weights, capacity: np.ndarray, noise_length: float
) -> np.ndarray:
    """Return the people a second who would enter each node if all its neighbours aimed at it."""
    aims = np.sqrt(weights.aim * graph.area[graph.tail])
    aims[graph.of_link] = graph.openings.links.width * ~graph.openings.leaves
    metres = aims + law.diffusion_length(noise_length, 0, 0) * weights.diffusion
    return np.bincount(graph.head, capacity * metres, graph.size)


def most_outflow(
    graph: Graph, weights: Weights, speed: np.ndarray, noise_length: float
) -> np.ndarray:
    """Return a bound on M_i Σ_j r_ij at each node, in m²/s, for people who walk freely."""
    across, along = (graph.at_tails(weights.aim * on) for on in (graph.is_link, ~graph.is_link))
    aims = np.sqrt(graph.area * np.maximum(across, _DOWNHILL * along))
    return graph.extreme(np.maximum, speed) * (
        aims + noise_length * graph.at_tails(weights.diffusion)
    )


def longest_step(graph: Graph, need: np.ndarray) -> float:
    """Return the step in seconds. A node's CFL condition is mass ≥ step × `need`, in m²/s."""
    venue, nodes, need = graph.venue, graph.openings.node, need * ~graph.openings.nooks
    places, allowed = venue.spread().points[nodes] / _SQUARE, LONGEST
    for shift in (0.0, 0.5):
        x, y = np.floor(places - places.min(axis=0) + shift).astype(np.int64).T
        square = np.unique(x << 32 | y, return_inverse=True)[1]
        areas, needs = np.bincount(square, graph.area), np.bincount(square, need)
        allowed = min(allowed, ((areas + _LACKING) / needs.clip(1e-9)).min())
    areas, needs = (np.bincount(graph.openings.rooms, one) for one in (graph.area, need))
    allowed = min(allowed, ((_FULLEST * areas + _ADDED) / needs.clip(1e-9)).min())
    parts = int(np.ceil(1 / max(allowed, SHORTEST) - 1e-6))
    while 1 / parts > SHORTEST:
        if (need / parts - graph.area).clip(min=0).sum() <= _LENT * graph.area.sum():
            break
        parts += 1
    return 1 / parts


class Masses:
    """A scaled `mass` in m² for each node, at least `need`, and the maps to and from the true area.

    A node borrows from its neighbours, which may borrow in turn. No loan crosses a door or a
    stair's end. Only a room that is too small as a whole gets mass that it does not have. Both maps
    conserve people, and mix those of a borrower and its lenders.
    """

    def __init__(self, graph: Graph, need: np.ndarray):
        rooms = graph.openings.rooms
        scale = np.bincount(rooms, need) / (_FULLEST * np.bincount(rooms, graph.area))
        self._own = own = graph.area * scale.clip(min=1)[rooms]
        lends = ~graph.is_link
        lends[graph.of_link] = graph.openings.plain
        shares = lends * own[graph.head]
        shares /= graph.at_tails(shares)[graph.tail]
        lenders = sparse.csr_array(graph.matrix(shares).T)
        # The least loans that suffice solve a complementarity problem, whose active set only grows.
        borrowed, short, self.mass = np.zeros(graph.size), np.zeros(graph.size, bool), own
        while (more := ~short & (self.mass < need * (1 - 1e-9))).any():
            nodes = np.flatnonzero(short := short | more)
            system = sparse.eye_array(len(nodes)) - lenders[nodes][:, nodes]
            borrowed[nodes] = spsolve(sparse.csc_array(system), (need - own)[nodes])
            self.mass = own + borrowed - lenders @ borrowed
        #: The m² that the tail of each edge borrows from its head.
        self.loans = shares * borrowed[graph.tail]
        lent = self.loans > 0
        self._nodes = nodes = np.union1d(graph.tail[lent], graph.head[lent])
        loans = graph.matrix(self.loans)[nodes][:, nodes]
        pools = sparse.diags_array(own[nodes] + loans.sum(axis=1), shape=loans.shape)
        self._system = sparse.csc_array(pools - loans)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    @cached_property
    def _factors(self) -> SuperLU:
        return splu(self._system)

    def onto_masses(self, people: sparse.csc_array) -> sparse.csc_array:
        """Return people by node, moved from the true areas to the scaled masses, by column."""
        nodes, entries = self._nodes, people.tocoo()
        pooled = np.isin(entries.row, nodes)
        parts = [(entries.data[~pooled], entries.row[~pooled], entries.col[~pooled])]
        for group in np.unique(entries.col[pooled]):
            there = self.mass[nodes] * self._factors.solve(people[:, [group]].toarray()[nodes, 0])
            some = np.flatnonzero(there > 0)
            parts.append((there[some], nodes[some], np.full(len(some), group)))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csc_array((values, (rows, columns)), people.shape)

    def onto_floor(self, people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the people on each node's true area, and their density."""
        density = people / self._own
        if len(self._nodes):
            density[self._nodes] = self._factors.solve(people[self._nodes], "T")
        return self._own * density, density
