"""Recover the plan of a mesh, so that it can be meshed again at another size or with new names."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.errors import log
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.meshing.grading import Grading, patches
from fem_mfg.venue.plans.plan import Plan, parts, place
from fem_mfg.venue.plans.planar_graph import along
from fem_mfg.venue.plans.snapping import snapped
from fem_mfg.venue.triangles import rim, sides


def plan_of(mesh: VenueMesh) -> Plan:
    """Return the outlines of a mesh, its regions and its lines."""
    return Plan(
        _area(mesh, mesh.cells),
        {name: _area(mesh, mesh.cells[cells]) for name, cells in mesh.regions.items()},
        {name: _line(mesh, edges) for name, edges in mesh.lines.items()},
        notes=mesh.notes,
    )


def lines_to_mesh_in(mesh: VenueMesh, loose: Mapping[str, Geometry]) -> dict[str, Geometry]:
    """Return those of a file's loose lines that cover more floor than their edges in the mesh.

    Warn of any part that lies off the floor, since it may be a door.
    """
    if not loose:
        return {}
    plan = plan_of(mesh)
    floor, least = plan.walkable.buffer(plan.tolerance), 10 * plan.tolerance
    drawn = {name: line.simplify(plan.tolerance / 2) for name, line in loose.items()}
    wanted = {}
    for name, line in snapped(replace(plan, regions={}, lines=drawn)).lines.items():
        length = (line & floor).length
        if length > least + (plan.lines[name].length if name in plan.lines else 0):
            wanted[name] = drawn[name]
        outside = parts(drawn[name] - floor, 1)
        if outside and (length <= least or drawn[name].length - length > 0.02 * length + least):
            middle = max(outside, key=shapely.length).interpolate(0.5, normalized=True)
            log.warning(
                f"{'part' if length > least else 'all'} of the line {name!r} lies off the floor, "
                f"near {place(middle.coords)}, and is left out; move it onto a wall or the floor"
            )
        elif name not in wanted and name not in plan.lines:
            log.warning("the line %r is too short to mesh", name)
    return wanted


def _area(mesh: VenueMesh, cells: np.ndarray) -> Geometry:
    rims = shapely.union_all(shapely.linestrings(mesh.points[rim(cells)]))
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(rims)))
    triangles = shapely.STRtree(shapely.polygons(mesh.points[cells]))
    covered = triangles.query(shapely.point_on_surface(faces), "intersects")[0]
    area = shapely.union_all(faces[np.unique(covered)])
    return shapely.simplify(area, 1e-9 * area.length)


def _line(mesh: VenueMesh, edges: np.ndarray) -> Geometry:
    line = shapely.line_merge(shapely.multilinestrings(mesh.points[edges]), directed=True)
    return shapely.simplify(line, 1e-9 * line.length)


def grading_of(mesh: VenueMesh) -> Grading:
    """Return a grading that reproduces a mesh's edge lengths."""
    edges = sides(mesh.cells)
    sizes = np.bincount(edges[:, 0], mesh.lengths(edges)) / np.bincount(edges[:, 0])
    return Grading(sizes.max(), patches(mesh.points, sizes), growth=0.2)


def is_nonconforming(mesh: VenueMesh) -> bool:
    """Return whether cells overlap, or meet without sharing their vertices."""
    starts, ends = (mesh.points[nodes] for nodes in mesh.boundary.T)
    behind = (starts + ends) / 2 + 1e-5 * (ends - starts)[:, ::-1] * (-1, 1)
    return mesh.tree.query(shapely.points(behind), "intersects").size > 0


def with_names(mesh: VenueMesh, areas: dict, paths: dict) -> VenueMesh | None:
    """Return the mesh with these regions and lines added, or None unless its edges fit them."""
    if areas.keys() & mesh.lines.keys() or paths.keys() & mesh.regions.keys():
        return None
    plan = snapped(replace(plan_of(mesh), regions=areas, lines=paths))
    centres, regions, lines = mesh.corners.mean(axis=1), dict(mesh.regions), dict(mesh.lines)
    for name, area in plan.regions.items():
        cells = regions[name] = np.flatnonzero(shapely.contains_xy(area, *centres.T))
        if not len(cells):
            return None
        mismatch = _area(mesh, mesh.cells[cells]) ^ (area & plan.walkable)
        if mismatch.area > 1e-6 * mesh.cell_areas[cells].sum():
            return None
    edges = np.unique(np.sort(sides(mesh.cells), axis=1), axis=0)
    lines |= along(plan.lines, mesh.points, edges, plan.tolerance)
    floor = plan.walkable.buffer(plan.tolerance / 10)
    for name, line in plan.lines.items():
        missed = (line & floor).length - mesh.lengths(lines[name]).sum()
        if not len(lines[name]) or abs(missed) > 4 * plan.tolerance:
            return None
    return replace(mesh, regions=regions, lines=lines, notes=plan.notes)
