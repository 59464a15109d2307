"""Project the coordinates of a map, which may be degrees, to metres."""

import re
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.errors import InputError, log
from fem_mfg.scenario.venue import METRES
from fem_mfg.venue.formats.units import Size, metres_per_unit

#: No venue spans more degrees than this, and none fewer metres.
_MOST_DEGREES = 0.5
#: How far a projection may stretch lengths and be kept; Web Mercator stretches them far more.
_STRETCH = 0.002


def in_metres(
    shapes: list[Geometry], crs: Any, unit: str | None
) -> tuple[list[Geometry], list[str]]:
    """Return the shapes in metres, with notes. `crs` is GeoJSON's member of that name, or None."""
    points = shapely.get_coordinates(shapes)
    code = None if unit else _code(crs)
    # A floor may lie across the meridian of 180°.
    extent = np.ptp((points - points[0] + 180) % 360, axis=0).max()
    degrees = extent < _MOST_DEGREES and (abs(points) <= 180).all()
    if not unit and (code not in (None, 4326) or degrees):
        return _projected(shapes, points, code or 4326)
    hull = shapely.multipoints(points).convex_hull
    size = Size(np.ptp(points, axis=0).max(), hull.area, hull.length or 1.0)
    if not unit and (code or abs(points).max() > 1e5):
        log.warning(
            "the coordinates are not degrees, and the file names no other system, so they were "
            'read as metres; confirm that with venue.unit = "m", or export it in WGS 84'
        )
    if unit and re.search(r"EPSG\W+(?!4326)\d", str(crs)[:300], re.IGNORECASE):
        log.warning(
            "venue.unit overrules the file's crs, so lengths are as stretched as its projection "
            "makes them; take the key out, unless the crs is wrong"
        )
    metres = METRES[unit] if unit else metres_per_unit(size, None)
    return list(shapely.transform(shapes, lambda xy: xy * metres)), []


def _code(crs: Any) -> int | None:
    """Return the EPSG code of a crs. PROJ is given no text, since it opens files named there."""
    if crs is None:
        return None
    properties = crs.get("properties") if isinstance(crs, dict) else None
    name = str(crs)
    if isinstance(properties, dict):
        name = str(properties.get("name", f"EPSG:{properties.get('code')}"))
    if re.search(r"CRS:?84$", name, re.IGNORECASE):
        return 4326
    # A compound system names that of the plan first, and then that of heights.
    if code := re.search(r"EPSG\b[^\[\]]*?[:/ ](\d{4,6})(?=$|[,+&])", name[:200], re.IGNORECASE):
        return int(code[1])
    raise InputError(
        f"its crs, {name[:60]!r}, has no EPSG code; export it in WGS 84, or if it is in plain "
        "lengths, set venue.unit"
    )


def _projected(
    shapes: list[Geometry], points: np.ndarray, code: int
) -> tuple[list[Any], list[str]]:
    """Return the shapes in their own projection if it keeps lengths, or else in UTM, and notes."""
    import pyproj

    misfit = InputError(
        f"its coordinates are not those of a place in EPSG:{code}; put longitude or easting "
        "first, or if they are plain lengths, set venue.unit"
    )
    try:
        system = pyproj.CRS.from_epsg(code).to_2d()
        to_degrees = pyproj.Transformer.from_crs(system, 4326, always_xy=True)
        longitude, latitude = to_degrees.transform(*points[0])
        if not (abs(longitude) <= 180 and abs(latitude) < 90):
            raise misfit
        if system.is_projected:
            metres = system.axis_info[0].unit_conversion_factor
            steps = to_degrees.transform(*(points[0] + np.eye(2) / metres).T)
            azimuths, _, lengths = pyproj.Geod(ellps="WGS84").inv(
                [longitude] * 2, [latitude] * 2, *steps
            )
            # A projection may keep lengths along both of its axes, and yet shear the plan.
            jacobian = lengths * np.array(
                [np.sin(np.radians(azimuths)), np.cos(np.radians(azimuths))]
            )
            if not np.isfinite(jacobian).all():
                raise misfit
            if np.allclose(np.linalg.svd(jacobian, compute_uv=False), 1, rtol=_STRETCH):
                note = f"the coordinates are those of {system.name}, in metres"
                return list(shapely.transform(shapes, lambda xy: xy * metres)), [note]
        zone = (32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6) % 60
        project = pyproj.Transformer.from_crs(system, zone, always_xy=True).transform
    except pyproj.exceptions.ProjError:
        message = f"its crs, EPSG:{code}, is not that of a map; export it in WGS 84"
        raise InputError(message) from None
    if system.is_geographic and abs(points * 1e6 - (points * 1e6).round()).max() < 1e-6:
        log.warning(
            "the degrees have six decimals or fewer, so a wall or a door may be 10 cm off or "
            "more; export them with eight"
        )
    projected = shapely.transform(shapes, lambda xy: np.column_stack(project(*xy.T)))
    if not np.isfinite(shapely.get_coordinates(projected)).all():
        raise misfit
    note = f"projected from {system.name} to {pyproj.CRS.from_epsg(zone).name} (EPSG:{zone})"
    return list(projected), [note]
