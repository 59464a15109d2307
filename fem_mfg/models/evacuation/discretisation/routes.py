"""Who has a way out, and how long it is in the empty venue. Only rank 0 holds this."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from fem_mfg.models.evacuation.discretisation.openings import Shut
from fem_mfg.models.evacuation.discretisation.problem import Problem


class WaysOut:
    """The ways out of each population, for the `costs` of a second by population and node.

    `deadlines` has, by population and node, the number of phases of the doors in which there is
    still a way out, then or later.
    """

    def __init__(self, problem: Problem, costs: np.ndarray):
        self._graph = graph = problem.graph
        self._tolls = [
            graph.length * own[graph.tail] / pace.speed
            for own, pace in zip(costs, problem.paces(0.0), strict=True)
        ]
        self.walks = lru_cache(2)(self._walks)
        self.deadlines = self._deadlines(problem.timeline.states)

    def _walks(self, shut: Shut) -> np.ndarray:
        """Return by population and node the undiscounted cost of the way out, or infinity."""
        graph, size, found = self._graph, self._graph.size, []
        # Links that run side by side have the same toll, and the search takes the least.
        order = np.argsort(heads := np.where(graph.leaves, size, graph.head), kind="stable")
        tails, first = graph.tail[order], np.searchsorted(heads[order], np.arange(size + 2))
        for tolls, is_open in zip(self._tolls, graph.openings.open_links(shut), strict=True):
            tolls = tolls.copy()
            tolls[graph.of_link[~is_open]] = np.inf
            backward = sparse.csr_array((tolls[order], tails, first), (size + 1,) * 2)
            found.append(dijkstra(backward, indices=size)[:size])
        return np.array(found)

    def longest(self, shut: Shut) -> np.ndarray:
        """Return the cost of each population's longest way out."""
        walks = self.walks(shut)
        return np.where(np.isfinite(walks), walks, 0).max(axis=1)

    def _deadlines(self, states: list[Shut]) -> np.ndarray:
        openings = self._graph.openings
        outside = openings.rooms.max() + 1
        tails = openings.rooms[openings.links.tail]
        heads = np.where(openings.leaves, outside, openings.rooms[openings.links.head])
        found = np.zeros((len(self._tolls), outside + 1), int)
        leaving = openings.usable[:, openings.leaves].any(axis=1)
        for phases in range(len(states), 0, -1):
            for k in np.flatnonzero(leaving & ~found.all(axis=1)):
                is_open, later = openings.open_links(states[phases - 1])[k], found[k].nonzero()[0]
                starts = np.append(heads[is_open], np.full(len(later), outside))
                steps = np.ones(len(starts), bool), (starts, np.append(tails[is_open], later))
                backward = sparse.csr_array(steps, (outside + 1,) * 2)
                reached = breadth_first_order(backward, outside, return_predecessors=False)
                found[k, reached] = np.maximum(found[k, reached], phases)
        return found[:, openings.rooms]
