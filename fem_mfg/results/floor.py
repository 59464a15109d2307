"""The outline of a meshed venue."""

import shapely

from fem_mfg.venue.mesh import VenueMesh, rim


def floor_plan(mesh: VenueMesh) -> shapely.Geometry:
    """The walkable area, with its obstacles as holes."""
    outline = shapely.multilinestrings(mesh.points[rim(mesh.cells)])
    floor = shapely.build_area(shapely.node(outline))
    shapely.prepare(floor)
    return floor
