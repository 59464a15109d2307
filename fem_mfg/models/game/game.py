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
from fem_mfg.discrete.lowlevel import owned
from fem_mfg.discrete.openings import Openings
from fem_mfg.discrete.placed import Placed
from fem_mfg.discrete.sources import Source
from fem_mfg.equations.isotropic import Isotropic
from fem_mfg.equations.limited import Field, Limited
from fem_mfg.equations.nonlocal_terms import NonlocalTerm
from fem_mfg.equations.quadratic import Quadratic
from fem_mfg.equations.scheme import Edge, Expr, Hamiltonian, edges, lumped, reweighted
from fem_mfg.models.crowd.choices import noises
from fem_mfg.models.game import equations, laws
from fem_mfg.models.game.equations import Clock, Crowd
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.expressions import density_name
from fem_mfg.scenario.fields import component

#: Makes a population's Hamiltonian from its edges, its effort μ and its diffusion ν.
Kinetics = Callable[[tuple[Edge, Edge], Expr, Expr], Hamiltonian]


@dataclass(frozen=True)
class Setting:
    """What a solve chooses.

    Args:
        grid: Its time steps.
        noise: A factor on all noise. More makes an easier game.
        sharpness: From 0, for the monotone scheme of first order, to 1 for that of second order.
        steady: Whether there is one stage with no end. The horizon is then only a scale of time.
        variational: Whether the discount gives up its exact weight, so that with no sharpness the
            two equations are each other's adjoint.
        slack: The ε by which a final density may be missed; see `planning.py`.
    """

    grid: TimeGrid
    noise: float = 1.0
    sharpness: float = 1.0
    steady: bool = False
    variational: bool = False
    slack: float = 0.3

    @property
    def widths(self) -> np.ndarray:
        """The length of each stage, in seconds."""
        return self.grid.times[-1:] if self.steady else self.grid.widths

    def discounted(self, width: float, discount: float) -> float:
        """The weight of a cost a second over a stage of this length."""
        if self.steady or self.variational or not discount:
            return width
        return -math.expm1(-discount * width) / discount


@dataclass(frozen=True)
class Player(Crowd):
    """A population's symbols, and what it takes to give them their values."""

    name: str
    noise: float  #: σ, in m/√s
    value_scale: float  #: μσ², a difference in cost that noise blurs
    diffusion: Expr  #: ν = σ²/2, in m²/s
    openings: Openings
    rest_of_walk: Expr  #: the cost of walking out, if that is the terminal cost's default
    charge: Expr  #: the part of the running cost that is the key `running_cost`
    source: Source | None
    final_density: Expr | None  #: m_T as it is given, in people/m²
    final_symbols: Expr | None  #: the arguments of `laws.final_misfit` after the first
    nonlocal_terms: tuple[NonlocalTerm, ...]
    placed: tuple[Placed, ...]


@dataclass(frozen=True)
class Game:
    """A scenario on a mesh, as UFL.

    The time, the noise and the densities are only symbols here. `Forms.at` gives them the values
    of a `Setting`, so that one game serves every stage of a solve, and compiles once.
    """

    domain: Domain
    clock: Clock
    players: tuple[Player, ...]
    unknowns: fd.Function  #: each population's u and m; the roughness of each; each u's variation
    sharpness: fd.Constant
    steady: bool = False

    @property
    def dx(self) -> Expr:
        return lumped(self.domain.mesh)


def build_game(
    domain: Domain, scenario: Scenario, horizon: float, kinetics: Kinetics = Quadratic
) -> Game:
    """The scenario's game; its fields are checked at times up to `horizon`."""
    clock = Clock(*(fd.Constant(value) for value in (horizon, 1.0, 0.0, 0.0, 0.0)))
    densities = {name: fd.Function(domain.space) for name in scenario.populations}
    unknowns = fd.Function(fd.VectorFunctionSpace(domain.mesh, "CG", 1, dim=5 * len(densities)))
    empty = Game(domain, clock, (), unknowns, fd.Constant(1.0), scenario.steady)
    players = (
        _player(empty, scenario, name, noise, densities, kinetics)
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
    kinetics: Kinetics,
) -> Player:
    domain, clock = game.domain, game.clock
    keys, fields = scenario.populations[name], _fields(domain, name, densities, clock)
    openings = Openings(domain, name, keys, scenario.doors)
    aversion = fields("aversion", keys.crowding)
    effort = fields("effort", keys.effort, 1.0, "positive")
    diffusion = fd.Constant(noise**2 / 2)
    leaving = 0 if openings.outlet is None else openings.outlet
    haste: Expr = 0

    if keys.walking_speed is not None:
        speed = fields("walking_speed", keys.walking_speed, None, "positive")
        if not isinstance(speed, fd.Constant):
            # A second costs the same on stairs as elsewhere, or people would seek them out.
            by_cell = fd.Function(fd.FunctionSpace(domain.mesh, "DG", 0)).interpolate(speed)
            effort = effort * (fd.Constant(domain.largest(owned(by_cell))) / speed) ** 2
        haste = equations.haste(effort, speed)

    running_cost = haste + equations.crowding(aversion, densities[name])
    running_cost += (charge := fields("running_cost", keys.running_cost))
    rest_of_walk = fd.Function(domain.space) if keys.evacuates and not scenario.steady else None
    default = 0.0 if rest_of_walk is None else rest_of_walk
    terminal_cost = fields("terminal_cost", keys.terminal_cost, default, t=clock.horizon)
    initial = initial_density(fields, keys)

    inflow = 0 if openings.source is None else openings.source
    source = drift = final = final_symbols = None
    if keys.source is not None:
        source = Source(fields, keys.source)
        inflow = inflow + source.rate  # `+=` would change the Function itself
    if keys.drift is not None:
        drift = ufl.as_vector([fields("drift", component(keys.drift, axis)) for axis in range(2)])
    if keys.final_density is not None:
        final = fields.integrated("final_density", keys.final_density)
        final_symbols = fd.Function(fd.VectorFunctionSpace(domain.mesh, "CG", 1, dim=4))
        terminal_cost = laws.final_misfit(densities[name], *final_symbols)

    sharpness = game.sharpness
    if intruder := scenario.intruder:
        place = fields.symbols["x"], fields.symbols["y"]
        start, radius = fd.Constant(intruder.start), fd.Constant(intruder.radius)
        centre = start + clock.time * fd.Constant(intruder.velocity)
        pace = fd.Constant(math.hypot(*intruder.velocity))
        bulk = equations.crowding(aversion, keys.bulk_density or 1.0)
        height = laws.obstacle_cost(pace, radius, effort, diffusion, bulk)
        running_cost += height * laws.footprint(place, centre, radius)
        initial = initial * (1 - laws.footprint(place, start, radius))
        # The value soars at its edge, where nobody stays and only the monotone scheme is steady.
        sharpness = sharpness * (1 - laws.footprint(place, centre, 1.4 * radius, ramp=0.3))

    ways = edges(domain.mesh, openings.passable, drift)
    if keys.hamiltonian is None:
        hamiltonian = kinetics(ways, effort, diffusion)
    else:
        slope = fd.Constant(0.0)
        law = fields("hamiltonian", keys.hamiltonian, None, p=slope)
        hamiltonian = Isotropic(reweighted(ways, domain.edge_shares), law, slope, diffusion)

    first, count = 2 * list(densities).index(name), 2 * len(densities)
    value, density = (Field(game.unknowns[k], game.unknowns[count + k]) for k in (first, first + 1))
    variation = game.unknowns[2 * count + first // 2]
    nodes = openings.kinds, openings.normal, openings.offset, openings.passable
    return Player(
        clock=clock,
        density=densities[name],
        motion=Limited(hamiltonian, value, density, variation, sharpness, *nodes, drift),
        effort=effort,
        discount=fd.Constant(keys.discount),
        discounted_step=fd.Constant(1.0),
        haste=haste,
        running_cost=running_cost,
        terminal_cost=terminal_cost,
        leaving=leaving,
        exit_cost=0 if openings.exit_cost is None else openings.exit_cost,
        inflow=inflow,
        initial_density=initial,
        name=name,
        noise=noise,
        value_scale=noise**2 * (keys.effort if isinstance(keys.effort, float) else 1.0),
        diffusion=diffusion,
        openings=openings,
        rest_of_walk=rest_of_walk,
        charge=charge,
        source=source,
        final_density=final,
        final_symbols=final_symbols,
        nonlocal_terms=tuple(fields.calls.terms),
        placed=tuple(fields.placed),
    )
