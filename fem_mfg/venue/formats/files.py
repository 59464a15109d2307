"""Read a venue's file of any kind, as a plan or as a mesh."""

from pathlib import Path

import numpy as np
import shapely

from fem_mfg.errors import InputError
from fem_mfg.scenario.venue import METRES, Site
from fem_mfg.text import read_text
from fem_mfg.venue import limits
from fem_mfg.venue.formats.geojson import read_geojson
from fem_mfg.venue.formats.mesh_files import read_mesh, read_script
from fem_mfg.venue.formats.units import Size, metres_per_unit
from fem_mfg.venue.formats.wkt import read_plan
from fem_mfg.venue.meshing.cleaning import FileMesh, clean
from fem_mfg.venue.plans.plan import Plan, geos_cause

PLANS = (".wkt", ".txt", ".dxf", ".geojson", ".json")


def read_file(path: Path, venue: Site, scale: float) -> Plan | FileMesh:
    """Return a file's plan or mesh in metres. Only a Gmsh script uses the size and `scale`."""
    suffix = path.suffix.lower()
    try:
        limits.require_file(
            path, limits.MAX_PLAN_BYTES if suffix in PLANS else limits.MAX_MESH_BYTES
        )
        if suffix == ".dwg":
            raise InputError("is a DWG file; save it as DXF from your CAD program")
        if suffix == ".dxf":
            from fem_mfg.venue.formats.dxf import read_dxf

            return read_dxf(path, venue.layers, venue.unit)
        if suffix in (".geojson", ".json"):
            return read_geojson(read_text(path, limits.MAX_PLAN_BYTES), venue.unit, venue.level)
        if suffix in PLANS:
            text = read_text(path, limits.MAX_PLAN_BYTES)
            # Braces at the very start are those of JSON or rich text, which the reader names.
            if not text.lstrip().startswith("{"):
                text = venue._parameters.fill_in(text)
            return read_plan(text, venue.unit)
        size = venue.size and venue.size / METRES[venue.unit or "m"]
        scripted = suffix == ".geo"
        found = clean(
            read_script(path, size, scale, venue._parameters) if scripted else read_mesh(path)
        )
        mesh = found.mesh
        span, perimeter = np.ptp(mesh.points, axis=0).max(), mesh.lengths(mesh.boundary).sum()
        metres = metres_per_unit(Size(span, mesh.cell_areas.sum(), perimeter), venue.unit)
        return found.scaled(metres)
    except shapely.errors.GEOSException as error:
        cause = geos_cause(error)
        message = f"has outlines too tangled to tell apart ({cause}); tidy the drawing there"
        raise InputError(message, file=path) from None
    except InputError as error:
        raise InputError(error.message, error.key, error.file or path) from None
