"""Floors and stairs as one mesh.

A stair shares the nodes of its two end lines with the floors, so whatever goes by the mesh's
connections works on a building as it does on one floor. Floors may overlap in plan, and a stair
may turn, so areas, angles and lengths are taken from each cell's `corners`, in which a stair lies
unrolled. Whatever needs a plane takes one `sheet` at a time.
"""

import json
from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fem_mfg.errors import InputError
from fem_mfg.scenario.base import hint
from fem_mfg.scenario.stairs import Stair
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import keys, sides


@dataclass(frozen=True)
class Flight:
    """A stair, from its first end to its second. Unrolled, it runs along x from 0 to `length`.

    `ends` are the names of its two lines in the mesh, and `rise` is negative if it leads down.
    """

    floors: tuple[str, str]
    ends: tuple[str, str]
    length: float
    rise: float


@dataclass(frozen=True)
class Sheet:
    """One floor or one unrolled stair as a flat mesh, with its indices in the building's mesh."""

    mesh: VenueMesh
    nodes: np.ndarray
    cells: np.ndarray

    def turns(self, whole: VenueMesh) -> np.ndarray:
        """Return at each node the rotation from plan to sheet, as a unit complex number."""
        tails, heads = sides(self.mesh.cells).T
        drawn, flat = (points @ (1, 1j) for points in (whole.points[self.nodes], self.mesh.points))
        turns = np.zeros(len(self.nodes), complex)
        np.add.at(turns, tails, (flat[heads] - flat[tails]) * (drawn[heads] - drawn[tails]).conj())
        return np.exp(1j * np.angle(turns))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BuildingMesh(VenueMesh):
    """The mesh of a building, whose `points` are in plan.

    `heights` has each node's height in metres, which on a stair serves only to draw it. `unrolled`
    has the (cells, 3, 2) corners with the stairs laid flat. `floors` has each floor's elevation.
    `part_of` has each cell's index in `parts`, and is sorted. The floors' `sketches` and the
    stairs' `stair_keys` are not saved.
    """

    heights: np.ndarray
    unrolled: np.ndarray
    part_of: np.ndarray
    floors: dict[str, float]
    stairs: dict[str, Flight]
    sketches: dict[str, dict[str, Any]] = field(default_factory=dict)
    stair_keys: dict[str, Stair] = field(default_factory=dict)

    @property
    def parts(self) -> list[str]:
        """The names of the floors, and then of the stairs."""
        return [*self.floors, *self.stairs]

    @property
    def corners(self) -> np.ndarray:
        return self.unrolled

    @property
    def positions(self) -> np.ndarray:
        return np.column_stack([self.points, self.heights])

    @property
    def holes(self) -> int:
        return sum(self.sheet(name).mesh.holes for name in self.floors)

    @cached_property
    def node_parts(self) -> np.ndarray:
        """Each node's index in `parts`. The nodes of a stair's end belong to the floor."""
        found = np.full(len(self.points), len(self.parts))
        np.minimum.at(found, self.cells, self.part_of[:, None])
        return found

    def part(self, node: int) -> str:
        """Return the name of the floor or stair that a node is on."""
        return self.parts[self.node_parts[node]]

    def short(self, name: str) -> str:
        """Return the NAME of a `FLOOR.NAME`, or "" for any other name."""
        return split_name(name, self.floors)[1]

    def where(self, node: int, point: ArrayLike | None = None) -> str:
        kind = "floor" if self.part(node) in self.floors else "stair"
        return f"{super().where(node, point)} on the {kind} {self.part(node)!r}"

    def spot(self, node: int, point: ArrayLike | None = None) -> dict[str, Any]:
        return super().spot(node, point) | {"floor": self.part(node)}

    @cached_property
    def _edges(self) -> tuple[np.ndarray, np.ndarray]:
        known, first = np.unique(keys(np.sort(sides(self.cells))), return_index=True)
        ways = (np.roll(self.corners, -1, axis=1) - self.corners).reshape(-1, 2)
        return known, np.hypot(*ways[first].T)

    def lengths(self, edges: np.ndarray) -> np.ndarray:
        known, lengths = self._edges
        return lengths[np.searchsorted(known, keys(np.sort(edges)))]

    def ways(self, edges: np.ndarray) -> np.ndarray:
        ways, parts = super().ways(edges), self.node_parts[edges[:, 0]]
        for number, name in enumerate(self.stairs, start=len(self.floors)):
            sheet, own = self.sheet(name), np.flatnonzero(parts == number)
            local = np.searchsorted(sheet.nodes, edges[own])
            turned = sheet.mesh.ways(local) @ (1, 1j) / sheet.turns(self)[local[:, 0]]
            ways[own] = np.column_stack([turned.real, turned.imag])
        return ways

    def locate(self, points: ArrayLike) -> NoReturn:
        raise InputError(f"must say which is meant, of {', '.join(self.floors)}", "floor")

    def sheet(self, name: str, wanted: Collection[str] = ()) -> Sheet:
        """Return a floor or a stair, whose lines and regions have short names unless `wanted`."""
        if name not in self.parts:
            raise InputError(f"there is no floor {name!r}; {hint(str(name), self.parts)}", "floor")
        cells = np.flatnonzero(self.part_of == self.parts.index(name))
        nodes, first, own = np.unique(self.cells[cells], return_index=True, return_inverse=True)
        regions = {
            n: c[(cells[0] <= c) & (c <= cells[-1])] - cells[0] for n, c in self.regions.items()
        }
        here = np.bincount(nodes, minlength=len(self.points)) > 0
        lines = {n: np.searchsorted(nodes, e[here[e[:, 0]]]) for n, e in self.lines.items()}
        # Every floor and stair is a region, which says nothing on its own sheet.
        if len(regions.get(name, ())) == len(cells) and name not in wanted:
            del regions[name]
        for table in (regions, lines):
            for one in [n for n in table if not len(table[n])]:
                del table[one]
            for long in [n for n in table if self.short(n) in table]:
                if not {long, short := self.short(long)} <= set(wanted):
                    table.pop(short if long in wanted else long)
        points = self.corners[cells].reshape(-1, 2)[first]
        sketch = self.sketches.get(name, {})
        return Sheet(
            VenueMesh(points, own.reshape(-1, 3), regions, lines, sketch=sketch), nodes, cells
        )

    def landings(self, floor: str) -> list[tuple[str, np.ndarray]]:
        """Return a label and the (n, 2, 2) edges in plan for each stair's end on a floor."""
        found = []
        for name, flight in self.stairs.items():
            for end, sign in ((0, 1), (1, -1)):
                if flight.floors[end] == floor:
                    where = ("below", "beside", "above")[int(np.sign(sign * flight.rise)) + 1]
                    words = f"{name} ({flight.floors[1 - end]} {where})"
                    found.append((words, self.points[self.lines[flight.ends[end]]]))
        return found

    def spread(self) -> VenueMesh:
        return self._spread

    @cached_property
    def _spread(self) -> VenueMesh:
        floor = self.node_parts.clip(max=len(self.floors) - 1)
        # Farther apart than any floor is wide, so that no way across one reaches the next.
        shift = np.ceil(2 * np.ptp(self.points, axis=0).max() + 10)
        points = self.points + np.outer(floor * shift, [1, 0])
        return VenueMesh(points, self.cells[self.part_of < len(self.floors)])

    def save(self, path: Path, **extras: Any) -> None:
        stairs = {name: asdict(flight) for name, flight in self.stairs.items()}
        arrays = {name: getattr(self, name) for name in ("heights", "unrolled", "part_of")}
        header = json.dumps({"floors": self.floors, "stairs": stairs})
        super().save(path, **arrays, building=header, **extras)


def split_name(name: str, floors: Collection[str]) -> tuple[str, str]:
    """Return the two parts of `FLOOR.NAME`, or two empty ones. A floor's name may have dots."""
    floor = max((one for one in floors if name.startswith(f"{one}.")), key=len, default="")
    return floor, floor and name[len(floor) + 1 :]


@lru_cache(maxsize=4)
def sheet_of(mesh: VenueMesh, floor: str) -> Sheet:
    """Return the floor that a user names. It is cached, since a picture asks at every frame."""
    if not isinstance(mesh, BuildingMesh):
        raise InputError("this result's venue has no floors; leave it out", "floor")
    return mesh.sheet(floor)


def load_mesh(file: BinaryIO) -> VenueMesh:
    """Return the mesh of a floor or a building that `save` wrote."""
    mesh = VenueMesh.load(file)
    file.seek(0)
    with np.load(file) as arrays:
        if "building" not in arrays:
            return mesh
        header = json.loads(arrays["building"].item())
        stairs = {
            name: Flight(tuple(one["floors"]), tuple(one["ends"]), one["length"], one["rise"])
            for name, one in header["stairs"].items()
        }
        own = {name: arrays[name] for name in ("heights", "unrolled", "part_of")}
        return BuildingMesh(**mesh.__getstate__(), **own, floors=header["floors"], stairs=stairs)
