"""The doorways of a meshed venue, whatever file it came from."""

import numpy as np
import shapely

from fem_mfg.venue.features import narrows
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.plan import Plan

#: How far, in metres, a doorway reaches before and behind its narrowest line.
_DEPTH = 0.15
#: The width, in metres, of the widest doorway, and the one reported for open floor.
_WIDEST, _OPEN = 6.0, 1e6


def gap_widths(venue: VenueMesh) -> np.ndarray:
    """For each cell, the width of the gap that it lies in, between a jutting corner and a wall."""
    corners = venue.points[venue.cells] - venue.points.min(axis=0)
    cells = shapely.polygons(corners)
    lines = narrows(Plan(shapely.coverage_union_all(cells)), 0.0, _WIDEST)
    centres = shapely.STRtree(shapely.points(corners.mean(axis=1)))
    near = centres.query(lines, "dwithin", _DEPTH)
    # On a coarse mesh no centre need be that near.
    crossed = shapely.STRtree(cells).query(lines, "intersects")
    line, cell = np.hstack([near, crossed])
    widths = np.full(len(cells), _OPEN)
    np.minimum.at(widths, cell, shapely.length(lines)[line])
    return widths
