"""A venue as triangles, with its named regions and lines."""

import json
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from fem_mfg.venue.plans.plan import place
from fem_mfg.venue.triangles import among, components, cross, keys, rim, sides, signed_areas

# A point may lie outside the mesh by this share of an edge, since edges are chords of curved walls.
_JUST_OUTSIDE = 0.1


@dataclass(frozen=True, eq=False)
class VenueMesh:
    """A mesh of anticlockwise triangles, with (nodes, 2) `points` in metres and (cells, 3) `cells`.

    `regions` holds indices of cells. `lines` holds (n, 2) pairs of nodes, directed as the line was
    drawn, or on the boundary with the outside to their left. `periods` has the period in x and in
    y, or None. `notes` says what was repaired. `sketch` is that of the `Plan`, and is not saved.

    A side is a half-edge: side 3c + k runs from corner k of cell c to the next corner.
    """

    points: np.ndarray
    cells: np.ndarray
    regions: dict[str, np.ndarray] = field(default_factory=dict)
    lines: dict[str, np.ndarray] = field(default_factory=dict)
    periods: tuple[float | None, float | None] = (None, None)
    notes: tuple[str, ...] = ()
    sketch: dict[str, shapely.Geometry] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def __repr__(self) -> str:
        names = f"regions {list(self.regions)}, lines {list(self.lines)}"
        return f"<VenueMesh of {len(self.points)} nodes, {names}>"

    @property
    def corners(self) -> np.ndarray:
        """The (cells, 3, 2) corners of the cells, in a plane in which each has its true shape."""
        return self.points[self.cells]

    @property
    def positions(self) -> np.ndarray:
        """The (nodes, 3) points with their heights."""
        return np.column_stack([self.points, np.zeros(len(self.points))])

    def where(self, node: int, point: ArrayLike | None = None) -> str:
        """Return a node's place for a message, or that of a point on the same floor."""
        return place(self.points[node] if point is None else point)

    def spot(self, node: int, point: ArrayLike | None = None) -> dict[str, Any]:
        """Return that place for a summary, as a `position` and, in a building, a `floor`."""
        return {"position": np.asarray(self.points[node] if point is None else point).tolist()}

    def spread(self) -> "VenueMesh":
        """Return the floors side by side in one plane, with the same node numbers and no stairs."""
        return self

    @cached_property
    def cell_areas(self) -> np.ndarray:
        return signed_areas(self.corners)

    @cached_property
    def node_areas(self) -> np.ndarray:
        """The lumped mass of each node in m², which is a third of the area of its cells."""
        return self.node_areas_in(slice(None))

    def node_areas_in(self, cells: np.ndarray | slice) -> np.ndarray:
        """Return the lumped mass of each node, counting only these cells."""
        thirds = np.repeat(self.cell_areas[cells] / 3, 3)
        return np.bincount(self.cells[cells].ravel(), thirds, len(self.points))

    @cached_property
    def bounds(self) -> np.ndarray:
        """The bounding box, as [[x0, y0], [x1, y1]]."""
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @cached_property
    def walkable(self) -> shapely.Geometry:
        """The area of the cells, with obstacles as holes."""
        edges = self.points[rim(self.cells)]
        # A wall of no thickness has floor on both sides, and bounds no area.
        places = np.unique(edges @ (1, 1j), return_inverse=True)[1].reshape(-1, 2)
        outline = shapely.multilinestrings(edges[~among(places, places[:, ::-1])])
        floor = shapely.build_area(shapely.node(outline))
        shapely.prepare(floor)
        return floor

    @cached_property
    def cotangents(self) -> np.ndarray:
        """The cotangent of the angle opposite each side, which is twice its stiffness weight."""
        corners = self.corners
        apex = np.roll(corners, 1, axis=1)
        dots = ((corners - apex) * (np.roll(corners, -1, axis=1) - apex)).sum(axis=2)
        return (dots / (2 * self.cell_areas[:, None])).ravel()

    @cached_property
    def _sorted_sides(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(known := keys(sides(self.cells)))
        return known[order], order

    def find_sides(self, pairs: np.ndarray) -> np.ndarray:
        """Return the side that runs from the first node of each pair to the second, or −1."""
        (known, order), wanted = self._sorted_sides, keys(pairs)
        found = np.searchsorted(known, wanted).clip(max=len(known) - 1)
        return np.where(known[found] == wanted, order[found], -1)

    @cached_property
    def opposite(self) -> np.ndarray:
        """For each side, the same edge in the cell beyond it, or −1 on the boundary or a seam."""
        return self.find_sides(sides(self.cells)[:, ::-1])

    @cached_property
    def seams(self) -> dict[int, np.ndarray]:
        """For each periodic axis, pairs of a node on the low side and its image on the high."""
        pairs = {}
        for axis, period in enumerate(self.periods):
            if period is not None:
                along = self.points[:, axis] - self.bounds[0, axis]
                low, high = (np.flatnonzero(abs(along - at) < 1e-7 * period) for at in (0, period))
                across = self.points[:, [1 - axis]]
                pairs[axis] = np.column_stack(
                    [low[KDTree(across[low]).query(across[high])[1]], high]
                )
        return pairs

    @cached_property
    def twins(self) -> np.ndarray:
        """The periodic representative of each node: itself, except on the high side of a seam."""
        twins = np.arange(len(self.points))
        for low, high in (pairs.T for pairs in self.seams.values()):
            twins[high] = twins[low]
        return twins

    @cached_property
    def boundary(self) -> np.ndarray:
        """The (n, 2) edges of walls and exits, with the outside to their left; not the seams."""
        edges = rim(self.cells)
        joined = self.twins[edges]
        return edges[~among(joined, joined[:, ::-1])]

    @cached_property
    def pieces(self) -> np.ndarray:
        """The label of each node's connected component."""
        return components(len(self.points), sides(self.cells))

    @property
    def holes(self) -> int:
        """The number of obstacles that stand clear of the outer walls, by Euler's formula."""
        edges = (3 * len(self.cells) + len(rim(self.cells))) // 2
        return int(self.pieces.max()) + 1 - (len(self.points) - edges + len(self.cells))

    def lengths(self, edges: np.ndarray) -> np.ndarray:
        """Return the length in metres of each of some (n, 2) edges."""
        return np.hypot(*self.ways(edges).T)

    def ways(self, edges: np.ndarray) -> np.ndarray:
        """Return the vector along each edge, with its direction in plan and its true length."""
        return self.points[edges[:, 1]] - self.points[edges[:, 0]]

    def border(self, region: str) -> np.ndarray:
        """Return the edges between a region, which is to their left, and the rest of the venue."""
        edges = sides(self.cells[self.regions[region]])
        others = sides(np.delete(self.cells, self.regions[region], axis=0))[:, ::-1]
        return edges[among(self.twins[edges], self.twins[others])]

    def edges_of(self, name: str) -> np.ndarray:
        """Return the edges of the line of this name, or else of the region's border."""
        return self.lines[name] if name in self.lines else self.border(name)

    def nodes_of(self, name: str) -> np.ndarray:
        """Return the nodes on the line of this name, or else in the region."""
        return np.unique(self.lines[name] if name in self.lines else self.cells[self.regions[name]])

    def on_boundary(self, edges: np.ndarray) -> np.ndarray:
        """Return whether each directed edge is one of `boundary`."""
        return among(edges, self.boundary)

    def wrap(self, points: np.ndarray) -> np.ndarray:
        """Return points moved by whole periods into the venue's bounding box."""
        wrapped = np.array(points, dtype=float)
        for axis, (period, low) in enumerate(zip(self.periods, self.bounds[0], strict=True)):
            if period:
                wrapped[..., axis] = low + (wrapped[..., axis] - low) % period
        return wrapped

    def locate(self, points: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the cell of each of n points, and its (n, 3) barycentric coordinates.

        A point just outside takes the nearest cell. One further out has cell -1 and NaN weights.
        """
        places = np.array(points, dtype=float).reshape(-1, 2)
        finite = np.flatnonzero(np.isfinite(places).all(axis=1))
        places[finite] = self.wrap(places[finite])
        found = np.full(len(places), -1)
        point, cell = self.tree.query(shapely.points(places[finite]))
        inside = self.weights(places[finite[point]], cell).min(axis=1) >= -1e-12
        found[finite[point[inside]]] = cell[inside]
        if (lost := finite[found[finite] < 0]).size:
            strays = shapely.points(places[lost])
            (point, cell), gaps = self.tree.query_nearest(
                strays, all_matches=False, return_distance=True
            )
            triangles = self.tree.geometries[cell]
            near = gaps <= _JUST_OUTSIDE * shapely.length(triangles) / 3
            paths = shapely.shortest_line(strays[point[near]], triangles[near])
            places[lost[point[near]]] = shapely.get_coordinates(paths)[1::2]
            found[lost[point[near]]] = cell[near]
        weights = np.full((len(places), 3), np.nan)
        shares = self.weights(places[found >= 0], found[found >= 0]).clip(min=0)
        weights[found >= 0] = shares / shares.sum(axis=1, keepdims=True)
        return found, weights

    def interpolation(self, points: ArrayLike, nearest: bool = False) -> sparse.csr_array:
        """Return the (points, nodes) matrix of linear interpolation.

        Outside the venue it gives NaN, or the value at the `nearest` node.
        """
        cells, weights = self.locate(points)
        nodes = self.cells[cells]
        if nearest and (outside := cells < 0).any():
            nodes[outside] = KDTree(self.points).query(np.asarray(points)[outside])[1][:, None]
            weights[outside] = 1, 0, 0
        entries = (weights.ravel(), nodes.ravel(), np.arange(0, weights.size + 1, 3))
        return sparse.csr_array(entries, shape=(len(cells), len(self.points)))

    @cached_property
    def tree(self) -> shapely.STRtree:
        """A spatial index of the cells."""
        return shapely.STRtree(shapely.polygons(self.points[self.cells]))

    def weights(self, places: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the (n, 3) barycentric coordinates of each place in its cell."""
        arms = self.points[self.cells[cells]] - places[:, None]
        opposite = cross(np.roll(arms, -1, axis=1), np.roll(arms, -2, axis=1))
        return opposite / (2 * self.cell_areas[cells, None])

    def subdivided(self) -> Self:
        """Return the uniform refinement, in which cell c becomes cells 4c to 4c + 3.

        The nodes keep their numbers, and the midpoints follow them.
        """
        edges = np.sort(sides(self.cells), axis=1)
        known, first, index = np.unique(keys(edges), return_index=True, return_inverse=True)
        a, b, c, ab, bc, ca = np.hstack([self.cells, len(self.points) + index.reshape(-1, 3)]).T

        def halves(line: np.ndarray) -> np.ndarray:
            middle = len(self.points) + np.searchsorted(known, keys(np.sort(line, axis=1)))
            return np.column_stack([line[:, 0], middle, middle, line[:, 1]]).reshape(-1, 2)

        return replace(
            self,
            points=np.vstack([self.points, self.points[edges[first]].mean(axis=1)]),
            cells=np.column_stack([a, ab, ca, ab, b, bc, ca, bc, c, ab, bc, ca]).reshape(-1, 3),
            regions={
                name: (4 * cells[:, None] + np.arange(4)).ravel()
                for name, cells in self.regions.items()
            },
            lines={name: halves(line) for name, line in self.lines.items()},
        )

    def save(self, path: Path, **extras: Any) -> None:
        """Write the mesh as one NumPy archive, which holds no pickle."""
        header = {
            "regions": list(self.regions),
            "lines": list(self.lines),
            "periods": self.periods,
            "notes": self.notes,
        }
        arrays: dict[str, Any] = {"points": self.points, "cells": self.cells}
        arrays |= {f"region_{k}": cells for k, cells in enumerate(self.regions.values())}
        arrays |= {f"line_{k}": edges for k, edges in enumerate(self.lines.values())}
        with Path(path).open("wb") as file:
            np.savez(file, header=json.dumps(header), **arrays, **extras)

    @classmethod
    def load(cls, path: Path | BinaryIO) -> Self:
        """Return the mesh that `save` wrote."""
        with np.load(path) as arrays:
            header = json.loads(arrays["header"].item())
            return cls(
                arrays["points"],
                arrays["cells"],
                {name: arrays[f"region_{k}"] for k, name in enumerate(header["regions"])},
                {name: arrays[f"line_{k}"] for k, name in enumerate(header["lines"])},
                tuple(header["periods"]),
                tuple(header["notes"]),
            )
