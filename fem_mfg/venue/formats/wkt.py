"""Read areas and lines from Well-Known Text, as people type or export it."""

import re
from dataclasses import replace
from itertools import accumulate

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.errors import InputError
from fem_mfg.scenario.values import show
from fem_mfg.venue.formats.jupedsim import with_places
from fem_mfg.venue.formats.units import Size, metres_per_unit
from fem_mfg.venue.limits import MAX_COORDINATE, MAX_NESTING
from fem_mfg.venue.plans.outlines import warn_of_bare_walls
from fem_mfg.venue.plans.plan import Plan, geos_cause, parts, span, valid
from fem_mfg.venue.plans.walls import warn_if_walls

_POLYGON = "POLYGON ((0 0, 8 0, 8 5, 0 5, 0 0))"
_LINE = "LINESTRING (8 2, 8 3)"


def read_plan(text: str, unit: str | None) -> Plan:
    """Return the walkable area in metres, with the exits and distributions of a JuPedSim export."""
    whole = _parse(text, _POLYGON)
    groups = _jupedsim_groups(whole) or [whole]
    walkable = _area(groups[0])
    metres = metres_per_unit(Size(span(walkable), walkable.area, walkable.length), unit)
    floor, *marks = shapely.transform(groups, lambda points: points * metres)
    plan = Plan(walkable).transformed(metres).simplified()
    warn_if_walls(plan.walkable, "draw the floor between them, or give them as a DXF drawing")
    bare = [line for line in parts(floor, 1) if line.length]
    lost = warn_of_bare_walls(bare, parts(floor), plan.walkable, "draw it as a thin hole")
    plan = replace(plan, sketch={"left_out": lost})
    if not marks:
        return plan
    if count := sum(len(group.geoms) for group in marks[2:]):
        note = f"left out JuPedSim's {count} waypoints and journeys; people find their own way"
        plan = replace(plan, notes=(note,))
    exits, distributions = ([valid(area) for area in parts(group)] for group in marks[:2])
    return with_places(plan, exits + parts(marks[0], 1), distributions)


def read_area(text: str) -> Geometry:
    """Return the union of all the polygons in the text."""
    return _area(_parse(text, _POLYGON))


def _area(shape: Geometry) -> Geometry:
    area = shapely.union_all([valid(polygon) for polygon in parts(shape)])
    if not area.area > 0:
        raise InputError(f"encloses no area; it needs a polygon, such as {_POLYGON}")
    return area


def _jupedsim_groups(whole: Geometry) -> list[Geometry] | None:
    """Return JuPedSim's floor, exits, distributions, waypoints and journeys, or else None."""
    groups = list(getattr(whole.geoms[0], "geoms", ())) if len(whole.geoms) == 1 else []
    if len(groups) < 3 or any(group.geom_type != "GeometryCollection" for group in groups):
        return None
    if not parts(groups[0]):
        return None
    floor = _area(groups[0])
    marks = [[valid(area) for area in parts(group)] for group in groups[1:]]
    on_floor = all((mark & floor).area > mark.area / 2 for mark in marks[0] + marks[1])
    # A waypoint is a circle about a point of the floor, and may reach far beyond a narrow one.
    around = all(floor.dwithin(mark.centroid, span(mark) / 2) for g in marks[2:] for mark in g)
    has_journeys = len(groups) == 5 and not marks[3]
    return groups if has_journeys or (on_floor and around) else None


def read_line(text: str) -> Geometry:
    """Return the lines in the text, each directed as drawn."""
    lines = [line.coords for line in parts(_parse(text, _LINE), 1) if line.length > 0]
    if not lines:
        raise InputError(f"holds no line; it needs one such as {_LINE} (an area is a region)")
    return shapely.MultiLineString(lines)


def _parse(text: str, example: str) -> Geometry:
    text = re.sub(r"(?m)^\s*#.*$|(?i:SRID=\d+;)", "", text).replace("−", "-")
    text = re.sub(r"\s", " ", text).strip(" \"';")
    shapes = [_shape(piece, example) for piece in _pieces(text)]
    whole = shapely.GeometryCollection(shapes)
    if not (abs(shapely.get_coordinates(whole)) < MAX_COORDINATE).all():
        raise InputError(f"has a coordinate that is not a number below {MAX_COORDINATE:g}")
    # This also drops z. A number next to zero would overflow where GEOS divides by it.
    return shapely.transform(whole, lambda points: points * (abs(points) > 1e-100))


def _pieces(text: str) -> list[str]:
    """Return the text cut after each whole geometry, because exports put one on each line."""
    brackets = list(re.finditer(r"[()]", text))
    depths = list(accumulate(1 if bracket[0] == "(" else -1 for bracket in brackets))
    if max(depths, default=0) > MAX_NESTING:
        raise InputError(f"nests brackets more than {MAX_NESTING} deep; flatten its collections")
    if depths and depths[-1]:
        raise InputError("has brackets that do not pair up; is it cut short?")
    ends = [bracket.end() for bracket, depth in zip(brackets, depths, strict=True) if not depth]
    pieces = (text[a:b].strip(" ,;\"'") for a, b in zip([0, *ends], [*ends, None], strict=True))
    return [piece for piece in pieces if piece]


def _shape(text: str, example: str) -> Geometry:
    if re.search(r"(?<![\d.])\d+,\d+ +-?\d+,\d+ *[,)]|\( *-?\d+,\d", text):
        raise InputError(f"has a comma inside a point; write decimals with a point: {example}")
    try:
        with np.errstate(all="ignore"):
            # The first closes open rings, and the second says what else is wrong.
            return shapely.from_wkt(text, on_invalid="fix") or shapely.from_wkt(text)
    except NotImplementedError:
        raise InputError("has curves; export it with arcs as straight segments") from None
    except (shapely.errors.GEOSException, UnicodeError) as error:
        cause = geos_cause(error)
        raise InputError(f"{show(text)} is not WKT ({cause}); write it like {example}") from None
