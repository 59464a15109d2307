"""A first scenario for a user's own venue: an evacuation, with guessed exits and starts."""

import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from shapely import to_wkt

from fem_mfg.errors import InputError
from fem_mfg.scenario.venue import Venue
from fem_mfg.venue import VenueMesh, guesses, mesh_venue
from fem_mfg.venue.formats.files import PLANS
from fem_mfg.venue.from_ifc import building_of

#: The people in a draft, if that puts their density between the next two values, in
#: people/m².
HEAD_COUNT = 40
LEAST_DENSITY, MOST_DENSITY = 0.02, 1.0
#: A draft for a mesh with fewer nodes gives a `venue.size`.
FEWEST_NODES = 30
#: Square metres for each person in the spaces of a model.
AREA_A_PERSON = 10.0

_TEMPLATE = """\
# An evacuation, to start from. All is in metres, seconds and people.
#   fem-mfg check FILE --picture venue.png   draws the venue with its names on it
#   fem-mfg run FILE -o results/NAME         solves it
#
# The venue's regions: {regions}
# The venue's lines: {lines}

[venue]
{venue}

# Name more places in WKT, to use below or to count people in and across.
[venue.regions]
{own_regions}

[venue.lines]
{own_lines}

[time]
# horizon = 120  # left out, it is long enough for the venue to clear
# steps = 200  # the times that are stored; left out, they are chosen too

[populations.crowd]
{start}
exits = {exits}  # lines or regions
walking_speed = 1.34  # m/s, when alone
capacity = 1.3  # the most people a second through a metre of width
"""

_MODEL_TEMPLATE = """\
# An evacuation, to start from. All is in metres, seconds and people.
#   fem-mfg check FILE --picture venue.png   draws the floors with their names on them
#   fem-mfg run FILE -o results/NAME         solves it

[venue]
{venue}

[populations.crowd]
exits = [  # {which}
{exits}
]
walking_speed = 1.34  # m/s, when alone
capacity = 1.3  # the most people a second through a metre of width

# Head counts by space. These are one person to {share:g} m²; put yours in their place.
[populations.crowd.people]
{people}
"""


def draft(venue: Venue, path: str) -> str:
    """Return the text of a scenario whose venue's file is at `path`."""
    mesh = mesh_venue(venue)
    if venue.is_model:
        return _for_model(venue, path, mesh)
    area = mesh.cell_areas.sum()
    keys: dict[str, Any] = venue.given() | {"file": path}
    if len(mesh.points) < FEWEST_NODES and not venue.size:
        keys["size"] = float(f"{math.sqrt(area) / 10:.1g}")
    regions, lines = keys.pop("regions", {}), keys.pop("lines", {})
    exits = guesses.likely_exits(mesh)
    own_lines = _rows(lines) or ['# front_door = "LINESTRING (8 2, 8 3)"']
    own_regions = _rows(regions) or ['# stage = "POLYGON ((0 0, 4 0, 4 3, 0 3, 0 0))"']
    if exits:
        exit_nodes = np.concatenate([mesh.nodes_of(name) for name in exits])
    else:
        is_mesh = Path(path).suffix.lower() not in PLANS and "size" not in keys
        door = guesses.example_door(mesh, on_nodes=is_mesh)
        exits = [_unused("door", mesh)]
        comment = "# The file names no exit, so this one is made up. Put yours in its place."
        own_lines = [*_rows(lines), comment, *_rows({exits[0]: to_wkt(door, 9 if is_mesh else 4)})]
        exit_nodes = mesh.cells[mesh.locate(door.coords[0])[0], 0]

    with_exit = np.isin(mesh.pieces, mesh.pieces[exit_nodes])
    starts = {
        name: mesh.cell_areas[cells].sum()
        for name, cells in mesh.regions.items()
        if name not in exits and with_exit[mesh.cells[cells]].all()
    }
    if not starts and not with_exit.all():
        square, name = guesses.example_area(mesh, exit_nodes), _unused("start", mesh)
        comment = "# Part of the venue is closed off, so people start in this made-up square."
        own_regions = [*_rows(regions), comment, *_rows({name: to_wkt(square, 4)})]
        starts = {name: square.area}
    size = [] if "size" in keys else ["# size = 0.5  # edges of one length, in place of this mesh"]
    return _TEMPLATE.format(
        regions=_listed(mesh.regions),
        lines=_listed(mesh.lines),
        venue="\n".join(_rows(keys) + size),
        own_regions="\n".join(own_regions),
        own_lines="\n".join(own_lines),
        start=_start(starts, area),
        exits=_toml(exits),
    )


def _for_model(venue: Venue, path: str, mesh: VenueMesh) -> str:
    """Return a scenario with an IFC model's exits, and people in each space that has a way out."""
    building = building_of(venue)
    if not (exits := building.ways_out(venue.level)):
        raise InputError(
            "has no door that leads to the open air at ground level; `fem-mfg check` lists its "
            "doors, to name in the exits of a scenario of your own",
            file=venue.file,
        )
    open_pieces = mesh.pieces[np.concatenate([mesh.nodes_of(name) for name in exits])]
    titles, rows = building.titles(venue.level), {}
    counted = np.zeros(len(mesh.cells), bool)
    # Where spaces overlap, the floor counts for the smallest.
    for name in sorted(titles, key=lambda name: mesh.cell_areas[mesh.regions[name]].sum()):
        cells = mesh.regions[name]
        people = mesh.cell_areas[cells[~counted[cells]]].sum() / AREA_A_PERSON
        counted[cells] = True
        title = " ".join(titles[name].split()) if titles[name] != name else ""
        row = f"{_key(name)} = {round(people, 1):g}" + f"  # {_toml(title)[1:-1]}" * bool(title)
        is_open = np.isin(mesh.pieces[mesh.cells[cells]], open_pieces).all()
        rows[name] = row if is_open else f"# {row}  # has no way out"
    return _MODEL_TEMPLATE.format(
        venue="\n".join(_rows(venue.given() | {"file": path})),
        which="the ways off this storey"
        if venue.level
        else "the doors that lead out to the ground",
        exits="\n".join(f"    {_toml(name)}," for name in exits),
        share=AREA_A_PERSON,
        people="\n".join(rows[name] for name in titles),
    )


def _start(starts: dict[str, float], area: float) -> str:
    density = HEAD_COUNT / (sum(starts.values()) or area)
    density = min(max(density, LEAST_DENSITY), MOST_DENSITY)
    if not starts:
        return (
            f"initial_density = {density:.2g}  # people/m², {density * area:.2g} people in all; "
            "or people = { REGION = COUNT }"
        )
    counts = {name: size * density for name, size in starts.items()}
    people = {name: round(n) if n >= 0.95 else float(f"{n:.1g}") for name, n in counts.items()}
    return f"people = {_toml(people)}  # head counts by region"


def _unused(name: str, mesh: VenueMesh) -> str:
    return _unused(f"new_{name}", mesh) if name in mesh.lines or name in mesh.regions else name


def _listed(names: Mapping[str, Any]) -> str:
    return ", ".join(map(_key, names)) or "none"


def _rows(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_toml(value)}" for key, value in table.items()]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_rows(value))} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
