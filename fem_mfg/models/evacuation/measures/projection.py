"""Turn the scheme's state on the cut mesh into a frame on the venue's own mesh."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fem_mfg.models.evacuation.discretisation.problem import Problem
from fem_mfg.results.frames import Frame


class State(NamedTuple):
    """One population at one time, by the graph's nodes or edges.

    `rates` belong to the step that ends then, and are in people a second: the growth and the
    inflow at each node, and the net flow along each edge. The first time has none.
    """

    people: np.ndarray
    value: np.ndarray
    velocity: np.ndarray
    rates: tuple[np.ndarray, ...] = ()
    exits: Mapping[str, float] = {}


class Projection:
    """The map from a `State` to a `Frame`, which undoes the mass scaling and joins the copies."""

    def __init__(self, problem: Problem):
        graph, openings, venue = problem.graph, problem.openings, problem.graph.venue
        self._masses, self._node, self._areas = problem.masses, openings.node, openings.areas
        self._node_areas = venue.node_areas
        self._join = sparse.csr_array((np.ones(graph.size), (self._node, np.arange(graph.size))))
        self._order = np.argsort(self._node, kind="stable")
        self._first = np.searchsorted(self._node[self._order], np.arange(len(venue.points)))
        self._corners = np.flatnonzero((np.bincount(self._node) > 1)[venue.cells.ravel()])
        self._copies = openings.corners[self._corners]
        self._edges, self._shares = graph.of_side, graph.side_shares * (graph.of_side >= 0)
        self._exits = np.flatnonzero(graph.leaves)
        self._door_nodes = self._node[graph.tail[self._exits]]
        # People who stand on borrowed floor have gone along the edge from borrower to lender.
        lent = np.flatnonzero(loans := problem.masses.loans)
        places = np.append(lent, graph.reverse[lent]), np.tile(graph.tail[lent], 2)
        entries = np.append(loans[lent], -loans[lent]), places
        self._lent = sparse.csc_array(entries, (len(loans), graph.size))

    def people(self, people: np.ndarray) -> np.ndarray:
        """Return the people on each copy's true area, from those on its scaled mass."""
        return self._masses.onto_floor(people)[0].clip(min=0)

    def density(self, people: np.ndarray) -> np.ndarray:
        """Return the density in people/m² at the venue's nodes, from the result of `people`."""
        return self._join @ people / self._node_areas

    def __call__(self, state: State) -> Frame:
        density = self.density(people := self.people(state.people))
        jumps = people[self._copies] / self._areas[self._copies] - density[self._node[self._copies]]
        # The value jumps at a shut door, and the side that has a way out is the one to show.
        value = np.minimum.reduceat(state.value[self._order], self._first).astype(float)
        velocity = self._join @ (self._areas[:, None] * state.velocity) / self._node_areas[:, None]
        if not state.rates:
            return Frame(density, value, velocity, jumps=(self._corners, jumps))
        growth, entering, flows = state.rates
        leaving = np.bincount(self._door_nodes, flows[self._exits], len(density))
        flows = flows + self._lent @ self._masses.onto_floor(growth)[1]
        flux = (self._shares * flows[self._edges]).reshape(-1, 3)
        moving = flux, leaving, self._join @ entering, state.exits
        return Frame(density, value, velocity, *moving, jumps=(self._corners, jumps))
