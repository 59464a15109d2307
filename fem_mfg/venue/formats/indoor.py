"""Build the floor of one level of a map, with its walls, obstacles and names."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.errors import InputError, log
from fem_mfg.venue.formats import indoor_doors
from fem_mfg.venue.formats.indoor_tags import Feature, listed
from fem_mfg.venue.plans.linework import GAP, between_floors
from fem_mfg.venue.plans.outlines import warn_of_bare_walls
from fem_mfg.venue.plans.plan import Plan, counted, parts, valid
from fem_mfg.venue.plans.walls import SINGLE_LINE, is_solid, plan_of_walls, warn_if_walls

_AS_WALL = 'give it the property "type": "wall"'


def plan_of_features(features: list[Feature]) -> Plan:
    """Return the plan of some features in metres: their floors less walls and obstacles."""
    areas = [f for f in features if f.is_area]
    others = [f for f in features if not f.is_area]
    floors = [f for f in areas if f.role in (None, "open", "room")]
    outlines = [f for f in areas if f.role == "outline"]
    # A venue takes in its grounds, and a building may be wider than one of its levels.
    outlines = (
        [f for f in outlines if f.says("indoor", "level") or f.says("feature_type", "level")]
        or [f for f in outlines if not f.says("feature_type", "venue")]
        or outlines
    )
    if not any(f.role for f in floors):
        floors, outlines = floors + outlines, []
    outline = shapely.union_all([valid(f.shape) for f in outlines])
    walls, solids = _walls(features)
    blocks = [valid(f.shape) for f in areas if f.role == "obstacle"]
    if floors:
        plan = _mapped_floor(floors, others, walls, solids, blocks, outline)
    elif any(f.role == "wall" for f in features):
        plan = _enclosed_floor(others, walls, solids, blocks)
    else:
        raise InputError(
            'has no polygon for a floor; draw one, or give its walls the property "type": "wall"'
        )
    named = [f for f in others if f.name and f.role in (None, "door") and f.shape.length]
    bare = [f.shape for f in others if f.shape.length and not f.name and f.role is None]
    lost = warn_of_bare_walls(bare, [f.shape for f in floors], plan.walkable, _AS_WALL)
    notes = [f"cut {counted(n, 'obstacle')} out of the floor" for n in [len(blocks + solids)] if n]
    if outlines:
        share = plan.walkable.area / (outline.area or 1)
        notes.append(f"left out the outline of the building, of which {share:.0%} is floor")
    # Doors come from `_mapped_floor` if there is one, since it gives a width to points.
    lines = plan.lines | _by_name([f for f in named if not floors or f.role is None], plan.walkable)
    zones = [f for f in areas if f.role == "zone" and f.name and f.shape.intersects(plan.walkable)]
    regions = _by_name(zones, plan.walkable) | plan.regions
    regions = {f"{n} area" if n in lines else n: shape for n, shape in regions.items()}
    notes, sketch = [*plan.notes, *_unused(features), *notes], plan.sketch | {"left_out": lost}
    return replace(plan, regions=regions, lines=lines, notes=tuple(notes), sketch=sketch)


def _unused(features: list[Feature]) -> list[str]:
    """Return notes on the features that are neither floor, wall nor door."""
    points = sum(not f.shape.length and f.role != "door" for f in features)
    quiet = ("route", "zone", "open", "room", "outline")
    lines = sum(not f.is_area and f.shape.length > 0 and f.role in quiet for f in features)
    notes = [
        f"left out {counted(n, kind)}" for n, kind in ((points, "point"), (lines, "route")) if n
    ]
    if zones := [f for f in features if f.is_area and f.role == "zone"]:
        notes.append(f"added no floor for {listed(zones, 'zone')}")
    return notes


def _walls(features: list[Feature]) -> tuple[list[Geometry], list[Geometry]]:
    """Return the walls that are lines, and those that are solid.

    In OpenStreetMap a wall around a space is a closed line, which exports turn into a polygon.
    """
    doors = shapely.STRtree([f.shape.centroid for f in features if f.role == "door"])
    lines, solids = [], []
    for feature in features:
        if not feature.is_area:
            lines += [feature.shape] * (
                feature.role in ("obstacle", "wall") and feature.shape.length > 0
            )
        elif feature.role == "wall":
            shape = valid(feature.shape)
            linear = "barrier" in feature.tags or feature.says("indoor", "wall")
            linear = linear or len(doors.query(shape.boundary, "dwithin", GAP)) > 0
            filled = feature.says("area", "yes") or feature.says("feature_type", "unit")
            if linear and not filled and not is_solid(shape):
                lines.append(shape.boundary)
            else:
                solids.append(shape)
    return lines, solids


def _enclosed_floor(
    others: list[Feature], walls: list[Geometry], solids: list[Geometry], blocks: list[Geometry]
) -> Plan:
    """Return the plan of a map that has walls and no floor, as of a drawing with gaps for doors."""
    doors = [f for f in others if f.role == "door"]
    cuts = [d.shape for d in indoor_doors.as_lines(doors, [*walls, *shapely.boundary(solids)])]
    gaps = shapely.union_all(shapely.buffer(cuts, GAP, cap_style="flat"))
    exits = [f.shape for f in others if (f.name or "").casefold().startswith("exit")]
    lines = [line for wall in walls for line in parts(wall - gaps, 1)]
    fills = [part for solid in indoor_doors.pierced(solids, cuts) for part in parts(solid)]
    return plan_of_walls(lines, blocks + fills, None, [line for line in exits if line.length])


def _mapped_floor(
    floors: list[Feature],
    others: list[Feature],
    walls: list[Geometry],
    solids: list[Geometry],
    blocks: list[Geometry],
    outline: Geometry,
) -> Plan:
    """Return the plan of a map that has polygons for its floor."""
    shapes = _welded([valid(feature.shape) for feature in floors])
    floors = [replace(f, shape=s) for f, s in zip(floors, shapes, strict=True) if s.area]
    floor = shapely.union_all(shapes)
    if not floors:
        raise InputError("its polygons enclose no area; check their coordinates")
    _warn_of_ambiguities(floors, others, floor)
    rims = [*walls, *shapely.boundary([f.shape for f in floors] + solids)]
    doors = indoor_doors.as_lines([f for f in others if f.role == "door"], rims)
    implied = indoor_doors.implied_walls([f for f in floors if f.role == "open"], doors)
    walls = walls + implied + [f.shape.boundary for f in floors if f.role == "room"]
    sills = indoor_doors.sills([door.shape for door in doors], floor)
    floor = shapely.union_all([floor, *sills])
    if walls:
        # Any named line that follows a wall is a way through it.
        ways = [f.shape for f in doors + [f for f in others if f.name and not f.role]]
        tree = shapely.STRtree(walls)
        ways = [way for way in ways if way.length and indoor_doors.follows(way, tree)]
        gaps = [way.buffer(GAP, cap_style="flat") for way in ways]
        gaps += [sill.buffer(1e-5, join_style="mitre") for sill in sills]
        floor -= _partitions(shapely.union_all(walls) - shapely.union_all(gaps), floor)
    blocks = blocks + indoor_doors.pierced(solids, [door.shape for door in doors])
    floor = shapely.MultiPolygon(
        [p for p in parts(floor - shapely.union_all(blocks)) if p.area > GAP * p.length / 2]
    )
    if not floor.area:
        raise InputError("its obstacles and walls cover all of its floor; check their properties")
    warn_if_walls(floor, 'give them the property "type": "wall"')
    doors, exits = indoor_doors.named(doors, floor, outline, {f.name for f in others})
    shut = shapely.STRtree([room.shape for room in _shut_rooms(floors, doors, floor)])
    regions = _by_name([_less(f, shut) for f in floors if f.name], floor)
    notes = ["put a wall beside each door between open areas, along their border"] * bool(implied)
    sketch = {"exits": shapely.GeometryCollection(exits)}
    return Plan(floor, regions, _by_name(doors, floor), (), tuple(notes), sketch).simplified()


def _partitions(walls: Geometry, floor: Geometry) -> Geometry:
    """Return the lines of wall that have floor on both sides, with a thickness."""
    pieces = parts(shapely.union_all([walls, floor.boundary]), 1)
    inner = between_floors(pieces, floor, SINGLE_LINE / 4)
    return inner.buffer(SINGLE_LINE / 2, cap_style="flat", join_style="mitre")


def _welded(shapes: list[Geometry]) -> list[Geometry]:
    """Return each polygon snapped to the neighbours' corners that rounding put off its edges."""
    corners = shapely.STRtree(shapely.points(np.unique(shapely.get_coordinates(shapes), axis=0)))
    welded = []
    for shape in shapes:
        near = corners.geometries[corners.query(shape.boundary, "dwithin", 0.012)]
        near = near[~shapely.dwithin(near, shapely.extract_unique_points(shape), 0.012)]
        snapped = shapely.snap(shape, shapely.multipoints(near), 0.012) if len(near) else shape
        welded.append(snapped if snapped.is_valid else shape)
    return welded


def _by_name(features: list[Feature], floor: Geometry) -> dict[str, Geometry]:
    """Return one region or line for each name, and warn of any that is off the floor."""
    groups, found = defaultdict(list), {}
    shapely.prepare(floor)
    for feature in features:
        groups[str(feature.name)].append(feature)
    for name, group in groups.items():
        shapes = [valid(f.shape) if f.is_area else f.shape for f in group]
        shape = shapely.union_all(shapes) if shapes[0].area else shapely.GeometryCollection(shapes)
        on_floor = shape.area and floor.contains(shape.point_on_surface())
        if on_floor or ((shape & floor).area if shape.area else floor.dwithin(shape, GAP)):
            found["elsewhere area" if name == "elsewhere" else name] = shape
        elif not shape.is_empty:
            log.warning("%s is outside the walkable area and was left out", group[0].at())
    return found


def _shut_rooms(floors: list[Feature], doors: list[Feature], floor: Geometry) -> list[Feature]:
    """Return the rooms that have no door, as many maps draw their shops, with a warning."""
    pieces = sorted(parts(floor), key=lambda piece: piece.area)[:-1]
    tree = shapely.STRtree([door.shape for door in doors])
    apart = shapely.STRtree([p for p in pieces if not len(tree.query(p, "dwithin", GAP))])
    shut = []
    for room in (f for f in floors if f.role == "room"):
        overlaps = shapely.intersection(apart.geometries[apart.query(room.shape)], room.shape)
        shut += [room] if shapely.area(overlaps).sum() > room.shape.area / 2 else []
    if shut:
        log.warning(
            f"found no door for {listed(shut, 'room')}, so nobody can enter or leave there; add "
            'a point on the wall with the properties "door" and "width"'
        )
    return shut


def _less(feature: Feature, rooms: shapely.STRtree) -> Feature:
    """Return a hall less the shut rooms that stand in it, so that its people can all leave."""
    near = rooms.geometries[rooms.query(feature.shape, "intersects")]
    inner = [room for room in near if (room & feature.shape).area > 0]
    if any(room is feature.shape for room in inner):
        return feature
    return replace(feature, shape=feature.shape - shapely.union_all(inner)) if inner else feature


def _warn_of_ambiguities(floors: list[Feature], others: list[Feature], floor: Geometry) -> None:
    """Warn where merging untagged polygons into one floor may lose a wall or an obstacle."""
    plain = [feature for feature in floors if feature.role is None and feature.shape.area]
    tree = shapely.STRtree([feature.shape for feature in plain])
    for feature in plain:
        around = tree.geometries[tree.query(feature.shape, "within")]
        if not feature.name and (shapely.area(around) > feature.shape.area).any():
            log.warning(
                f"{feature.at()}, a polygon with no name, lies within another and is floor like "
                'it; if it is an obstacle, give it the property "type": "obstacle"'
            )
            break
    for line in (f for f in others if f.role == "door" or "door" in (f.name or "").casefold()):
        edges = shapely.boundary(tree.geometries[tree.query(line.shape, "dwithin", GAP)])
        shared = shapely.dwithin(edges, line.shape.centroid, GAP).sum() > 1
        if shared and floor.contains(line.shape.centroid.buffer(line.shape.length / 2 + 2 * GAP)):
            log.warning(
                f"{line.at()}, a door, stands between polygons that are "
                "merged into one floor, with no wall beside it; give rooms that have walls the "
                'property "indoor": "room"'
            )
            break
