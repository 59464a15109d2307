"""A venue as outlines, before it is meshed."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely import Geometry

from fem_mfg.errors import InputError
from fem_mfg.venue.triangles import cross


@dataclass(frozen=True)
class Plan:
    """The walkable area, with named regions and lines that may reach beyond it.

    `periodic` lists the axes that repeat. `sketch` holds what else the file drew, for a picture:
    its `walls`, the `symbols` that are no walls, the lines that were `left_out`, and the doors that
    a map marks as `exits`.
    """

    walkable: Geometry
    regions: dict[str, Geometry] = field(default_factory=dict)
    lines: dict[str, Geometry] = field(default_factory=dict)
    periodic: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()
    sketch: dict[str, Geometry] = field(default_factory=dict)

    @property
    def span(self) -> float:
        return span(self.walkable)

    @property
    def tolerance(self) -> float:
        """The distance below which two points of a drawing are merged."""
        return min(1e-3, 1e-4 * self.span)

    @property
    def walls(self) -> np.ndarray:
        """The rings around the walkable area, which lies to the left of each."""
        return shapely.get_rings([shapely.geometry.polygon.orient(p) for p in parts(self.walkable)])

    def transformed(self, factor: float = 1.0, shift: ArrayLike = (0.0, 0.0)) -> Self:
        """Return the plan scaled by a factor, and then shifted."""

        def move(shape: Geometry) -> Geometry:
            return shapely.transform(shape, lambda points: points * factor + shift)

        return replace(
            self,
            walkable=move(self.walkable),
            regions={name: move(shape) for name, shape in self.regions.items()},
            lines={name: move(shape) for name, shape in self.lines.items()},
            sketch={name: move(shape) for name, shape in self.sketch.items()},
        )

    def simplified(self) -> Self:
        """Return the plan without collinear vertices, each of which would cost a node."""
        return replace(self, walkable=shapely.simplify(self.walkable, self.tolerance / 2))


def span(shape: Geometry) -> float:
    """Return the longer side of a shape's bounding box."""
    x0, y0, x1, y1 = shape.bounds
    return max(x1 - x0, y1 - y0)


def parts(shape: Geometry, dimension: int = 2) -> list[Geometry]:
    """Return the polygons of a shape, or its lines for dimension 1, however deeply nested."""
    if hasattr(shape, "geoms"):
        return [part for member in shape.geoms for part in parts(member, dimension)]
    return [shape] if not shape.is_empty and shapely.get_dimensions(shape) == dimension else []


def segments(lines: ArrayLike) -> np.ndarray:
    """Return the straight pieces of lines or rings, as an (n, 2, 2) array of starts and ends."""
    points, owner = shapely.get_coordinates(lines, return_index=True)
    pieces = np.stack([points[:-1], points[1:]], axis=1)[owner[:-1] == owner[1:]]
    return pieces[(pieces[:, 0] != pieces[:, 1]).any(axis=1)]


def ring_segments(rings: Iterable[Geometry]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the segments of some rings, and the indices of the one before and after each."""
    each = [segments([ring]) for ring in rings]
    sizes = [len(ring) for ring in each]
    numbers = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    before, after = (np.concatenate([np.roll(one, turn) for one in numbers]) for turn in (1, -1))
    return np.vstack(each), before, after


def turning_angles(directions: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Return the clockwise turn in radians at the start of each segment of `ring_segments`."""
    arriving = directions[before]
    return -np.arctan2(cross(arriving, directions), (arriving * directions).sum(axis=1))


def printable(text: str) -> str:
    """Return a name from a file in the form that a scenario can type."""
    shown = "".join(character if character.isprintable() else " " for character in text)
    return unicodedata.normalize("NFC", shown).strip()


def geos_cause(error: Exception) -> str:
    """Return the cause that an error of Shapely gives, short enough for a message."""
    return str(error).split("Exception: ")[-1].strip()[:80]


def place(point: ArrayLike) -> str:
    """Return a point for a message, to the millimetre."""
    x, y = (round(float(value), 3) + 0.0 for value in np.ravel(point))
    return f"({x:.12g}, {y:.12g})"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun for a message, as in "1 door" and "2 doors"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def extent(shape: Geometry) -> str:
    """Return a shape's bounding box for a message."""
    return f"from {place(shape.bounds[:2])} to {place(shape.bounds[2:])}"


def valid(polygon: Geometry) -> Geometry:
    """Return the area within an outline less its holes, which may touch or cross each other."""
    if polygon.is_valid:
        return polygon
    outer, *holes = map(_inside, shapely.get_rings(polygon))
    return shapely.difference(outer, shapely.union_all(holes))


def _inside(ring: Geometry) -> Geometry:
    polygon = shapely.Polygon(ring)
    if polygon.is_valid:
        return polygon
    mended = shapely.union_all(parts(shapely.make_valid(polygon)))
    # An outline that only touches itself, or overshoots its start a little, has one meaning.
    if math.isclose(mended.area, polygon.area, rel_tol=1e-4, abs_tol=1e-12 * span(ring) ** 2):
        return mended
    at = place(crossing(polygon))
    raise InputError(f"the outline crosses itself at {at}; put its corners in order around it")


def crossing(shape: Geometry) -> tuple[float, float]:
    """Return a point at which a polygon is invalid, or else the first point of the shape."""
    where = re.findall(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(shape))
    x, y = where[0] if where else shapely.get_coordinates(shape)[0]
    return float(x), float(y)
