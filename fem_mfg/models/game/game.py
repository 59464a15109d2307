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
    domain, clock = game.domain, game.clock
    keys, fields = scenario.populations[name], _fields(domain, name, densities, clock)
    openings = Openings(domain, name, keys, scenario.doors)
    aversion = fields("aversion", keys.crowding)
    effort = fields("effort", keys.effort, 1.0, "positive")
    diffusion = fd.Constant(noise**2 / 2)
    leaving = 0 if openings.outlet is None else openings.outlet
    time_cost: Expr = 0

    if keys.walking_speed is not None:
        speed = fields("walking_speed", keys.walking_speed, None, "positive")
        if not isinstance(speed, fd.Constant):
            # A second costs the same on stairs as elsewhere, or people would seek them out.
            by_cell = fd.Function(fd.FunctionSpace(domain.mesh, "DG", 0)).interpolate(speed)
            effort = effort * (fd.Constant(domain.largest(owned(by_cell))) / speed) ** 2
        time_cost = equations.time_cost(effort, speed)

    running_cost = time_cost + equations.crowding(aversion, densities[name])
    running_cost += (given_running_cost := fields("running_cost", keys.running_cost))
    cost_to_exit = fd.Function(domain.space) if keys.evacuates and not scenario.steady else None
    default = 0.0 if cost_to_exit is None else cost_to_exit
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
        terminal_cost = costs.final_misfit(densities[name], *final_symbols)

    blending = game.blending
    if intruder := scenario.intruder:
        place = fields.symbols["x"], fields.symbols["y"]
        start, radius = fd.Constant(intruder.start), fd.Constant(intruder.radius)
        centre = start + clock.time * fd.Constant(intruder.velocity)
        pace = fd.Constant(math.hypot(*intruder.velocity))
        bulk = equations.crowding(aversion, keys.bulk_density or 1.0)
        height = costs.obstacle_cost(pace, radius, effort, diffusion, bulk)
        running_cost += height * costs.footprint(place, centre, radius)
        initial = initial * (1 - costs.footprint(place, start, radius))
        # The value soars at its edge, where nobody stays and only the monotone scheme is steady.
        blending = blending * (1 - costs.footprint(place, centre, 1.4 * radius, ramp=0.3))

    cell_edges = edges(domain.mesh, openings.permeability, drift)
    if keys.hamiltonian is None:
        hamiltonian = make_hamiltonian(cell_edges, effort, diffusion)
    else:
        slope = fd.Constant(0.0)
        formula = fields("hamiltonian", keys.hamiltonian, None, p=slope)
        hamiltonian = Isotropic(
            reweighted(cell_edges, domain.edge_shares), formula, slope, diffusion
        )

    first, count = 2 * list(densities).index(name), 2 * len(densities)
    value, density = (
        FieldWithLaplacian(game.unknowns[k], game.unknowns[count + k]) for k in (first, first + 1)
    )
    variation = game.unknowns[2 * count + first // 2]
    nodes = openings.kinds, openings.normal, openings.offset, openings.permeability
    return Player(
        clock=clock,
        density=densities[name],
        motion=Limited(hamiltonian, value, density, variation, blending, *nodes, drift),
        effort=effort,
        discount=fd.Constant(keys.discount),
        discounted_step=fd.Constant(1.0),
        time_cost=time_cost,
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
        cost_to_exit=cost_to_exit,
        given_running_cost=given_running_cost,
        source=source,
        final_density=final,
        final_symbols=final_symbols,
        nonlocal_terms=tuple(fields.calls.terms),
        interpolated=tuple(fields.interpolated),
    )
