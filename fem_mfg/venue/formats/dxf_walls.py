"""Separate a drawing's walls from its door symbols, and warn of likely misreadings."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.errors import log
from fem_mfg.venue.formats.dxf_entities import Tessellation
from fem_mfg.venue.plans.linework import GAP
from fem_mfg.venue.plans.plan import Plan, counted, parts, place, span
from fem_mfg.venue.plans.swings import Swing, swings
from fem_mfg.venue.plans.walls import numbered, plan_of_walls

#: How far, in metres, the symbol of a door or a window may be from the gap that it stands in.
_REACH = 0.5


def read_walls(
    name: str,
    tessellated: Mapping[str | None, list[Tessellation]],
    outline: Geometry | None,
    exits: list[Geometry],
) -> Plan:
    """Return the plan from the "walls", the doors' "symbols", and the unused layers (None)."""
    walls, found, symbols = _without_doors(tessellated["walls"])
    symbols += [shape for drawn in tessellated["symbols"] for shape in drawn.shapes]
    lines = [shape for shape in walls if not shape.area]
    plan = plan_of_walls(lines, [shape for shape in walls if shape.area], outline, exits)
    _warn_of_uncut_doors(name, found, plan)
    plan = _without_windows(name, plan, symbols, tessellated[None])
    notes = [f"left {counted(len(found), 'door swing')} out of the walls"] if found else []
    if unused := _layers_on(plan.walkable, tessellated[None]):
        log.warning(
            f"{name}: nothing on {', '.join(list(unused)[:30])} was read; add the layers that "
            "block the way to venue.layers.walls or obstacles, and freeze the others"
        )
    unread = [shape for drawn in tessellated[None] for shape in drawn.shapes]
    sketch = {"symbols": shapely.GeometryCollection(symbols + unread)}
    return replace(plan, notes=(*notes, *plan.notes), sketch=plan.sketch | sketch)


def _without_doors(
    tessellated: list[Tessellation],
) -> tuple[list[Geometry], list[Swing], list[Geometry]]:
    """Return the shapes of the walls, the door swings among them, and the shapes of those."""
    strokes = [(k, points) for k, drawn in enumerate(tessellated) for points in drawn.strokes]
    fills = [(k, area) for k, drawn in enumerate(tessellated) for area in drawn.fills + drawn.bands]
    shapes = [(k, shapely.LineString(points)) for k, points in strokes] + fills
    found = swings([points for _, points in strokes], [area for _, area in fills])
    blocks = defaultdict(list)
    for index, (k, _) in enumerate(shapes):
        blocks[tessellated[k].source.insert].append(index)
    door = {index for swing in found for index in swing.strokes}
    for swing in found:
        # A block that is no larger than a pair of doors is the door, with its frame and sill.
        insert = tessellated[strokes[min(swing.strokes)][0]].source.insert
        if insert is not None and len(blocks[insert]) < 200:
            whole = shapely.GeometryCollection([shapes[index][1] for index in blocks[insert]])
            if span(whole) < 2.5 * swing.shut.length:
                door.update(blocks[insert])
    # The centre line of a wide polyline would stand out of its ends by rounding.
    walls = [
        shape
        for index, (k, shape) in enumerate(shapes)
        if index not in door and (shape.area or not tessellated[k].bands)
    ]
    for index, (k, shape) in enumerate(shapes[: len(strokes)]):
        if tessellated[k].bands and index not in door:
            walls += parts(shape - shapely.MultiPolygon(tessellated[k].bands).buffer(1e-6), 1)
    return walls, found, [shapes[index][1] for index in sorted(door)]


def _warn_of_uncut_doors(name: str, found: list[Swing], plan: Plan) -> None:
    walls = plan.sketch["walls"]
    shapely.prepare(walls)
    middles = [swing.shut.centroid for swing in found]
    if blocked := [m for m in middles if walls.dwithin(m, 0.15)]:
        log.warning(
            f"{name}: found {counted(len(blocked), 'door swing')} at a wall that has no gap, the "
            f"first at {place(blocked[0].coords)}; cut the wall there, or it stays shut"
        )


def _without_windows(
    name: str, plan: Plan, symbols: list[Geometry], unused: list[Tessellation]
) -> Plan:
    """Return the plan in which the exits that may be windows are renamed as gaps.

    A window that is taken for an exit makes an evacuation too short.
    """
    exits = [line for key, line in plan.lines.items() if key.startswith("exit")]
    strokes = [points for drawn in unused for points in drawn.strokes]
    hinged = [swing.shut for swing in swings(strokes, [plan.sketch["walls"]])] if exits else []
    doors = shapely.STRtree(symbols + hinged)
    bare = [line for line in exits if not len(doors.query(line.centroid, "dwithin", _reach(line)))]
    shapes = [(drawn.source.layer, shape) for drawn in unused for shape in drawn.shapes]
    tree = shapely.STRtree([shape for _, shape in shapes])
    gaps, layers = [], set()
    for line in bare:
        within = tree.query(line.buffer(_REACH, cap_style="square"), "contains")
        across = {shapes[k][0] for k in within if span(shapes[k][1]) > 0.6 * span(line)}
        if across or len(bare) < len(exits):
            gaps.append(line)
            layers |= across
    if not gaps:
        return plan
    why = f"lines on {', '.join(sorted(layers))} cross them" if layers else "no door is drawn there"
    log.warning(
        f"{name}: found {counted(len(gaps), 'gap')} in the outer wall that may be windows, the "
        f"first at {place(gaps[0].centroid.coords)}, because {why}; they are named gap_1 and so "
        "on, so add those that are doors to a population's exits"
    )
    doors_within = {key: line for key, line in plan.lines.items() if not key.startswith("exit")}
    sure = numbered("exit", [line for line in exits if line not in gaps])
    return replace(plan, lines=sure | numbered("gap", gaps) | doors_within)


def _reach(gap: Geometry) -> float:
    """Return how far a door's symbol may be from the middle of its gap, if hung on a jamb."""
    return float(np.hypot(gap.length / 2, _REACH))


def _layers_on(floor: Geometry, tessellated: list[Tessellation]) -> dict[str, np.ndarray]:
    """Return the layers that draw something on the floor, each with a point of that."""
    inner = floor.buffer(-GAP)
    shapely.prepare(inner)
    found: dict[str, np.ndarray] = {}
    for drawn in tessellated:
        layer = drawn.source.layer
        for shape in () if layer in found else drawn.shapes:
            if inner.intersects(edge := shape.boundary if shape.area else shape):
                found[layer] = shapely.get_coordinates(edge & inner)[0]
    return dict(sorted(found.items()))


def warn_of_unread_walls(name: str, tessellated: list[Tessellation], floor: Geometry) -> None:
    """Warn if layers that are named for walls, and are not used, draw on the floor."""
    for layer, point in _layers_on(floor, tessellated).items() if tessellated else ():
        log.warning(
            f"{name}: the layer {layer!r} draws on the floor, as at {place(point)}, and was not "
            "read; if it holds walls, name it in venue.layers.walls"
        )
