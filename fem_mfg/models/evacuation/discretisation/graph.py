"""The edges along which people step: those of the cut mesh, and its links."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from fem_mfg.models.evacuation.discretisation.openings import CutMesh
from fem_mfg.venue.triangles import following, keys, sides

#: Metres. A doorway's capacity holds this far before and behind it, and to the end of that cell.
_FUNNEL = 0.35


class Graph:
    """Each edge twice, once from either end, and the links; all sorted by `tail`.

    The nodes are the copies of `CutMesh`. `leaves` marks the exits' links, whose head is their
    tail.

    Attributes:
        area: The lumped mass of each node, in m².
        reverse: The same edge from its other end, or the edge itself at an exit.
        side: A side of a cell that each edge runs along, or that a link crosses.
        of_side: The edge that runs along each side, or −1 if it has no stiffness.
        side_shares: The share of that edge's flow that each side carries.
        of_link: The edge that each link is.
        stiffness: The weight w_ij of linear elements, which is 0 on a link.
        spans: The vector along each edge in the plane of its cell; `side_spans` is that by side.
        length: The length in metres of a step along each edge.
        width: The bound in metres on the aim along each edge, which is finite only on links.
    """

    def __init__(self, openings: CutMesh, masses: np.ndarray, stiffness: np.ndarray):
        """Take the lumped `masses` by corner, and the `stiffness` weights by side."""
        self.openings, self.venue, self.size = openings, openings.venue, openings.size
        self.points = self.venue.points[openings.node]
        self.area = np.bincount(openings.corners, masses)
        links, pairs = openings.links, sides(openings.corners.reshape(-1, 3))
        _, first, index = np.unique(keys(np.sort(pairs)), return_index=True, return_inverse=True)
        weight, positive = np.bincount(index, stiffness), stiffness.clip(min=1e-9)
        self.side_shares = positive / np.bincount(index, positive)[index]
        # The diagonal of a rectangle has no weight, but for rounding.
        kept = first[weight > 1e-5]
        count, zeros = len(kept), np.zeros(len(links.tail))
        order = np.argsort(np.concatenate([*pairs[kept].T, links.tail]), kind="stable")
        place = np.argsort(order)

        def in_order(there: np.ndarray, back: np.ndarray, of_links: np.ndarray) -> np.ndarray:
            return np.concatenate([there, back, of_links])[order]

        starts, ends = pairs[kept].T
        self.tail, self.head = (
            in_order(starts, ends, links.tail),
            in_order(ends, starts, links.head),
        )
        self.of_link, self.is_link = place[2 * count :], order >= 2 * count
        there, back = place[:count], place[count : 2 * count]
        self.reverse = in_order(back, there, self.of_link[links.reverse])
        self.side, self.leaves = in_order(kept, kept, links.side), self.tail == self.head
        by_edge = np.full((2, len(first)), -1)
        by_edge[:, index[kept]] = there, back
        self.of_side = by_edge[1 * (pairs[:, 0] != pairs[first[index], 0]), index]
        self._first = np.searchsorted(self.tail, np.arange(self.size + 1))

        self.stiffness = in_order(weight[index[kept]], weight[index[kept]], zeros)
        corners = self.venue.corners
        self.side_spans = spans = (np.roll(corners, -1, axis=1) - corners).reshape(-1, 2)
        self.spans = in_order(spans[kept], -spans[kept], np.column_stack([zeros, zeros]))
        self.length, self.width = np.hypot(*self.spans.T), np.full(len(order), np.inf)
        together = np.bincount(links.tail, links.width)[links.tail]
        self.length[self.of_link] = self.area[links.tail] / together
        self.width[self.of_link] = links.width

    @cached_property
    def near_doorways(self) -> np.ndarray:
        """Whether each side of a floor's cell has a doorway's capacity, if that is the higher.

        These are the sides along which a stream narrows to the doorway, and widens behind it.
        """
        corners, across = self.openings.corners, np.flatnonzero(self.openings.in_doorways)
        starts = np.unique(corners[np.append(across, following(across))])
        walks = self.matrix(self.length * ~self.is_link)
        near = np.isfinite(dijkstra(walks, indices=starts, limit=_FUNNEL, min_only=True))
        cells = near[corners].reshape(-1, 3).any(axis=1)
        cells[len(self.venue.spread().cells) :] = False
        return np.repeat(cells, 3)

    def on_edges(self, by_side: np.ndarray) -> np.ndarray:
        """Return the mean of a quantity over the one or two sides of each edge, and 0 on links."""
        one_way = np.bincount(self.of_side + 1, self.side_shares * by_side, len(self.tail) + 1)[1:]
        return one_way + one_way[self.reverse]

    def on_nodes(self, by_corner: np.ndarray) -> np.ndarray:
        """Return the mean of a quantity over the corners of each node, weighted by their areas."""
        weighted = by_corner.reshape(-1, 3) * self.venue.cell_areas[:, None] / 3
        return np.bincount(self.openings.corners, weighted.ravel()) / self.openings.areas

    def leaving(self, nodes: np.ndarray) -> np.ndarray:
        """Return the edges from some nodes, in the order of those."""
        ends, counts = self._first[nodes + 1], np.diff(self._first)[nodes]
        return np.repeat(ends - counts.cumsum(), counts) + np.arange(counts.sum())

    def at_tails(self, values: np.ndarray) -> np.ndarray:
        """Return for each node the sum over the edges that leave it."""
        return np.bincount(self.tail, values, self.size)

    def extreme(self, pick: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Return for each node the least or greatest value on its edges, leaving out links."""
        spare = np.inf if pick is np.minimum else -np.inf
        return pick.reduceat(np.where(self.is_link, spare, values), self._first[:-1], axis=-1)

    def where(self, node: int) -> str:
        """Return a node's place for a message."""
        return self.venue.where(self.openings.node[node])

    def matrix(self, values: np.ndarray) -> sparse.csr_array:
        """Return the matrix from tail to head, over the edges whose value is not zero."""
        kept = (values != 0) & ~self.leaves
        entries = values[kept], (self.tail[kept], self.head[kept])
        return sparse.csr_array(entries, (self.size,) * 2)

    def slopes(self) -> np.ndarray:
        """Return the weights of a least-squares gradient in plan, of shape (2, edges).

        With them, Σ_j (x, y)_ij (u_i − u_j) approximates −∇u at node i.
        """
        x, y = self.venue.ways(self.openings.node[np.column_stack([self.tail, self.head])]).T
        xx, xy, yy = (self.at_tails(self.stiffness * one) for one in (x * x, x * y, y * y))
        xx, yy = xx + 1e-6 * (xx + yy), yy + 1e-6 * (xx + yy)
        xx, xy, yy = (np.array([xx, xy, yy]) / np.maximum(xx * yy - xy * xy, 1e-300))[:, self.tail]
        return self.stiffness * np.array([yy * x - xy * y, xx * y - xy * x])
