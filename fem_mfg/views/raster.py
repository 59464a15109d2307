"""Interpolate nodal values at the pixels of an image."""

import numpy as np
from scipy import sparse

from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import cross


def rasterise(
    mesh: VenueMesh, bounds: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, sparse.csr_array]:
    """Return which pixels lie on the mesh, and the matrix from nodal values to all pixels.

    Where the floors and stairs of a building overlap, the higher one is seen.

    Args:
        mesh: Its `points` are the places in the image.
        bounds: The image's lower left and upper right corners in metres, of shape (2, 2).
        shape: Its rows and columns. Pixels are numbered row by row from the top left.
    """
    (height, width), (low, high) = shape, bounds
    # In these coordinates the centres of the pixels are the whole numbers.
    points = (mesh.points - (low[0], high[1])) / (high - low) * (width, -height) - 0.5
    cells = mesh.cells
    if isinstance(mesh, BuildingMesh):
        cells = cells[np.argsort(mesh.heights[cells].sum(axis=1), kind="stable")]
    corners = points[cells]
    areas = cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    seen = abs(areas) > 1e-12
    cells, corners, areas = cells[seen], corners[seen], areas[seen, None]
    # Each barycentric coordinate is by_x·x + by_y·y + constant.
    start, end = np.roll(corners, -1, axis=1), np.roll(corners, -2, axis=1)
    by_x, by_y = (start[..., 1] - end[..., 1]) / areas, (end[..., 0] - start[..., 0]) / areas
    constant = -by_x * start[..., 0] - by_y * start[..., 1]

    cell, y = _integers(corners[..., 1].min(axis=1), corners[..., 1].max(axis=1), height)
    slopes, offsets = by_x[cell], by_y[cell] * y[:, None] + constant[cell]
    zeros = -(offsets + 1e-9) / np.where(slopes == 0, 1, slopes)
    left = np.where(slopes > 0, zeros, -1).max(axis=1)
    right = np.where(slopes < 0, zeros, width).min(axis=1)
    span, x = _integers(left, right, width)

    spans = np.full(height * width, -1)
    np.maximum.at(spans, y[span] * width + x, span)
    inside = spans >= 0
    span, x = spans[inside], np.flatnonzero(inside) % width
    weights = slopes[span] * x[:, None] + offsets[span]
    entries = weights.ravel(), cells[cell][span].ravel(), 3 * np.append(0, inside.cumsum())
    return inside.reshape(shape), sparse.csr_array(entries, (len(inside), len(points)))


def _integers(low: np.ndarray, high: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return (interval, number) for each whole number below `size` in each of some intervals."""
    first = np.ceil(low.clip(0, size) - 1e-9).astype(int)
    counts = (np.floor(high.clip(-1, size - 1) + 1e-9).astype(int) + 1 - first).clip(min=0)
    interval = np.repeat(np.arange(len(counts)), counts)
    return interval, np.arange(len(interval)) + (first + counts - counts.cumsum())[interval]
