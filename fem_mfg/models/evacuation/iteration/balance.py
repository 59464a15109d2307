"""Balance the load: partition the nodes again once a crowd is known, as empty ones cost little."""

import numpy as np

from fem_mfg.models.evacuation.discretisation.partition import partition_nodes
from fem_mfg.models.evacuation.iteration.passes import TimePasses
from fem_mfg.models.evacuation.iteration.records import History

#: A round's work at a node with people, over that at an empty one, which only has a value.
_OCCUPIED = 3.0
#: The number of macro steps at which the load is sampled.
_SAMPLES = 24
#: A new partition is used only if it saves this share of the time.
_WORTHWHILE = 0.02


def rebalance(passes: TimePasses, crowd: History) -> tuple[TimePasses, History]:
    """Return passes whose ranks share the work of this crowd, and the crowd on its parts."""
    part, ranks = passes.part, passes.part.comm.size
    if ranks == 1:
        return passes, crowd
    samples = np.linspace(0, len(crowd.means), _SAMPLES, endpoint=False).astype(int)
    occupied = np.array(
        [crowd.during(k).sum(axis=0) > passes.stepper.grid.negligible for k in samples]
    )
    work = part.whole(occupied).then(lambda whole: np.where(whole, _OCCUPIED, 1.0))
    owners = passes.game.graph.then(lambda graph: partition_nodes(graph.points, ranks, work.value))
    new, old = work.ask(lambda whole: [duration(one.value, whole) for one in (owners, part.owners)])
    if new > (1 - _WORTHWHILE) * old:
        return passes, crowd
    fresh = TimePasses(passes.game.shared_as(owners))
    fresh.count = passes.count
    *means, end = (fresh.part.take(part.whole(people)) for people in (*crowd.means, crowd.end))
    return fresh, History(end, means)


def duration(owners: np.ndarray, work: np.ndarray) -> float:
    """Return the sum over time of the most loaded rank's work; `work` is by time and node."""
    return float(sum(np.bincount(owners, row).max() for row in work))
