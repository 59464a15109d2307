"""The places that can hold people up: stairs, exits, entrances, lines and doorways."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from fem_mfg.models.evacuation.discretisation.coefficients import Pace
from fem_mfg.models.evacuation.discretisation.exits import line_sides
from fem_mfg.models.evacuation.discretisation.graph import Graph
from fem_mfg.models.evacuation.discretisation.problem import Problem
from fem_mfg.venue.building import split_name
from fem_mfg.venue.chains import ends_of
from fem_mfg.venue.plans.necks import THICKEST_WALL
from fem_mfg.venue.triangles import cross, following


@dataclass(frozen=True)
class Place:
    """A possible bottleneck. Losses end at its `nodes`, and people are counted along its `edges`.

    Each of `sections` is some edges, and the metres that they stand for. The one that carries
    least sets the place's capacity. An entrance has no edges: people are counted as they enter.
    """

    name: str
    kind: str
    nodes: np.ndarray
    edges: np.ndarray
    sections: list[tuple[np.ndarray, np.ndarray]]

    def capacities(self, pace: Pace, reverse: np.ndarray) -> np.ndarray:
        """Return the most people a second who pass along `edges`, and against them."""
        flows = [
            pace.capacity[np.array([edges, reverse[edges]])] @ metres
            for edges, metres in self.sections
        ]
        return np.min(flows, axis=0)


def find_places(whole: Problem) -> list[Place]:
    """Return the places. Of two that overlap, the first in the order above is kept."""
    graph, found = whole.graph, []
    taken = np.zeros(len(graph.venue.points), bool)
    for place in _candidates(graph):
        nodes = graph.openings.node[place.nodes]
        if (len(place.edges) or place.kind == "entrance") and taken[nodes].mean() <= 0.5:
            found.append(place)
            taken[nodes] = True
    return found


def entrances(graph: Graph) -> list[str]:
    """Return the lines in the walls through which people enter."""
    venue, populations = graph.venue, graph.openings.scenario.populations.values()
    names = dict.fromkeys(
        n for population in populations for n in population.entrances if n in venue.lines
    )
    return [name for name in names if (venue.opposite[line_sides(venue, name)] < 0).all()]


def _candidates(graph: Graph) -> Iterator[Place]:
    openings, venue, links = graph.openings, graph.venue, graph.openings.links
    doors, passing = openings.scenario.doors, np.flatnonzero(~openings.leaves)
    passing = passing[np.argsort(links.side[passing], kind="stable")]

    def across(sides: np.ndarray) -> np.ndarray:
        """Return the links that leave the cells of some sides."""
        starts, ends = (
            np.searchsorted(links.side[passing], sides, way) for way in ("left", "right")
        )
        return np.concatenate(
            [passing[:0], *(passing[a:b] for a, b in zip(starts, ends, strict=True))]
        )

    def place(name: str, kind: str, own: np.ndarray) -> Place:
        edges, nodes = graph.of_link[own], np.union1d(links.tail[own], links.head[own])
        return Place(name, kind, nodes, edges, [(edges, links.width[own])])

    on_stairs = np.zeros(len(venue.points), bool)
    for stair in openings.stairs:
        ends = [across(stair.ends[0]), across(venue.opposite[stair.ends[1]])]
        narrow = graph.of_link[ends[int(stair.widths[1] < stair.widths[0] - 1e-6)]]
        nodes = np.unique(openings.corners.reshape(-1, 3)[stair.cells])
        on_stairs[openings.node[nodes]] = True
        kind = "escalator" if stair.keys.belt_speed else "stair"
        yield Place(
            stair.name, kind, nodes, narrow, [(graph.of_link[e], links.width[e]) for e in ends]
        )
    for own, rows in zip(openings.exit_places, openings.exits, strict=True):
        for (name, way), row in zip(own.items(), rows, strict=True):
            yield place(name, "exit", row.indices[np.isin(links.side[row.indices], way.sides)])

    for name in entrances(graph):
        sides = line_sides(venue, name)
        nodes = np.unique(openings.corners[np.append(sides, following(sides))])
        yield Place(name, "entrance", nodes, sides[:0], [(sides[:0], np.empty(0))])

    by_wall, plane, named = np.zeros(len(venue.points), bool), venue.spread().points, []
    by_wall[venue.boundary] = True
    floors = getattr(venue, "floors", ())
    shared = {split_name(n, floors)[1] for n in venue.lines} - set(doors)  # told floor by floor
    for name in sorted(venue.lines.keys() - shared, key=lambda name: (name not in doors, name)):
        sides = line_sides(venue, name)
        pairs = ends_of(venue, sides := sides[venue.opposite[sides] >= 0])
        if name in doors or (by_wall[np.unique(pairs)].sum() > 1 and not on_stairs[pairs].all()):
            named.append(shapely.multilinestrings(plane[pairs]))
            cut = name in doors or openings.cut[sides].all()
            yield place(name, "door", across(sides)) if cut else _line(graph, name, sides)
    lines = shapely.STRtree(named)
    for sides, _ in openings.doorways:
        pairs = ends_of(venue, sides)
        ends = plane[pairs].reshape(-1, 2)
        middle, chain = (ends.min(axis=0) + ends.max(axis=0)) / 2, shapely.multipoints(ends)
        near = lines.geometries[lines.query(chain, "dwithin", THICKEST_WALL)]
        if (shapely.hausdorff_distance(near, chain) > THICKEST_WALL).all():  # else it has a name
            way = np.linalg.svd(ends - middle, False)[2][0]
            sides = np.where(
                np.diff(plane[pairs], axis=1)[:, 0] @ way > 0, sides, venue.opposite[sides]
            )
            spot = middle - (plane[pairs[0, 0]] - venue.points[pairs[0, 0]])
            yield place(f"gap at {venue.where(pairs[0, 0], spot.round(1))}", "gap", across(sides))


def _line(graph: Graph, name: str, sides: np.ndarray) -> Place:
    """Return a line that is not cut. It is counted on the edges that leave it to its left."""
    venue, node = graph.venue, graph.openings.node
    pairs = ends_of(venue, sides)
    on_line, tangents = np.zeros(len(venue.points), bool), np.zeros((len(venue.points), 2))
    on_line[pairs] = True
    np.add.at(tangents, pairs, np.diff(venue.points[pairs], axis=1))
    edges = graph.leaving(nodes := np.flatnonzero(on_line[node]))
    tails, heads = node[graph.tail[edges]], node[graph.head[edges]]
    left = ~on_line[heads] & (cross(tangents[tails], venue.points[heads] - venue.points[tails]) > 0)
    along = np.where(graph.of_side[sides] >= 0, graph.of_side[sides], edges[0])
    return Place(name, "door", nodes, edges[left], [(along, venue.lengths(pairs))])
