"""Share the nodes anew once a crowd is known, since empty places cost little."""

import numpy as np

from fem_mfg.models.evacuation.discretisation.partition import share_out
from fem_mfg.models.evacuation.iteration.passes import TimePasses
from fem_mfg.models.evacuation.iteration.records import History

#: A round's work at a node with people, over that at an empty one, which only has a value.
_OCCUPIED = 3.0
#: How many of a crowd's macro steps are looked at.
_LOOKS = 24
#: Moving the nodes must save this share of the time.
_WORTHWHILE = 0.02


def rebalance(passes: TimePasses, crowd: History) -> tuple[TimePasses, History]:
    """Return passes whose ranks share the work of this crowd, and the crowd on its parts."""
    part, ranks = passes.part, passes.part.comm.size
    if ranks == 1:
        return passes, crowd
    looks = np.linspace(0, len(crowd.means), _LOOKS, endpoint=False).astype(int)
    occupied = np.array([crowd.during(k).sum(axis=0) > passes.stepper.grid.trace for k in looks])
    work = part.whole(occupied).then(lambda whole: np.where(whole, _OCCUPIED, 1.0))
    owners = passes.game.graph.then(lambda graph: share_out(graph.points, ranks, work.value))
    new, old = work.ask(lambda whole: [duration(one.value, whole) for one in (owners, part.owners)])
    if new > (1 - _WORTHWHILE) * old:
        return passes, crowd
    fresh = TimePasses(passes.game.shared_as(owners))
    fresh.count = passes.count
    *means, end = (fresh.part.take(part.whole(people)) for people in (*crowd.means, crowd.end))
    return fresh, History(end, means)


def duration(owners: np.ndarray, work: np.ndarray) -> float:
    """The work, by time and node, of whichever rank has most at each time."""
    return float(sum(np.bincount(owners, row).max() for row in work))
