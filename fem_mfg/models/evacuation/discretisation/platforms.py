"""A train's doors and platform on the graph, and where its passengers wait."""

from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import SuperLU, splu

from fem_mfg.errors import InputError
from fem_mfg.models.evacuation.discretisation.exits import line_sides
from fem_mfg.models.evacuation.discretisation.graph import Graph
from fem_mfg.scenario.journeys import Train
from fem_mfg.scenario.keys import join_key
from fem_mfg.venue.chains import ends_of
from fem_mfg.venue.triangles import following

# These are choices of the model, and were fitted to no data.
#: Metres. People prefer to wait within this walk of a door, and keep this far from the ways onto
#: the platform. They also keep a lane this deep clear before each door.
_NEAR = 2.5
#: The density far from any door, and that in a lane, over that beside a door.
_FAR, _LANE = 0.25, 0.08
#: People/m². Nobody waits more densely while the platform has space elsewhere.
_PACKED = 2.0
#: Metres. Those who wait make way for whoever is this near to the platform, so that a way onto it
#: carries its capacity.
_APPROACH = 12.0


class Platform:
    """Where the passengers of one train wait. It can be sent to any rank.

    Attributes:
        nodes: The graph's nodes on the platform, in order.
        approach: The nodes off the platform that are near it.
        door_nodes: The nodes at the train's doors.
        links: The links through those doors, and `tails` the places in `nodes` where they start.
        widths: By door and link, the metres of the link that belong to the door.
        nearest: For every node of the graph, the place in `nodes` of the nearest one.
        distance: For every node of the graph, the metres to that one.
    """

    def __init__(self, graph: Graph, name: str, train: Train):
        openings, venue = graph.openings, graph.venue
        inside = np.isin(np.arange(len(venue.cells)), venue.regions[train.platform])
        doors = {door: line_sides(venue, door) for door in train.doors}
        for door, own in doors.items():
            if not (
                inside[own // 3] | (inside[venue.opposite[own] // 3] & (venue.opposite[own] >= 0))
            ).all():
                raise InputError(
                    f"{door!r} does not lie along the platform {train.platform!r}; draw that "
                    "region up to all of the train's doors",
                    join_key(["trains", name, "doors"]),
                )
        sides = np.concatenate(list(doors.values()))
        door_nodes = np.unique(openings.corners[np.append(sides, following(sides))])
        self.nodes = nodes = np.union1d(
            np.flatnonzero(graph.on_nodes(np.repeat(inside, 3)) > 0.499), door_nodes
        )
        self.door_nodes, self._areas = door_nodes, graph.area[nodes]
        self.links = np.flatnonzero(openings.leaves & np.isin(openings.links.side, sides))
        self.tails = np.searchsorted(nodes, openings.links.tail[self.links])

        members = np.array(
            [np.isin(openings.links.side[self.links], own) for own in doors.values()]
        )
        self.widths = members * openings.links.width[self.links]

        walks = graph.matrix(graph.length)
        distance, _, source = dijkstra(
            walks, indices=nodes, min_only=True, return_predecessors=True
        )
        self.nearest, self.distance = (
            np.searchsorted(nodes, source),
            np.nan_to_num(distance, posinf=0),
        )
        self.approach = np.flatnonzero((distance > 0) & (distance < _APPROACH))
        joins = graph.matrix(np.where(graph.is_link, 1.0, graph.stiffness))[nodes][:, nodes]
        self._pieces = connected_components(joins)[1]
        self._floors = np.bincount(self._pieces, self._areas)
        self._laplacian = sparse.diags_array(joins.sum(axis=1) + 1e-8 * self._areas) - joins

        def away(starts: np.ndarray) -> np.ndarray:
            if not len(starts):
                return np.full(len(nodes), np.inf)
            return dijkstra(walks, indices=starts, min_only=True, limit=4 * _NEAR)[nodes] / _NEAR

        lines = shapely.linestrings(venue.points[ends_of(venue, sides)])
        lanes = shapely.union_all(shapely.buffer(lines, _NEAR, cap_style="flat")).buffer(0.1)
        preference = _FAR + (1 - _FAR) * np.exp(-(away(door_nodes) ** 2))
        preference *= away(np.flatnonzero(distance > 0)).clip(_LANE, 1)
        in_lane = shapely.contains_xy(lanes, *graph.points[nodes].T)
        self._preference = np.where(in_lane, np.minimum(preference, _LANE), preference)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    @cached_property
    def _factors(self) -> SuperLU:
        return splu(sparse.csc_array(self._laplacian))

    def potential(self, waiting: np.ndarray, coming: np.ndarray) -> np.ndarray:
        """Return ψ with −Δψ = m − m*, for the density m of some people and the m* that they seek.

        The flux −∇ψ, in people a metre, carries m to m*. They are `waiting` at the `nodes`, or are
        `coming` at those of the `approach`, and then count where they will step onto the platform.
        """
        people = waiting + np.bincount(self.nearest[self.approach], coming, len(waiting))
        counts, sought = np.bincount(self._pieces, people), self._preference
        most = np.maximum(_PACKED, 1.2 * counts / self._floors)

        def scaled(density: np.ndarray) -> np.ndarray:
            held = np.bincount(self._pieces, density * self._areas) + 1e-300
            return density * (counts / held)[self._pieces]

        for _ in range(4):
            sought = np.minimum(scaled(sought), most[self._pieces])
        return self._factors.solve(people - scaled(sought) * self._areas)
