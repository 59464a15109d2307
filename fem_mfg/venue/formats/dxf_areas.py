"""Build areas from a layer's outlines, hatches and wide lines."""

from dataclasses import replace

import shapely
from shapely import Geometry

from fem_mfg.errors import InputError
from fem_mfg.venue.formats.dxf_entities import Tessellation
from fem_mfg.venue.plans.linework import GAP
from fem_mfg.venue.plans.outlines import distinct, enclose, nested, slits
from fem_mfg.venue.plans.plan import parts, place


class OpenOutline(InputError):
    """The floor's layer has no closed outline around all that is on it."""


def _enclosed(tessellated: list[Tessellation], gap: float) -> tuple[list[Geometry], list[Geometry]]:
    """Return the areas that strokes outline, and the other strokes that have no width."""
    strokes = [points for drawn in tessellated for points in drawn.strokes]
    areas, strays = enclose(strokes, gap)
    strays += [slit for points in strokes for slit in slits(points)]
    bands = shapely.union_all([band for drawn in tessellated for band in drawn.bands])
    return areas, [line for line in strays if bands.is_empty or (line - bands).length > gap]


def areas_of(tessellated: list[Tessellation], solid: bool) -> tuple[list[Geometry], list[Geometry]]:
    """Return the areas of a layer in the order drawn, and its other lines.

    If the layer is `solid`, the width of a polyline is an area too.
    """
    if not solid:
        tessellated = [
            replace(drawn, bands=[]) if drawn.strokes else drawn for drawn in tessellated
        ]
    holed = [area for drawn in tessellated for area in drawn.fills if len(_rings([area])) > 1]
    plain = [
        replace(drawn, strokes=[shapely.get_coordinates(area) for area in drawn.fills])
        if drawn.fills and len(_rings(drawn.fills)) == len(drawn.fills)
        else drawn
        for drawn in tessellated
    ]
    areas, strays = _enclosed(plain, GAP)
    # The outline of a hatch's edge, or of its island, adds nothing to the hatch.
    areas = distinct(areas, GAP / 10, known=_rings(holed))
    return [*areas, *holed, *(band for drawn in tessellated for band in drawn.bands)], strays


def _rings(areas: list[Geometry]) -> list[Geometry]:
    """Return the polygon that each ring of these areas encloses."""
    polygons = [polygon for area in areas for polygon in parts(area)]
    return [shapely.Polygon(ring) for p in polygons for ring in (p.exterior, *p.interiors)]


def floor_of(tessellated: list[Tessellation], gap: float) -> tuple[Geometry, list[Geometry]]:
    """Return the area within the floor's outlines and hatches, and the lines left over."""
    outlines, strays = _enclosed(tessellated, gap)
    fills = [area for drawn in tessellated for area in drawn.fills]
    # A multiline has no centre line of its own to outline the floor.
    fills += [
        hole for d in tessellated if not d.strokes for b in d.bands for hole in _rings([b])[1:]
    ]
    hatched = _rings(fills)
    outlines = distinct(outlines, gap / 10, known=_rings([shapely.union_all(fills)]))
    areas = distinct(outlines + hatched, gap / 10)
    floor = nested(areas) if areas else shapely.Polygon()
    # An outline left open would otherwise make a pillar on the same layer pass for the floor.
    wide = [
        shapely.LineString(points)
        for drawn in tessellated
        if drawn.bands
        for points in drawn.strokes
    ]
    loose = strays + [line for line in wide if not floor.dwithin(line, gap)]
    chains = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(loose)))
    longest = max(chains, key=lambda chain: chain.convex_hull.area, default=None)
    if longest is not None and longest.convex_hull.area > floor.area:
        ends = " to ".join(place(longest.coords[end]) for end in (-1, 0))
        raise OpenOutline(
            f"the outline of the walkable area is open from {ends}; close it, or if it is a wall, "
            "name its layer in venue.layers.walls"
        )
    if not floor.area:
        raise OpenOutline(
            "the layer of the walkable area has no closed outline; draw one, or if it shows "
            "walls, name it in venue.layers.walls"
        )
    return floor, strays
