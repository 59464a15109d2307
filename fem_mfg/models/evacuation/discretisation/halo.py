"""The halo round a rank's own nodes, and the choice of its depth.

An explicit step invalidates only a few layers of the halo. A rank with a deep halo therefore takes
several steps between two exchanges, and its own nodes get exactly the serial numbers.
"""

from typing import Any

import numpy as np

from fem_mfg.models.evacuation.discretisation.graph import Graph

#: The depths to choose from. A step forward invalidates two to five layers.
DEPTHS = np.arange(6, 25, 3)
#: One exchange takes about as long as a sweep over this many nodes.
_EXCHANGE = 15_000


def find_halos(graph: Graph, owners: np.ndarray, ranks: int) -> tuple[list[np.ndarray], int | None]:
    """Return the sorted nodes that each rank holds, and the depth of the halos in layers.

    The depth minimises the cost of redundant steps and of messages together. It is None if no rank
    ever needs an exchange.
    """
    if ranks == 1:
        return [np.arange(graph.size)], None
    layers = [_layers(graph, owners == rank) for rank in range(ranks)]
    sizes = np.cumsum([list(map(len, own)) for own in layers], axis=1)
    exchanges: Any = (sizes[:, DEPTHS + 1] > sizes[:, DEPTHS]).any(axis=0)
    best = np.argmin(sizes[:, DEPTHS].max(axis=0) + exchanges * _EXCHANGE / DEPTHS)
    held = [np.sort(np.concatenate(own[: DEPTHS[best] + 1])) for own in layers]
    return held, int(DEPTHS[best]) if exchanges[best] else None


def _layers(graph: Graph, own: np.ndarray) -> list[np.ndarray]:
    """Return the nodes `own`, then those one edge away, then those two away, and so on."""
    layers, seen = [np.flatnonzero(own)], own.copy()
    for _ in range(DEPTHS[-1] + 1):
        reached = graph.head[graph.leaving(layers[-1])]
        layers.append(np.unique(reached[~seen[reached]]))
        seen[layers[-1]] = True
    return layers
