"""From a scenario to the symbols of `equations.py`, with every default and check on the way."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np
import ufl

from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.fields import EMPTY, Fields, initial_density
from fem_mfg.discrete.interpolated import InterpolatedField
from fem_mfg.discrete.lowlevel import owned
from fem_mfg.discrete.openings import Openings
from fem_mfg.discrete.sources import Source
from fem_mfg.equations.isotropic import Isotropic
from fem_mfg.equations.limited import FieldWithLaplacian, Limited
from fem_mfg.equations.nonlocal_terms import NonlocalTerm
from fem_mfg.equations.quadratic import Quadratic
from fem_mfg.equations.scheme import Edge, Expr, Hamiltonian, edges, lumped, reweighted
from fem_mfg.models.crowd.choices import noises
from fem_mfg.models.game import costs, equations
from fem_mfg.models.game.equations import Clock, PopulationSymbols
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.expressions import density_name
from fem_mfg.scenario.fields import component
from fem_mfg.scenario.population import Population

#: Returns a population's discrete Hamiltonian, from its edges, its effort μ and its diffusion ν.
HamiltonianFactory = Callable[[tuple[Edge, Edge], Expr, Expr], Hamiltonian]


@dataclass(frozen=True)
class Setting:
    """The parameters that vary between the solves of one game.

    Args:
        grid: The time grid.
        noise: A factor on all noise. A game with more noise is easier to solve.
        blending: From 0, for the monotone scheme of first order, to 1 for that of second order.
        steady: Whether the game is stationary, with one stage. The horizon is then a time scale.
        variational: Whether a step has the weight Δt despite a discount, so that at blending 0 the
            two equations are each other's adjoint.
        slack: The parameter ε that relaxes a final density; see `planning.py`.
    """

    grid: TimeGrid
    noise: float = 1.0
    blending: float = 1.0
    steady: bool = False
    variational: bool = False
    slack: float = 0.3

    @property
    def widths(self) -> np.ndarray:
        """Return the length of each stage, in seconds."""
        return self.grid.times[-1:] if self.steady else self.grid.widths

    def discounted(self, width: float, discount: float) -> float:
        """Return the discounted length of a stage, (1 − e^(−γΔt))/γ, in seconds."""
        if self.steady or self.variational or not discount:
            return width
        return -math.expm1(-discount * width) / discount


@dataclass(frozen=True)
class Player(PopulationSymbols):
    """A population's symbols, with the objects that give them their values."""

    name: str
    noise: float  #: σ, in m/√s
    value_scale: float  #: μσ², the scale of the value; μ counts as 1 unless it is a number
    diffusion: Expr  #: ν = σ²/2, in m²/s
    openings: Openings
    cost_to_exit: Expr  #: the cost of walking out, if that is the terminal cost's default
    given_running_cost: Expr  #: the part of the running cost that is the key `running_cost`
    source: Source | None
    final_density: Expr | None  #: m_T as it is given, in people/m²
    final_symbols: Expr | None  #: the arguments of `laws.final_misfit` after the first
    nonlocal_terms: tuple[NonlocalTerm, ...]
    interpolated: tuple[InterpolatedField, ...]


@dataclass(frozen=True)
class Game:
    """A scenario on a mesh, as UFL.

    The time, the noise and the densities are only symbols here. `Forms.at` gives them the values
    of a `Setting`, so that one game serves every stage of a solve, and compiles once.
    """

    domain: Domain
    clock: Clock
    players: tuple[Player, ...]
    unknowns: fd.Function  #: each population's u and m; their Laplacians; each u's variation
    blending: fd.Constant
    steady: bool = False

    @property
    def dx(self) -> Expr:
        return lumped(self.domain.mesh)


def build_game(
    domain: Domain,
    scenario: Scenario,
    horizon: float,
    make_hamiltonian: HamiltonianFactory = Quadratic,
) -> Game:
    """Return the scenario's game on a domain. Its fields are checked at times up to `horizon`."""
    clock = Clock(*(fd.Constant(value) for value in (horizon, 1.0, 0.0, 0.0, 0.0)))
    densities = {name: fd.Function(domain.space) for name in scenario.populations}
    unknowns = fd.Function(fd.VectorFunctionSpace(domain.mesh, "CG", 1, dim=5 * len(densities)))
    empty = Game(domain, clock, (), unknowns, fd.Constant(1.0), scenario.steady)
    players = (
        _player(empty, scenario, name, noise, densities, make_hamiltonian)
        for name, noise in domain.venue.ask(lambda venue: noises(scenario, venue)).items()
    )
    return replace(empty, players=tuple(players))


def _fields(domain: Domain, name: str, densities: Mapping[str, Expr], clock: Clock) -> Fields:
    seen = {density_name(other): m + EMPTY for other, m in densities.items()}
    seen["m"] = seen[density_name(name)]
    horizon = float(clock.horizon)
    trials = [{"t": t, **dict.fromkeys(seen, m)} for t, m in ((horizon, EMPTY), (horizon / 2, 0.5))]
    return Fields(domain, f"populations.{name}", {"t": clock.time, **seen}, trials)


def _player(
    game: Game,
    scenario: Scenario,
    name: str,
    noise: float,
    densities: Mapping[str, Expr],
    make_hamiltonian: HamiltonianFactory,
) -> Player:
    """Return one population's symbols. Each helper below turns some of its keys into UFL."""
    clock, density, keys = game.clock, densities[name], scenario.populations[name]
    fields = _fields(game.domain, name, densities, clock)
    openings = Openings(game.domain, name, keys, scenario.doors)
    aversion = fields("aversion", keys.crowding)
    effort = fields("effort", keys.effort, 1.0, "positive")
    diffusion = fd.Constant(noise**2 / 2)
    effort, time_cost = _at_walking_speed(fields, keys, effort)
    terms = _running_costs(fields, keys, density, aversion, time_cost)

    walks_out = keys.evacuates and not scenario.steady
    cost_to_exit = fd.Function(game.domain.space) if walks_out else None
    default = 0.0 if cost_to_exit is None else cost_to_exit
    terminal_cost = fields("terminal_cost", keys.terminal_cost, default, t=clock.horizon)
    initial = initial_density(fields, keys)
    inflow, source = _inflow(fields, keys, openings)
    drift = _drift(fields, keys)

    final = final_symbols = None
    if keys.final_density is not None:
        final = fields.integrated("final_density", keys.final_density)
        final_symbols = fd.Function(fd.VectorFunctionSpace(game.domain.mesh, "CG", 1, dim=4))
        terminal_cost = costs.final_misfit(density, *final_symbols)

    blending = game.blending
    if scenario.intruder:
        bulk = equations.crowding(aversion, keys.bulk_density or 1.0)
        terms["intruder"], vacated, nearby = _intruder(fields, scenario, effort, diffusion, bulk)
        # The value is steep at its edge, where only the monotone scheme is stable.
        initial, blending = initial * (1 - vacated), blending * (1 - nearby)

    cell_edges = edges(game.domain.mesh, openings.permeability, drift)
    if keys.hamiltonian is None:
        hamiltonian = make_hamiltonian(cell_edges, effort, diffusion)
    else:
        hamiltonian = _given_hamiltonian(fields, keys, cell_edges, diffusion)
    unknowns = _unknowns(game, list(densities).index(name))
    nodes = openings.kinds, openings.normal, openings.offset, openings.permeability
    return Player(
        clock=clock,
        density=density,
        motion=Limited(hamiltonian, *unknowns, blending, *nodes, drift),
        effort=effort,
        discount=fd.Constant(keys.discount),
        discounted_step=fd.Constant(1.0),
        time_cost=time_cost,
        running_cost=sum(terms.values()),
        terminal_cost=terminal_cost,
        leaving=0 if openings.outlet is None else openings.outlet,
        exit_cost=0 if openings.exit_cost is None else openings.exit_cost,
        inflow=inflow,
        initial_density=initial,
        name=name,
        noise=noise,
        value_scale=noise**2 * (keys.effort if isinstance(keys.effort, float) else 1.0),
        diffusion=diffusion,
        openings=openings,
        cost_to_exit=cost_to_exit,
        given_running_cost=terms["running_cost"],
        source=source,
        final_density=final,
        final_symbols=final_symbols,
        nonlocal_terms=tuple(fields.calls.terms),
        interpolated=tuple(fields.interpolated),
    )


def _running_costs(
    fields: Fields, keys: Population, density: Expr, aversion: Expr, time_cost: Expr
) -> dict[str, Expr]:
    """Return the terms of the running cost c, in cost per second, by the key that gives each.

    A new cost is one more entry. `fields(key, value)` turns any field into UFL, and the Jacobian,
    the adjoint, the energy and the planner's toll are derived from the sum.
    """
    return {
        "walking_speed": time_cost,
        "aversion": equations.crowding(aversion, density),
        "running_cost": fields("running_cost", keys.running_cost),
    }


def _at_walking_speed(fields: Fields, keys: Population, effort: Expr) -> tuple[Expr, Expr]:
    """Return the effort and the cost of time at which a lone walker has the `walking_speed`."""
    if keys.walking_speed is None:
        return effort, 0
    domain, speed = fields.domain, fields("walking_speed", keys.walking_speed, None, "positive")
    if not isinstance(speed, fd.Constant):
        # A second costs the same on stairs as elsewhere, or people would seek them out.
        by_cell = fd.Function(fd.FunctionSpace(domain.mesh, "DG", 0)).interpolate(speed)
        effort = effort * (fd.Constant(domain.largest(owned(by_cell))) / speed) ** 2
    return effort, equations.time_cost(effort, speed)


def _inflow(fields: Fields, keys: Population, openings: Openings) -> tuple[Expr, Source | None]:
    """Return the `inflow` plus the `source` in people/(m² s), and the latter if there is one."""
    inflow = 0 if openings.source is None else openings.source
    if keys.source is None:
        return inflow, None
    source = Source(fields, keys.source)
    return inflow + source.rate, source


def _drift(fields: Fields, keys: Population) -> Expr | None:
    if keys.drift is None:
        return None
    return ufl.as_vector([fields("drift", component(keys.drift, axis)) for axis in range(2)])


def _intruder(
    fields: Fields, scenario: Scenario, effort: Expr, diffusion: Expr, crowding: Expr
) -> tuple[Expr, Expr, Expr]:
    """Return the intruder's running cost, its initial footprint, and a wider, moving footprint."""
    intruder, place = scenario.intruder, (fields.symbols["x"], fields.symbols["y"])
    assert intruder is not None
    start, radius = fd.Constant(intruder.start), fd.Constant(intruder.radius)
    centre = start + fields.symbols["t"] * fd.Constant(intruder.velocity)
    speed = fd.Constant(math.hypot(*intruder.velocity))
    height = costs.obstacle_cost(speed, radius, effort, diffusion, crowding)
    return (
        height * costs.footprint(place, centre, radius),
        costs.footprint(place, start, radius),
        costs.footprint(place, centre, 1.4 * radius, ramp=0.3),
    )


def _given_hamiltonian(
    fields: Fields, keys: Population, cell_edges: tuple[Edge, Edge], diffusion: Expr
) -> Hamiltonian:
    slope = fd.Constant(0.0)
    formula = fields("hamiltonian", keys.hamiltonian, None, p=slope)
    return Isotropic(reweighted(cell_edges, fields.domain.edge_shares), formula, slope, diffusion)


def _unknowns(game: Game, index: int) -> tuple[FieldWithLaplacian, FieldWithLaplacian, Expr]:
    """Return one population's value, its density and its value's variation, from the game's."""
    every, count = game.unknowns, 2 * len(game.unknowns) // 5
    value, density = (
        FieldWithLaplacian(every[k], every[count + k]) for k in (2 * index, 2 * index + 1)
    )
    return value, density, every[2 * count + index]
