"""Read a plan from a DXF drawing of the floor or of its walls."""

import codecs
import io
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import ezdxf.audit
import ezdxf.document
import ezdxf.enums
import ezdxf.recover
import ezdxf.units
import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.errors import InputError, log
from fem_mfg.scenario.venue import METRES, Layers
from fem_mfg.venue.formats import dxf_layers
from fem_mfg.venue.formats.dxf_areas import OpenOutline, areas_of, floor_of
from fem_mfg.venue.formats.dxf_entities import (
    PlacedEntity,
    Tessellation,
    location,
    tessellate,
    visible_entities,
)
from fem_mfg.venue.formats.dxf_walls import read_walls, warn_of_unread_walls
from fem_mfg.venue.formats.jupedsim import with_places
from fem_mfg.venue.formats.units import Size, metres_by_header
from fem_mfg.venue.plans.linework import GAP
from fem_mfg.venue.plans.plan import Plan, parts, place, span
from fem_mfg.venue.plans.walls import looks_like_walls, warn_if_walls

#: How far, in metres, a chord may be from its arc.
SAGITTA = 0.002
#: On a layer with no telling name, strips this many metres thick are walls, or may be.
_WALL, _MASONRY = 0.55, 1.2

#: The header's codes for the US survey foot, inch, yard and mile, in survey feet.
_SURVEY = {21: 1, 22: 1 / 12, 23: 3, 24: 5280}


def read_dxf(path: Path, layers: Layers | None, unit: str | None) -> Plan:
    """Return the plan that a drawing shows, in metres."""
    document, named = _open(path), layers or Layers()
    items, hidden = visible_entities(document, dxf_layers.named_layers(named))
    drawing = _Drawing(path.name, _without_demolished(path.name, items, named), hidden, named)
    metres = METRES[unit] if unit else drawing.unit(_declared(document))
    plan = drawing.plan(metres)
    notes = [f"one unit is read as {metres:g} m"] if metres != 1 else []
    if hidden:
        notes.append(f"left out the layers that are frozen or off: {', '.join(hidden[:30])}")
    if drawing.roles.guessed:
        notes.append(f"read as walls, by their names: {', '.join(drawing.roles.guessed)}")
    return replace(plan, notes=(*notes, *plan.notes))


def _without_demolished(name: str, items: list[PlacedEntity], named: Layers) -> list[PlacedEntity]:
    """Return the entities less the walls that are marked as demolished, with a warning of those."""
    asked = dxf_layers.named_layers(named)
    layers = {layer for item in items for layer in item.layers if layer.casefold() not in asked}
    gone = set(filter(dxf_layers.is_demolished, layers))
    kept = [item for item in items if gone.isdisjoint(item.layers)]
    # A drawing with nothing else on it may well be a demo.
    if not gone or not kept:
        return items
    log.warning(
        f"{name}: left out {', '.join(sorted(gone)[:30])}, as marked for demolition; if those "
        "walls still stand, list their layers with the others in venue.layers.walls"
    )
    return kept


def _open(path: Path) -> Any:
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    if re.match(rb"AC\d{4}", data):
        raise InputError("is a DWG file; save it as DXF from your CAD program")
    if b"EOF" not in data[-4096:]:
        raise InputError("is not a whole DXF drawing; save or copy it again")
    text = None if data.startswith(b"AutoCAD Binary DXF") else _plain(data)
    try:
        return _recovered(text) if text else ezdxf.readfile(path)
    except Exception as error:  # A damaged file can fail anywhere in the parser.
        raise InputError(f"cannot be read as DXF ({str(error)[:100]}); save it again") from None


class _Auditor(ezdxf.audit.Auditor):
    """Repairs a drawing, but keeps the incomplete entities that ezdxf would delete in silence."""

    def trash(self, entity: Any) -> None:
        if entity is None or entity.dxftype() not in ("SPLINE", "INSERT", "HATCH", "MPOLYGON"):
            super().trash(entity)


def _recovered(text: bytes) -> Any:
    """Return what `ezdxf.recover.read` would, which takes no auditor but its own."""
    document = ezdxf.document.Drawing()
    document._load_section_dict(ezdxf.recover.Recover.run(io.BytesIO(text)).section_dict)
    _Auditor(document).run()
    return document


def _plain(data: bytes) -> bytes:
    """Return the text with plain line ends and decimal points, and refuse a malformed number."""
    lines = [line.rstrip() for line in data.splitlines()]
    text = b"\n".join(lines)
    # The codes from 10 to 59 are followed by a coordinate, a length or an angle.
    text = re.sub(rb"(?m)^( *[1-5]\d\n *[-+]?\d*),(?=\d+([eE][-+]?\d+)?$)", rb"\1.", text)
    number = rb" *[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)$"
    start = max(text.find(b"\nBLOCKS\n"), 0)
    end = text.find(b"\nENDSEC\n", text.find(b"\nENTITIES\n"))
    faulty = re.compile(rb"(?im)^ *[1-5]\d\n(?!" + number + rb")(.*)")
    if fault := faulty.search(text, start, max(end, 0)):
        line = text.count(b"\n", 0, fault.end()) + 1
        value = fault[fault.re.groups][:30].decode(errors="replace")
        raise InputError(f"line {line}: {value!r} is not a plain number; save the drawing again")
    return text


def _declared(document: Any) -> float | None:
    """Return the metres in the header's unit, or None if it names none."""
    if document.units in _SURVEY:
        return METRES["us-ft"] * _SURVEY[document.units]
    try:
        declared = ezdxf.units.conversion_factor(document.units, ezdxf.enums.InsertUnits.Meters)
    except (TypeError, ValueError, IndexError):
        return None
    # ezdxf's factors for inches and feet are rounded.
    return next((m for m in METRES.values() if np.isclose(m, declared, rtol=1e-4)), declared)


class _Drawing:
    """The visible entities of a drawing, sorted by the roles of their layers."""

    def __init__(self, name: str, items: list[PlacedEntity], hidden: list[str], named: Layers):
        self.name = name
        asked = dxf_layers.named_layers(named)
        present = {
            layer
            for item in items
            for layer in item.layers
            if item.readable or layer.casefold() in asked or dxf_layers.default_role(layer)
        }
        self.roles = dxf_layers.roles(sorted(present), hidden, named)
        self.items: dict[str | None, list[PlacedEntity]] = defaultdict(list)
        self.unread: list[PlacedEntity] = []
        for item in items:
            role = self.roles.of(item)
            if role is None and dxf_layers.is_annotation(item.layer):
                continue
            if item.readable:
                self.items[role].append(item)
            elif role in dxf_layers.ROLES or item.kind == "INSERT":
                self.unread.append(item)

    def unit(self, declared: float | None) -> float:
        """Return the metres in a unit, judged by the header and by the size of the drawing."""
        items = self.items["walkable"] or self.items["walls"]
        rough = shapely.GeometryCollection(
            [s for i in items for s in tessellate(i, 1, np.inf).shapes]
        )
        if not rough.convex_hull.area:
            return declared or 1.0
        floor = rough.convex_hull
        if self.items["walkable"]:
            reach = max(map(span, rough.geoms))
            tessellated = [tessellate(item, 1, 1e-4 * reach) for item in items]
            with suppress(OpenOutline):
                floor = floor_of(tessellated, 0.02 * reach)[0]
            # Walls that are taken for the floor would seem too small for their unit.
            if self.roles.sole and floor.area < 0.25 * floor.convex_hull.area:
                floor = floor.convex_hull
        return metres_by_header(Size(span(floor), floor.area, floor.length), declared, self.name)

    def _tessellated(self, role: str | None, metres: float) -> list[Tessellation]:
        if role in dxf_layers.ROLES:
            return [tessellate(item, metres, SAGITTA, role != "walls") for item in self.items[role]]
        tessellated = []
        for item in self.items[role]:
            with suppress(InputError):  # Damage to a layer that is not used does no harm.
                tessellated.append(tessellate(item, metres, SAGITTA, False))
        return tessellated

    def plan(self, metres: float) -> Plan:
        """Return the plan, given the metres in a unit of the drawing."""
        self._warn_of_unread(metres)
        outline, left_out = self._outline(metres)
        obstacles, exits, starts = (
            areas_of(self._tessellated(role, metres), role == "obstacles")
            for role in ("obstacles", "exits", "distributions")
        )
        if self.items["walls"]:
            tessellated = {
                role: self._tessellated(role, metres) for role in ("walls", "symbols", None)
            }
            plan = read_walls(self.name, tessellated, outline, exits[0] + exits[1])
        elif outline is None:
            raise InputError("has nothing that can be read on the layers of its floor or walls")
        else:
            plan = Plan(outline)
        plan = replace(plan, walkable=plan.walkable - shapely.union_all(obstacles[0]))
        if not plan.walkable.area:
            raise InputError("its obstacles cover all of its walkable area; check their layers")
        if not self.items["walls"]:
            self.items[None] = [i for i in self.items[None] if dxf_layers.is_wall_layer(i.layer)]
            warn_of_unread_walls(self.name, self._tessellated(None, metres), plan.walkable)
        blocks = shapely.STRtree(obstacles[0])
        beside = [line for line in obstacles[1] if not len(blocks.query(line, "covered_by"))]
        strays = {"walkable": left_out, "obstacles": beside, "distributions": starts[1]}
        for role, lines in strays.items():
            if lines:
                fix = "; if they are walls, name their layer in venue.layers.walls"
                log.warning(
                    f"{self.name}: left out {len(lines)} {role} lines that enclose nothing, the "
                    f"first from {place(lines[0].coords[0])}{fix * (role != 'distributions')}"
                )
        lost = shapely.GeometryCollection([line for lines in strays.values() for line in lines])
        plan = replace(plan, sketch=plan.sketch | {"left_out": lost}).simplified()
        return with_places(plan, exits[0] + exits[1], starts[0])

    def _outline(self, metres: float) -> tuple[Geometry | None, list[Geometry]]:
        """Return the floor as drawn, or None if its layer shows walls, and the lines left out."""
        tessellated, sole = self._tessellated("walkable", metres), self.roles.sole
        if not tessellated:
            return None, []
        lines = [shapely.LineString(points) for drawn in tessellated for points in drawn.strokes]
        try:
            floor, strays = floor_of(tessellated, GAP)
        except OpenOutline:
            if not sole:
                raise
            return self._as_walls("has no closed outline around it all")
        if sole and looks_like_walls(floor, _WALL, lines):
            return self._as_walls("shows strips as thin as walls")
        fix = "name their layer in venue.layers.walls, and not in walkable"
        if not sole:
            warn_if_walls(floor, fix)
        else:
            warn_if_walls(floor, fix, _MASONRY, lines)
            # Loose lines that shut off one room from another outline no area of their own.
            loose = [line for line in lines if not line.is_closed and line not in strays]
            strays += parts(shapely.MultiLineString(loose) & floor.buffer(-GAP), 1)
        if bands := [band for drawn in tessellated for band in drawn.bands]:
            floor -= shapely.union_all(bands)
        return floor, strays

    def _as_walls(self, reason: str) -> tuple[None, list[Geometry]]:
        log.warning(
            f"{self.name}: its layer {self.roles.sole!r} {reason}, so it was read as walls, and "
            "the floor is what they enclose; confirm that with venue.layers.walls, or overrule it "
            "with venue.layers.walkable"
        )
        self.items["walls"] = self.items.pop("walkable")
        return None, []

    def _warn_of_unread(self, metres: float) -> None:
        kinds = defaultdict(list)
        for item in self.unread:
            block = item.entity.dxf.name if item.kind == "INSERT" else None
            kinds[item.kind, item.layer, block].append(item)
        for (kind, layer, block), items in kinds.items():
            where = location(items[0], metres)
            if block is not None:
                log.warning(
                    f"{self.name}: left out the block {block!r} on the layer {layer!r}, first "
                    f"{where}, as its contents are not in the drawing; bind it, or insert it again"
                )
                continue
            log.warning(
                f"{self.name}: left out {len(items)} {kind} on the layer {layer!r}, the first "
                f"{where}, as a kind that cannot be read; explode it into lines, or draw its "
                "outline"
            )
