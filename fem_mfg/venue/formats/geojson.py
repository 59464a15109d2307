"""Read a plan from GeoJSON, as a GIS or an indoor map writes it."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.errors import InputError, log
from fem_mfg.venue.formats.indoor import plan_of_features
from fem_mfg.venue.formats.indoor_levels import on_level
from fem_mfg.venue.formats.indoor_tags import Feature
from fem_mfg.venue.formats.projection import in_metres
from fem_mfg.venue.limits import MAX_COORDINATE, MAX_NESTING
from fem_mfg.venue.plans.plan import Plan, counted, crossing, parts, printable, valid

_KINDS = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon")


def read_geojson(text: str, unit: str | None, level: str | None) -> Plan:
    """Return the floor of one level in metres, with a region or a line for each feature's name."""
    try:
        whole = json.loads(text)
    except json.JSONDecodeError as error:
        message = f"line {error.lineno}: is not JSON ({error.msg}); export it again as GeoJSON"
        raise InputError(message) from None
    except (RecursionError, ValueError):
        raise InputError("nests too deeply, or has an endless number; export it again") from None
    entries, features, empty = _entries(whole), [], 0
    for number, (geometry, properties) in enumerate(entries, 1):
        shapes = list(_shapes(geometry, f"feature {number}"))
        empty += not shapes
        tags = _tags(properties)
        known_as = tags.get("name") or tags.get("@id") or tags.get("id")
        label = f"feature {number}" + (f" {known_as[:40]!r}" if known_as else "")
        features += [_closed(Feature(shape, tags, label, shape)) for shape in shapes]
    features = on_level(features, level)
    if not features:
        raise InputError("has no feature with a geometry; export the floor's polygons")
    # PostGIS writes the system into each geometry.
    crs = whole.get("crs") or next(geometry for geometry, _ in entries if geometry).get("crs")
    shapes, notes = in_metres([feature.shape for feature in features], crs, unit)
    features = [replace(f, shape=shape) for f, shape in zip(features, shapes, strict=True)]
    plan = plan_of_features(_repaired(features))
    notes += [f"left out {counted(empty, 'feature')} with no geometry"] if empty else []
    return replace(plan, notes=(*notes, *plan.notes))


def _entries(whole: Any) -> list[tuple[Any, Any]]:
    """Return the geometry and the properties of each feature."""
    kind = whole.get("type") if isinstance(whole, dict) else None
    if kind in ("GeometryCollection", *_KINDS):
        return [(whole, {})]
    listed = whole.get("features") if kind == "FeatureCollection" else [whole] * (kind == "Feature")
    if not isinstance(listed, list) or kind not in ("Feature", "FeatureCollection"):
        raise InputError("is not GeoJSON; it needs a FeatureCollection, a Feature or a geometry")
    for number, entry in enumerate(listed, 1):
        if not isinstance(entry, dict) or "geometry" not in entry:
            raise InputError(f"feature {number} has no member named geometry; export it again")
    return [(entry["geometry"], _properties(entry)) for entry in listed]


def _properties(entry: dict[str, Any]) -> dict[str, Any]:
    """Return a feature's properties, with IMDF's type and id and any nested tags among them."""
    own = entry.get("properties")
    own = own if isinstance(own, dict) else {}
    tags = own["tags"] if isinstance(own.get("tags"), dict) else {}
    return {key: entry.get(key) for key in ("feature_type", "id")} | own | tags


def _tags(properties: dict[str, Any]) -> dict[str, str]:
    """Return the properties as lines of text, under keys in lower case."""
    tags = {}
    for key, value in properties.items():
        if isinstance(value, dict):  # IMDF gives a name in several languages.
            value = value.get("en") or next(iter(value.values()), None)
        if isinstance(value, list):
            value = ";".join(str(one) for one in value if isinstance(one, str | int | float))
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if isinstance(value, str | int | float) and (text := printable(str(value))[:2000]):
            tags[key.strip().casefold()] = text
    return tags


def _shapes(geometry: Any, where: str, depth: int = 0) -> Iterator[Geometry]:
    """Yield a geometry's points, lines and polygons. A ring need not repeat its start."""
    if geometry is None:
        return
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind == "GeometryCollection" and isinstance(geometry.get("geometries"), list):
        if depth > MAX_NESTING:
            raise InputError(f"{where} nests more than {MAX_NESTING} deep; flatten its collections")
        for member in geometry["geometries"]:
            yield from _shapes(member, where, depth + 1)
        return
    if kind not in _KINDS:
        raise InputError(f"{where} is no point, line or polygon; export arcs as straight segments")
    try:
        listed = geometry["coordinates"]
        for part in filter(len, listed if kind.startswith("Multi") else [listed]):
            if kind.endswith("Polygon"):
                outer, *holes = map(_positions, part)
                yield shapely.Polygon(outer, holes)
            elif kind.endswith("Point"):
                yield shapely.Point(_positions([part])[0])
            else:
                yield shapely.LineString(_positions(part))
    except (TypeError, ValueError, LookupError, OverflowError, shapely.errors.GEOSException):
        raise InputError(
            f"{where} has coordinates that do not make a {kind}; each position is [x, y], in "
            f"plain numbers below {MAX_COORDINATE:g} with a point for decimals"
        ) from None


def _positions(listed: Any) -> np.ndarray:
    # Decimal commas turn two numbers into three or four.
    sizes = {len(position) for position in listed}
    numbers = all(type(value) in (int, float) for position in listed for value in position[:2])
    points = np.array([position[:2] for position in listed], dtype=float)
    if not numbers or sizes not in ({2}, {3}) or not (abs(points) < MAX_COORDINATE).all():
        raise ValueError
    return points


def _closed(feature: Feature) -> Feature:
    """Return the feature as a polygon if it is an area that was exported as a closed line."""
    line = feature.shape
    if line.geom_type == "LineString" and line.is_closed and len(line.coords) > 3:
        area = replace(feature, shape=shapely.Polygon(line))
        if area.tagged in ("room", "open", "outline", "zone") or area.says("indoor", "column"):
            return area
    return feature


def _repaired(features: list[Feature]) -> list[Feature]:
    """Return the features, in which an outline that crosses itself keeps all that it encloses."""
    kept, crossed = [], []
    for feature in features:
        try:
            if feature.is_area:
                valid(feature.shape)
            kept.append(feature)
        except InputError:
            mended = shapely.make_valid(feature.shape, method="structure")
            kept += [replace(feature, shape=part) for part in parts(mended)]
            crossed.append(feature.at(crossing(feature.drawn)))
    if crossed:
        more = f" and {len(crossed) - 5} more" if crossed[5:] else ""
        log.warning(
            f"an outline crosses itself, in {', '.join(crossed[:5])}{more}; all that it encloses "
            "was kept, so if that is wrong, put its corners in order around it"
        )
    return kept
