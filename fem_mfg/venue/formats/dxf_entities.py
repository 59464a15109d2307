"""Tessellate the entities that a CAD program shows into strokes and filled areas."""

import unicodedata
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count, pairwise
from typing import Any

import ezdxf
import ezdxf.bbox
import ezdxf.path
import numpy as np
import shapely
from ezdxf.acis import api as acis
from ezdxf.entities import LineEdge, SplineEdge
from ezdxf.lldxf import const
from ezdxf.math import Matrix44, Vec2
from ezdxf.render.trace import TraceBuilder
from ezdxf.xclip import XClip
from shapely import Geometry

from fem_mfg.errors import InputError
from fem_mfg.venue.formats.dxf_splines import edge_points, spline_points
from fem_mfg.venue.limits import MAX_COORDINATE, MAX_ENTITIES, MAX_NESTING
from fem_mfg.venue.plans.outlines import enclose, nested
from fem_mfg.venue.plans.plan import parts, place, valid

_CURVES = {"LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE"}
_FILLS = {"HATCH", "MPOLYGON", "SOLID", "TRACE"}
_ANNOTATIONS = {
    *("TEXT", "MTEXT", "ATTDEF", "ATTRIB", "POINT", "VIEWPORT", "TOLERANCE", "ACAD_TABLE"),
    *("DIMENSION", "ARC_DIMENSION", "LARGE_RADIAL_DIMENSION", "LEADER", "MLEADER", "MULTILEADER"),
}
#: How many levels of islands each style of hatch leaves open: all, the outermost, or none.
_ISLANDS = {const.HATCH_STYLE_OUTERMOST: 1, const.HATCH_STYLE_IGNORE: 0}
_DAMAGE = (ValueError, ArithmeticError, LookupError, TypeError, ezdxf.DXFError)


@dataclass(frozen=True)
class PlacedEntity:
    """An entity with the transformation that the drawing's blocks give it.

    `layers` holds its own layer and then those of the blocks that it is in, innermost first, and
    `blocks` holds their names. `insert` numbers the innermost. Each of `clips` is an area, with
    whether it hides its inside instead of its outside.
    """

    entity: Any = None
    layers: tuple[str, ...] = ()
    blocks: tuple[str, ...] = ()
    insert: int | None = None
    matrix: Matrix44 = field(default_factory=Matrix44)
    clips: tuple[tuple[Geometry, bool], ...] = ()

    @property
    def kind(self) -> str:
        return str(self.entity.dxftype())

    @property
    def layer(self) -> str:
        """The layer that it is shown on: on layer 0, an entity of a block takes the block's."""
        return next((name for name in self.layers if name != "0"), "0")

    @property
    def readable(self) -> bool:
        if self.kind == "POLYLINE":
            mesh = self.entity.is_polygon_mesh or self.entity.is_poly_face_mesh
            return not mesh and (not len(self.entity) or bool(_on_curve(self.entity)))
        return self.kind in _CURVES or self.kind in _FILLS or self.kind == "MLINE"


@dataclass(frozen=True)
class Tessellation:
    """An entity in metres, as `strokes` of no width, `fills`, and `bands` along wide lines.

    A polyline that has a width is a band, and its centre line is a stroke too.
    """

    source: PlacedEntity
    strokes: list[np.ndarray]
    fills: list[Geometry]
    bands: list[Geometry]

    @property
    def shapes(self) -> list[Geometry]:
        return [*map(shapely.LineString, self.strokes), *self.fills, *self.bands]


def visible_entities(
    document: Any, wanted: Collection[str]
) -> tuple[list[PlacedEntity], list[str]]:
    """Return the visible entities and the hidden layers in use. `wanted` layers are visible."""
    table = {_nfc(layer.dxf.name).casefold(): layer for layer in document.layers}
    frozen = {name for name in table if table[name].is_frozen() and name not in wanted}
    off = {name for name in table if table[name].is_off() and name not in wanted}
    hidden, tally = set(), count()

    def walk(entities: Iterable[Any], block: PlacedEntity) -> Iterator[PlacedEntity]:
        if len(block.layers) > MAX_NESTING:
            raise InputError(f"nests blocks more than {MAX_NESTING} deep; explode them")
        for entity in entities:
            kind, style = entity.dxftype(), entity.graphic_properties()
            copies = entity.mcount if kind == "INSERT" else 0
            if next(tally) + copies > MAX_ENTITIES:
                raise InputError(f"has over {MAX_ENTITIES:,} entities; export only what you need")
            invisible = entity.dxf.is_supported("invisible") and entity.dxf.invisible
            if kind in _ANNOTATIONS or style.get("invisible") or invisible:
                continue
            item = replace(
                block, entity=entity, layers=(_nfc(style.get("layer", "0")), *block.layers)
            )
            # Freezing a block's layer hides all of it, but turning it off hides only layer 0.
            layer = item.layer
            if layer.casefold() in frozen or (layer.casefold() in off and kind != "INSERT"):
                hidden.update([layer] if item.readable or kind == "INSERT" else [])
            elif kind != "INSERT" or _is_missing(entity.block()):
                yield item
            else:
                for copy in entity.multi_insert() if copies > 1 else [entity]:
                    yield from walk(entity.block(), _inside(item, copy, next(tally)))

    try:
        return list(walk(document.modelspace(), PlacedEntity())), sorted(hidden)
    except (*_DAMAGE, AttributeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError("has a damaged block; explode it, or audit the drawing") from None


def _is_missing(block: Any) -> bool:
    """Return whether an inserted block is undefined, empty or in another file."""
    return block is None or block.block_record.is_xref or not len(block)


def _nfc(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _inside(item: PlacedEntity, copy: Any, number: int) -> PlacedEntity:
    """Return the layers, transformation and clips for the entities in one copy of a block."""
    matrix, clip, clips = copy.matrix44() @ item.matrix, XClip(item.entity), item.clips
    if clip.is_clipping_enabled:
        border = clip.get_block_clipping_path()
        corners = [point.xyz[:2] for point in matrix.transform_vertices(border.inner_polygon())]
        clips += ((shapely.make_valid(shapely.Polygon(corners)), border.is_inverted_clip),)
    blocks = (copy.dxf.name, *item.blocks)
    return replace(item, blocks=blocks, insert=number, matrix=matrix, clips=clips)


def tessellate(
    item: PlacedEntity, metres: float, sagitta: float, outlines: bool = True
) -> Tessellation:
    """Return a readable entity in metres, with chords within `sagitta` metres of its curves.

    With `outlines`, a closed stroke stands for an area, so a clip closes it again.
    """
    tessellator = _Tessellator(item, metres, sagitta)
    try:
        drawn = tessellator.draw()
    except _DAMAGE as error:
        if isinstance(error, InputError):
            raise
        raise InputError(
            f"a {item.kind} on the layer {item.layers[0]!r} is damaged or incomplete; delete the "
            f"one with the handle {item.entity.dxf.handle}, or draw it again"
        ) from None
    for area, inverted in item.clips:
        drawn = _clipped(drawn, shapely.transform(area, lambda xy: xy * metres), inverted, outlines)
    return drawn


def _clipped(drawn: Tessellation, area: Geometry, inverted: bool, outlines: bool) -> Tessellation:
    cut = shapely.difference if inverted else shapely.intersection
    strokes: list[np.ndarray] = []
    for points in drawn.strokes:
        if outlines and len(points) > 3 and (points[0] == points[-1]).all():
            left = shapely.get_rings(parts(cut(valid(shapely.Polygon(points)), area)) or None)
        else:
            left = parts(cut(shapely.LineString(points), area), 1)
        strokes += map(shapely.get_coordinates, left)
    fills, bands = (
        [piece for shape in shapes for piece in parts(cut(shape, area))]
        for shapes in (drawn.fills, drawn.bands)
    )
    return Tessellation(drawn.source, strokes, fills, bands)


class _Tessellator:
    """Tessellates one entity, from the coordinates of its block to metres in the plan."""

    def __init__(self, item: PlacedEntity, metres: float, sagitta: float):
        self.item, self.entity = item, item.entity
        self.matrix = item.matrix @ Matrix44.scale(metres)
        self.scale = max(self.matrix.ux.magnitude, self.matrix.uy.magnitude)
        self.sagitta, self.limit = sagitta, MAX_COORDINATE * metres

    def draw(self) -> Tessellation:
        kind, entity = self.item.kind, self.entity
        if kind == "MLINE":
            return self._multiline()
        if kind in ("HATCH", "MPOLYGON"):
            return Tessellation(self.item, [], self._hatch(), [])
        if kind == "POLYLINE":
            entity = entity.copy()
            entity.vertices[:] = _on_curve(entity)
        if kind == "SPLINE":
            path = ezdxf.path.from_vertices(spline_points(entity, self.sagitta / self.scale))
        else:
            path = ezdxf.path.make_path(entity)
        strokes = self._strokes(path)
        if kind in _FILLS:
            areas = [shapely.make_valid(shapely.Polygon(s)) for s in strokes if len(s) > 3]
            return Tessellation(
                self.item, [], [piece for area in areas for piece in parts(area)], []
            )
        wide = strokes and kind.endswith("POLYLINE") and entity.has_width
        return Tessellation(self.item, strokes, [], self._band(entity) if wide else [])

    def _placed(self, points: Iterable[Any]) -> np.ndarray:
        placed = np.array([point.xyz for point in self.matrix.transform_vertices(points)])
        if not (abs(placed) < self.limit).all():
            layer = self.item.layers[0]
            raise InputError(f"the layer {layer!r} has a coordinate that is out of range")
        return placed[:, :2]

    def _flat(self, path: Any) -> list[Any]:
        reach = np.ptp(self._placed(path.control_vertices()), axis=0).max()
        return list(path.flattening(max(self.sagitta, 1e-6 * reach) / self.scale, 3))

    def _strokes(self, path: Any) -> list[np.ndarray]:
        strokes = [self._placed(self._flat(part)) for part in path.sub_paths() if len(part)]
        strokes = [points for points in strokes if np.ptp(points, axis=0).any()]
        for points in strokes:
            if np.hypot(*(points[0] - points[-1])) < 1e-9 * np.ptp(points, axis=0).max():
                points[-1] = points[0]
        return strokes

    def _hatch(self) -> list[Geometry]:
        """Return a hatch's area. Its rings are nested by geometry, since flags are often unset."""
        hatch = self.entity.copy()
        around_text = const.BOUNDARY_PATH_TEXTBOX
        hatch.paths.paths = [path for path in hatch.paths if not path.path_type_flags & around_text]
        for path in hatch.paths:
            if hasattr(path, "edges"):
                path.edges = [piece for edge in path.edges for piece in self._unsplined(edge)]
        rings = enclose(self._strokes(ezdxf.path.make_path(hatch)), 25 * self.sagitta)[0]
        if not rings:
            return []
        style = hatch.dxf.hatch_style if hatch.dxf.is_supported("hatch_style") else 0
        return [nested(rings, _ISLANDS.get(style))]

    def _unsplined(self, edge: Any) -> list[Any]:
        """Return an edge of a hatch in a list, or its chords if it is a spline."""
        if not isinstance(edge, SplineEdge):
            return [edge]
        chords = []
        for start, end in pairwise(Vec2.list(edge_points(edge, self.sagitta / self.scale))):
            chords.append(chord := LineEdge())
            chord.start, chord.end = start, end
        return chords

    def _band(self, polyline: Any) -> list[Geometry]:
        """Return the area that a polyline covers by its width."""
        if self.item.kind == "LWPOLYLINE":
            given = [width for pair in polyline.get_points("se") for width in pair]
            widths = {polyline.dxf.const_width} if polyline.dxf.const_width else set(given)
        elif polyline.is_2d_polyline:
            widths = {
                vertex.dxf.get(f"{end}_width", polyline.dxf.get(f"default_{end}_width", 0))
                for vertex in polyline.vertices
                for end in ("start", "end")
            }
        else:
            return []
        if len(widths) == 1:
            centre = shapely.LineString(
                [p.xyz[:2] for p in self._flat(ezdxf.path.make_path(polyline))]
            )
            band = centre.buffer(abs(widths.pop()) / 2, cap_style="flat", join_style="mitre")
            return parts(shapely.transform(band, self._placed) if band.area else band)
        quads = TraceBuilder.from_polyline(polyline, 128).faces_wcs(polyline.ocs(), 0)
        return _merged([self._placed(quad) for quad in quads])

    def _multiline(self) -> Tessellation:
        """Return the strip between the outermost lines, less the openings cut through both."""
        corners = list(self.entity.vertices)
        strokes, quads = [], []
        for here, there in pairwise(corners + corners[:1] * self.entity.is_closed):
            lines = sorted(zip(here.line_params, there.line_params, strict=True), key=_offset)
            (a, b, low), (c, d, high) = (_element(here, there, *lines[k]) for k in (0, -1))
            way = here.line_direction.normalize()
            strip = [a, b, d, c]
            if (a - c).magnitude == 0:
                dashes = pairwise([-np.inf, *np.ravel(low), np.inf])
                length = (b - a).magnitude
                strokes += [
                    self._placed([a + way * float(np.clip(at, 0, length)) for at in dash])
                    for dash in list(dashes)[::2]
                ]
                continue
            area = shapely.make_valid(shapely.Polygon(self._placed(strip)))
            lag = (c - a).dot(way)
            across = c - a - way * lag
            for (start, end), (other_start, other_end) in ((x, y) for x in low for y in high):
                start, end = max(start, other_start + lag), min(end, other_end + lag)
                if start < end:
                    box = ((start, -1), (end, -1), (end, 2), (start, 2))
                    area -= shapely.Polygon(self._placed(a + way * s + across * t for s, t in box))
            quads += [shapely.get_coordinates(piece.exterior) for piece in parts(area)]
        return Tessellation(
            self.item, [s for s in strokes if np.ptp(s, axis=0).any()], [], _merged(quads)
        )


def _offset(parameters: tuple[Any, Any]) -> float:
    return float(parameters[0][0]) if parameters[0] else 0.0


def _element(here: Any, there: Any, own: Any, following: Any) -> tuple[Any, Any, list[Any]]:
    """Return the ends of one line of a multiline's segment, and the intervals cut from it."""
    start, end = (
        corner.location + corner.miter_direction * (numbers[0] if numbers else 0)
        for corner, numbers in ((here, own), (there, following))
    )
    # After its offset come the distances at which the line starts, stops, starts again, and so on.
    stops = [0.0, *own[1:], (end - start).magnitude] if len(own) > 1 else []
    cuts = zip(stops[::2], stops[1::2], strict=False)
    return start, end, [cut for cut in cuts if cut[0] < cut[1]]


def _merged(outlines: list[np.ndarray]) -> list[Geometry]:
    areas = [shapely.make_valid(shapely.Polygon(points)) for points in outlines]
    return parts(shapely.union_all([piece for area in areas for piece in parts(area)]))


def _on_curve(polyline: Any) -> list[Any]:
    """Return a polyline's vertices, less the control points that a fitted spline also lists."""
    frame = const.VTX_SPLINE_FRAME_CONTROL_POINT
    return [vertex for vertex in polyline.vertices if not vertex.dxf.flags & frame]


def location(item: PlacedEntity, metres: float) -> str:
    """Return the place of an unreadable entity for a message, or else its handle."""
    entity = item.entity
    guesses = (
        lambda: [entity.dxf.start if entity.dxf.is_supported("start") else entity.dxf.insert],
        lambda: list(ezdxf.bbox.extents([entity], fast=True)),
        lambda: [p for body in acis.load_dxf(entity) for p in acis.vertices_from_body(body)],
        lambda: [tag.value for tag in entity.xtags if tag.code == 10][:1],
    )
    for guess in guesses:
        with suppress(Exception):  # Each kind of entity fails most guesses, in its own way.
            points = np.array([point.xyz for point in item.matrix.transform_vertices(guess())])
            if np.isfinite(centre := points[:, :2].mean(axis=0)).all():
                return f"at {place(metres * centre)}"
    return f"with the handle {entity.dxf.handle}"
