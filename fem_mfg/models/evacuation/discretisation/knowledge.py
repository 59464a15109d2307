"""The links that each class takes, and where its people learn more. Only rank 0 holds this."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from fem_mfg.models.evacuation.discretisation.classes import Classes
from fem_mfg.models.evacuation.discretisation.graph import Graph
from fem_mfg.models.evacuation.discretisation.openings import Shut
from fem_mfg.scenario.journeys import places_of


class Knowledge:
    """The links that each class may take. `exit_costs` has their costs, by class and link."""

    def __init__(self, graph: Graph, classes: Classes):
        self._graph, self._classes, openings = graph, classes, graph.openings
        self._doors, populations = (
            list(openings.door_sides),
            [*openings.scenario.populations.values()],
        )
        usable, costs = [], np.zeros((len(classes.speeds), len(openings.leaves)))
        for one in classes:
            barred = [self.links_of(one.population, name) for name in one.unknown]
            exits = populations[one.population].exits
            if one.destination:
                exits = places_of(one.destination, openings.scenario.trains)
            usable.append(openings.usable(one.population, exits))
            usable[-1][np.concatenate([np.empty(0, int), *barred])] = False
        for number, population in enumerate(populations):
            for name, cost in population.exit_cost.items():
                links = openings.exits[number][[population.exits.index(name)]].indices
                costs[number, links] = np.maximum(costs[number, links], cost)
        self._usable, self.exit_costs = np.array(usable), costs[classes.population]

    def open_links(self, shut: Shut) -> np.ndarray:
        """Return by class and link whether people believe it open, while some doors are shut."""
        known = [shut - one.undiscovered for one in self._classes]
        closed = np.array([[name in own for name in self._doors] for own in known], float)
        return self._usable & (closed @ self._graph.openings.doors == 0)

    def discoveries(self, shut: Shut) -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield each class, the class that knows of one more door, and where people find it."""
        doors = sorted(frozenset().union(*(one.undiscovered for one in self._classes)))
        zones = {name: self._zone(name, shut) for name in doors}
        for number, one in enumerate(self._classes):
            for name in sorted(one.undiscovered):
                informed = replace(one, undiscovered=one.undiscovered - {name})
                yield number, self._classes.index(informed), zones[name]

    def _zone(self, door: str, shut: Shut) -> np.ndarray:
        """Return whether each node is near enough to a door to see that it is shut."""
        graph, openings = self._graph, self._graph.openings
        if door not in shut:
            return np.zeros(graph.size, bool)
        lengths = graph.length.copy()
        closed = np.array([name in shut for name in self._doors], float) @ openings.doors
        lengths[graph.of_link] = 1e-9 * (closed == 0)
        tails = openings.links.tail[openings.doors[[self._doors.index(door)]].indices]
        reach = openings.scenario.doors[door].discovered_within or 0.0
        walks = dijkstra(graph.matrix(lengths), indices=tails, limit=reach + 1e-6, min_only=True)
        return np.isfinite(walks)

    def links_of(self, population: int, name: str) -> np.ndarray:
        """Return the links that lead through a door, onto a stair, or into an exit."""
        openings, found = self._graph.openings, [np.empty(0, int)]
        sides = [end for stair in openings.stairs if stair.name == name for end in stair.ends]
        found.append(np.flatnonzero(np.isin(openings.links.side, np.concatenate([[], *sides]))))
        if name in self._doors:
            found.append(openings.doors[[self._doors.index(name)]].indices)
        if name in (exits := openings.exit_places[population]):
            links = openings.exits[population][[list(exits).index(name)]].indices
            found.append(links[np.isin(openings.links.side[links], exits[name].sides)])
        return np.concatenate(found)
