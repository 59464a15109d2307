"""The nodes round a rank's own, and how many layers of them it holds.

An explicit step spoils only a layer or two at the rim of a part. So a rank with several layers of
other ranks' nodes takes several steps between two messages, and its own nodes get just the numbers
that they would in serial.
"""

from typing import Any

import numpy as np

from fem_mfg.models.evacuation.discretisation.graph import Graph

#: The depths to choose from. A step forward spoils three layers, and five at the most.
DEPTHS = np.arange(6, 25, 3)
#: One exchange takes about as long as a sweep over this many nodes.
_EXCHANGE = 15_000


def surround(graph: Graph, owners: np.ndarray, ranks: int) -> tuple[list[np.ndarray], int | None]:
    """The sorted nodes that each rank holds, and how deep they lie round its own.

    The depth is that at which the others' nodes and the messages cost least together. It is None
    if no rank ever needs a message.
    """
    if ranks == 1:
        return [np.arange(graph.size)], None
    rings = [_rings(graph, owners == rank) for rank in range(ranks)]
    sizes = np.cumsum([list(map(len, own)) for own in rings], axis=1)
    rimmed: Any = (sizes[:, DEPTHS + 1] > sizes[:, DEPTHS]).any(axis=0)
    best = np.argmin(sizes[:, DEPTHS].max(axis=0) + rimmed * _EXCHANGE / DEPTHS)
    held = [np.sort(np.concatenate(own[: DEPTHS[best] + 1])) for own in rings]
    return held, int(DEPTHS[best]) if rimmed[best] else None


def _rings(graph: Graph, own: np.ndarray) -> list[np.ndarray]:
    """Some nodes, then those one edge away, then two, and so on."""
    rings, seen = [np.flatnonzero(own)], own.copy()
    for _ in range(DEPTHS[-1] + 1):
        reached = graph.head[graph.leaving(rings[-1])]
        rings.append(np.unique(reached[~seen[reached]]))
        seen[rings[-1]] = True
    return rings
