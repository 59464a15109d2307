"""Choose the library that reads a mesh file, and catch what it would pass over in silence."""

import gzip
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fem_mfg.errors import InputError, log
from fem_mfg.venue.formats.elements import CONVERT, DAMAGED, PERIODIC, Elements

_SUFFIXES = {
    "vtk": ".vtk .vtu .vtp .vts .vtr .vti .pvtu .vtm .vtkhdf",
    "xdmf": ".xdmf .xmf",
    "abaqus": ".inp",
    "avsucd": ".avs",
    "dolfin-xml": ".xml",
    "exodus": ".e .exo .ex2",
    "medit": ".mesh .meshb",
    "nastran": ".bdf .fem .nas",
    "netgen": ".vol .vol.gz",
    "permas": ".post .dato",
    "tecplot": ".dat .tec",
} | {kind: f".{kind}" for kind in ("h5m", "hmf", "mdpa", "med", "obj", "off", "ply", "stl", "su2")}
#: meshio reads only volumes from these, or fails on whole files.
_REFUSED = {"CGNS": ".cgns", "FLAC3D": ".f3grid", "TetGen": ".node .ele", "UGRID": ".ugrid"}

#: What a whole file has after its cells. A binary STL file has its length checked by meshio.
_ENDS = {
    ".mesh": rb"\bEnd\b",
    ".vol": rb"\bendmesh\b",
    ".post": rb"\$FIN\b",
    ".dato": rb"\$FIN\b",
    ".su2": rb"\bNMARK\b",
    ".stl": rb"\0|\bendsolid\b[^\n]*\s*\Z",
}
#: Text with no mark for its end, and those of these formats that do not count their cells either.
_OPEN_ENDED, _UNCOUNTED = ".vtk .avs .off .ply .su2 .dat .tec .obj .inp", ".obj .inp"
#: What meshio ignores, although it changes the floor.
_IGNORED = {
    "tecplot": (rb"(?ims)^\s*ZONE\b.*^\s*ZONE\b", "is a Tecplot file of several zones"),
    "nastran": (
        rb"(?im)^ *(INCLUDE|CORD[12]|BEGIN +SUPER|CQUADX?\b|CTRIAX\b|C(TRIA|QUAD)\w*\*)",
        "is a Nastran file with includes, parts, coordinate systems or elements in a rare form",
    ),
}


def format_of(path: Path) -> str:
    """Return "vtk", or else meshio's name for the format of a file."""
    for kind, suffixes in (_SUFFIXES | _REFUSED).items():
        if path.name.lower().endswith(tuple(suffixes.split())):
            if kind in _REFUSED:
                raise InputError(f"is in {kind}'s format, which is not read; {CONVERT}")
            return kind
    raise InputError(
        "is of no known kind; give a plan (.wkt, .dxf, .geojson), a Gmsh script (.geo), or a mesh "
        "such as .msh, .vtu or .xdmf"
    )


def note_missing_tags(path: Path, elements: Elements) -> Elements:
    """Return the elements, with a note or a warning if a legacy VTK file has no tags.

    Such a file keeps its tags last and does not announce them, so one that is cut off just before
    them is valid. Untagged lines, or a heading with no data under it, make a cut likely.
    """
    if path.suffix.lower() != ".vtk" or any(block.groups for block in elements.blocks):
        return elements
    text = "has no tags; if it should have regions or lines, it may be cut off, so copy it again"
    has_lines = any(block.family == "line" for block in elements.blocks)
    if has_lines or re.search(rb"(?i)\bCELL_DATA +\d+\s*\Z", path.read_bytes()[-100:]):
        log.warning(f"{path.name} {text}")
        return elements
    return replace(elements, notes=(*elements.notes, f"the file {text}"))


def refuse_misreading(path: Path, kind: str, elements: Elements) -> None:
    """Refuse a file that is cut off, or that holds more than the elements that were read."""
    data, suffix = path.read_bytes(), path.suffix.lower()
    if suffix == ".gz":
        data = gzip.decompress(data)
    if kind in _IGNORED and re.search(_IGNORED[kind][0], data):
        raise InputError(f"{_IGNORED[kind][1]}, which cannot be read safely; {CONVERT}")
    if kind == "netgen" and re.search(rb"\bidentifications\s+[1-9]", data):
        raise InputError(PERIODIC)
    cells = [block.nodes for block in elements.blocks if not block.groups and block.nodes.size]
    faces = re.search(rb"element face +(\d+)", data) if kind == "ply" else None
    lacks_faces = faces and sum(map(len, cells)) < int(faces[1])
    if not cells or lacks_faces or not re.search(_ENDS.get(suffix, b""), data):
        raise InputError(DAMAGED)
    if suffix not in _OPEN_ENDED.split() or (kind == "ply" and b"format binary" in data[:100]):
        return
    mid_line = not data.rstrip(b" \t").endswith((b"\n", b"\r"))
    used = np.unique(np.concatenate([nodes.ravel() for nodes in cells]))
    # One spare vertex is commonly a point of reference, or the centre of an arc.
    spare = len(elements.points) - len(used) if suffix in _UNCOUNTED.split() else 0
    if mid_line and spare > 1:
        raise InputError(DAMAGED)
    if mid_line or spare > 1:
        sign = "ends within a line" if mid_line else f"has {spare} vertices that no cell uses"
        log.warning(f"{path.name} {sign}, so it may be cut off and damaged; check its picture")
