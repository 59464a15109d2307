"""Partition a venue's nodes by recursive bisection, so that the load is balanced at every time.

The ranks wait for each other every few steps, so it is not enough that their work is equal in sum:
one with a tier and one with the concourse below it would take turns. The venue is therefore
bisected in plan, through all its floors, along the line under which the ranks wait least.
"""

import numpy as np

#: The directions, and the positions in each, among which a bisecting line is chosen.
_DIRECTIONS, _PLACES = 12, 512
#: Metres. The estimated width of the halo, which a rank steps too.
_OVERLAP = 4.0


def partition_nodes(points: np.ndarray, ranks: int, work: np.ndarray | None = None) -> np.ndarray:
    """Return the rank of each point. `work` is by time and point; left out, it is even."""
    owners = np.zeros(len(points), int)
    work = np.ones((1, len(owners))) if work is None else work
    pending = [(np.arange(len(owners)), 0, ranks)]
    while pending:
        nodes, first, count = pending.pop()
        owners[nodes] = first
        if count > 1:
            half = count // 2
            low, high = _bisect(points[nodes], work[:, nodes], half, count - half)
            pending += [(nodes[low], first, half), (nodes[high], first + half, count - half)]
    return owners


def _bisect(points: np.ndarray, work: np.ndarray, low: int, high: int) -> list[np.ndarray]:
    """Return the points on either side of the best straight line, for `low` and `high` ranks."""
    # Each rank keeps a node at least.
    sizes = np.linspace(low, len(points) - high, _PLACES).round().astype(int)
    least, sides = np.inf, []
    for angle in np.linspace(0, np.pi * (1 + (low != high)), _DIRECTIONS, endpoint=False):
        along = points[:, 0] * np.cos(angle) + points[:, 1] * np.sin(angle)
        order = np.argsort(along, kind="stable")
        along, before = along[order], np.pad(work[:, order].cumsum(axis=1), ((0, 0), (1, 0)))
        overlap = min(_OVERLAP, np.ptp(along) / 10)
        start, end = (np.searchsorted(along, along[sizes] + way * overlap) for way in (-1, 1))
        times = np.maximum(before[:, end] / low, (before[:, -1:] - before[:, start]) / high)
        if (time := times.sum(axis=0)).min() < least:
            least, sides = time.min(), np.split(order, [sizes[time.argmin()]])
    return sides
