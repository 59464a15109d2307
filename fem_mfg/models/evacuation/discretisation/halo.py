"""The nodes round a rank's own, and the messages that keep them up to date.

An explicit step spoils only a layer or two at the rim of a part. So a rank with several layers of
other ranks' nodes takes several steps between two messages, and its own nodes get just the numbers
that they would in serial.
"""

from typing import Any

import numpy as np
from mpi4py import MPI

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


class Halo:
    """One message to each neighbouring rank refreshes any number of fields.

    `nodes` are the venue's numbers of a rank's nodes, and `owners` has the rank of each.
    `messages` and `bytes` count what this rank has sent.
    """

    def __init__(self, nodes: np.ndarray, owners: np.ndarray, comm: Any):
        self.comm, self.messages, self.bytes = comm, 0, 0
        theirs = [np.flatnonzero(owners == rank) for rank in range(comm.size)]
        theirs[comm.rank] = np.empty(0, int)
        order = np.argsort(nodes)
        wanted = comm.alltoall([nodes[places] for places in theirs])
        mine = [order[np.searchsorted(nodes, some, sorter=order)] for some in wanted]
        self._receive = {rank: places for rank, places in enumerate(theirs) if len(places)}
        self._send = {rank: places for rank, places in enumerate(mine) if len(places)}

    def refresh(self, *fields: np.ndarray) -> None:
        """Give other ranks' nodes their owners' values. Each field has a row for each crowd."""
        rows = [row for field in fields for row in field]
        sent = {k: np.array([row[at] for row in rows], float) for k, at in self._send.items()}
        got = {k: np.empty((len(rows), len(at))) for k, at in self._receive.items()}
        requests = [self.comm.Irecv(parcel, rank) for rank, parcel in got.items()]
        requests += [self.comm.Isend(parcel, rank) for rank, parcel in sent.items()]
        MPI.Request.Waitall(requests)
        for rank, parcel in got.items():
            for row, values in zip(rows, parcel, strict=True):
                row[self._receive[rank]] = values
        self.messages += len(sent)
        self.bytes += sum(parcel.nbytes for parcel in sent.values())
