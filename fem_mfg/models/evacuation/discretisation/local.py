"""One rank's part of the discrete problem: the coefficients of both equations at any time."""

from collections.abc import Callable, Iterable
from copy import copy
from functools import lru_cache
from operator import attrgetter, itemgetter, methodcaller
from typing import Any

import numpy as np

from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.errors import log
from fem_mfg.models.evacuation import law
from fem_mfg.models.evacuation.discretisation.classes import Classes
from fem_mfg.models.evacuation.discretisation.coefficients import Coefficients, NodalTerm
from fem_mfg.models.evacuation.discretisation.elements import element_matrices
from fem_mfg.models.evacuation.discretisation.graph import Graph
from fem_mfg.models.evacuation.discretisation.openings import CutMesh, Shut
from fem_mfg.models.evacuation.discretisation.part import Part
from fem_mfg.models.evacuation.discretisation.partition import partition_nodes
from fem_mfg.models.evacuation.discretisation.problem import Problem
from fem_mfg.models.evacuation.discretisation.routes import WaysOut
from fem_mfg.models.evacuation.discretisation.timeline import Timeline
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.expressions import density_name

#: Seconds. With no horizon, a time-dependent pace is sampled up to this time to choose the step.
_SAMPLED_UNTIL = 600.0
#: The lower bound on the running cost, as a share of the cost of time.
_LEAST_COST = 0.01
#: The bound on γ times the longest walk. Beyond it, single precision cannot tell routes apart.
_MOST_DISCOUNTING = 25.0
#: The terms that are by edge.
_BY_EDGE = ("edge_speed", "edge_capacity", "limit")


class Evacuation:
    """A scenario on a mesh, fixed once it is built. Populations are indexed as in `names`.

    Arrays have a row for each of the `classes`, but for `populations`, `fields`, `head_counts` and
    `top_speeds`, which are by population.

    Rank 0 holds the `whole` problem and its `routes`, and each rank takes its `part` from there, so
    all ranks make each call.

    Attributes:
        leaves: Whether each class has exits.
        least_costs: For each class, the least running cost in the empty venue.
        longest_walks: For each, its greatest cost to an exit with all doors open, in seconds.
    """

    def __init__(self, scenario: Scenario, domain: Domain, timeline: Timeline, classes: Classes):
        self.scenario, self.timeline, self.classes = scenario, timeline, classes
        self._domain = domain
        self.names, self.populations = (
            list(scenario.populations),
            list(scenario.populations.values()),
        )
        self._density_names = [density_name(name) for name in self.names]
        self.leaves = self.by_class(bool(population.exits) for population in self.populations)
        openings = domain.venue.then(lambda venue: CutMesh(scenario, venue))
        sampled = np.linspace(0, timeline.horizon or _SAMPLED_UNTIL, 61).tolist()
        self.fields = [
            Coefficients(domain, scenario, name, speeds, sampled)
            for name, speeds in zip(self.names, classes.speeds, strict=True)
        ]
        self.pace_changes = any(one.pace_changes for one in self.fields)
        self.minds_crowd = any(one.minds_crowd for one in self.fields)
        self.cost_changes = any(one.cost_changes for one in self.fields)
        times = [*(sampled if self.pace_changes else [0.0]), *timeline.stops]
        self.graph = element_matrices(domain).then(lambda both: Graph(openings.value, *both))
        self.whole = whole = self.graph.then(
            lambda graph: Problem(graph, timeline, classes, self.fields, times)
        )
        facts = attrgetter(
            "step", "jam", "head_counts", "noise_lengths", "top_speeds", "graph.size"
        )
        self.step, self.jam, self.head_counts, self.noise_lengths, self.top_speeds, self.size = (
            whole.ask(facts)
        )
        self._share(self.graph.then(lambda graph: partition_nodes(graph.points, domain.comm.size)))

        empty = self.part.whole(self.empty_costs)
        self.least_costs = empty.ask(lambda costs: costs.min(axis=1).astype(float))
        self.routes = whole.then(lambda problem: WaysOut(problem, empty.value))
        longest = self.routes.ask(methodcaller("longest", frozenset()))
        self.longest_walks = longest / np.where(self.leaves, self.least_costs, 1)
        given = (
            self.by_class(population.discount for population in self.populations) * ~classes.waiting
        )
        self.discounts = np.minimum(given, _MOST_DISCOUNTING / (self.longest_walks + 1))

    def with_classes(self, classes: Classes) -> "Evacuation":
        """Return the same scenario on the same mesh, with other classes."""
        return Evacuation(self.scenario, self._domain, self.timeline, classes)

    def by_class(self, values: Iterable[Any]) -> np.ndarray:
        """Return for each class the value of its population."""
        return np.array(list(values))[self.classes.population]

    def shared_as(self, owners: OnRoot[np.ndarray]) -> "Evacuation":
        """Return the same evacuation on another partition; `owners` has the rank of each node."""
        other = copy(self)
        other._share(owners)
        return other

    def _share(self, owners: OnRoot[np.ndarray]) -> None:
        self.part = Part(self.graph, owners, self.whole.then(_nonuniform))
        self.terms, self.link_weights = lru_cache(4)(self._terms), lru_cache(2048)(self._weights)
        links = self.take_edges(_link_numbers)
        #: The slots of this rank's links, and which links they are.
        self.link_slots = np.flatnonzero(links)
        self.links = links[self.link_slots] - 1
        self._costs = [
            {key: NodalTerm(term, self.graph, self.part) for key, term in one.costs.items()}
            for one in self.fields
        ]
        self.switches = lru_cache(4)(self._switches)
        self.exit_costs = self.whole.ask(attrgetter("knowledge.exit_costs"))[:, self.links]
        nobody = np.zeros((len(self.classes), self.part.size))
        empty = self._named(nobody)
        least = [
            self.part.whole(own["effort"](0.0, one))
            for own, one in zip(self._costs, empty, strict=True)
        ]
        self._time_costs = np.array([one.ask(np.min) for one in least]) * self.top_speeds**2
        self.empty_costs = np.zeros(nobody.shape, np.float32)
        self.empty_costs = self.costs(0.0, nobody, everybody=True)

    def take(self, values: Callable[[Problem], np.ndarray], spare: float = 0.0) -> np.ndarray:
        """Return this rank's part of an array by node, which only rank 0 makes."""
        return self.part.take(self.whole.then(values), spare)

    def take_edges(self, values: Callable[[Problem], np.ndarray]) -> np.ndarray:
        """Return this rank's part, by slot, of an array by edge, which only rank 0 makes."""
        return self.part.take_edges(self.whole.then(values))

    @property
    def changes_in_time(self) -> bool:
        """Whether the doors, paces or costs vary, or there is a terminal cost."""
        costs = self.cost_changes or any(
            population.terminal_cost is not None for population in self.populations
        )
        return bool(self.timeline.moves or self.timeline.stops) or self.pace_changes or costs

    def pace_time(self, step: int) -> float:
        """Return a time at which the paces are those of a macro step."""
        time = self.timeline.middle(step)
        since = max((stop for stop in self.timeline.stops if stop <= time), default=0.0)
        return time if self.pace_changes else since

    def costs(self, time: float, densities: np.ndarray, everybody: bool = False) -> np.ndarray:
        """Return the running cost c by class and node, for `densities` of the same shape.

        Those without exits do not pay for time itself, since they stay in any case.
        """
        costs = self.empty_costs.copy()
        for k, named in enumerate(self._named(densities)):
            if everybody or self.fields[k].cost_changes:
                terms = [self._costs[k][key](time, named) for key in _TERMS]
                time_cost = terms[0] * self.top_speeds[k] ** 2 * bool(self.populations[k].exits)
                own = law.cost(time_cost, terms[1], named["m"], terms[2]).astype(np.float32)
                if self.populations[k].exits:
                    self._hold_above_zero(k, own)
                costs[self.classes.population == k] = own
        return costs

    def terminal_cost(self, k: int, densities: np.ndarray) -> np.ndarray:
        """Return the cost at the horizon by node, of a class that has one."""
        population = self.classes[k].population
        term = self._costs[population]["terminal_cost"]
        return term(self.timeline.horizon or 0.0, self._named(densities)[population])

    def _named(self, densities: np.ndarray) -> list[dict[str, np.ndarray]]:
        """Return the densities that each population's expressions see, from those by class."""
        densities = self.classes.merge(densities)
        named = dict(zip(self._density_names, densities, strict=True))
        return [named | {"m": own} for own in densities]

    def _hold_above_zero(self, population: int, costs: np.ndarray) -> None:
        least, real = _LEAST_COST * self._time_costs[population], costs[: len(self.part.nodes)]
        if self.part.comm.allreduce(int(real.min() < least)):
            log.warning(
                f"{self.fields[population].key} would be paid to stay somewhere, so its costs are "
                f"held there at {_LEAST_COST:.0%} of a second's; rewards need a game, which has no "
                "capacity"
            )
            np.maximum(real, least, out=real)

    def _terms(self, time: float) -> dict[str, np.ndarray]:
        """Return the kernel's arrays that the paces set."""
        terms, part = self.whole.then(methodcaller("terms", time)), self.part
        return {
            name: (part.take_edges if name in _BY_EDGE else part.take)(
                terms.then(itemgetter(name)), 1.0
            ).astype(np.float32)
            for name in terms.ask(list)
        }

    def _weights(self, shut: Shut) -> np.ndarray:
        """Return the weights in `link_slots` for each class."""
        weights = self.whole.ask(
            lambda whole: [whole.weights.of_links(own) for own in whole.knowledge.open_links(shut)]
        )
        return np.array(weights, np.float32)[:, self.links]

    def _switches(self, phase: int) -> tuple[np.ndarray, np.ndarray]:
        """Return this rank's part of `WaysOut.switches`."""
        found = self.routes.then(methodcaller("switches", phase))
        pairs = found.ask(itemgetter(0))
        if not len(pairs):
            return pairs, np.zeros((0, self.part.size), bool)
        return pairs, self.part.take(found.then(itemgetter(1)))


_TERMS = ("effort", "aversion", "running_cost")


def _link_numbers(problem: Problem) -> np.ndarray:
    numbers = np.zeros(len(problem.graph.tail), int)
    numbers[problem.graph.of_link] = 1 + np.arange(len(problem.graph.of_link))
    return numbers


def _nonuniform(problem: Problem) -> np.ndarray:
    """Return whether each node has an edge whose coefficients are not simply the node's."""
    graph, terms = problem.graph, problem.terms(0.0)
    differ = graph.is_link.copy()
    for own, node in (("edge_speed", "walking_speed"), ("edge_capacity", "capacity")):
        differ |= (terms[own] != terms[node][:, graph.tail]).any(axis=0)
    return graph.at_tails(differ) > 0
