"""Chains of a mesh's edges: those that follow given lines, and the connected pieces of a set.

An edge is given as one of its `sides`: side 3c + k runs from corner k of cell c to the next.
"""

from collections.abc import Iterable

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.plans.necks import are_slits, widths
from fem_mfg.venue.triangles import components, cross, following


def ends_of(venue: VenueMesh, sides: np.ndarray) -> np.ndarray:
    """Return the pairs of nodes between which some sides run."""
    return venue.cells.ravel()[np.column_stack([sides, following(sides)])]


def chains(venue: VenueMesh, sides: np.ndarray) -> list[np.ndarray]:
    """Return the connected pieces of some sides."""
    if not len(sides):
        return []
    nodes, pairs = np.unique(ends_of(venue, sides), return_inverse=True)
    labels = components(len(nodes), pairs.reshape(-1, 2))[pairs.reshape(-1, 2)[:, 0]]
    order = np.argsort(labels, kind="stable")
    return np.split(sides[order], np.flatnonzero(np.diff(labels[order])) + 1)


def straight(venue: VenueMesh, pieces: Iterable[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return those chains that are straight, each with the nodes at its two ends."""
    found, points = [], venue.spread().points
    for chain in pieces:
        nodes, degrees = np.unique(pairs := ends_of(venue, chain), return_counts=True)
        ends = nodes[degrees == 1]
        if len(ends) == 2 and widths(points[pairs]).sum() < 1.001 * widths(points[ends[None]])[0]:
            found.append((chain, ends))
    return found


def follow(
    venue: VenueMesh, lines: np.ndarray, barriers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the chain of inner edges that keeps closest to each line, from barrier to barrier.

    Args:
        venue: The mesh.
        lines: An (n, 2, 2) array in the plane of `venue.spread()`.
        barriers: Whether each side is a wall or a door. Each line ends on these. A chain leaves
            them out, except for a door that lies along a slit.

    Returns:
        For each edge of the chains: its line, one of its sides, and its share of the line's
        length in metres.
    """
    plane = venue.spread()
    if not len(lines):
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    line, cell = plane.tree.query(shapely.linestrings(lines), "dwithin", 1e-5)
    line, side = np.repeat(line, 3), (3 * cell[:, None] + np.arange(3)).ravel()
    pairs, lengths = ends_of(venue, side), widths(lines)
    units, arms = (np.diff(lines, axis=1) / lengths[:, None, None])[line], plane.points[pairs]
    spans = widths(arms)
    # Each line gets its own copy of the cells along it, so that one search finds all the paths.
    known, local = np.unique(line[:, None] * len(plane.points) + pairs, return_inverse=True)
    local = local.reshape(-1, 2)
    edges, first = np.unique(np.sort(local) @ (len(known), 1), return_index=True)
    offsets = abs(cross(units, arms - lines[line, :1])).sum(axis=1)
    costs = spans + offsets
    graph = sparse.csr_array((costs[first], divmod(edges, len(known))), (len(known),) * 2)

    def anchors(end: int) -> np.ndarray:
        """Return for each line the node of a barrier that is nearest to one of its ends."""
        gaps = np.linalg.norm(arms - lines[line, end, None], axis=2)
        detours = np.where(barriers[side], (gaps.sum(axis=1) - spans).round(6), np.inf)
        order = np.lexsort((gaps.min(axis=1), detours, line))
        best = order[np.unique(line[order], return_index=True)[1]]
        return local[best, gaps[best].argmin(axis=1)]

    earlier = dijkstra(graph, False, anchors(0), return_predecessors=True, min_only=True)[1]
    here, steps = anchors(1), [np.empty((0, 2), int)]
    while len(here := here[earlier[here] >= 0]):
        steps.append(np.column_stack([here, earlier[here]]))
        here = earlier[here]
    taken = first[np.searchsorted(edges, np.sort(np.vstack(steps)) @ (len(known), 1))]
    in_slit = are_slits(lines)[line] & (offsets < 1e-4) & (venue.opposite[side] >= 0)
    taken = taken[(~barriers[side] | in_slit)[taken]]
    shares = abs((np.diff(arms[taken], axis=1) * units[taken]).sum(axis=(1, 2))) + 1e-6
    line = line[taken]
    return line, side[taken], shares * lengths[line] / np.bincount(line, shares)[line]
