"""Turn the elements of a file into one conforming mesh of anticlockwise triangles."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_mfg.errors import InputError, log
from fem_mfg.venue.formats.elements import Block, Elements
from fem_mfg.venue.limits import MAX_COORDINATE, require_nodes
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.plans.plan import place, printable, segments
from fem_mfg.venue.triangles import components, cross, keys, sides, signed_areas

# A second-order element is cut at its extra nodes, which keeps the curve of a wall.
_PIECES = {
    ("line", 3): [[0, 2], [2, 1]],
    ("triangle", 6): [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    ("quad", 8): [[0, 4, 7], [1, 5, 4], [2, 6, 5], [3, 7, 6], [4, 5, 6, 7]],
    ("quad", 9): [[0, 4, 8, 7], [1, 5, 8, 4], [2, 6, 8, 5], [3, 7, 8, 6]],
}
_CORNERS = {"line": 2, "triangle": 3, "quad": 4}


@dataclass(frozen=True)
class FileMesh:
    """A file's mesh, with the `loose` lines that do not run along its edges throughout."""

    mesh: VenueMesh
    loose: dict[str, shapely.Geometry]

    def scaled(self, factor: float) -> "FileMesh":
        lines = shapely.transform(list(self.loose.values()), lambda points: points * factor)
        loose = dict(zip(self.loose, lines, strict=True))
        return FileMesh(replace(self.mesh, points=self.mesh.points * factor), loose)


def clean(elements: Elements) -> FileMesh:
    """Return a mesh of linear triangles with a file's groups, and notes on what was repaired."""
    points = elements.points
    blocks = [block for block in elements.blocks if len(block.nodes) and block.family != "vertex"]
    faces = [block for block in blocks if block.family != "line"]
    used = _check(points, blocks, faces)
    points, on_floor = _flat(points, used)
    representative = np.where(on_floor, _representatives(points, used), np.arange(len(points)))
    shapes = [representative[_simplices(points, block)] for block in faces]
    drawn = np.vstack(shapes)
    areas = signed_areas(points[drawn])
    longest = np.ptp(points[drawn], axis=1).max(axis=1)
    solid = abs(areas) > 1e-10 * longest**2
    _, first, index = np.unique(
        np.sort(drawn[solid], axis=1), axis=0, return_index=True, return_inverse=True
    )
    if not len(first):
        raise InputError("has only cells of no area; mesh it again")
    cells, clockwise = drawn[solid][first], areas[solid][first] < 0
    cells[clockwise] = cells[clockwise, ::-1]
    _refuse_overlaps(points, cells)
    kept = np.unique(cells)
    number = np.full(len(points), -1)
    number[kept] = np.arange(len(kept))

    cell_of = np.full(len(drawn), -1)
    cell_of[solid] = index.ravel()
    members = np.split(cell_of, np.cumsum([len(shape) for shape in shapes])[:-1])
    regions = {
        name: np.unique(found[found >= 0]) for name, found in _by_group(faces, members).items()
    }
    marks = [block for block in blocks if block.family == "line" and block.groups]
    marked = _by_group(marks, [representative[_simplices(points, block)] for block in marks])
    lines, loose = _lines(points, cells, _on_the_floor(marked, on_floor))

    counts = {
        "dropped {} unused vertices": len(number) - len(used),
        "merged {} duplicate vertices": len(used) - len(np.unique(representative[used])),
        "turned {} clockwise cells": clockwise.sum(),
        "dropped {} cells of no area": (~solid).sum(),
        "cut {} quadrilaterals and polygons into triangles": _count(faces, ("quad", "polygon")),
        "made {} higher-order cells linear": _count(faces, ("triangle", "quad"), curved=True),
    }
    notes = [*elements.notes, *(text.format(count) for text, count in counts.items() if count)]
    regions = {name: found for name, found in regions.items() if len(found)}
    lines = {name: number[edges] for name, edges in lines.items()}
    notes += _report_unused_names(elements.blocks, {*regions, *lines, *loose})
    mesh = VenueMesh(points[kept], number[cells], regions, lines, notes=tuple(notes))
    return FileMesh(mesh, loose)


def _report_unused_names(blocks: list[Block], used: set[str]) -> list[str]:
    """Warn of each group that is no region or line, and return notes on groups of points."""
    families = defaultdict(set)
    for block in blocks:
        for name in block.groups:
            families[_name(name)].add(block.family)
    unused = [name for name in families if name not in used]
    points = [name for name in unused if families[name] == {"vertex"}]
    for name in (name for name in unused if name not in points):
        log.warning(
            f"the group {name!r} has no elements on the floor, so it is no line or region; give it "
            "some, and note that MSH 2.2 loses all groups under Mesh.SaveAll"
        )
    return [f"left out {name!r}, a group of points; only lines and areas count" for name in points]


def _check(points: np.ndarray, blocks: list[Block], faces: list[Block]) -> np.ndarray:
    """Refuse elements that make no floor, and return the vertices that cells use."""
    if not faces:
        raise InputError(
            "has no triangles or quadrilaterals; mesh it in 2D, and if it has physical groups, "
            "put its surfaces in one too"
        )
    for block in blocks:
        if block.family not in (*_CORNERS, "polygon"):
            raise InputError(f"has cells of the type {block.family}; save it with triangles")
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise InputError("has cells whose vertices it lacks; save it again")
    used = np.unique(np.concatenate([block.nodes.ravel() for block in faces]))
    require_nodes(len(used))
    placed = points[np.concatenate([used, *(b.nodes.ravel() for b in blocks if b.groups)])]
    if points.ndim != 2 or points.shape[1] < 2 or not (abs(placed) < MAX_COORDINATE).all():
        raise InputError("has coordinates that are missing or out of range; save it again")
    return used


def _flat(points: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the vertices in plan, and which of them are at the height of the floor."""
    ranges = np.ptp(points[used], axis=0)
    if ranges[2:].max(initial=0) > 1e-6 * ranges[:2].max():
        low, high = points[used, 2].min(), points[used, 2].max()
        raise InputError(
            f"is tilted or 3D, with z from {low:.4g} to {high:.4g}; lay it flat in the x-y plane"
        )
    level = (abs(points[:, 2:] - points[used[0], 2:]) <= 1e-4 * ranges[:2].max()).all(axis=1)
    return np.ascontiguousarray(points[:, :2]), level


def _representatives(points: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return for each vertex the first vertex of a cell that coincides with it."""
    tolerance = 1e-8 * np.ptp(points[used], axis=0).max()
    distinct, first = np.unique(points[used], axis=0, return_index=True)
    tree = KDTree(distinct)
    labels = components(len(distinct), tree.query_pairs(tolerance, output_type="ndarray"))
    first_in_cluster = used[first[np.unique(labels, return_index=True)[1]]]
    gaps, nearest = tree.query(np.nan_to_num(points).clip(-MAX_COORDINATE, MAX_COORDINATE))
    return np.where(gaps <= tolerance, first_in_cluster[labels[nearest]], np.arange(len(points)))


def _simplices(points: np.ndarray, block: Block) -> np.ndarray:
    """Return a block's elements as edges or as triangles."""
    count: int = block.nodes.shape[1]
    pieces = _PIECES.get((block.family, count), [list(range(_CORNERS.get(block.family, count)))])
    return np.vstack([_triangles(points, block.nodes[:, piece]) for piece in pieces])


def _triangles(points: np.ndarray, polygons: np.ndarray) -> np.ndarray:
    """Return the fan triangulation of each polygon from its most reflex vertex.

    That is valid for any polygon with at most one reflex vertex.
    """
    count = polygons.shape[1]
    if count <= 3:
        return polygons
    steps = np.roll(points[polygons], -1, axis=1) - points[polygons]
    turns = cross(np.roll(steps, 1, axis=1), steps)
    way = np.sign(cross(points[polygons] - points[polygons[:, :1]], steps).sum(axis=1))
    apex = (turns * way[:, None]).argmin(axis=1)
    turned = np.take_along_axis(polygons, (apex[:, None] + np.arange(count)) % count, axis=1)
    return np.vstack([turned[:, [0, k, k + 1]] for k in range(1, count - 1)])


def _count(faces: list[Block], families: tuple[str, ...], curved: bool = False) -> int:
    """Return the number of distinct elements, since a file may repeat one for each group."""
    chosen = [
        np.sort(block.nodes[:, :3], axis=1)
        for block in faces
        if block.family in families
        and (not curved or block.nodes.shape[1] > _CORNERS[block.family])
    ]
    return len(np.unique(np.vstack(chosen), axis=0)) if chosen else 0


def _refuse_overlaps(points: np.ndarray, cells: np.ndarray) -> None:
    edges = sides(cells)
    _, first, uses = np.unique(keys(edges), return_index=True, return_counts=True)
    if uses.max() > 1:
        where = place(points[edges[first[uses.argmax()]]].mean(axis=0))
        raise InputError(
            f"has cells that overlap near {where}; mesh it again, with no surface over another"
        )


def _by_group(blocks: list[Block], contents: list[np.ndarray]) -> dict[str, np.ndarray]:
    groups = defaultdict(list)
    for block, content in zip(blocks, contents, strict=True):
        for name in block.groups:
            groups[_name(name)].append(content)
    names = sorted(groups, key=lambda name: name.zfill(20) if name.isdigit() else name)
    return {name: np.concatenate(groups[name]) for name in names}


def _name(text: str) -> str:
    return printable(text)[:100] or "unnamed"


def _on_the_floor(marked: dict[str, np.ndarray], level: np.ndarray) -> dict[str, np.ndarray]:
    for name in (name for name, edges in marked.items() if not level[edges].all()):
        log.warning("left out the part of %r that is above or below the floor; lay it flat", name)
    return {name: edges[level[edges].all(axis=1)] for name, edges in marked.items()}


def _lines(
    points: np.ndarray, cells: np.ndarray, marked: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], dict[str, shapely.Geometry]]:
    """Return each line's edges in the mesh, and the whole shape of any that leaves the edges."""
    known, corners = keys(np.sort(sides(cells), axis=1)), np.unique(cells)
    tree = KDTree(points[corners])
    lines, loose = {}, {}
    for name, edges in marked.items():
        edges = edges[(points[edges[:, 0]] != points[edges[:, 1]]).any(axis=1)]
        edges = np.unique(np.sort(edges, axis=1), axis=0)
        along = np.isin(keys(edges), known)
        if not along.all():
            pieces = shapely.multilinestrings(_directed(points[edges]))
            loose[name] = shapely.line_merge(pieces, directed=True)
        if along.any():
            lines[name] = corners[tree.query(_directed(points[edges[along]]))[1]]
    return lines, loose


def _directed(edges: np.ndarray) -> np.ndarray:
    """Return the edges with each chain directed toward +x or else +y, and each loop clockwise."""
    chains = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(edges)))

    def backward(chain: shapely.LineString) -> bool:
        dx, dy = np.subtract(chain.coords[-1], chain.coords[0])
        if chain.is_closed:
            return bool(shapely.is_ccw(chain))
        return bool(dx < 0 if abs(dx) > 1e-6 * chain.length else dy < 0)

    return segments([chain.reverse() if backward(chain) else chain for chain in chains])
