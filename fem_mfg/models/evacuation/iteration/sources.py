"""Those who set off or enter during an evacuation, in each macro step."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from fem_mfg.models.evacuation.discretisation.local import Evacuation
from fem_mfg.models.evacuation.discretisation.people import Groups
from fem_mfg.models.evacuation.discretisation.problem import Problem


class Sources:
    """Some `Groups` on a rank's part. `end` is the time node after which nobody more joins."""

    def __init__(self, game: Evacuation, kind: Callable[[Problem], Groups]):
        part, groups = game.part, game.whole.then(kind)
        self._lengths, self._shape = game.timeline.lengths, (len(game.classes), part.size)
        owners, self._shares, heads = groups.ask(
            lambda whole: (whole.owners, whole.shares, whole.people.sum(axis=0))
        )
        rows = groups.then(lambda whole: whole.people.tocsr())
        own = rows.deal(lambda whole: [whole[nodes].tocoo() for nodes in part.all_nodes])
        own.resize(part.size, len(owners))
        split = np.reshape(
            [game.classes.shares_of(*one) for one in owners], (-1, len(game.classes))
        )
        self._people = sparse.vstack([own * shares for shares in split.T], "csc")
        self._people.eliminate_zeros()
        self._heads = game.classes.members @ split.T * heads
        self.end = self._shares.shape[1] - 1
        self._last = self._spread(1 - self._shares[:, -1])

    def totals(self, time_nodes: int) -> np.ndarray:
        """Return those who have joined, by population and for the first so many time nodes."""
        return (self._heads @ self._shares)[:, np.arange(time_nodes).clip(max=self.end)]

    def joined(self, time_node: int) -> np.ndarray:
        """Return by class and node those who have joined by a time node."""
        return self._spread(self._shares[:, min(time_node, self.end)])

    def rate(self, step: int) -> np.ndarray:
        """Return the people a second who join in a macro step, by class and node."""
        before, after = self._shares[:, np.minimum([step, step + 1], self.end)].T
        return self._spread((after - before) / self._lengths[step])

    def waiting(self, time_node: int) -> np.ndarray:
        """Return those who have yet to join at a time node."""
        return self._last if time_node >= self.end else self._spread(1 - self._shares[:, time_node])

    def waiting_during(self, step: int) -> np.ndarray:
        """Return the mean over a macro step of those who have yet to join."""
        if step >= self.end:
            return self._last
        return self._spread(1 - self._shares[:, step : step + 2].mean(axis=1))

    def _spread(self, shares: np.ndarray) -> np.ndarray:
        return (self._people @ shares).reshape(self._shape)
