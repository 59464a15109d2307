"""The weights of the graph's edges in the aim and in the diffusion.

On a regular mesh both are the stiffness weights w_ij of linear elements. They differ from those on
links, at nodes that lie off their cells' centres, and on tiny edges.
"""

import numpy as np

from fem_mfg.models.evacuation.discretisation.exits import line_sides
from fem_mfg.models.evacuation.discretisation.graph import Graph
from fem_mfg.venue.triangles import following

#: The greatest weight in the diffusion, and the share of the usual cell's size below which an edge
#: diffuses less. A tiny edge would otherwise set the time step.
_STIFFEST, _SMALL = 2.0, 0.7
#: Factors on the weights across a link, onward from it, and at its neighbours. Part of each node's
#: aim goes sideways, and with these the rest still fills the link, whose width then sets the flow.
_SPARE_ACROSS, _SPARE_INWARD, _SPARE_NEAR = 1.1, 1.3, 1.5
#: A node counts as half a cell if the second moment of its edges to one side is this many times
#: half the total.
_HALVED = 1.45
#: The cosine below which an edge leads aside, and the least share of its weight that it keeps.
_SIDEWAYS, _LEAST_ASIDE = 0.25, 0.1


class Weights:
    """By edge, the weight in the `aim` with all links open, and that in the `diffusion`."""

    def __init__(self, graph: Graph):
        self._graph, stiffness = graph, graph.stiffness
        faces = stiffness * graph.length
        usual = np.sqrt(np.quantile(graph.area, 0.5, weights=graph.area, method="inverted_cdf"))
        sizes = np.maximum(faces, graph.length) / (_SMALL * usual)
        self.diffusion = np.minimum(stiffness, _STIFFEST) * sizes.clip(max=1) ** 2
        # An edge far shorter than its face is like a link, and carries no more than that face.
        most = np.maximum(faces**2 / graph.area[graph.tail], _STIFFEST)
        self.aim = np.minimum(_centred(graph), _SPARE_INWARD * most)
        near, across = _near_cuts(graph)
        self.aim[near] = np.maximum(self.aim, np.minimum(stiffness, most))[near]
        self.aim *= 1 + (_SPARE_NEAR - 1) * near * across
        self.aim[graph.of_link] = self.of_links(np.ones(len(graph.of_link), bool))

    def of_links(self, is_open: np.ndarray) -> np.ndarray:
        """Return the weight of each link: b²/M for a node's open width b, shared by width."""
        links = self._graph.openings.links
        width = links.width * is_open
        together = np.bincount(links.tail, width)[links.tail]
        return _SPARE_ACROSS * width * together / self._graph.area[links.tail]


def _near_cuts(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each edge leaves a neighbour of a cut, and sin² of its angle to that cut."""
    passing = graph.is_link & ~graph.leaves
    along = _summed(graph, passing * np.exp(2j * np.angle(graph.side_spans[graph.side] @ (1, 1j))))
    nearby = _summed(graph, along[graph.head]) * (graph.at_tails(passing) == 0)
    angles = np.angle(graph.spans @ (1, 1j)) - np.angle(nearby)[graph.tail] / 2
    return (nearby != 0)[graph.tail], np.sin(angles) ** 2


def _summed(graph: Graph, values: np.ndarray) -> np.ndarray:
    return graph.at_tails(values.real) + 1j * graph.at_tails(values.imag)


def _centred(graph: Graph) -> np.ndarray:
    """Return weights with which a node that lies off its cell's centre carries the cell's width.

    A copy on a cut is half a cell, and its edges inward would carry 1/√2 of its width. So would
    those of a node with a thin cell behind it. Such edges are raised, and those behind are lowered.
    Those to the side are lowered too, so that a walk that way keeps its speed.
    """
    weight, ways, tail = graph.stiffness, graph.spans @ (1, 1j), graph.tail
    entered, walls = _entrances_and_walls(graph)
    lean = _summed(graph, weight * abs(ways) * ways)
    # Nobody walks out of a wall, so only the lean along it matters there.
    tangent = np.exp(0.5j * np.angle(_summed(graph, walls * np.exp(2j * np.angle(ways)))))
    by_wall = (graph.at_tails(walls) > 0) & ~entered
    lean = np.where(by_wall, np.copysign(1, (lean / tangent).real) * tangent, lean)
    local = ways * np.exp(-1j * np.angle(lean))[tail]
    ahead, behind = (sign * local.real > _SIDEWAYS * abs(local) for sign in (1, -1))
    onward, back = (graph.at_tails(weight * way * local.real**2) for way in (ahead, behind))
    onward, back = 2 * np.array([onward, back]) / np.maximum(onward + back, 1e-300)
    # A node beside a cut or a thin cell gets a margin.
    onward, back = np.where(onward > _HALVED, _SPARE_INWARD, 1) * np.array([onward, back])
    changed = weight * np.select([ahead, behind], [onward[tail], back[tail]], 1)
    aside = ~(ahead | behind)
    gained, own = (graph.at_tails(w * local.imag**2) for w in (changed - weight, weight * aside))
    lowered = (1 - gained / np.maximum(own, 1e-300)).clip(_LEAST_ASIDE, 1)
    return np.where(aside, weight * lowered[tail], changed)


def _entrances_and_walls(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Return whether people enter each node by a link or an inflow, and each edge is a wall."""
    openings, venue = graph.openings, graph.venue
    entered, walls = np.zeros(graph.size, bool), np.zeros(len(graph.tail) + 1, bool)
    entered[openings.links.head[~openings.leaves]] = True
    names = {
        name
        for population in openings.scenario.populations.values()
        for name in population.entrances
    }
    for sides in (line_sides(venue, name) for name in names & venue.lines.keys()):
        sides = sides[venue.opposite[sides] < 0]
        entered[openings.corners[np.append(sides, following(sides))]] = True
    walls[graph.of_side[openings.cut]] = True
    return entered, walls[:-1] | walls[graph.reverse]
