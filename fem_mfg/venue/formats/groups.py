"""Group the elements that VTK or meshio found in a file, by whatever marks them."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.venue.formats.elements import SOLID, Block, Elements, declared

_PHYSICAL = "gmsh:physical"
#: The beginnings of the names of arrays that hold no tags.
_NO_TAGS = ("gmsh:", "skfem:", "vtk")
#: An array with more kinds of whole numbers than this holds indices.
_MOST_TAGS = 200


def grouped(arrays: Mapping[str, np.ndarray]) -> Elements:
    """Return the elements in the archive that `mesh_process.py` wrote."""
    header = json.loads(arrays["header"].item())
    if header["solid"]:
        raise InputError(SOLID)
    blocks: list[Block] = []
    tagged: list[tuple[str, int, Block]] = []
    for k, (family, keys, sets) in enumerate(header["blocks"]):
        nodes = arrays[f"block_{k}"]
        blocks.append(Block(family, nodes))
        for n, name in enumerate(sets):
            blocks.append(Block(family, arrays[f"set_{k}_{n}"], (name,)))
        for n, key in enumerate(keys):
            values = arrays[f"data_{k}_{n}"]
            if key.startswith("skfem:s:"):
                blocks.append(Block(family, nodes[values > 0], (key[8:],)))
            elif key.startswith("skfem:b:") and family in ("triangle", "quad"):
                blocks.append(Block("line", _marked_sides(family, nodes, values), (key[8:],)))
            else:
                tagged += [(key, tag, Block(family, nodes[own])) for tag, own in _tags(key, values)]
    clashing = _clashing(tagged)
    for key, tag, block in tagged:
        names = [f"{key}_{tag}"] if key in clashing else _names(header, tag, _dimension(block))
        blocks.append(Block(block.family, block.nodes, tuple(names)))
    numbered = header["numbered"].items()
    blocks += [declared(name, dimension) for name, (_, dimension) in numbered if dimension < 3]
    blocks += [declared(name, 0) for name in header.get("of_points", ())]
    notes = (
        f"named the tags of {key!r} as {key}_NUMBER, since another array has the same numbers"
        for key in sorted(clashing)
    )
    return Elements(arrays["points"], blocks, tuple(notes))


def _tags(key: str, values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each tag in an array, and whether each cell has it."""
    if key == _PHYSICAL:
        values = abs(values)  # A minus sign turns an element round, within the same group.
    elif key.startswith(_NO_TAGS) or values.dtype.kind == "f" or len(set(values)) > _MOST_TAGS:
        return
    for tag in np.unique(values[values != 0]).tolist():
        yield int(tag), values == tag


def _dimension(block: Block) -> int:
    return {"vertex": 0, "line": 1}.get(block.family, 2)


def _clashing(tagged: list[tuple[str, int, Block]]) -> set[str]:
    """Return the arrays that give some number to other elements than another array does."""
    members: dict[tuple[int, int], dict[str, bytes]] = defaultdict(lambda: defaultdict(bytes))
    for key, tag, block in tagged:
        members[tag, _dimension(block)][key] += block.nodes.tobytes()
    return {
        key
        for own in members.values()
        for pair in combinations(own, 2)
        if own[pair[0]] != own[pair[1]]
        for key in pair
    } - {_PHYSICAL}


def _names(header: dict[str, Any], tag: int, dimension: int) -> list[str]:
    named = [name for name, ids in header["numbered"].items() if ids == [tag, dimension]]
    return named or header.get("families", {}).get(str(tag)) or [str(tag)]


def _marked_sides(family: str, nodes: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Return the edges of a boundary of scikit-fem, which gives each side of a cell a bit."""
    corners = nodes[:, : 4 if family == "quad" else 3]
    sides = np.stack([corners, np.roll(corners, -1, axis=1)], axis=-1)
    return sides[(marks.astype(int)[:, None] >> np.arange(corners.shape[1])) & 1 > 0]
