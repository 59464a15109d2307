"""From a scenario to the mesh of its venue."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.errors import InputError
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.venue import Venue
from fem_mfg.venue import builtin, limits
from fem_mfg.venue.checks import check_scenario
from fem_mfg.venue.grading import Grading, nodes_in
from fem_mfg.venue.intruder_sizes import intruder_grading
from fem_mfg.venue.mesh import VenueMesh, rim
from fem_mfg.venue.mesher import triangulate
from fem_mfg.venue.network import network
from fem_mfg.venue.plan import Plan, extent, parts
from fem_mfg.venue.repair import repaired
from fem_mfg.venue.sizes import default_grading
from fem_mfg.venue.snapping import snapped
from fem_mfg.venue.wkt import read_area, read_line

_log = logging.getLogger("fem_mfg")


def mesh_venue(scenario: Any, scale: float = 1.0) -> VenueMesh:
    """Mesh the venue of a scenario, or a bare Venue, and check that the two agree.

    `scale` multiplies every edge length; a mesh file is subdivided below 1, and kept above.
    """
    venue, scenario = (
        (scenario, None) if isinstance(scenario, Venue) else (scenario.venue, scenario)
    )
    try:
        mesh = _mesh(venue, scenario, scale)
        check_scenario(scenario, mesh)
    except InputError as error:
        file = error.file or getattr(scenario, "source", None) or venue.file
        raise InputError(error.message, error.key, file) from None
    return mesh


def _mesh(venue: Venue, scenario: Any, scale: float) -> VenueMesh:
    regions = _typed(venue.regions, read_area, "regions")
    lines = _typed(venue.lines, read_line, "lines")

    def named(plan: Plan) -> Plan:
        return snapped(replace(plan, regions=plan.regions | regions, lines=plan.lines | lines))

    if venue.builtin:
        plan = named(_built_in(venue, scenario, None))
        grading = _grading(plan, venue, scenario, scale)
        return _mesh_plan(named(_built_in(venue, scenario, grading)), grading)
    plan = named(Plan(read_area(venue.plan or "")).simplified())
    return _mesh_plan(plan, _grading(plan, venue, scenario, scale))


def _typed(texts: Mapping[str, str], read: Callable[[str], Geometry], key: str) -> dict[str, Any]:
    shapes = {}
    for name, text in texts.items():
        try:
            shapes[name] = read(text)
        except InputError as error:
            raise InputError(error.message, join_key(["venue", key, name])) from None
    return shapes


def _built_in(venue: Venue, scenario: Any, grading: Grading | None) -> Plan:
    """Curves are drawn twice: finely to choose the grading, and then to suit it."""
    if venue.builtin == "cylinder":
        passing = getattr(scenario, "intruder", None) and getattr(scenario, "time", None)
        return builtin.cylinder(venue, grading, hollow=not passing)
    if venue.builtin == "room":
        return builtin.room(venue, grading)
    return (
        builtin.rectangle(venue) if venue.builtin == "rectangle" else builtin.metro_platform(venue)
    )


def _grading(plan: Plan, venue: Venue, scenario: Any, scale: float) -> Grading:
    holes = [shapely.Polygon(ring) for part in parts(plan.walkable) for ring in part.interiors]
    if holes and getattr(scenario, "permanent", False):
        grading = intruder_grading(shapely.union_all(holes), plan.walkable, scenario)
    else:
        grading = Grading(venue.size) if venue.size else default_grading(plan, scenario)
    # Across fewer than three edges, two cells would share both ends once a seam is joined.
    periods = [np.ptp(plan.walkable.bounds[axis::2]) for axis in plan.periodic]
    largest = min([grading.largest, *(period / 3.5 / scale for period in periods)])
    size = largest * scale
    nodes = nodes_in(plan.walkable.area, size) + plan.walkable.length / size / 2
    limits.require_nodes(nodes)
    return replace(grading, largest=largest, scale=grading.scale * scale)


def _mesh_plan(plan: Plan, grading: Grading) -> VenueMesh:
    # Far from the origin, as in a survey, too few digits are left to find crossings with.
    origin = np.round(np.array(plan.walkable.bounds[:2]), -3)
    walls = shapely.get_coordinates(plan.walkable)
    grain = min(plan.grain, grading.at(walls).min() / 20)
    net = network(plan.transformed(shift=-origin), grain)
    for key, found in (("regions", net.regions), ("lines", net.lines)):
        for name in (name for name in found if not len(found[name])):
            raise InputError(
                f"lies outside the walkable area, which runs {extent(plan.walkable)} in metres; "
                "check its coordinates",
                join_key(["venue", key, name]),
            )
    mesh = repaired(replace(triangulate(net, grading, plan.periodic, origin), notes=plan.notes))
    lost = plan.walkable.length - mesh.lengths(rim(mesh.cells)).sum()
    if lost > 100 * grain + 1e-4 * plan.walkable.length:
        _log.warning(
            "%.2g m of wall or slit under %.2g mm wide was left out; thicken any that is a wall",
            lost / 2,
            1000 * grain,
        )
    return mesh
