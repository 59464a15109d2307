"""Reachability and shortest paths to the exits in the empty venue. Only rank 0 holds this."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from fem_mfg.models.evacuation.discretisation.openings import Shut
from fem_mfg.models.evacuation.discretisation.problem import Problem


class WaysOut:
    """The ways out of each class, for the running `costs` by class and node.

    `deadlines` has, by class and node, the number of phases of the doors in which there is
    still a way out that it knows or believes in, then or later.
    """

    def __init__(self, problem: Problem, costs: np.ndarray):
        self._graph = graph = problem.graph
        self._knowledge, self._classes = problem.knowledge, problem.classes
        self._states, self._platforms = problem.timeline.states, problem.platforms
        self._edge_costs = [
            graph.length * own[graph.tail] / pace.speed
            for own, pace in zip(costs, problem.paces(0.0), strict=True)
        ]
        for edge_costs, exit_costs in zip(
            self._edge_costs, problem.knowledge.exit_costs, strict=True
        ):
            edge_costs[graph.of_link] += exit_costs
        self.walks = lru_cache(2)(self._walks)
        self.deadlines = self._deadlines(problem.timeline.states)

    def _walks(self, shut: Shut) -> np.ndarray:
        """Return by class and node the undiscounted cost of the way out, or infinity."""
        graph, size, found = self._graph, self._graph.size, []
        # Links that run side by side have the same cost, and the search takes the least.
        order = np.argsort(heads := np.where(graph.leaves, size, graph.head), kind="stable")
        tails, first = graph.tail[order], np.searchsorted(heads[order], np.arange(size + 2))
        for edge_costs, is_open in zip(
            self._edge_costs, self._knowledge.open_links(shut), strict=True
        ):
            edge_costs = edge_costs.copy()
            edge_costs[graph.of_link[~is_open]] = np.inf
            backward = sparse.csr_array((edge_costs[order], tails, first), (size + 1,) * 2)
            found.append(dijkstra(backward, indices=size)[:size])
        return np.array(found)

    def longest(self, shut: Shut) -> np.ndarray:
        """Return the cost of each class's longest way out."""
        walks = self.walks(shut)
        return np.where(np.isfinite(walks), walks, 0).max(axis=1)

    def switches(self, phase: int) -> tuple[np.ndarray, np.ndarray]:
        """Return pairs of classes, and whether people go from the first to the second at each node.

        That is where they discover a shut door, have no known way out left, or reach their train's
        platform. The pairs are the same in every phase of the doors, and come in the order in which
        people may pass them.
        """
        found = list(self._knowledge.discoveries(self._states[phase]))
        for k, informed in enumerate(self._classes.fallback.tolist()):
            if informed != k and (self.deadlines[k] < self.deadlines[informed]).any():
                found.append((k, informed, self.deadlines[k] <= phase))
        for k, one in enumerate(self._classes):
            if one.destination in self._platforms and not one.waiting:
                zone = np.isin(np.arange(self._graph.size), self._platforms[one.destination].nodes)
                found.append(
                    (
                        k,
                        self._classes.index(
                            replace(self._classes[self._classes.informed[k]], waiting=True)
                        ),
                        zone,
                    )
                )
        found.sort(key=lambda switch: switch[0])
        pairs = np.array([switch[:2] for switch in found], np.int64).reshape(-1, 2)
        return pairs, np.reshape([switch[2] for switch in found], (-1, self._graph.size))

    def _deadlines(self, states: list[Shut]) -> np.ndarray:
        openings = self._graph.openings
        outside = openings.rooms.max() + 1
        tails = openings.rooms[openings.links.tail]
        heads = np.where(openings.leaves, outside, openings.rooms[openings.links.head])
        found = np.zeros((len(self._edge_costs), outside + 1), int)
        leaving = self._knowledge.open_links(frozenset())[:, openings.leaves].any(axis=1)
        for phases in range(len(states), 0, -1):
            open_links = self._knowledge.open_links(states[phases - 1])
            for k in np.flatnonzero(leaving & ~found.all(axis=1)):
                is_open, later = open_links[k], found[k].nonzero()[0]
                starts = np.append(heads[is_open], np.full(len(later), outside))
                steps = np.ones(len(starts), bool), (starts, np.append(tails[is_open], later))
                backward = sparse.csr_array(steps, (outside + 1,) * 2)
                reached = breadth_first_order(backward, outside, return_predecessors=False)
                found[k, reached] = np.maximum(found[k, reached], phases)
        return found[:, openings.rooms]
