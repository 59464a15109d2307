"""Edge flips and splits that make all stiffness weights nonnegative, and with them the density.

The weight of an edge is half the sum of the cotangents of the angles that face it. A free edge
with a negative weight is flipped. A wall, a region's border or a named line cannot be, and each
of its sides counts alone, so it is split until no obtuse angle faces it.
"""

import math
from dataclasses import replace

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.plans.plan import place
from fem_mfg.venue.triangles import among, keys, rim, sides

ROUNDING = 1e-10

_Edge = tuple[int, int]


def fixed_edges(mesh: VenueMesh) -> np.ndarray:
    """Return the constrained edges, of walls, regions' borders and lines, in both directions."""
    borders = [rim(mesh.cells[cells]) for cells in mesh.regions.values()]
    edges = np.vstack([rim(mesh.cells), *borders, *mesh.lines.values()])
    return np.vstack([edges, edges[:, ::-1]])


def negative_edges(mesh: VenueMesh) -> np.ndarray:
    """Return the sides of cells whose weight is negative."""
    edges = sides(mesh.cells)
    index = np.unique(keys(np.sort(edges, axis=1)), return_inverse=True)[1]
    alone = among(edges, fixed_edges(mesh))
    weights = np.where(alone, mesh.cotangents, np.bincount(index, mesh.cotangents)[index])
    return edges[weights < -_tolerance(mesh)]


def _tolerance(mesh: VenueMesh) -> float:
    """Return how far rounding may take a right angle's cotangent below 0, on edges of 1 cm or more.

    In a map's coordinates that is far more than `ROUNDING`.
    """
    return max(ROUNDING, 100 * float(np.spacing(abs(mesh.points).max())))


def make_delaunay(mesh: VenueMesh) -> tuple[VenueMesh, int, int]:
    """Return a conforming Delaunay mesh, and the numbers of flips and splits that it took."""
    negative = negative_edges(mesh)
    if not len(negative):
        return mesh, 0, 0
    work = _Triangulation(mesh)
    work.repair([(a, b) for a, b in negative.tolist()])
    return work.in_place_of(mesh), work.flips, len(work.points) - len(mesh.points)


def split_long_edges(mesh: VenueMesh, longest: float) -> VenueMesh:
    """Return a Delaunay mesh in which edges over `longest` metres are halved until none is left."""
    while (lengths := mesh.lengths(edges := sides(mesh.cells))).max() > longest:
        work = _Triangulation(mesh)
        work.halve(edges[np.argsort(-lengths, kind="stable")[: np.sum(lengths > longest)]].tolist())
        mesh = make_delaunay(work.in_place_of(mesh))[0]
    return mesh


class _Triangulation:
    """A mutable mesh, for Lawson's flips and for splits of constrained edges."""

    def __init__(self, mesh: VenueMesh):
        self.points: list[list[float]] = mesh.points.tolist()
        self.cells: list[list[int]] = mesh.cells.tolist()
        self.parents = list(range(len(self.cells)))
        self.cell_left_of = {(a, b): k // 3 for k, (a, b) in enumerate(sides(mesh.cells).tolist())}
        self.fixed = {(a, b) for a, b in fixed_edges(mesh).tolist()}
        self.pinned = {a for a, _ in self.fixed}
        self.images = [
            dict(pairs.tolist() + pairs[:, ::-1].tolist()) for pairs in mesh.seams.values()
        ]
        self.split_nodes: dict[_Edge, int] = {}
        self.unchecked: list[_Edge] = []
        self.flips, self.tolerance = 0, _tolerance(mesh)

    def repair(self, unchecked: list[_Edge]) -> None:
        """Make the mesh Delaunay. Flips come first, since they often make a split needless."""
        self.unchecked = unchecked
        waiting: list[_Edge] = []
        budget = 10 * len(self.points) + 10_000
        while self.unchecked or waiting:
            last_resort = not self.unchecked
            a, b = (waiting if last_resort else self.unchecked).pop()
            if (a, b) not in self.cell_left_of:
                continue
            if (a, b) not in self.fixed:
                if self._cotangent(a, b) + self._cotangent(b, a) < -self.tolerance:
                    self._flip(a, b)
            elif self._cotangent(a, b) < -self.tolerance:
                if not last_resort:
                    waiting.append((a, b))
                elif len(self.points) < budget:
                    self._split(a, b, self._share(a, b))
                else:
                    where = place(self.points[a])
                    raise InputError(f"has a sliver too thin to mesh near {where}; redraw it there")

    def halve(self, edges: list[list[int]]) -> None:
        """Split each of these edges in the middle, once, however often it is listed."""
        for a, b in edges:
            if (a, b) not in self.split_nodes:
                self._split(a, b, 0.5)

    def in_place_of(self, mesh: VenueMesh) -> VenueMesh:
        """Return these triangles with the regions and lines of the mesh that they came from."""
        parents = np.array(self.parents)
        return replace(
            mesh,
            points=np.array(self.points),
            cells=np.array(self.cells),
            regions={name: np.flatnonzero(np.isin(parents, c)) for name, c in mesh.regions.items()},
            lines={name: np.array(self.pieces(line.tolist())) for name, line in mesh.lines.items()},
        )

    def pieces(self, edges: list[list[int]]) -> list[list[int]]:
        """Return the edges into which these have been split, in order."""
        done, waiting = [], edges[::-1]
        while waiting:
            a, b = waiting.pop()
            if (a, b) in self.split_nodes:
                waiting += [[self.split_nodes[a, b], b], [a, self.split_nodes[a, b]]]
            else:
                done.append([a, b])
        return done

    def _apex(self, a: int, b: int) -> int:
        return sum(self.cells[self.cell_left_of[a, b]]) - a - b

    def _cotangent(self, a: int, b: int) -> float:
        (ax, ay), (bx, by), (x, y) = (self.points[node] for node in (a, b, self._apex(a, b)))
        twice_area = (ax - x) * (by - y) - (ay - y) * (bx - x)
        return ((ax - x) * (bx - x) + (ay - y) * (by - y)) / max(twice_area, 1e-300)

    def _put(self, cell: int, a: int, b: int, c: int) -> None:
        self.cells[cell] = [a, b, c]
        for edge in ((a, b), (b, c), (c, a)):
            self.cell_left_of[edge] = cell
            self.unchecked.append(edge)

    def _flip(self, a: int, b: int) -> None:
        left, right = self._apex(a, b), self._apex(b, a)
        self._put(self.cell_left_of.pop((a, b)), a, right, left)
        self._put(self.cell_left_of.pop((b, a)), b, left, right)
        self.flips += 1

    def _share(self, a: int, b: int) -> float:
        """Return the share of the way from a to b at which a split leaves no obtuse angle."""
        apex = self._apex(a, b)
        length, from_a, from_b = (
            math.dist(self.points[p], self.points[q]) for p, q in ((a, b), (a, apex), (b, apex))
        )
        near, reach, far = (a, from_a, from_b) if from_a < from_b else (b, from_b, from_a)
        foot = (length**2 + reach**2 - far**2) / (2 * length)
        # Across a thin strip, any split but the one straight opposite would call for another.
        across_strip = apex in self.pinned and (near, apex) not in self.fixed and foot > reach / 2
        share = (foot if across_strip else min(reach, length / 2)) / length
        return share if near == a else 1 - share

    def _split(self, a: int, b: int, share: float) -> None:
        middle = self._insert(a, b, share)
        for image in self.images:
            if a in image and b in image:
                image[middle] = self._insert(image[a], image[b], share)
                image[image[middle]] = middle

    def _insert(self, a: int, b: int, share: float) -> int:
        middle = len(self.points)
        ends = zip(self.points[a], self.points[b], strict=True)
        self.points.append([start + share * (end - start) for start, end in ends])
        self.pinned.add(middle)
        for start, end in ((a, b), (b, a)):
            self.split_nodes[start, end] = middle
            self.fixed |= {(start, middle), (middle, end)}
            if (start, end) in self.cell_left_of:
                apex, cell = self._apex(start, end), self.cell_left_of.pop((start, end))
                self.cells.append([])
                self.parents.append(self.parents[cell])
                self._put(cell, start, middle, apex)
                self._put(len(self.cells) - 1, middle, end, apex)
        return middle
