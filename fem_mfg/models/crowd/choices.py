"""The defaults that depend on the scenario: the noise, the horizon and the number of steps."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from fem_mfg.scenario.crowd import Population, Scenario
from fem_mfg.scenario.distributions import Distribution
from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.fields import Field, entries
from fem_mfg.scenario.given import GivenField
from fem_mfg.scenario.population import lists_of_functions
from fem_mfg.scenario.schedule import LOOKOUT, Inflow
from fem_mfg.venue.given import at_nodes
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.partition import pieces
from fem_mfg.venue.triangles import sides

#: m/√s, the default noise σ. It is a choice, and gives a deviation of about a metre after ten
#: seconds.
WALKING_NOISE = 0.3
#: The floor area, in m², up to which that default is not raised.
_SMALL = 250


def noises(scenario: Scenario, venue: VenueMesh) -> dict[str, float]:
    """Return each population's noise σ in m/√s.

    The default is up to 50% higher on a large floor, whose dense crowds are hard to solve with
    less.
    """
    # To two digits, so that every mesh of a venue gets the same.
    chosen = round(WALKING_NOISE * min(max(venue.cell_areas.sum() / _SMALL, 1) ** 0.25, 1.5), 2)
    return {
        name: population.sigma or float(chosen) for name, population in scenario.populations.items()
    }


def steps(scenario: Scenario, horizon: float) -> int:
    """Return the scenario's number of time steps, or else that with which refinement starts."""
    if scenario.steady:
        return 1
    if scenario.time and scenario.time.steps and not scenario.solver.accuracy:
        return scenario.time.steps
    # Exit times are read off the stored times, so they get more of them.
    leaving = any(population.exits for population in scenario.populations.values())
    count = min(max(50.0, horizon / 4), 150.0) if leaving else 20.0
    if (intruder := scenario.intruder) and intruder.radius:
        count = max(count, 3 * horizon * math.hypot(*intruder.velocity) / intruder.radius)
    return math.ceil(min(count, 400))


def ends_in_a_rush(scenario: Scenario) -> bool:
    """Return whether a terminal cost or density jumps, so that speeds blow up at the horizon."""
    costs = [
        end for c in scenario.populations.values() for end in (c.terminal_cost, c.final_density)
    ]
    return any(isinstance(c, dict) or (isinstance(c, Expression) and c.jumps()) for c in costs)


def events(scenario: Scenario, horizon: float) -> np.ndarray:
    """Return the times before the horizon at which a door moves, or an inflow or a field jumps."""
    found = [np.ravel(door.open) for door in scenario.doors.values()]
    for name, population in scenario.populations.items():
        for place, rate in population.inflow.items():
            found.append(Inflow(rate, horizon, f"populations.{name}.inflow.{place}").jumps)
        for entry in entries((population.source, population.drift)):
            for switch in entry.comparisons_of("t") if isinstance(entry, Expression) else ():
                found.append(Inflow(switch, horizon, f"populations.{name}").jumps)
        for _, field in lists_of_functions(population):
            found.append(np.linspace(0, horizon, len(field.functions) + 1))
    times = np.unique(np.concatenate([[0.0], *found]).clip(0, horizon))
    apart = (np.diff(times, prepend=0) > 1e-6 * horizon) & (times < (1 - 1e-6) * horizon)
    return times[apart]


def rounded(seconds: float) -> float:
    """Return a time rounded up to two significant digits, of which the second is 0 or 5."""
    unit = 10 ** math.floor(math.log10(seconds)) / 2
    return unit * math.ceil(seconds / unit)


def horizon(scenario: Scenario, venue: VenueMesh) -> float:
    """Return the scenario's horizon in seconds, or else an estimate of its clearance time.

    A steady state needs only a scale of time, and gets about that of walking across the venue.
    """
    if scenario.steady:
        return rounded(float(np.hypot(*np.ptp(venue.points, axis=0))))
    if scenario.time and scenario.time.horizon:
        return scenario.time.horizon
    wait = max([0.0, *(start for door in scenario.doors.values() for start, _ in door.open)])
    walk = queue = 0.0
    for name, population in scenario.populations.items():
        people = sum((population.people or {}).values())
        people += on_cells(venue, population.initial_density, 0.0) @ venue.cell_areas
        for place, rate in population.inflow.items():
            key = f"populations.{name}.inflow.{place}"
            inflow = Inflow(rate, LOOKOUT, key)
            wait = max(wait, math.ceil(inflow.end() - 1e-9))
            people += float(inflow.by(np.array([LOOKOUT]))[0])
        if population.exits:
            walk = max(walk, longest_walk(venue, population))
            capacity = np.median(on_cells(venue, population.capacity, 1.3))
            queue += people / (capacity * venue.lengths(_exit_edges(venue, population)).sum())
    return rounded(wait + 1.5 * walk + 1.2 * queue + 2)


def on_cells(venue: VenueMesh, field: Field | None, typical: float) -> np.ndarray:
    """Return a field at the cells' centres at time 0, or `typical` where it is not positive."""
    values = np.full(len(venue.cells), typical)
    for _, entry, cells in pieces(venue, field, typical):
        if isinstance(entry, Expression):
            x, y = venue.points[venue.cells[cells]].mean(axis=1).T
            values[cells] = entry.evaluate({"x": x, "y": y, "t": 0.0})
        elif isinstance(entry, GivenField):
            values[cells] = at_nodes(entry, venue)[0, venue.cells[cells]].mean(axis=1)
        elif isinstance(entry, Distribution):
            values[cells] = entry.speeds().mean()
        elif isinstance(entry, float):
            values[cells] = entry
    return np.where(np.isfinite(values) & (values > 0), values, typical)


def _exit_edges(venue: VenueMesh, population: Population) -> np.ndarray:
    return np.vstack([venue.edges_of(name) for name in population.exits])


def longest_walk(venue: VenueMesh, population: Population) -> float:
    """Return the seconds of the longest free walk to an exit, along the mesh's edges."""
    edges = sides(venue.cells)
    seconds = venue.lengths(edges) / np.repeat(on_cells(venue, population.walking_speed, 1.34), 3)
    graph = sparse.csr_array((seconds, tuple(edges.T)), shape=(len(venue.points),) * 2)
    exits = np.unique(_exit_edges(venue, population))
    walks = dijkstra(graph, directed=False, indices=exits, min_only=True)
    return float(walks[np.isfinite(walks)].max(initial=0))
