"""Edge lengths that grow with the distance from the places that need detail."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely import Geometry

from fem_mfg.venue.meshing.size_field import SizeField

_SAMPLES = 4000


@dataclass(frozen=True)
class Patch:
    """A request for edges of length `size` within `reach` of any of the points, in metres."""

    points: np.ndarray
    size: float
    reach: float = 0.0

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points)


@dataclass(frozen=True)
class Grading:
    """A mesh size function, in metres.

    The size at a point is `scale` times the least of these: `largest`; each patch's size plus
    `growth` times the distance beyond its reach; and `function(x, y)` and the `field`, if they are
    given.
    """

    largest: float
    patches: tuple[Patch, ...] = ()
    growth: float = 0.3
    function: Callable[[float, float], float] | None = None
    scale: float = 1.0
    field: SizeField | None = None

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the size at each of some (n, 2) points."""
        sizes = np.full(len(points), self.largest)
        for patch in self.patches:
            beyond = (patch.tree.query(points)[0] - patch.reach).clip(min=0)
            sizes = np.minimum(sizes, patch.size + self.growth * beyond)
        if self.function:
            sizes = np.minimum(sizes, [self.function(x, y) for x, y in points.tolist()])
        if self.field:
            sizes = np.minimum(sizes, self.field.at(points))
        return self.scale * sizes

    def nodes_in(self, area: Geometry) -> float:
        """Return an estimate of the nodes in a mesh of the area, from a sample of its sizes."""
        low, high = np.reshape(area.bounds, (2, 2))
        points = np.random.default_rng(0).uniform(low, high, (_SAMPLES, 2))
        shapely.prepare(area)
        sizes = self.at(points[shapely.contains_xy(area, *points.T)])
        within = nodes_in(np.prod(high - low) / _SAMPLES, 1.0) * (sizes**-2).sum()
        return float(within + area.length / 2 * (1 / sizes).sum() / max(len(sizes), 1))


def patches(points: np.ndarray, sizes: np.ndarray) -> tuple[Patch, ...]:
    """Return patches for points that each have a size. They are few, as each costs a search."""
    classes = np.floor(np.log(sizes) / math.log(1.25))
    return tuple(
        Patch(points[classes == k], float(sizes[classes == k].mean())) for k in np.unique(classes)
    )


def nodes_in(area: float, size: float) -> float:
    """Return the number of nodes that equilateral triangles of this size put in an area."""
    return area / size / size / (math.sqrt(3) / 2)


def size_for(area: float, nodes: float) -> float:
    """Return the edge length at which equilateral triangles put so many nodes in an area."""
    return math.sqrt(nodes_in(area, 1.0) / nodes)
