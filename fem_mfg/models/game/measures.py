"""Scalar functionals of a solution, in a form that the adjoint can differentiate."""

import inspect
from collections.abc import Callable, Iterator
from functools import partial, reduce
from itertools import chain
from typing import Any, Protocol

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.transformer import strip_variables

from fem_mfg.discrete.bdf import DEPTH
from fem_mfg.discrete.lowlevel import Assembled, put, scalar
from fem_mfg.discrete.tracing import user_term
from fem_mfg.equations.scheme import Expr
from fem_mfg.errors import InputError
from fem_mfg.models.game.game import Game, Player
from fem_mfg.models.game.system import System
from fem_mfg.results.arrivals import people_to_come
from fem_mfg.results.counts import Counts, summarise
from fem_mfg.scenario.base import hint
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.expressions import density_name
from fem_mfg.scenario.keys import split_key
from fem_mfg.solvers.spacetime import DENSITY, VALUE
from fem_mfg.venue.mesh import VenueMesh

Measure = str | Callable[..., Any]

#: The figures that leave out the populations without exits, if another has some.
_OF_LEAVING = "mean_exit_time", "exit_times", "clearance_time", "exit_flow"
#: The figures of a population, or of `total`, that have a derivative.
FIGURES = ("cost", "people_start", "people_end", "entered", "exited", "regions", *_OF_LEAVING)
# The columns of a tally; those of the exits follow.
_PEOPLE, _REGION, _ENTERED, _COST, _EXITS = range(5)


class Objective(Protocol):
    """A measure of one state of a system."""

    #: One stage's term of a sum with the measure's derivative, valid after `load` and `weigh`.
    integrand: Expr

    def value(self) -> float: ...

    def weigh(self, stage: int) -> None:
        """Set the coefficients of the integrand to those of a stage."""


def objective(scenario: Scenario, system: System, state: np.ndarray, measure: Measure) -> Objective:
    """Return the objective for a key of the summary, or for a user's function."""
    if isinstance(measure, str):
        return SummaryFigure(scenario, system, state, measure)
    return Integral(system, state, measure)


def why_no_derivative(scenario: Scenario, measure: Measure) -> str | None:
    """Return the reason that a measure has no gradient, or None if it has one."""
    if not isinstance(measure, str):
        return None
    if scenario.steady:
        return "a steady state has the gradient only of a function, such as `lambda m: m`"
    names, figure = _parts(measure)
    if not figure or figure[0] not in FIGURES or not set(names or ()) <= set(scenario.populations):
        return (
            f"{measure!r} has no gradient; under `total` or `populations.NAME`, these have: "
            + ", ".join(FIGURES)
        )
    return None


def _parts(key: str) -> tuple[list[str] | None, list[str]]:
    """Return the populations that a summary key names, or None for all, and the rest of the key."""
    head, *rest = split_key(key)
    if head == "populations":
        return rest[:1], rest[1:]
    return None, rest if head == "total" else []


class Integral:
    """A user's function, integrated over place and time, or over place in a steady state."""

    def __init__(self, system: System, state: np.ndarray, function: Callable[..., Any]):
        self._system, self._state, game = system, state, system.sweeps.forms.game
        makers = dict(_variables(system))
        parameters = inspect.signature(function).parameters
        names = [n for n, one in parameters.items() if n in makers or one.default is one.empty]
        for name in (name for name in names if name not in makers):
            raise InputError(f"cannot depend on {name!r} here; {hint(name, makers)}", "measure")
        symbols = {name: makers[name]() for name in names}
        fields = [name for name in names if name.partition("_")[0] in ("m", "u")]
        term = user_term(game.domain, function, symbols, "measure", differentiable=fields)
        self.integrand = term
        if not game.steady:
            self.integrand = ufl.conditional(game.clock.step > 0, game.clock.step * term, 0.0)
            self.integrand += game.clock.last * _at_the_end(game, term, symbols)
        self.integrand = strip_variables(self.integrand)

    def value(self) -> float:
        integral, total = Assembled(self.integrand * self._system.sweeps.forms.game.dx), 0.0
        for stage in range(len(self._state)):
            self._system.load(self._state, stage)
            total += integral.number()
        if not np.isfinite(total):
            raise InputError("has no finite value; note that m is 0 at an exit", "measure")
        return total

    def weigh(self, stage: int) -> None:
        """Do nothing, since the integrand depends on the stage only through the clock."""


def _at_the_end(game: Game, term: Expr, symbols: dict[str, Expr]) -> Expr:
    """Return the terminal costs, each weighted by the term's derivative by that `cost`."""
    paid = []
    for name, symbol in symbols.items():
        if name.partition("_")[0] == "cost":
            suffix = name.removeprefix("cost")
            player = next(p for p in game.players if suffix in ("", density_name(p.name)[1:]))
            if player.final_density is None:
                paid.append(expand_derivatives(ufl.diff(term, symbol)) * player.terminal_cost)
    return sum(paid)


def _variables(system: System) -> Iterator[tuple[str, Callable[[], Expr]]]:
    game = system.sweeps.forms.game
    place = ufl.SpatialCoordinate(game.domain.mesh) + fd.Constant(game.domain.origin)
    yield from {"x": lambda: place[0], "y": lambda: place[1]}.items()
    if not game.steady:
        yield "t", lambda: game.clock.time
    for player in game.players:
        own = _variables_of(player, game.steady)
        for suffix in [density_name(player.name)[1:], *[""] * (len(game.players) == 1)]:
            yield from ((name + suffix, maker) for name, maker in own.items())
    yield "m", lambda: sum(player.density for player in game.players)


def _variables_of(player: Player, steady: bool) -> dict[str, Callable[[], Expr]]:
    found = {
        "m": lambda: player.density,
        "u": lambda: player.value,
        "velocity": lambda: player.motion.velocity,
        "running_cost": lambda: player.given_running_cost,
        "cost": lambda: ufl.variable(
            player.motion.kinetic_cost + player.running_cost + player.leaving * player.exit_cost
        ),
    }
    if steady and not float(player.discount) and player.openings.outlet is None:
        del found["u"]  # the ergodic game leaves its level open
    return found


def _areas_in(region: str, venue: VenueMesh) -> np.ndarray:
    """Return each node's lumped mass within a region, with periodic twins joined."""
    return np.bincount(venue.twins, venue.node_areas_in(venue.regions[region]))


class SummaryFigure:
    """A figure of the summary, which is a function of a few sums over the floor at each time.

    The summary's own code gives the figure from those tallies, and finite differences give its
    derivatives.
    """

    def __init__(self, scenario: Scenario, system: System, state: np.ndarray, key: str):
        self._system, self._state, self._key = system, state, key
        game, (names, self._path) = system.sweeps.forms.game, _parts(key)
        self._players = game.players
        self._whose = [p for p, one in enumerate(game.players) if one.name in (names or [one.name])]
        leavers = [p for p in self._whose if game.players[p].openings.outlet is not None]
        if self._path[0] in _OF_LEAVING:
            self._whose = leavers or self._whose
        to_come = people_to_come(scenario)
        self._to_come = sum(sum(to_come[game.players[p].name].values()) for p in leavers)
        self._exits = list(
            {name: 0 for p in self._whose for name in game.players[p].openings.exit_shares()}
        )
        named = self._path[1:2] if self._path[0] == "regions" else ()
        self._regions = game.domain.venue.ask(lambda v: [n for n in named if n in v.regions])
        self._inside = np.zeros(len(system.areas))
        for region in self._regions:
            areas = game.domain.at_nodes(partial(_areas_in, region))
            self._inside = areas[: len(system.areas)] / system.areas
        self._tallies, self._slopes = self._tally(), np.empty(0)
        space = fd.VectorFunctionSpace(game.domain.mesh, "CG", 1, dim=4 * len(game.players))
        self._weights = fd.Function(space)
        terms = [(p.density, p.leaving * p.density, p.value, p.inflow) for p in game.players]
        self.integrand = ufl.dot(self._weights, ufl.as_vector([*chain(*terms)]))

    def _profiles(self, stage: int, p: int) -> np.ndarray:
        """Return the weights of a stage's tally, by column, node and field.

        The four fields are the density at the stage's end, and the stage's own κm, u and inflow.
        The cost of those who enter is the product of the last two, and is counted as a weight on u.
        """
        sweeps, player = self._system.sweeps, self._players[p]
        profiles = np.zeros((_EXITS + len(self._exits), len(self._inside), 4))
        profiles[_ENTERED, :, 3] = sweeps.setting.widths[stage]
        profiles[_PEOPLE, :, 0], profiles[_REGION, :, 0] = 1, self._inside
        if not stage:
            profiles[_COST, :, 2] = self._state[0, :, p, DENSITY]
        else:
            profiles[_COST, :, 2] = (
                self._discounted_weight(stage, p) * sweeps.forms.evaluators[p].inflow()
            )
        for name, share in player.openings.exit_shares().items():
            profiles[_EXITS + self._exits.index(name), :, 1] = sweeps.setting.widths[stage] * share
        return profiles

    def _discounted_weight(self, stage: int, p: int) -> float:
        """Return the present value at time 0 of a unit cost per second during the current stage."""
        return self._system.sweeps.discount_factors[stage, p] * scalar(
            self._players[p].discounted_step
        )

    def _tally(self) -> np.ndarray:
        sweeps, areas = self._system.sweeps, self._system.areas
        ends = sweeps.at_times(self._state)[..., DENSITY]
        tallies = np.zeros((len(ends), _EXITS + len(self._exits)))
        for stage, (unknowns, end) in enumerate(zip(self._state, ends, strict=False)):
            evaluated = sweeps.evaluate(stage, unknowns)
            for p in self._whose:
                leaving = evaluated[p].leaving * unknowns[:, p, DENSITY]
                inflow = sweeps.forms.evaluators[p].inflow()
                fields = np.column_stack([end[:, p], leaving, unknowns[:, p, VALUE], inflow])
                tallies[stage] += np.tensordot(self._profiles(stage, p), areas[:, None] * fields)
        return self._system.comm.allreduce(tallies)

    def _figure(self, tallies: np.ndarray) -> float:
        times, sums = self._system.setting.grid.times, tallies.cumsum(0).T
        exited = dict(zip(self._exits, sums[_EXITS:], strict=True))
        region = dict.fromkeys(self._regions, tallies[:, _REGION])
        counts = Counts(times, tallies[:, _PEOPLE], sums[_ENTERED], exited, region)
        figures: Any = summarise(counts, to_come=self._to_come) | {"cost": sums[_COST, -1]}
        try:
            figure = reduce(lambda table, name: table[name], self._path, figures)
        except (KeyError, TypeError, IndexError):
            figure = {}
        if figure is None:
            raise InputError(f"{self._key!r} has no value here; raise time.horizon", "measure")
        if not isinstance(figure, float):
            raise InputError(f"{self._key!r} is no number in the summary; check it", "measure")
        return figure

    def value(self) -> float:
        return self._figure(self._tallies)

    def _slope(self, time: int) -> np.ndarray:
        """Return the figure's derivative by each column of one time's tally."""
        increment, slopes = 1e-7 * self._tallies[:, _PEOPLE].max(), np.zeros(self._tallies.shape[1])
        slopes[_COST] = self._path[0] == "cost"
        for column in () if slopes[_COST] else {*range(len(slopes))} - {_COST}:
            change = np.zeros_like(self._tallies)
            change[time, column] = increment
            more, less = (self._figure(self._tallies + sign * change) for sign in (1, -1))
            slopes[column] = (more - less) / (2 * increment)
        return slopes

    def weigh(self, stage: int) -> None:
        if not len(self._slopes):
            slopes = [self._slope(time) for time in range(len(self._tallies))]
            self._slopes = np.pad(slopes, [(0, DEPTH), (0, 0)])
        weights = np.zeros((len(self._inside), len(self._players), 4))
        for p in self._whose:
            weights[:, p, 1:] = np.tensordot(
                self._slopes[stage], self._profiles(stage, p)[..., 1:], 1
            )
            paid = self._discounted_weight(stage, p) * self._state[stage, :, p, VALUE]
            weights[:, p, 3] += self._slopes[stage, _COST] * paid
        # The stage's density has a part in its own end, and in those of the next stages.
        densities, parts = self._state[..., DENSITY], np.empty((DEPTH, *weights.shape[:2]))
        for k, time in enumerate(range(stage, min(stage + DEPTH, len(self._tallies)))):
            self._system.sweeps.reconstructions[DENSITY].end(densities, time, parts)
            slope = self._slopes[time, _PEOPLE] + self._slopes[time, _REGION] * self._inside
            weights[:, self._whose, 0] += slope[:, None] * parts[k][:, self._whose]
        if not stage:  # those who start pay the first value
            values = self._state[0, ..., VALUE]
            weights[:, self._whose, 0] += self._slopes[0, _COST] * values[:, self._whose]
        put(self._weights, weights.reshape(len(weights), -1))
