"""What a mesh file holds, whichever library read it."""

from dataclasses import dataclass

import numpy as np

SOLID = "is a 3D mesh, and people walk on a floor; export that floor alone, as a 2D mesh"
DAMAGED = "is damaged or cut short, or is not the mesh that its name says; save or copy it again"
PERIODIC = (
    "has periodic edges, which would become walls; take the periodicity out if they are walls, or "
    'else use builtin = "rectangle" with venue.periodic'
)
CONVERT = "export it as .vtu or .msh from the program that made it, or from ParaView or Gmsh"


@dataclass(frozen=True)
class Block:
    """Elements of one family (vertex, line, triangle, quad or polygon) in the same groups."""

    family: str
    nodes: np.ndarray
    groups: tuple[str, ...] = ()


@dataclass(frozen=True)
class Elements:
    """The nodes and elements as they stand in a file, and `notes` on how they were read."""

    points: np.ndarray
    blocks: list[Block]
    notes: tuple[str, ...] = ()


def declared(name: str, dimension: int) -> Block:
    """Return an empty block, which makes a group's name known even if it has no elements."""
    family = {0: "vertex", 1: "line"}.get(dimension, "triangle")
    return Block(family, np.empty((0, dimension + 1), dtype=int), (name,))
