"""Mesh a building floor by floor, and join the floors by their stairs."""

import logging
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from fem_mfg.errors import InputError, filtered, log
from fem_mfg.scenario.base import hint
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.stairs import PITCH, Stair
from fem_mfg.scenario.venue import Site, Venue
from fem_mfg.venue import limits
from fem_mfg.venue.building import BuildingMesh, Flight, split_name
from fem_mfg.venue.from_ifc import as_building
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.meshing.flights import in_plan, unrolled
from fem_mfg.venue.plans.necks import NARROWEST
from fem_mfg.venue.plans.plan import place
from fem_mfg.venue.triangles import keys

#: The ratio of the widths of a stair's ends above which a floor is taken to have the wrong unit.
_MOST_FLARE = 9.0


def mesh_building(
    venue: Venue,
    all_openings: Collection[str],
    used_names: Collection[str],
    mesh_floor: Callable[[Site, tuple[str, ...]], VenueMesh],
) -> BuildingMesh:
    """Return the mesh of a building.

    `all_openings` names the places at which people leave, enter or wait, and `used_names` has the
    other names that the scenario uses. `mesh_floor` meshes one floor, given its own openings.
    """
    venue = as_building(venue) if venue.is_model else venue
    ways = [name for stair in (venue.stairs or {}).values() for name in stair.joins]
    ways += all_openings
    qualified = tuple(f"{name}." for name in venue.floors or ())
    meshes, made = {}, dict[str, VenueMesh]()
    for name, floor in (venue.floors or {}).items():
        short = {way.removeprefix(f"{name}.") for way in ways}
        openings = tuple(sorted(way for way in short if not way.startswith(qualified)))
        site = floor.model_copy(update={"size": floor.size or venue.size, "elevation": 0.0})
        # The storeys of a tower are mostly alike.
        if (signature := repr((site, openings))) not in made:
            with _on_floor(name):
                made[signature] = mesh_floor(site, openings)
        meshes[name] = made[signature]
    return _stack(venue, meshes, {*ways, *used_names})


@contextmanager
def _on_floor(name: str) -> Iterator[None]:
    """Reword errors and warnings so that they name this floor's keys and not the venue's."""
    table = join_key(["venue", "floors", name])

    def reworded(text: str) -> str:
        for key in ("unit", "layers", "level", "lines", "regions", "size"):
            text = text.replace(f"venue.{key}", f"{table}.{key}")
        return text.replace("[venue]", f"[{table}]").replace("the venue ", "the floor ")

    def rename(record: logging.LogRecord) -> bool:
        text = reworded(record.getMessage())
        record.msg, record.args = text if text.startswith(table) else f"{table}: {text}", ()
        return True

    try:
        with filtered(rename):
            yield
    except InputError as error:
        error.message = reworded(error.message)
        if (key := error.key or "venue").startswith("venue"):
            error.key = table + key.removeprefix("venue")
        raise


def _stack(venue: Venue, meshes: Mapping[str, VenueMesh], wanted: Collection[str]) -> BuildingMesh:
    """Return one mesh of the floors and the stairs between them.

    A region or a line is also named `FLOOR.NAME` if it stands on several floors, or if that name is
    `wanted`.
    """
    elevations = {name: floor.elevation for name, floor in (venue.floors or {}).items()}
    sizes = [len(mesh.points) for mesh in meshes.values()]
    limits.require_nodes(sum(sizes))
    first_node = dict(zip(meshes, np.cumsum([0, *sizes]), strict=False))
    points = np.vstack([mesh.points for mesh in meshes.values()])
    heights = np.repeat(list(elevations.values()), sizes)
    cells = [mesh.cells + first_node[name] for name, mesh in meshes.items()]
    corners = [mesh.corners for mesh in meshes.values()]
    lines = {f: {n: e + first_node[f] for n, e in mesh.lines.items()} for f, mesh in meshes.items()}

    flights, taken = {}, dict[int, str]()
    for name, stair in (venue.stairs or {}).items():
        key = join_key(["venue", "stairs", name])
        ends = [_End(text, meshes, f"{key}.joins") for text in stair.joins]
        for end in ends:
            edges = keys(lines[end.floor][end.line]).tolist()
            for other in filter(None, map(taken.get, edges)):
                message = f"the line {end.words} is already an end of {other!r}; give each its own"
                raise InputError(message, f"{key}.joins")
            taken |= dict.fromkeys(edges, name)
        rise = elevations[ends[1].floor] - elevations[ends[0].floor]
        length = _length(stair, ends, rise, key)
        # Each line has the stair to its left, so the first runs against y and the second along it.
        first, second = (end.nodes + first_node[end.floor] for end in ends)
        first = first[::-1]
        flat, own = unrolled(ends[0].edges[::-1], ends[1].edges, length)
        inner = flat[len(first) : -len(second)]
        numbers = np.r_[first, len(points) + np.arange(len(inner)), second]
        drawn = in_plan(flat, points[first], points[second])[len(first) : -len(second)]
        points = np.vstack([points, drawn])
        heights = np.append(heights, elevations[ends[0].floor] + rise * inner[:, 0] / length)
        cells.append(numbers[own])
        corners.append(flat[own])
        joined = (ends[0].floor, ends[1].floor), (stair.joins[0], stair.joins[1])
        flights[name] = Flight(*joined, length, rise)

    if flights and not any(
        "elevation" in f.model_fields_set for f in (venue.floors or {}).values()
    ):
        log.warning(
            "no floor has an elevation, so nothing says which way the stairs lead up; give each "
            "of venue.floors its elevation in metres, or elevation = 0 if they are level"
        )

    part_of = np.repeat(np.arange(len(cells)), list(map(len, cells)))
    parts = {n: np.flatnonzero(part_of == k) for k, n in enumerate([*meshes, *flights])}
    regions = {f: {n: parts[f][c] for n, c in mesh.regions.items()} for f, mesh in meshes.items()}
    _refuse_clashes(meshes, flights)
    named, drawn_lines = _merged_by_name(regions, wanted), _merged_by_name(lines, wanted)
    return BuildingMesh(
        points,
        np.vstack(cells),
        named | {n: c for n, c in parts.items() if n not in named and n not in drawn_lines},
        drawn_lines,
        notes=tuple(f"{name}: {note}" for name, mesh in meshes.items() for note in mesh.notes),
        heights=heights,
        unrolled=np.vstack(corners),
        part_of=part_of,
        floors=elevations,
        stairs=flights,
        stair_keys=venue.stairs or {},
        sketches={name: mesh.sketch for name, mesh in meshes.items()},
    )


class _End:
    """The line at one end of a stair, with its `nodes` in order and the lengths of its `edges`."""

    def __init__(self, text: str, meshes: Mapping[str, VenueMesh], key: str):
        self.floor, self.line = _find(text, meshes, key)
        mesh = meshes[self.floor]
        pairs = mesh.lines[self.line]
        self.middle = mesh.points[pairs].mean(axis=(0, 1))
        self.words = f"{self.line!r} at {place(self.middle)} on the floor {self.floor!r}"
        if not mesh.on_boundary(pairs).all():
            raise InputError(
                f"the line {self.words} is not on an edge of the floor; draw it along a wall, or "
                "cut a hole in the floor for the stair and draw it along that",
                key,
            )
        onward = dict(pairs.tolist())
        nodes = list(onward.keys() - set(onward.values()))
        if len(nodes) != 1:
            message = f"the line {self.words} is in pieces or a ring; a stair's end is one stretch"
            raise InputError(message, key)
        while nodes[-1] in onward:
            nodes.append(onward[nodes[-1]])
        self.nodes = np.array(nodes)
        self.edges = mesh.lengths(np.column_stack([nodes[:-1], nodes[1:]]))
        self.width = float(self.edges.sum())
        if self.width < NARROWEST - 1e-6:
            raise InputError(
                f"the line {self.words} is {self.width:.2g} m wide, and no body passes a gap under "
                f"{NARROWEST} m; widen it, and check the floor's unit",
                key,
            )


def _find(text: str, meshes: Mapping[str, VenueMesh], key: str) -> tuple[str, str]:
    """Return the floor of the line that a stair joins, and the line's name on that floor."""
    floor, short = split_name(text, meshes)
    if floor in meshes and short in meshes[floor].lines:
        return floor, short
    owners = [name for name, mesh in meshes.items() if text in mesh.lines]
    if owners[1:]:
        places = (
            f"{name!r} at {place(meshes[name].points[meshes[name].lines[text]].mean(axis=(0, 1)))}"
            for name in owners[:3]
        )
        raise InputError(
            f"the line {text!r} stands on {len(owners)} floors, such as {' and '.join(places)}; "
            f'say which, as in "{owners[0]}.{text}"',
            key,
        )
    if not owners:
        known = [f"{f}.{n}" if floor in meshes else n for f in meshes for n in meshes[f].lines]
        raise InputError(f"no floor has a line {text!r}; {hint(text, known)}", key)
    return owners[0], text


def _length(stair: Stair, ends: list[_End], rise: float, key: str) -> float:
    """Return a stair's length in plan in metres, and refuse ends that do not fit together."""
    narrow, wide = sorted(ends, key=lambda end: end.width)
    if wide.width > _MOST_FLARE * narrow.width:
        raise InputError(
            f"the line {wide.words} is {wide.width:.3g} m wide, and {narrow.words} only "
            f"{narrow.width:.3g} m, which suggests a wrong unit; set the floors' unit",
            f"{key}.joins",
        )
    length = stair.length or abs(rise) / math.tan(PITCH)
    if not 0.1 <= length <= 1000:
        raise InputError(
            f"is needed, for the ends are {abs(rise):g} m apart in height; give it in metres, "
            "or check the floors' elevation",
            f"{key}.length",
        )
    if (gap := math.dist(ends[0].middle, ends[1].middle)) > 1.1 * length:
        log.warning(
            f"{key} is walked as {length:.3g} m, though its ends are {gap:.3g} m apart in plan; if "
            "the floors are drawn from one origin, give it a greater length"
        )
    return length


def _refuse_clashes(meshes: Mapping[str, VenueMesh], stairs: Collection[str]) -> None:
    lines = {name: floor for floor, mesh in meshes.items() for name in mesh.lines}
    regions = {name: floor for floor, mesh in meshes.items() for name in mesh.regions}
    for name in stairs:
        if floor := lines.get(name) or regions.get(name):
            message = f"is also a name on the floor {floor!r}, and a stair is a region; rename one"
            raise InputError(message, join_key(["venue", "stairs", name]))
    for name in (name for name in regions if name in lines):
        if name not in meshes[regions[name]].lines and name not in meshes[lines[name]].regions:
            raise InputError(
                f"{name!r} is a region on {regions[name]!r} and a line on {lines[name]!r}; "
                "rename one of them",
                "venue.floors",
            )


def _merged_by_name(
    floors: Mapping[str, Mapping[str, Any]], wanted: Collection[str]
) -> dict[str, Any]:
    """Return the floors' regions or lines merged by name, and under `FLOOR.NAME` if need be."""
    owners: dict[str, dict[str, np.ndarray]] = {}
    for floor, table in floors.items():
        for name, members in table.items():
            owners.setdefault(name, {})[f"{floor}.{name}"] = members
    shared = {name: np.concatenate(list(own.values())) for name, own in owners.items()}
    for own in owners.values():
        shared |= {long: one for long, one in own.items() if len(own) > 1 or long in wanted}
    return shared
