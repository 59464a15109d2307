"""JuPedSim's way of marking a plan: exits, and distributions in which people start."""

from collections.abc import Sequence
from dataclasses import replace

import shapely
from shapely import Geometry

from fem_mfg.errors import log
from fem_mfg.venue.plans.plan import Plan, parts, place
from fem_mfg.venue.plans.snapping import LINE_REACH


def with_places(plan: Plan, exits: Sequence[Geometry], distributions: Sequence[Geometry]) -> Plan:
    """Return the plan with `exit_1`, `distribution_1` and so on, numbered in the order drawn."""
    regions, lines = dict(plan.regions), dict(plan.lines)
    for kind, shapes in (("exit", exits), ("distribution", distributions)):
        for number, drawn in enumerate(shapes, 1):
            name, shape = f"{kind}_{number}", drawn.simplify(plan.tolerance / 2)
            if shape.area and (shape & plan.walkable).area > shape.length * plan.tolerance:
                regions[name] = shape
            elif kind == "exit" and (line := _exit_line(plan, shape)).length > 2 * LINE_REACH:
                lines[name] = line
            else:
                where = place(shape.centroid.coords)
                log.warning("%s, at %s, is outside the walkable area and was left out", name, where)
    return replace(plan, regions=regions, lines=lines)


def _exit_line(plan: Plan, shape: Geometry) -> Geometry:
    """Return an exit's line, or for a box just outside a door, the wall that it touches."""
    gap = shape.distance(plan.walkable)
    if gap > LINE_REACH:
        return shapely.LineString()
    if not shape.area:
        return shape
    touched = plan.walkable.boundary & shape.buffer(gap + plan.tolerance / 10, join_style="mitre")
    return shapely.line_merge(shapely.MultiLineString(parts(touched, 1)))
