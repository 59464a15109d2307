"""A population's speed, capacity and costs on the graph."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.fields import given_density
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.models.evacuation.discretisation.graph import Graph
from fem_mfg.models.evacuation.discretisation.part import Part
from fem_mfg.models.evacuation.discretisation.sampling import COARSE, FINE, Formulas, Piece, Sampled
from fem_mfg.models.evacuation.discretisation.stairs import pace_rows, pace_table
from fem_mfg.scenario.base import present
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.expressions import density_name
from fem_mfg.scenario.fields import Field
from fem_mfg.scenario.keys import join_key

#: A pace that changes in time is sampled coarsely if that is within this share of sampling finely.
_SMOOTH = 0.02


@dataclass(frozen=True)
class Pace:
    """The walking speed v in m/s and the capacity q in people a second and metre, by edge.

    `top_speed` and `top_capacity` are the highest on the level, and `level` has q by side.
    """

    speed: np.ndarray
    capacity: np.ndarray
    top_speed: float
    top_capacity: float
    level: np.ndarray


class Coefficients:
    """One population's fields. All ranks make this, and only rank 0 asks for the `pace`."""

    def __init__(
        self, domain: Domain, scenario: Scenario, name: str, speeds: list[Field], times: list[float]
    ):
        """Take the `speeds` of its classes, and the `times` at which to test for smoothness."""
        self.key, population = join_key(["populations", name]), scenario.populations[name]
        symbols = Formulas(domain, self.key, ["m", *map(density_name, scenario.populations)])
        sampled = partial(Sampled, symbols)
        self._speeds = [sampled("walking_speed", speed, None, True) for speed in speeds]
        self._capacities = [
            sampled(key, getattr(population, key), None, True)
            for key in present(population, "capacity", "door_capacity")
        ]
        self.costs = {
            "effort": sampled("effort", population.effort, 1.0, True),
            "aversion": sampled("aversion", population.crowding, 0.0, False),
            "running_cost": sampled("running_cost", population.running_cost, 0.0, False),
        }
        uses = frozenset().union(*(one.variables for one in self.costs.values()))
        self.minds_crowd = population.crowding != 0 or bool(uses - {"t"})
        self.cost_changes = self.minds_crowd or bool(uses)
        self.pace_changes = any(one.variables for one in (*self._speeds, *self._capacities))
        if population.terminal_cost is not None:
            self.costs["terminal_cost"] = sampled(
                "terminal_cost", population.terminal_cost, 0.0, False
            )
        #: At the cells' corners, in people/m², where no head counts are given.
        self.density = symbols.fields.at_corners(given_density(symbols.fields, population))
        smooth = self.pace_changes and domain.venue.ask(lambda _: self._is_smooth(times))
        self._parts = COARSE if smooth else FINE

    def _level(self, time: float, parts: int, speed: int = 0) -> list[np.ndarray]:
        """Return the speed by corner, then the capacity by side, then any that doors have."""
        speeds = self._speeds[speed].corner_means(time, parts, power=-1)
        return [speeds.ravel(), *(one.side_minima(time, parts).ravel() for one in self._capacities)]

    def _is_smooth(self, times: list[float]) -> bool:
        return all(
            np.allclose(self._level(time, COARSE), self._level(time, FINE), _SMOOTH, 0)
            for time in times
        )

    def pace(self, graph: Graph, time: float, number: int) -> Pace:
        """Return the pace of one of the speeds at a time.

        A node's speed is the harmonic mean over its cells. A link has the lower capacity of its two
        sides, or that of its door.
        """
        openings, (speed, level, *doors) = graph.openings, self._level(time, self._parts, number)
        stairs, links, at = openings.stairs, openings.links, graph.of_link
        across = level
        for door in doors:
            level = np.where(graph.near_doorways, np.maximum(level, door), level)
            across = np.where(openings.in_doorways, door, level)
        table = pace_table(stairs, time)
        onward, capacity = graph.spans[:, 0].copy(), graph.on_edges(level)
        onward[at], capacity[at] = graph.side_spans[links.side, 1], across[links.side]
        a, b, c, d = table[pace_rows(stairs, graph.side // 3, onward)].T
        beyond = graph.venue.opposite[links.side[inner := ~openings.leaves]]
        rows = pace_rows(stairs, beyond // 3, -graph.side_spans[beyond, 1])
        c_beyond, d_beyond = table[rows + (rows % 4 == 2), 2:].T
        capacity = c * capacity + d
        capacity[at[inner]] = np.minimum(capacity[at[inner]], c_beyond * across[beyond] + d_beyond)
        capacity[at] = np.minimum(capacity[at], openings.limits)
        speeds = a / graph.on_nodes(1 / speed)[graph.tail] + b
        return Pace(_rounded(speeds), _rounded(capacity), speed.max(), level.max(), across)


class NodalTerm:
    """A term of the cost at the nodes of one rank's part."""

    def __init__(self, field: Sampled, graph: OnRoot[Graph], part: Part):
        self._field, self._graph, self._part = field, graph, part
        fixed = graph.then(lambda whole: _rounded(whole.on_nodes(field.corner_means(None))))
        self._fixed = part.take(fixed)
        self._pieces = [self._local(one) for one in field.pieces if one.variables]

    def _local(self, piece: Piece) -> tuple[Callable[..., Any], np.ndarray, np.ndarray, Any]:
        def mean(values: Callable[[], Any]) -> np.ndarray:
            def at_nodes(graph: Graph) -> np.ndarray:
                corners = np.zeros(graph.venue.cells.shape)
                corners[piece.cells.value] = values()
                return graph.on_nodes(corners)

            return self._part.take(self._graph.then(at_nodes))

        shares = mean(lambda: 1.0)
        nodes = np.flatnonzero(shares)
        inputs = {
            name: mean(partial(getattr, one, "value"))[nodes] / shares[nodes]
            for name, one in piece.inputs.items()
        }
        return piece.formula, nodes, shares[nodes], inputs

    def __call__(self, time: float, densities: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the term for some densities by name. All ranks call this."""
        if not self._pieces:
            return self._fixed
        found, used = self._fixed.copy(), self._field.variables - {"t"}
        for formula, nodes, shares, inputs in self._pieces:
            given = inputs | {"t": time} | {name: densities[name][nodes] for name in used}
            with np.errstate(all="ignore"):
                found[nodes] += shares * formula(given)
        if self._part.total(~self._field.are_usable(found)):
            self._part.whole(found).then(partial(self._refuse, time))
        return found

    def _refuse(self, time: float, values: np.ndarray) -> None:
        copy = self._field.are_usable(values).argmin()
        raise self._field.refusal(values[copy], self._graph.value.openings.node[copy], time)


def _rounded(values: np.ndarray) -> np.ndarray:
    """Return values in single precision, which makes those of a uniform field exactly equal."""
    return values.astype(np.float32)
