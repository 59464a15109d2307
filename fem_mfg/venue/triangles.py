"""Topology and areas of arrays of triangles. A side is a half-edge, and a fan a vertex's cells."""

from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

Corners = TypeVar("Corners", int, np.ndarray)


def sides(cells: np.ndarray) -> np.ndarray:
    """Return the (3·cells, 2) half-edges. Row 3c + k runs from corner k of cell c to the next."""
    return np.stack([cells, np.roll(cells, -1, axis=1)], axis=-1).reshape(-1, 2)


def keys(edges: np.ndarray) -> np.ndarray:
    """Return one integer for each directed edge, so that sets of edges can be compared."""
    return edges[:, 0].astype(np.int64) << 32 | edges[:, 1]


def among(edges: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return whether each directed edge is one of the others, far faster than `np.isin`."""
    known, wanted = np.sort(np.append(keys(others), -1)), keys(edges)
    return known[np.searchsorted(known, wanted, "right") - 1] == wanted


def following(corner: Corners, by: int = 1) -> Corners:
    """Return the corner or side that comes `by` places later, anticlockwise round the same cell."""
    return corner - corner % 3 + (corner + by) % 3


def rim(cells: np.ndarray) -> np.ndarray:
    """Return the boundary edges of some anticlockwise cells, with the outside to their left."""
    edges = sides(cells)[:, ::-1]
    return edges[~among(edges, edges[:, ::-1])]


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the scalar cross product of vectors in the plane, along the last axis."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def signed_areas(corners: np.ndarray) -> np.ndarray:
    """Return the areas of (n, 3, 2) triangles, which are negative for clockwise ones."""
    a, b, c = corners.transpose(1, 0, 2)
    return cross(b - a, c - a) / 2


def components(count: int, links: np.ndarray) -> np.ndarray:
    """Return the connected component of each of `count` vertices, given (n, 2) links."""
    graph = sparse.coo_array((np.ones(len(links), bool), tuple(links.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def fans(opposite: np.ndarray) -> np.ndarray:
    """Return a label for each corner, shared by those that follow each other round a node.

    `opposite` has for each side the same edge in the cell beyond it, or −1 where none is joined.
    """
    joined = np.flatnonzero(opposite >= 0)
    links = np.column_stack([joined, following(opposite[joined])])
    return components(len(opposite), links).astype(np.int64)
