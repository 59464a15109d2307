"""Guess where people start and leave, for the scenario that `fem-mfg new` writes."""

import math
import re

import numpy as np
import shapely
from shapely import Geometry
from shapely.ops import polylabel, substring

from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.meshing.remeshing import plan_of
from fem_mfg.venue.plans.plan import parts, segments

#: Metres. The width of the example's door.
DOOR_WIDTH = 2.0

_WAYS_OUT = (r"exit|ausgang|sortie|salida|uscita|\bout(let|flow)?(\b|_)", r"door|gate|stair")


def likely_exits(mesh: VenueMesh) -> list[str]:
    """Return what is marked or named as an exit, or else as a door, or the shortest wall line."""
    on_walls = [name for name, edges in mesh.lines.items() if mesh.on_boundary(edges).all()]
    if marked := _marked_exits(mesh, on_walls):
        return marked
    areas = [name for name in mesh.regions if len(mesh.border(name))]
    for words, names in zip(_WAYS_OUT, ([*mesh.lines, *areas], on_walls), strict=True):
        if found := [name for name in names if re.search(words, name, re.IGNORECASE)]:
            return list(dict.fromkeys(found))
    open_ended = [n for n in on_walls if len(np.unique(mesh.lines[n])) > len(mesh.lines[n])]
    return sorted(open_ended, key=lambda name: round(mesh.lengths(mesh.lines[name]).sum(), 6))[:1]


def _marked_exits(mesh: VenueMesh, on_walls: list[str]) -> list[str]:
    """Return the lines that a map marks as doors to the outside, with any that are named so."""
    doors = shapely.STRtree(parts(mesh.sketch.get("exits", shapely.Polygon()), 1))
    middles = {
        name: shapely.points(mesh.points[mesh.lines[name]].mean(axis=1)) for name in on_walls
    }
    marked = [name for name in on_walls if doors.query(middles[name], "dwithin", 0.05).size]
    named = [name for name in on_walls if re.search(_WAYS_OUT[0], name, re.IGNORECASE)]
    return list(dict.fromkeys(marked + named)) if marked else []


def example_door(mesh: VenueMesh, on_nodes: bool) -> Geometry:
    """Return a line on the outer wall that has the most open floor in front of it.

    With `on_nodes`, the line ends at nodes of the mesh.
    """
    floor = shapely.geometry.polygon.orient(max(parts(plan_of(mesh).walkable), key=shapely.area))
    walls, width = segments([floor.exterior]), min(DOOR_WIDTH, floor.exterior.length / 10)
    directions = walls[:, 1] - walls[:, 0]
    lengths = np.hypot(*directions.T)
    before = walls.mean(axis=1) + width / 2 * (directions / lengths[:, None])[:, ::-1] * (-1, 1)
    clearance = shapely.distance(shapely.points(before), floor.boundary)
    clearance *= shapely.contains_xy(floor, *before.T)
    best = np.lexsort([lengths.round(6), (clearance / width).round(1)])[-1]
    if lengths[best] > width / 2:
        width = min(width, lengths[best])
    # Start the ring halfway round from that wall, so that the door does not span its ends.
    corners = np.roll(walls[:, 0], len(walls) // 2 - best, axis=0)
    path = shapely.LineString([*corners, corners[0]])
    middle = path.project(shapely.Point(walls[best].mean(axis=0)))
    start, end = max(middle - width / 2, 0), middle + width / 2
    if on_nodes:
        nodes = shapely.points(mesh.points[mesh.boundary[:, 0]])
        nodes = nodes[shapely.dwithin(nodes, path, 1e-7 * path.length)]
        stops = np.append(shapely.line_locate_point(path, nodes), path.length)
        start, end = stops[stops <= start + 1e-9].max(), stops[stops >= min(end, path.length)].min()
    return substring(path, start, end).simplify(1e-9 * path.length)


def example_area(mesh: VenueMesh, exit_nodes: np.ndarray) -> Geometry:
    """Return a square in the most open part of a connected component that has an exit."""
    way_out = shapely.multipoints(mesh.points[exit_nodes])
    pieces = [p for p in parts(plan_of(mesh).walkable) if p.distance(way_out) < 1e-6 * p.length]
    piece = max(pieces, key=lambda piece: piece.area)
    centre = polylabel(piece, piece.area / piece.length / 10)
    return centre.buffer(centre.distance(piece.boundary) / math.sqrt(2.5), cap_style="square")
