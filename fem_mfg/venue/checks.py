"""Check a scenario against the mesh of its venue, before anything is solved."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import shapely

from fem_mfg.errors import InputError, log, under
from fem_mfg.scenario.base import hint
from fem_mfg.scenario.criteria import check_criteria
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.fields import ELSEWHERE
from fem_mfg.scenario.given import GivenField
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.population import FIELDS, Population
from fem_mfg.scenario.reaction import by_region
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.given import at_nodes
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.partition import pieces
from fem_mfg.venue.plans.plan import extent


def check_scenario(scenario: Any, mesh: VenueMesh) -> None:
    """Refuse names that are missing or ambiguous, and people who could never reach an exit."""
    for name, train in getattr(scenario, "trains", {}).items():
        _require(mesh, train.doors, ("line",), "trains", name, "doors")
        _require(mesh, [train.platform], ("region",), "trains", name, "platform")
    for name, population in getattr(scenario, "populations", {}).items():
        if getattr(population, "journeys", None):
            ends = (*population.entrances, *population.exits)
            _require(mesh, ends, ("line", "region"), "populations", name, "journeys")
        _require(mesh, population.exits, ("line", "region"), "populations", name, "exits")
        if region := getattr(population, "region", None):
            _require(mesh, [region], ("region",), "populations", name, "region")
        for exit_name in population.exits:
            _check_exit(mesh, exit_name, join_key(["populations", name, "exits"]))
    if not isinstance(scenario, Scenario):
        return
    _require(mesh, scenario.doors, ("line",), "doors")
    for name, population in scenario.populations.items():
        _require(mesh, population.people or (), ("region",), "populations", name, "people")
        _require(mesh, population.inflow, ("line", "region"), "populations", name, "inflow")
        stairs = mesh.stairs if isinstance(mesh, BuildingMesh) else ()
        others = [way for way in population.knows if way not in (*population.exits, *stairs)]
        _require(mesh, others, ("line",), "populations", name, "knows")
        tables = {key: getattr(population, key) for key in FIELDS}
        for key, table in (tables | {"reaction_time": by_region(population.reaction_time)}).items():
            if isinstance(table, dict):
                listed = [region for region in table if region != ELSEWHERE]
                _require(mesh, listed, ("region",), "populations", name, key)
                with under(join_key(["populations", name, key])):
                    pieces(mesh, table, None)
        _check_reaction_times(mesh, name, population)
        if population.exits:
            _check_way_out(mesh, name, population)
    if scenario.intruder and scenario.intruder.radius:
        _check_intruder_fits(mesh, scenario.intruder.radius)
    parts = {"FLOOR": getattr(mesh, "floors", ()), "STAIR": getattr(mesh, "stairs", ())}
    check_criteria(scenario, {"REGION": mesh.regions, "LINE": mesh.lines, **parts})


def warn_of_cut_exits(
    exits: Collection[str], mesh: VenueMesh, drawn: Mapping[str, shapely.Geometry]
) -> None:
    """Warn of an exit that runs past the end of its wall, and so is narrower than drawn.

    A line across a passage may reach into its walls without a warning.
    """
    for name in (name for name in drawn if name in exits):
        edges, width = mesh.lines[name], drawn[name].length
        kept = mesh.lengths(edges).sum()
        if kept < 0.95 * width and mesh.on_boundary(edges).all():
            log.warning(
                f"{join_key(['venue', 'lines', name])} runs past the end of its wall, so this exit "
                f"is {kept:.3g} m wide and not {width:.3g} m; check its coordinates"
            )


def _require(mesh: VenueMesh, names: Iterable[str], kinds: tuple[str, ...], *key: str) -> None:
    """Refuse a name that is not of one of these kinds, which are "line" and "region"."""
    has = {"line": mesh.lines, "region": mesh.regions}
    known = dict.fromkeys(name for kind in kinds for name in has[kind])
    for name in (name for name in names if name not in known):
        lacks = f"the venue has no {' or '.join(kinds)} {name!r}"
        if others := [kind for kind in has if name in has[kind]]:
            lacks += f" (that is a {others[0]})"
        if not known:
            raise InputError(f"{lacks}; draw one under [venue.{kinds[0]}s]", join_key(key))
        nearest = hint(name, known)
        listing = ", ".join(list(known)[:20]) + ", ..." * (len(known) > 20)
        advice = f"; {nearest}" if nearest.endswith("?") else ""
        raise InputError(f"{lacks}; it has {listing}{advice}", join_key(key))


def _check_exit(mesh: VenueMesh, name: str, key: str) -> None:
    floors = mesh.floors if isinstance(mesh, BuildingMesh) else ()
    named = mesh.lines if name in mesh.lines else mesh.regions
    if len(owners := [f"{floor}.{name}" for floor in floors if f"{floor}.{name}" in named]) > 1:
        choices = " or ".join(f'"{home}"' for home in owners[:3])
        raise InputError(
            f"{name!r} is ambiguous, since it stands on {len(owners)} floors; list each that is a "
            f"way out as FLOOR.NAME, such as {choices}",
            key,
        )
    edges = mesh.edges_of(name)
    if not len(edges):
        raise InputError(f"{name!r} has no edge to walk in by; name a line or a smaller area", key)
    for seam in mesh.seams.values() if name in mesh.lines else ():
        if np.isin(edges, seam).all() and not mesh.on_boundary(edges).any():
            raise InputError(f"{name!r} is a periodic seam; take it out of venue.periodic", key)


def _check_way_out(mesh: VenueMesh, name: str, population: Population) -> None:
    """Refuse people who start in a connected component that has none of their exits."""
    with_exit = np.concatenate([mesh.pieces[mesh.nodes_of(way)] for way in population.exits])
    for key, nodes in _starts(mesh, population):
        for node in nodes[~np.isin(mesh.pieces[nodes], with_exit)][:1]:
            if isinstance(mesh, BuildingMesh):
                cause = "are shut in, for no stair or door leads from there to an exit; add one"
            else:
                part = extent(shapely.multipoints(mesh.points[mesh.pieces == mesh.pieces[node]]))
                cause = f"cannot reach an exit, because walls close off the part {part}; "
                cause += "give it an exit"
            message = f"people at {mesh.where(node)} {cause}, or put nobody there"
            raise InputError(message, join_key(["populations", name, key]))


def _check_reaction_times(mesh: VenueMesh, name: str, population: Population) -> None:
    """Refuse a table of reaction times that leaves out a place where people start."""
    table, occupied = by_region(population.reaction_time), np.zeros(len(mesh.cells), bool)
    for region, count in (population.people or {}).items():
        occupied[mesh.regions[region]] |= count > 0
    for cells, nodes in _given_people(mesh, population):
        occupied[cells] |= np.isin(mesh.cells[cells], nodes).all(axis=1)
    for _, delay, cells in pieces(mesh, table, None):
        for cell in cells[occupied[cells] & (delay is None)][:1]:
            owners = [region for region in population.people or () if cell in mesh.regions[region]]
            raise InputError(
                f"leaves out the people who start at {mesh.where(mesh.cells[cell, 0])}"
                f"{f' in {owners[0]!r}' if owners else ''}; add their region, or elsewhere",
                join_key(["populations", name, "reaction_time"]),
            )


def _starts(mesh: VenueMesh, population: Population) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each key that puts people in the venue, with the nodes where it does so."""
    for region, count in (population.people or {}).items():
        if count:
            yield "people", np.unique(mesh.cells[mesh.regions[region]])
    for entrance, rate in population.inflow.items():
        if rate != 0:
            yield "inflow", mesh.nodes_of(entrance)
    for _, nodes in _given_people(mesh, population):
        yield "initial_density", nodes


def _given_people(
    mesh: VenueMesh, population: Population
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the cells of each piece of a given density, and its nodes at which there are people."""
    density = population.initial_density or population.bulk_density or 0.0
    for _, formula, cells in pieces(mesh, density, 0.0):
        nodes = np.unique(mesh.cells[cells])
        if isinstance(formula, Expression):
            x, y = mesh.points[nodes].T
            values = np.broadcast_to(formula.evaluate({"x": x, "y": y}), x.shape)
        elif isinstance(formula, GivenField):
            values = np.nan_to_num(at_nodes(formula, mesh)[0, nodes])
        else:
            values = np.full(len(nodes), formula if isinstance(formula, float) else 0.0)
        # The far tail of a Gaussian does not count as people.
        yield cells, nodes[values > 1e-9 * values.max(initial=0)]


def _check_intruder_fits(mesh: VenueMesh, radius: float) -> None:
    width, height = np.ptp(mesh.points, axis=0)
    if 2 * radius >= max(width, height):
        raise InputError(
            f"the intruder is larger than the venue, which is {width:.3g} × {height:.3g} m; "
            "lower it, or enlarge the venue",
            "intruder.radius",
        )
