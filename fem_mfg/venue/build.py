"""Mesh the venue of a scenario, from a plan, a built-in shape or the user's own mesh."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg import parallel
from fem_mfg.errors import InputError, log, under, within
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.parameters import Parameters
from fem_mfg.scenario.venue import IFC, Site, Venue
from fem_mfg.venue import limits
from fem_mfg.venue.checks import check_scenario, warn_of_cut_exits
from fem_mfg.venue.formats.files import PLANS, read_file
from fem_mfg.venue.formats.wkt import read_area, read_line, read_plan
from fem_mfg.venue.from_ifc import storey_plan
from fem_mfg.venue.given import file_mesh
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.meshing import remeshing
from fem_mfg.venue.meshing.cleaning import FileMesh
from fem_mfg.venue.meshing.grading import Grading, nodes_in
from fem_mfg.venue.meshing.mesher import triangulate
from fem_mfg.venue.meshing.repair import repaired
from fem_mfg.venue.meshing.resolution import Resolution
from fem_mfg.venue.meshing.size_field import SizeField
from fem_mfg.venue.meshing.sizes import grading_for
from fem_mfg.venue.plans import builtin
from fem_mfg.venue.plans.necks import doorways, find_necks
from fem_mfg.venue.plans.plan import Plan, extent, parts, place, segments
from fem_mfg.venue.plans.planar_graph import planar_graph
from fem_mfg.venue.plans.snapping import snapped
from fem_mfg.venue.requirements import exits_of, resolution_of, table_keys_of
from fem_mfg.venue.stacking import mesh_building
from fem_mfg.venue.triangles import rim

#: The fewest edges across a period. With under three, two cells would share both ends.
_ACROSS = 3.5
#: No line of a venue can have this name.
_UNNAMED = ""


def mesh_venue(scenario: Any, scale: float = 1.0) -> VenueMesh:
    """Return the mesh of a scenario's venue, or of a bare Venue, checked against the scenario.

    `scale` multiplies every edge length. A mesh file is subdivided if it is below 1, and is
    otherwise kept as it is.
    """
    bare = isinstance(scenario, Venue)
    venue, scenario = (scenario, None) if bare else (scenario.venue, scenario)
    resolution = resolution_of(scenario)
    mesh_floor = partial(_mesh_floor, resolution, exits_of(scenario), scale)
    with within(getattr(scenario, "source", None) or venue.file):
        if venue.is_building:
            names = table_keys_of(scenario)
            mesh: VenueMesh = mesh_building(venue, resolution.openings, names, mesh_floor)
        else:
            mesh = mesh_floor(venue, ())
        check_scenario(scenario, mesh)
    for name in venue._parameters.values:
        if name not in venue._parameters.used:
            log.warning(f"parameters.{name} changes nothing, for no key or file uses it")
    return mesh


def names_on(site: Site) -> list[str]:
    """Return the names of the regions and lines that one floor will have, without meshing it."""
    build = _Build(site, Resolution(), 1.0)
    source = build.built_in(None) if site.builtin else build.source()
    if isinstance(source, FileMesh):
        return [*site.regions, *site.lines, *source.mesh.regions, *source.mesh.lines, *source.loose]
    return [*site.regions, *site.lines, *source.regions, *source.lines]


def is_own_mesh(venue: Venue) -> bool:
    """Return whether the venue is the user's own mesh, and not a plan or a script to be meshed."""
    drawn = (*PLANS, *IFC, ".geo")
    return bool(venue.mesh or (venue.file and venue.file.suffix.lower() not in drawn))


def remeshed(scenario: Scenario, first: VenueMesh, sizes: SizeField) -> VenueMesh | None:
    """Return a mesh of these sizes within the walls of the scenario's `first` mesh.

    Return None if it would lose some of the walls. That happens to walls of no thickness, which a
    mesh file can have and a plan cannot.
    """
    limits.require_nodes(sizes.nodes)
    periods = [period for period in first.periods if period]
    grading = Grading(min([sizes.sizes.max(), *(p / _ACROSS for p in periods)]), field=sizes)
    if scenario.venue.builtin:  # whose curves are drawn anew
        build = _Build(scenario.venue, resolution_of(scenario), 1.0)
        return _mesh_plan(build.named(build.built_in(grading)), grading)
    mesh = _mesh_plan(replace(remeshing.plan_of(first), sketch=first.sketch), grading)
    walls = [one.lengths(one.boundary).sum() for one in (mesh, first)]
    return mesh if math.isclose(*walls, rel_tol=1e-5) else None


def _mesh_floor(
    resolution: Resolution, exits: set[str], scale: float, floor: Site, openings: tuple[str, ...]
) -> VenueMesh:
    """Return the mesh of one floor. In a building, `openings` are the floor's own names."""
    build = _Build(floor, replace(resolution, openings=(*openings, *resolution.openings)), scale)
    mesh = build.mesh()
    warn_of_cut_exits(exits.union(openings), mesh, build.lines)
    return mesh


class _Build:
    """The steps from the keys of one floor to its mesh."""

    def __init__(self, venue: Site, resolution: Resolution, scale: float):
        self.venue, self.resolution, self.scale = venue, resolution, scale
        self.regions = _parsed(venue.regions, read_area, "regions")
        self.lines = _parsed(venue.lines, read_line, "lines")

    def mesh(self) -> VenueMesh:
        if self.venue.builtin:
            # Curves are drawn twice: finely, to choose the grading, and then to suit it.
            grading = self._grading(self.named(self.built_in(None)))
            return self._meshed(self.named(self.built_in(grading)), grading)
        source = self.source()
        if isinstance(source, FileMesh):
            return self._adapted(source)
        plan = self.named(source)
        return self._meshed(plan, self._grading(plan))

    def _meshed(self, plan: Plan, grading: Grading) -> VenueMesh:
        """Return the mesh of a plan. For an explicit scheme, its edges run along the doorways."""
        if not self.resolution.explicit:
            return _mesh_plan(plan, grading)
        floor = shapely.simplify(plan.walkable, 1e-6)
        known = segments([part for line in plan.lines.values() for part in parts(line, 1)])
        return _mesh_plan(plan, grading, doorways(floor, find_necks(floor), known)[0])

    def source(self) -> Plan | FileMesh:
        """Return the plan or the mesh that the venue's keys name, in metres."""
        if self.venue.mesh:
            return file_mesh(self.venue.mesh)
        if self.venue.is_model:
            return storey_plan(self.venue)
        if self.venue.file:
            return read_file(self.venue.file, self.venue, self.scale)
        with under("venue.plan"):
            return read_plan(self.venue._parameters.fill_in(self.venue.plan or ""), self.venue.unit)

    def built_in(self, grading: Grading | None) -> Plan:
        """Return the plan of a built-in venue, with its curves divided to suit the grading."""
        if self.venue.builtin == "cylinder":
            return builtin.cylinder(self.venue, grading, hollow=not self.resolution.disc)
        if self.venue.builtin == "room":
            return builtin.room(self.venue, grading)
        if self.venue.builtin == "metro_platform":
            return builtin.metro_platform(self.venue)
        return builtin.rectangle(self.venue)

    def named(self, plan: Plan) -> Plan:
        """Return the plan with the scenario's regions and lines, which replace its own by name."""
        limits.require_span(plan.span, "venue")
        if not plan.walkable.area > 2 * plan.tolerance * plan.walkable.length:
            raise InputError("is too thin to walk in; check its numbers", "venue")
        regions, lines = (
            {name: shape for name, shape in own.items() if name not in others}
            | {name: shape.simplify(plan.tolerance / 2) for name, shape in typed.items()}
            for own, typed, others in (
                (plan.regions, self.regions, self.lines),
                (plan.lines, self.lines, self.regions),
            )
        )
        return snapped(replace(plan, regions=regions, lines=lines))

    def _adapted(self, source: FileMesh) -> VenueMesh:
        """Return the user's own mesh, or a new one within the same walls if that is needed."""
        scripted = self.venue.file is not None and self.venue.file.suffix.lower() == ".geo"
        scale = 1.0 if scripted else min(self.scale, 1.0)
        mesh, replaced = source.mesh, self.lines | self.regions
        loose = {name: line for name, line in source.loose.items() if name not in replaced}
        loose = remeshing.lines_to_mesh_in(mesh, loose)
        named: VenueMesh | None = None
        if self.venue.size and not scripted:
            reason = "at the size given"
        elif remeshing.is_nonconforming(mesh):
            reason = "to join cells that overlapped or did not share their vertices"
        elif loose:
            reason = f"to follow {', '.join(map(repr, loose))}, which its cells did not"
        else:
            reason = "to follow the scenario's regions and lines"
            named = remeshing.with_names(mesh, self.regions, self.lines) if replaced else mesh
        if named is None:
            plan = remeshing.plan_of(mesh)
            plan = self.named(replace(plan, lines=plan.lines | loose))
            plan = replace(plan, notes=(*plan.notes, f"meshed anew, {reason}"))
            own = replace(remeshing.grading_of(mesh), scale=scale)
            return self._meshed(plan, self._grading(plan) if self.venue.size else own)
        halvings = max(1, round(-math.log2(scale))) if scale < 1 else 0
        limits.require_nodes(len(named.points) * 4**halvings)
        for _ in range(halvings):
            named = named.subdivided()
        return repaired(named, report=True)

    def _grading(self, plan: Plan) -> Grading:
        """Return the edge lengths for a plan, and refuse a mesh that would be too large."""
        floor, grading = plan.walkable, grading_for(plan, self.resolution, self.venue.size)
        periods = [float(np.ptp(floor.bounds[axis::2])) for axis in plan.periodic]
        largest = min([grading.largest, *(period / _ACROSS / self.scale for period in periods)])
        size = largest * self.scale
        nodes = nodes_in(floor.area, size) + floor.length / size / 2
        limits.require_nodes(nodes)
        if space_time := self.resolution.space_time:
            # Each rank may be on a machine of its own; the solver, which knows, asks again.
            limits.require_memory(nodes, *space_time, machines=parallel.size())
        return replace(grading, largest=largest, scale=grading.scale * self.scale)


def _parsed(texts: Mapping[str, str], read: Callable[[str], Geometry], key: str) -> dict[str, Any]:
    shapes = {}
    for name, text in texts.items():
        with under(join_key(["venue", key, name])):
            shapes[name] = read(Parameters().fill_in(text))
    return shapes


def _mesh_plan(plan: Plan, grading: Grading, unnamed: Any = ()) -> VenueMesh:
    """Return a mesh with edges along the plan's lines, and along some `unnamed` ones."""
    if len(unnamed):
        plan = replace(plan, lines=plan.lines | {_UNNAMED: shapely.multilinestrings(unnamed)})
    # Far from the origin, as in a survey, too few digits are left to find crossings with.
    origin = np.round(np.array(plan.walkable.bounds[:2]), -3)
    tolerance = min(plan.tolerance, grading.at(shapely.get_coordinates(plan.walkable)).min() / 20)
    graph = planar_graph(plan.transformed(shift=-origin), tolerance)
    for table in ("regions", "lines"):
        for name in (name for name, members in getattr(graph, table).items() if not len(members)):
            raise _nothing_left(plan, getattr(plan, table)[name], join_key(["venue", table, name]))
    mesh = repaired(replace(triangulate(graph, grading, plan.periodic, origin), notes=plan.notes))
    _warn_of_lost_walls(plan, mesh, tolerance)
    lines = {name: line for name, line in mesh.lines.items() if name != _UNNAMED}
    return replace(mesh, lines=lines, sketch=plan.sketch)


def _nothing_left(plan: Plan, shape: Geometry, key: str) -> InputError:
    """Return the error for a region or a line of which the mesh holds nothing."""
    if 0 < shape.length < 100 * plan.tolerance and shape.dwithin(plan.walkable, plan.tolerance):
        return InputError("is too small to mesh; check its coordinates, which are in metres", key)
    gap = shape.distance(plan.walkable)
    near = f", {gap:.2g} m from the nearest wall" if gap > plan.tolerance else ""
    return InputError(
        f"lies outside the walkable area{near}; check its coordinates against the plan, which "
        f"runs {extent(plan.walkable)} in metres",
        key,
    )


def _warn_of_lost_walls(plan: Plan, mesh: VenueMesh, tolerance: float) -> None:
    """Warn if a wall was so thin that its two faces were merged."""
    walls = segments(plan.walls)
    middles = walls[np.hypot(*(walls[:, 1] - walls[:, 0]).T) > 100 * tolerance].mean(axis=1)
    meshed = shapely.STRtree(shapely.linestrings(mesh.points[rim(mesh.cells)]))
    lost = np.delete(middles, meshed.query(shapely.points(middles), "dwithin", 5 * tolerance)[0], 0)
    # What lies outside the mesh was a slit too thin to walk in, and is no loss.
    if len(lost) and len(lost := lost[shapely.contains_xy(mesh.walkable, *lost.T)]):
        log.warning(
            f"a gap under {1000 * tolerance:.2g} mm wide at {place(lost[0])} was taken for floor; "
            "if it is a wall, thicken it"
        )
