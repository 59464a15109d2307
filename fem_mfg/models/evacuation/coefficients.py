"""A population's fields as UFL, and their values at the nodes of the mesh."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import firedrake as fd
import numpy as np

from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.fields import EMPTY, Fields, given_density
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.discrete.lowlevel import owned, put, put_local
from fem_mfg.equations.scheme import Expr
from fem_mfg.errors import InputError, log
from fem_mfg.models.evacuation import equations
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.expressions import density_name
from fem_mfg.scenario.fields import Field, variables
from fem_mfg.scenario.keys import join_key
from fem_mfg.venue.mesh import VenueMesh

#: The least share of a second's cost that other costs may leave.
_LEAST_COST = 0.01
#: People per m² in a usual queue.
_QUEUE = 4.0


@dataclass(frozen=True)
class Pace:
    """By node, the walking speed v in m/s and the capacity q in people a second and metre."""

    walking_speed: np.ndarray
    capacity: np.ndarray


@dataclass(frozen=True)
class Outset:
    """One population in the empty venue at the start."""

    cost: np.ndarray  #: of a second, by node
    aversion: np.ndarray  #: about how much more a second costs for each person per m²
    density: np.ndarray  #: at the cells' corners, in people per m², where no head counts are given
    capacity_by_side: np.ndarray  #: in the middle of each row of `sides(cells)`


class Coefficients:
    """What one population's keys come to at the venue's nodes. All ranks sample them for rank 0.

    `second` is the least that a second costs in the empty venue at the start.
    """

    def __init__(self, domain: Domain, scenario: Scenario, name: str, horizon: float):
        self.domain, self._key = domain, join_key(["populations", name])
        crowd, self._time = scenario.populations[name], fd.Constant(0.0)
        self._densities = [fd.Function(domain.space) for _ in scenario.populations]
        seen = {
            density_name(n): m + EMPTY
            for n, m in zip(scenario.populations, self._densities, strict=True)
        }
        seen["m"] = seen[density_name(name)]
        trials = [{"t": t, **dict.fromkeys(seen, m)} for t, m in ((0.0, EMPTY), (horizon / 2, 0.5))]
        fields = Fields(domain, self._key, {"t": self._time, **seen}, trials)

        self.pace_changes = "t" in _variables(crowd.walking_speed, crowd.capacity)
        self._speed = self._sampler(fields("walking_speed", crowd.walking_speed, None, "positive"))
        self._capacity = self._sampler(fields("capacity", crowd.capacity, None, "positive"))
        self._paces = lru_cache(4)(self._pace)

        terms = {
            "effort": crowd.effort,
            "aversion": crowd.crowding,
            "running_cost": crowd.running_cost,
        }
        uses = _variables(*terms.values())
        self.minds_crowd = crowd.crowding != 0 or any(word.startswith("m") for word in uses)
        self.cost_changes = self.minds_crowd or "t" in uses
        self._own = list(scenario.populations).index(name)
        self._fastest = self.pace(0.0).ask(lambda pace: float(pace.walking_speed.max()))
        self._terms = {
            key: self._sampler(fields(key, field, *((1.0, "positive") if key == "effort" else ())))
            for key, field in terms.items()
        }
        self._steady = {
            key: self._term(key, 0.0)
            for key, field in terms.items()
            if _variables(field) <= {"x", "y"}
        }
        self._haste = self._term("effort", 0.0).ask(lambda effort: effort.min()) * self._fastest**2
        shape = len(self._densities), domain.size
        empty = self.cost(0.0, OnRoot(lambda: np.zeros(shape)))
        queueing = self.cost(0.0, OnRoot(lambda: np.full(shape, _QUEUE / shape[0])))
        self.second = empty.ask(lambda costs: float(costs.min()))

        self._terminal = None
        if crowd.terminal_cost is not None:
            self._terminal = self._sampler(fields("terminal_cost", crowd.terminal_cost))
        initial = self._sampler(given_density(fields, crowd))()
        self.outset = self._capacity().then(
            lambda corners: Outset(
                empty.value,
                (queueing.value - empty.value).clip(min=0) / _QUEUE,
                initial.value,
                (corners + np.roll(corners, -1, axis=1)).ravel() / 2,
            )
        )

    def pace(self, time: float) -> OnRoot[Pace]:
        return self._paces(time if self.pace_changes else 0.0)

    def cost(self, time: float, densities: OnRoot[np.ndarray] | None) -> OnRoot[np.ndarray]:
        """What a second costs. Those who mind the crowd need all populations' densities."""
        if len(self._steady) < len(self._terms):
            self._see(time, densities)
        effort, aversion, running = (
            self._steady[key] if key in self._steady else self._term(key, time)
            for key in self._terms
        )

        def total() -> np.ndarray:
            own = 0.0 if densities is None else densities.value[self._own]
            costs = equations.cost(effort.value, self._fastest, aversion.value, own, running.value)
            if costs.min() < _LEAST_COST * self._haste:
                log.warning(
                    f"{self._key} would be paid to stay somewhere, so its costs are held there at "
                    f"{_LEAST_COST:.0%} of a second's; rewards need a game, which has no capacity"
                )
            return np.maximum(costs, _LEAST_COST * self._haste)

        return OnRoot(total)

    def terminal_cost(self, time: float, densities: OnRoot[np.ndarray]) -> OnRoot[np.ndarray]:
        """Of a population that has one."""
        assert self._terminal is not None
        self._see(time, densities)
        return self._terminal().then(
            lambda at: self._mean(self._checked(at, "terminal_cost", time))
        )

    def _term(self, key: str, time: float) -> OnRoot[np.ndarray]:
        return self._terms[key]().then(lambda at: self._mean(self._checked(at, key, time)))

    def _pace(self, time: float) -> OnRoot[Pace]:
        """A node takes as long to cross as its cells do, and carries no more than any of them."""
        put(self._time, time)
        speed, capacity = self._speed(), self._capacity()

        def at_nodes(venue: VenueMesh) -> Pace:
            speeds = self._checked(speed.value, "walking_speed", time, least=0.0)
            corners = self._checked(capacity.value, "capacity", time, least=0.0)
            np.minimum.at(capacities := np.full(len(venue.points), np.inf), venue.cells, corners)
            return Pace(_rounded(1 / self._mean(1 / speeds)), _rounded(capacities))

        return self.domain.venue.then(at_nodes)

    def _see(self, time: float, densities: OnRoot[np.ndarray] | None) -> None:
        put(self._time, time)
        if densities is not None:
            mine = self.domain.at_nodes(lambda _: densities.value.T)
            for function, values in zip(self._densities, mine.T, strict=True):
                put_local(function, values)

    def _mean(self, corners: np.ndarray) -> np.ndarray:
        venue = self.domain.venue.value
        weighted = (corners * venue.cell_areas[:, None] / 3).ravel()
        return _rounded(np.bincount(venue.cells.ravel(), weighted) / venue.node_areas)

    def _checked(
        self, corners: np.ndarray, key: str, time: float, least: float = -np.inf
    ) -> np.ndarray:
        venue, wrong = self.domain.venue.value, ~(np.isfinite(corners) & (corners > least))
        if wrong.any():
            where = venue.where(venue.cells[wrong][0])
            raise InputError(
                f"is {corners[wrong][0]:g} at {where} and t = {time:g}; make it finite"
                f"{' and positive' * (least == 0)} at all times and densities",
                f"{self._key}.{key}",
            )
        return corners

    def _sampler(self, term: Expr) -> Callable[[], OnRoot[np.ndarray]]:
        """Gives a term's present values at the corners of all the venue's cells."""
        domain = self.domain
        if isinstance(term, fd.Constant):
            return lambda: domain.venue.then(lambda venue: np.full(venue.cells.shape, float(term)))
        function = fd.Function(fd.FunctionSpace(domain.mesh, "DG", 1, variant="equispaced"))
        sampling = fd.interpolate(term, function.function_space())
        return lambda: domain.gather_corners(
            function, owned(fd.assemble(sampling, tensor=function))
        )


def _variables(*fields: Field | None) -> frozenset[str]:
    return frozenset().union(*map(variables, fields))


def _rounded(values: np.ndarray) -> np.ndarray:
    """To the kernel's precision, which also drops the last digits, in which ranks may differ."""
    return values.astype(np.float32).astype(float)
