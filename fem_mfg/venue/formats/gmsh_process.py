"""A separate process in which Gmsh opens a user's file, since a damaged one can crash it.

    python gmsh_process.py FILE ARCHIVE SIZE SCALE SECONDS MEMORY

It confines itself, then writes the nodes and elements to a NumPy archive, or exits with
Gmsh's complaint. Beside a script it leaves a mesh file that holds the names of its groups.
"""

import json
import re
import runpy
import sys
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

_FAMILIES = {"Line": "line", "Triangle": "triangle", "Quadrilateral": "quad"}
_UNKNOWN_MEMBER = re.compile(r"unknown (curve|surface) -?(\d+) in physical \w+ -?(\d+)")


def _mesh_script(size: float, scale: float) -> None:
    if size:
        size /= abs(gmsh.option.getNumber("Mesh.ScalingFactor")) or 1
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 1)
    factor = gmsh.option.getNumber("Mesh.MeshSizeFactor")
    gmsh.option.setNumber("Mesh.MeshSizeFactor", factor * scale)
    # A script that meshes itself may go on to refine or move that mesh.
    if size or scale != 1 or not len(gmsh.model.mesh.getElementTypes(2)):
        gmsh.model.mesh.clear()
        gmsh.model.mesh.generate(2)


def _contents(script: bool) -> dict[str, Any]:
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    tags = tags[order]
    # As when Gmsh saves a script's mesh: it is scaled, and if any surface is in a group, the others
    # are no floor, unless all are asked for.
    factor = gmsh.option.getNumber("Mesh.ScalingFactor")
    only_groups = script and gmsh.model.getPhysicalGroups(2)
    only_groups = only_groups and not gmsh.option.getNumber("Mesh.SaveAll")
    arrays = {"points": factor * coordinates.reshape(-1, 3)[order]}
    notes = [f"scaled by the script's Mesh.ScalingFactor, {factor:g}"] if factor != 1 else []
    blocks: list[tuple[str, list[str]]] = []
    unnamed = []
    for dimension, entity in gmsh.model.getEntities(1) + gmsh.model.getEntities(2):
        # A minus sign turns a member round, within the same group.
        numbers = map(abs, gmsh.model.getPhysicalGroupsForEntity(dimension, entity))
        groups = [gmsh.model.getPhysicalName(dimension, n) or str(n) for n in numbers if n]
        if not groups and (dimension == 1 or only_groups):
            unnamed += [str(entity)] if dimension == 2 else []
            continue
        kinds, _, connections = gmsh.model.mesh.getElements(dimension, entity)
        for kind, nodes in zip(kinds, connections, strict=True):
            name, _, _, count, *_ = gmsh.model.mesh.getElementProperties(kind)
            arrays[f"block_{len(blocks)}"] = np.searchsorted(tags, nodes).reshape(-1, count)
            blocks.append((_FAMILIES.get(name.split()[0], name), groups))
    if unnamed:
        listed = ", ".join(unnamed[:10]) + (", ..." if unnamed[10:] else "")
        notes.append(f"left out the surfaces that are in no physical group: {listed}")
    solid = gmsh.model.getEntities(3) if script else gmsh.model.mesh.getElementTypes(3)
    unknown = dict.fromkeys(_UNKNOWN_MEMBER.findall("\n".join(gmsh.logger.get())))
    header = {"blocks": blocks, "solid": len(solid) > 0, "notes": notes, "unknown": [*unknown][:20]}
    curves = [curve for _, curve in gmsh.model.getEntities(1)]
    header["periodic"] = list(gmsh.model.mesh.getPeriodic(1, curves)) != curves
    return arrays | {"header": json.dumps(header)}


def _write_names(file: Path) -> None:
    """Write an empty mesh, since only in a file does Gmsh list the groups with no members."""
    gmsh.model.mesh.clear()
    for option, value in {"Format": 1, "MshFileVersion": 2.2, "PartitionSplitMeshFiles": 0}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(file.name)


def main(file: str, archive: str, size: str, scale: str, seconds: str, memory: str) -> None:
    confine = runpy.run_path(str(Path(__file__).with_name("confinement.py")))["confine"]
    # Python and NumPy import parts of themselves as late as when the archive is written.
    libraries = [Path(json.__file__).parents[1], Path(np.__file__).parent]
    confine(Path.cwd(), libraries, float(seconds), float(memory))
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", 1)
    gmsh.logger.start()
    script = file.endswith(".geo")
    try:
        gmsh.open(file)
        if script and not gmsh.model.getEntities(3):
            _mesh_script(float(size), float(scale))
        np.savez(archive, **_contents(script))
        if script:
            _write_names(Path(file).with_suffix(".msh"))
    except Exception as error:  # Gmsh raises nothing more specific.
        sys.exit(f"\n{error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
