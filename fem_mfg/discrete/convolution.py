"""The matrix of a convolution over a disc, by a quadrature that suits the kernel on any mesh.

The quadrature's points are the nodes where the mesh is fine enough, and elsewhere the centres of
equal parts of each cell. A point on the disc's edge counts by the share of its part that is inside,
so the integral is of second order in the spacing, and is continuous in the radius.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fem_mfg.errors import InputError, TooLarge
from fem_mfg.venue.mesh import VenueMesh

#: Gives a kernel's values at offsets dx and dy, in metres.
Kernel = Callable[[np.ndarray, np.ndarray], np.ndarray]

#: The fewest and the most spacings of the quadrature along a radius. The first is no whole number,
#: so that a round radius on a regular mesh does not sit where the rule changes.
_SPACINGS = 7.3, 40.0
#: The most pairs of a node and a point, which is about a gigabyte of the matrix, and the most
#: points. Pairs are made in batches of the third number.
_MOST_PAIRS, _MOST_POINTS, _BATCH = 1e8, 2e7, 2e6


def convolution_matrix(venue: VenueMesh, kernel: Kernel, radius: float) -> sparse.csr_array:
    """Return the matrix from a linear field's nodal values to those of its convolution."""
    pieces = _subdivisions(venue, _spacing(kernel, radius))
    if np.square(pieces).sum() > _MOST_POINTS:
        raise TooLarge(
            f"a radius of {radius:g} m in convolve is too small for this venue; raise it, or use "
            "m times the kernel's integral"
        )
    points, weights = _quadrature(venue, pieces)
    widths = np.sqrt(weights.sum(axis=1))
    sample = KDTree(venue.points[:: len(venue.points) // 500 + 1])
    trees = [KDTree(points + shift) for shift in _images(venue, radius)]
    search_radius = radius + widths.max() / 2
    pairs = sum(sample.count_neighbors(tree, search_radius) for tree in trees) / sample.n
    if pairs * len(venue.points) > _MOST_PAIRS:
        raise TooLarge(
            f"convolve joins each of {len(venue.points):,} nodes to {pairs:,.0f} points, and the "
            f"limit is {_MOST_PAIRS:,.0f} pairs; lower its radius, raise venue.size, or use smooth"
        )

    def rows(nodes: KDTree, tree: KDTree) -> sparse.csr_array:
        near = nodes.sparse_distance_matrix(tree, search_radius, output_type="ndarray")
        inside = np.minimum(0.5 + (radius - near["v"]) / widths[near["j"]], 1)
        near, inside = near[inside > 0], inside[inside > 0]
        # The kernel need have no value beyond its radius.
        shrink = np.minimum(radius * (1 - 1e-9) / near["v"].clip(min=1e-100), 1)
        offsets = (tree.data[near["j"]] - nodes.data[near["i"]]).T * shrink
        entries = inside * _finite(kernel, *offsets), (near["i"], near["j"])
        return sparse.csr_array(entries, (nodes.n, tree.n)) @ weights

    batches = np.array_split(venue.points, math.ceil(pairs * len(venue.points) / _BATCH))
    blocks = [sum(rows(nodes, tree) for tree in trees) for nodes in map(KDTree, batches)]
    return sparse.vstack(blocks, format="csr")


def _finite(kernel: Kernel, dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
    values = np.broadcast_to(kernel(dx, dy), dx.shape)
    for at in np.flatnonzero(~np.isfinite(values))[:1]:
        raise InputError(
            f"the kernel of convolve is {values[at]:g} at dx = {dx[at]:.3g}, dy = {dy[at]:.3g}; "
            "make it finite within the radius, as 1/sqrt(dx^2 + dy^2 + 0.01) is"
        )
    return values


def _spacing(kernel: Kernel, radius: float) -> float:
    """Return the distance between points, in metres, that resolves the disc and the kernel."""
    dx, dy = np.mgrid[-100:101, -100:101] * radius / 100
    inside = np.hypot(dx, dy) < 0.999 * radius
    values = np.abs(_finite(kernel, dx[inside], dy[inside]))
    width = radius / 100 * np.sqrt(values.sum() / (values.max() or 1))
    return float(np.clip(width / 4, radius / _SPACINGS[1], radius / _SPACINGS[0]))


def _subdivisions(venue: VenueMesh, spacing: float) -> np.ndarray:
    """Return the number of parts along each cell's sides."""
    return np.ceil(np.sqrt(2 * venue.cell_areas) / spacing)


def _quadrature(venue: VenueMesh, pieces: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """Return the points, and the matrix from nodal values to the integrals of their parts."""
    areas = venue.node_areas_in(np.flatnonzero(pieces == 1)).astype(float)
    points = [venue.points[areas > 0]]
    weights = [sparse.diags_array(areas, format="csr")[areas > 0]]
    for count in np.unique(pieces[pieces > 1]).astype(int):
        cells, centres = np.flatnonzero(pieces == count), _centres(count)
        points.append((centres @ venue.points[venue.cells[cells]]).reshape(-1, 2))
        shares = (venue.cell_areas[cells, None, None] * centres / count**2).ravel()
        nodes = np.repeat(venue.cells[cells], count**2, axis=0).ravel()
        entries = shares, nodes, np.arange(0, len(nodes) + 1, 3)
        weights.append(sparse.csr_array(entries, (len(points[-1]), len(areas))))
    return np.vstack(points), sparse.vstack(weights, format="csr")


def _centres(count: int) -> np.ndarray:
    """Return the barycentric coordinates of the centres of a triangle's count² equal parts."""
    corners = np.argwhere(np.ones((count, count)))
    both = np.vstack([corners + 1 / 3, corners + 2 / 3]) / count
    both = both[both.sum(axis=1) < 1]
    return np.column_stack([1 - both.sum(axis=1), both])


def _images(venue: VenueMesh, radius: float) -> Iterator[tuple[float, ...]]:
    """Yield the shifts of the venue and of its periodic images within the radius."""

    def along(period: float | None) -> np.ndarray:
        count = math.floor(radius / period) + 1 if period else 0
        return (period or 0.0) * np.arange(-count, count + 1)

    return product(*map(along, venue.periods))
