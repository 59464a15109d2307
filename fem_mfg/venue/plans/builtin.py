"""The built-in venues, as plans."""

from dataclasses import replace

import numpy as np
import shapely
from shapely import Geometry, LineString, box

from fem_mfg.errors import InputError, under
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.venue import Site
from fem_mfg.venue.formats.wkt import read_area
from fem_mfg.venue.limits import require_nodes
from fem_mfg.venue.meshing.grading import Grading
from fem_mfg.venue.plans.plan import Plan, extent, place, span

#: Metres. The thickness of the wall between a coach and its platform.
COACH_WALL = 0.2


def rectangle(venue: Site) -> Plan:
    """Return a rectangle whose sides are the lines left, right, bottom and top."""
    x0, y0, x1, y1 = venue.bounds or (0.0, 0.0, 1.0, 1.0)
    sides = {
        "left": [(x0, y0), (x0, y1)],
        "right": [(x1, y1), (x1, y0)],
        "bottom": [(x1, y0), (x0, y0)],
        "top": [(x0, y1), (x1, y1)],
    }
    return Plan(
        box(x0, y0, x1, y1),
        lines={name: LineString(ends) for name, ends in sides.items()},
        periodic=tuple(axis for axis, name in enumerate("xy") if name in (venue.periodic or ())),
    )


def room(venue: Site, grading: Grading | None = None) -> Plan:
    """Return a rectangular room with doors and round pillars."""
    x0, y0, x1, y1 = venue.bounds or (0.0, 0.0, 8.0, 5.0)
    floor = box(x0, y0, x1, y1)
    doors = venue.doors if isinstance(venue.doors, dict) else {"door": (x1, (y0 + y1) / 2)}
    lines: dict[str, Geometry] = {}
    for name, (x, y, *width) in doors.items():
        key = join_key(["venue", "doors", name])
        door = _door(floor, x, y, width[0] if width else venue.door_width or 1.0, key)
        for other, line in lines.items():
            if (door & line).length > 1e-9:
                raise InputError(f"overlaps the door {other!r}; move one of them", key)
        lines[name] = door
    pillars = [_ellipse((x, y), radius, grading) for x, y, radius in venue.pillars or ()]
    for pillar in pillars:
        if not pillar.intersects(floor) or pillar.covers(floor):
            raise InputError(
                f"the one at {place(pillar.centroid.coords)} does not stand in the room, "
                f"which runs {extent(floor)}; give [x, y, radius]",
                "venue.pillars",
            )
    return Plan(floor - shapely.union_all(pillars), {"room": floor}, lines)


def _door(floor: Geometry, x: float, y: float, width: float, key: str) -> Geometry:
    x0, y0, x1, y1 = floor.bounds
    gaps = np.abs([x - x0, x - x1, y - y0, y - y1])
    wall = int(gaps.argmin())
    if gaps[wall] > 0.05:
        raise InputError(f"{place((x, y))} is on no wall of the room, {extent(floor)}", key)
    if wall < 2:
        door = LineString([((x0, x1)[wall], y + side * width / 2) for side in (-1, 1)])
    else:
        door = LineString([(x + side * width / 2, (y0, y1)[wall - 2]) for side in (-1, 1)])
    if not floor.buffer(1e-9).covers(door):
        raise InputError("reaches past the end of its wall; move it, or make it narrower", key)
    return door


def metro_platform(venue: Site) -> Plan:
    """Return a platform below y = 0 and a coach above it, to which the doorways belong."""
    count = venue.doors if isinstance(venue.doors, int) else 3
    length, width = venue.length or 4.0 * count, venue.door_width or 1.3
    require_nodes(20 * count)
    if count * (width + COACH_WALL) > length:
        raise InputError(
            f"{count} doors of {width:g} m do not fit in {length:g} m; lower it or door_width, "
            "or raise length",
            "venue.doors",
        )
    platform = box(0, -(venue.platform_width or 4.0), length, 0)
    inside = box(0, COACH_WALL, length, COACH_WALL + (venue.coach_width or 2.4))
    centres = (np.arange(count) + 0.5) * length / count
    jambs = [(centre - width / 2, centre + width / 2) for centre in centres]
    coach = shapely.union_all([inside, *(box(a, 0, b, COACH_WALL) for a, b in jambs)])
    doors = {f"door_{k}": LineString([(a, 0), (b, 0)]) for k, (a, b) in enumerate(jambs, 1)}
    return Plan(platform | coach, {"platform": platform, "coach": coach}, doors)


def cylinder(venue: Site, grading: Grading | None = None, hollow: bool = True) -> Plan:
    """Return a disc or a rectangle around the origin, less the intruder if it is `hollow`."""
    if venue.outline is None:
        hole = _ellipse((0, 0), venue.radius or 0.37, grading if hollow else None)
    else:
        hole = _outline(venue.outline)
    if venue.bounds:
        floor = box(*venue.bounds)
    else:
        floor = _ellipse((0, 0), venue.outer_radius or max(8.0, 5 * span(hole)), grading)
    plan = Plan(floor, lines={"outer": floor.exterior})
    if not hollow:
        return plan
    if not floor.contains_properly(hole.buffer(10 * plan.tolerance)):
        raise InputError(
            f"the intruder, {extent(hole)}, does not fit inside its domain, {extent(floor)}; "
            f"enlarge {'bounds' if venue.bounds else 'outer_radius'}",
            "venue.outline" if venue.outline else "venue.radius",
        )
    return replace(plan, walkable=floor - hole, lines={"intruder": hole.boundary, **plan.lines})


def _outline(text: str) -> Geometry:
    with under("venue.outline"):
        area = read_area(text)
    solid = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(area))))
    return solid.simplify(1e-4 * span(solid))


def _ellipse(
    centre: tuple[float, float], radii: float | tuple[float, float], grading: Grading | None
) -> Geometry:
    """Return a polygon inscribed in an ellipse. With a grading, each side is one mesh edge."""

    def on_curve(angles: np.ndarray) -> np.ndarray:
        return centre + np.column_stack([np.cos(angles), np.sin(angles)]) * radii

    angles = np.linspace(0, 2 * np.pi, 129)
    if grading is None:
        return shapely.Polygon(on_curve(angles[:-1]))
    steps = np.hypot(*np.diff(on_curve(angles), axis=0).T)
    edges = steps / grading.at(on_curve(angles[:-1]))
    edges_so_far = np.append(0, edges.clip(min=16 / len(edges)).cumsum())
    require_nodes(10 * edges_so_far[-1])
    stations = np.linspace(
        0, edges_so_far[-1], 4 * int(np.ceil(edges_so_far[-1] / 4)), endpoint=False
    )
    return shapely.Polygon(on_curve(np.interp(stations, edges_so_far, angles)))
