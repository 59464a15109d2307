"""A separate process in which IfcOpenShell opens a user's model.

    python process.py FILE ARCHIVE SECONDS MEMORY

A damaged model can crash the library, and its wheel loads a C++ runtime with which Firedrake
cannot start. The program confines itself, and then writes the triangles of the elements that
matter to a walker to a NumPy archive, or exits with what is wrong.
"""

import json
import re
import runpy
import sys
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import ifcopenshell
import ifcopenshell.geom
import numpy as np
from ifcopenshell.util import element as relations
from ifcopenshell.util.placement import get_local_placement
from ifcopenshell.util.unit import calculate_unit_scale

#: The kind of element that each class is. A part of an element has the kind of the whole.
_KINDS = {
    "IfcSpace": "space",
    "IfcDoor": "door",
    "IfcWindow": "window",
    "IfcOpeningElement": "opening",
    "IfcRailing": "railing",
    "IfcStair": "stair",
    "IfcStairFlight": "stair",
    "IfcRamp": "ramp",
    "IfcRampFlight": "ramp",
    "IfcWall": "wall",
    "IfcCurtainWall": "wall",
    "IfcPlate": "wall",
    "IfcColumn": "column",
    "IfcChimney": "column",
    "IfcSlab": "slab",
    "IfcRoof": "slab",
    "IfcSite": "terrain",
}
_UNREAD = {
    "IfcFurnishingElement": "furniture",
    "IfcBuildingElementProxy": "elements of no stated class",
    "IfcTransportElement": "lifts and escalators",
}
#: A model is damaged if an entity of one of these classes refers to one that is missing.
_VITAL = (
    "IfcProduct",
    "IfcObjectPlacement",
    "IfcProductRepresentation",
    "IfcShapeModel",
    "IfcRepresentationMap",
    "IfcMappedItem",
    "IfcGeometricRepresentationItem",
    "IfcTopologicalRepresentationItem",
    "IfcProfileDef",
    "IfcRelDecomposes",
    "IfcRelVoidsElement",
    "IfcRelFillsElement",
    "IfcRelContainedInSpatialStructure",
    "IfcUnitAssignment",
)
#: Metres by which a triangle may miss a curved face.
_DEFLECTION = 0.01


def _kind(product: Any) -> str | None:
    own = next((kind for name, kind in _KINDS.items() if product.is_a(name)), None)
    if getattr(product, "PredefinedType", None) == "TERRAIN":
        return "terrain"
    whole = relations.get_aggregate(product)
    if own in (None, "slab") and whole and whole.is_a("IfcElement"):
        return _kind(whole) or own
    return own


def _whole(product: Any) -> Any:
    """Return the element of which this is a part, or else itself."""
    whole = relations.get_aggregate(product)
    return _whole(whole) if whole and _kind(whole) == _kind(product) != "space" else product


def _storey(product: Any) -> int | None:
    while product and not product.is_a("IfcBuildingStorey"):
        product = relations.get_aggregate(product) or relations.get_container(product)
    return product and product.id()


def _opening(product: Any) -> Any:
    return next((one.RelatingOpeningElement for one in getattr(product, "FillsVoids", ())), None)


def _facts(product: Any, kind: str, metres: float) -> dict[str, Any]:
    """Return the fields of a product's `Element`, with lengths in metres."""
    whole = _whole(product) if kind in ("stair", "ramp") else product
    facts = {"kind": kind, "number": product.id(), "whole": whole.id(), "name": whole.Name or ""}
    if kind == "space":
        sort = getattr(product, "PredefinedType", None)
        sort = sort or getattr(product, "InteriorOrExteriorSpace", None)
        if relations.get_pset(product, "Pset_SpaceCommon", "IsExternal") is True:
            sort = "EXTERNAL"
        facts |= {"title": product.LongName or "", "sort": sort or "", "storey": _storey(product)}
    elif kind == "opening":
        facts["host"] = next((v.RelatingBuildingElement.id() for v in product.VoidsElements), None)
    elif kind in ("door", "window"):
        facts["host"] = _opening(product) and _opening(product).id()
    if kind == "door":
        sort = getattr(product, "OperationType", None)
        if sort in (None, "NOTDEFINED"):
            sort = getattr(relations.get_type(product), "OperationType", None)
        linings = [one.get("LiningThickness") for one in relations.get_psets(product).values()]
        facts |= {
            "sort": sort or "",
            "width": metres * (product.OverallWidth or 0),
            "height": metres * (product.OverallHeight or 0),
        }
        if stated := [one for one in linings if isinstance(one, float)]:
            facts["lining"] = metres * max(stated)
    return facts


def _needs_shape(product: Any, kind: str) -> bool:
    """Return False for a door or a window whose opening tells as much, at far less cost."""
    opening = _opening(product)
    alone = opening and opening.Representation and len(opening.HasFillings) == 1
    return bool(product.Representation) and not (kind in ("door", "window") and alone)


def _triangles(model: Any, products: list[Any], pierced: bool) -> dict[int, np.ndarray]:
    """Return each product's triangles in metres, as an (n, 3, 3) array by its number."""
    settings = ifcopenshell.geom.settings()
    settings.set("disable-opening-subtractions", not pierced)
    settings.set("mesher-linear-deflection", _DEFLECTION)
    settings.set("no-normals", True)
    found: dict[int, np.ndarray] = {}
    shapes: Any = ifcopenshell.geom.iterator(settings, model, include=products) if products else ()
    for shape in shapes:
        matrix = np.reshape(shape.transformation.matrix, (4, 4))
        points = np.frombuffer(shape.geometry.verts_buffer).reshape(-1, 3)
        faces = np.frombuffer(shape.geometry.faces_buffer, np.int32).reshape(-1, 3)
        faces = faces[:, ::-1] if np.linalg.det(matrix) < 0 else faces
        if len(faces) and shape.id not in found:
            found[shape.id] = (points @ matrix[:3, :3] + matrix[3, :3])[faces]
    return found


def _leaf(door: Any, metres: float) -> np.ndarray:
    """Return a triangle that spans a door which has only a placement and a size."""
    width, height = door.OverallWidth, door.OverallHeight
    if not (width and height and door.ObjectPlacement):
        return np.empty((0, 3, 3))
    corners = np.array([[[0, 0, 0, 1], [width, 0, 0, 1], [0, 0, height, 1]]])
    return metres * (corners @ get_local_placement(door.ObjectPlacement).T)[..., :3]


def _contents(model: Any) -> dict[str, Any]:
    """Return the archive's arrays: each product's triangles, and a `header` in JSON."""
    metres = calculate_unit_scale(model)
    kinds = {product: _kind(product) for product in model.by_type("IfcProduct")}
    read = {product: kind for product, kind in kinds.items() if kind}
    groups = defaultdict(list)
    for product, kind in read.items():
        if _needs_shape(product, kind):
            # Openings are cut out of walls in plan, which is ten times as fast.
            groups[kind == "slab"].append(product)
    shapes = _triangles(model, groups[True], True) | _triangles(model, groups[False], False)
    for product, kind in read.items():
        if kind == "door" and not (product.Representation or _opening(product)):
            shapes[product.id()] = _leaf(product, metres)
    failed = {product.id() for group in groups.values() for product in group} - shapes.keys()
    header = {
        "metres": metres,
        "elements": [
            _facts(product, kind, metres) | {"failed": product.id() in failed}
            for product, kind in read.items()
        ],
        "storeys": [
            {"number": one.id(), "name": one.Name or one.LongName or ""} | _heights(one, metres)
            for one in model.by_type("IfcBuildingStorey")
        ],
        "unread": Counter(
            words
            for product, kind in kinds.items()
            for name, words in _UNREAD.items()
            if not kind and product.is_a(name)
        ),
    }
    return {str(number): one for number, one in shapes.items()} | {"header": json.dumps(header)}


def _heights(storey: Any, metres: float) -> dict[str, float]:
    """Return a storey's height in the world, and its elevation above the building's own zero."""
    placed = storey.ObjectPlacement and get_local_placement(storey.ObjectPlacement)[2, 3]
    height = (storey.Elevation or 0) if placed is None else placed
    elevation = height if storey.Elevation is None else storey.Elevation
    return {"height": metres * height, "elevation": metres * elevation}


def _faults(model: Any) -> list[str]:
    """Return the errors past which the parser went on, and raise one that has cost a shape."""
    lines = ifcopenshell.get_log().splitlines()
    faults = [line.rpartition("] ")[2] for line in lines if line.lower().startswith("[error]")]
    for fault in faults:
        user = re.search(r"used by instance #(\d+)", fault)
        if user and any(map(model.by_id(int(user[1])).is_a, _VITAL)):
            raise ValueError(fault)
    return faults


def main(file: str, archive: str, seconds: str, memory: str) -> None:
    confine = runpy.run_path(str(Path(__file__).parents[1] / "confinement.py"))["confine"]
    libraries = [Path(one.__file__ or "").parents[1] for one in (json, np, ifcopenshell)]
    confine(Path.cwd(), libraries, float(seconds), float(memory))
    try:
        model = ifcopenshell.open(file)
        np.savez(archive, faults=_faults(model), **_contents(model))
    except Exception as error:  # The library raises errors of any class on a damaged model.
        sys.exit(f"\n{error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
