"""One rank's part of the graph, its own nodes and their halo, in blocks for the kernel."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fem_mfg import parallel
from fem_mfg.discrete.forest import StarForest
from fem_mfg.discrete.layout import Layout, OnRoot
from fem_mfg.models.evacuation.discretisation.graph import Graph
from fem_mfg.models.evacuation.discretisation.halo import find_halos

#: The nodes of a block, which the kernel steps at once.
LANES = 16
#: The usual degree of a node in a mesh of triangles.
_USUAL = 6
#: So many nodes that are near in space are sorted into blocks by their kind.
_TILE = 1024


class _Subgraph(NamedTuple):
    """What rank 0 sends a rank: its nodes and their owners, and the edges between them.

    `remote` has each node's index on its owner. `tails` and `heads` are places in `nodes`,
    and `reverse` in `edges`.
    """

    depth: int | None
    nodes: np.ndarray
    owners: np.ndarray
    remote: np.ndarray
    edges: np.ndarray
    tails: np.ndarray
    heads: np.ndarray
    reverse: np.ndarray


class Part:
    """A rank's own nodes and their halo, laid out in blocks and slots.

    A *local field* has one entry for each local node, and is padded to a whole block. Its last
    entry stands for the outside. A *field by slot* has one entry for each place in the blocks'
    slots.

    Attributes:
        nodes: The graph's number of each local node.
        own: Whether this rank owns each entry of a local field.
        edges: The graph's edge at each place of a field by slot, or −1 for padding.
        depth: The layers of the halo, or None if it needs no exchange.
    """

    def __init__(
        self, graph: OnRoot[Graph], owners: OnRoot[np.ndarray], nonuniform: OnRoot[np.ndarray]
    ):
        """Take each node's rank, and whether it is `nonuniform` and so costs more to step."""
        self.owners, self.comm = owners, parallel.comm()
        mine = graph.deal(lambda whole: _subgraphs(whole, owners.value, nonuniform.value))
        self.nodes, self.depth = mine.nodes, mine.depth
        self.blocks = len(self.nodes) // LANES + 1
        self.size = self.blocks * LANES
        self.own_places = np.flatnonzero(mine.owners == self.comm.rank)
        self.own = np.isin(np.arange(self.size), self.own_places)
        self._own = self.own.astype(float)
        self._lay_out_edges(mine)
        halo = np.flatnonzero(mine.owners != self.comm.rank)
        self._halo = halo, mine.owners[halo], mine.remote[halo]
        self._forests: dict[int, StarForest] = {}
        nodes, edges = graph.ask(lambda whole: (whole.size, len(whole.tail)))
        self._own_slots = np.flatnonzero(self.own[self.tail] & (self.edges >= 0))
        self._nodes, self._edges = Layout(self.nodes, nodes), Layout(self.edges, edges)
        #: On rank 0, the `nodes` of every rank.
        self.all_nodes = self._nodes.all_numbers
        self.owned_nodes = Layout(self.nodes[self.own_places], nodes)
        self._owned_edges = Layout(self.edges[self._own_slots], edges)

    def _lay_out_edges(self, mine: _Subgraph) -> None:
        tails = mine.tails
        rank = np.arange(len(tails)) - np.searchsorted(self.nodes[tails], self.nodes[tails])
        slots = np.bincount(tails, minlength=self.size).reshape(-1, LANES).max(axis=1, initial=1)
        self.first = np.append(0, np.cumsum(slots))
        places = (self.first[tails // LANES] + rank) * LANES + tails % LANES
        self.edges = np.full(self.first[-1] * LANES, -1)
        self.edges[places] = mine.edges
        self.tail = np.repeat(np.arange(self.size).reshape(-1, LANES), slots, axis=0).ravel()
        self.head, self.reverse = self.tail.copy(), np.arange(len(self.edges))
        self.head[places], self.reverse[places] = mine.heads, places[mine.reverse]
        touching = (np.ones(len(self.tail), bool), (self.tail // LANES, self.head // LANES))
        near = sparse.coo_array(touching, (self.blocks,) * 2) + sparse.eye_array(self.blocks)
        self.near = sparse.csr_array(near)
        # An exit leads to the last node, and nobody comes back along that node's spare edge.
        out = places[tails == mine.heads]
        self.head[out], self.reverse[out] = self.size - 1, len(self.edges) - 1

    def take(self, whole: OnRoot[np.ndarray], spare: float = 0.0) -> np.ndarray:
        """Return the local field of an array whose last axis is the graph's nodes."""
        values = self._nodes.scatter(whole, axis=-1)
        field = np.full((*values.shape[:-1], self.size), spare, values.dtype)
        field[..., : len(self.nodes)] = values
        return field

    def take_edges(self, whole: OnRoot[np.ndarray], spare: float = 0) -> np.ndarray:
        """Return the field by slot of an array whose last axis is the graph's edges."""
        return np.where(self.edges >= 0, self._edges.scatter(whole, axis=-1), spare)

    def refresh(self, *fields: np.ndarray) -> None:
        """Give the halo its owners' values, in local fields that all have as many rows."""
        if (rows := len(fields[0])) not in self._forests:
            (halo, ranks, remote), row = self._halo, np.arange(rows)[:, None]
            sizes = np.array(self.comm.allgather(self.size))
            targets, places = halo + row * self.size, remote + row * sizes[ranks]
            self._forests[rows] = StarForest(
                rows * self.size, targets.ravel(), np.tile(ranks, rows), places.ravel()
            )
        self._forests[rows].copy(*zip(fields, fields, strict=True))

    def owned(self, field: np.ndarray) -> np.ndarray:
        """Return a local field's entries at `owned_nodes`, transposed so that nodes come first."""
        return field.take(self.own_places, -1).T

    def whole(self, field: np.ndarray) -> OnRoot[np.ndarray]:
        """Return a local field on all the graph's nodes, held by rank 0."""
        return OnRoot.of(self.gather(field))

    def gather(self, field: np.ndarray) -> np.ndarray:
        """Return the array of `whole` on rank 0, and an empty one on the other ranks."""
        return self.owned_nodes.gather(self.owned(field)).T

    def whole_edges(self, field: np.ndarray) -> OnRoot[np.ndarray]:
        """Return a field by slot on all the graph's edges, held by rank 0."""
        return OnRoot.of(self.gather_edges(field))

    def gather_edges(self, field: np.ndarray) -> np.ndarray:
        """Return the array of `whole_edges` on rank 0, and an empty one on the other ranks."""
        return self._owned_edges.gather(field.take(self._own_slots, -1).T).T

    def total(self, field: np.ndarray) -> np.ndarray:
        """Return the sum of a local field over the whole venue, on every rank."""
        return np.asarray(self.comm.allreduce(field @ self._own))


def _subgraphs(graph: Graph, owners: np.ndarray, nonuniform: np.ndarray) -> list[_Subgraph]:
    """Return every rank's part."""
    held_by_rank, depth = find_halos(graph, owners, parallel.size())
    kinds = 2 * nonuniform + (np.bincount(graph.tail) > _USUAL)
    positions, found = graph.venue.positions[graph.openings.node], []
    remote = np.empty(graph.size, int)
    for rank, held in enumerate(held_by_rank):
        # Neighbours in space share blocks, so an empty room is skipped whole; and nodes of one kind
        # do, so that most blocks are uniform.
        nodes = held[KDTree(positions[held], LANES // 2).indices]
        nodes = nodes[np.lexsort((kinds[nodes], np.arange(len(nodes)) // _TILE))]
        local = np.full(graph.size, -1)
        local[nodes] = np.arange(len(nodes))
        remote[owners == rank] = local[owners == rank]
        edges = graph.leaving(held)
        edges = edges[local[graph.head[edges]] >= 0]
        ends = local[graph.tail[edges]], local[graph.head[edges]]
        reverse = np.searchsorted(edges, graph.reverse[edges])
        found.append((nodes, edges, *ends, reverse))
    return [_Subgraph(depth, nodes, owners[nodes], remote[nodes], *rest) for nodes, *rest in found]
