"""Choose the edge lengths for a plan, from what its mesh must resolve.

A solve costs nodes × steps, so the mesh is fine only at openings, narrow passages, re-entrant
corners, discontinuities of the data and the track of a moving disc. The constants are tuned for
cost against error, and have no physical meaning.
"""

import math
from dataclasses import replace

import numpy as np
import shapely
from shapely import Geometry

from fem_mfg.venue.meshing.grading import Grading, Patch, patches, size_for
from fem_mfg.venue.meshing.resolution import MovingDisc, Outflow, Resolution, SteadyFlow
from fem_mfg.venue.plans.necks import find_necks, widths
from fem_mfg.venue.plans.plan import Plan, parts, ring_segments, span, turning_angles

# For an explicit scheme: the usual range of sizes on open floor, and the least size, in metres.
EXPLICIT_SIZES = (0.5, 0.65)
EXPLICIT_FINEST = 0.45
# Behind a queue of more seconds than this, the walk matters less and the steps are many. Cells then
# grow in area with the queue, up to this many times.
USUAL_QUEUE, LONGEST_QUEUE = 110.0, 3.5
# The fewest, the usual and the most nodes that open floor gets.
EXPLICIT_OPEN_NODES = (150, 3500, 60_000)

# In a game, the fields have no length of their own, and the venue's area sets the mesh.
OPEN_NODES = 1400
# The sizes at openings and corners, as shares of the open floor's, and their slope away from there.
AT_DOORS = 0.4
AT_CORNERS = 0.55
GROWTH = 0.25
# The size within each distance of a discontinuity, both in edges of the open floor. Along one that
# is longer than JUMP_EDGES such edges, the sizes grow in proportion.
AT_JUMPS, JUMP_EDGES = {0.0: 0.15, 3.0: 0.42}, 20

# Past this many nodes, inner passages and corners are coarsened by each of these factors in turn.
BUDGET, COARSENINGS = 2500, (1.0, 1.25, 1.55, 2.0)

# The most nodes on a disc's track.
TRACK_NODES = 4000
# Metres. A narrower neck is not refined.
NARROWEST_PASSAGE = 0.25
# The growth of edges with the distance in a steady flow, and the least turn that is a corner.
STEADY_GROWTH, _SHARP = 0.14, math.radians(25)


def grading_for(plan: Plan, resolution: Resolution, size: float | None) -> Grading:
    """Return the edge lengths for a plan. `size` is the user's own, in metres, if there is one."""
    floor = plan.walkable
    holes = [shapely.Polygon(ring) for part in parts(floor) for ring in part.interiors]
    if holes and resolution.steady_flow:
        return _for_steady_flow(shapely.union_all(holes), floor, resolution.steady_flow, size)
    if size:
        return Grading(size)
    return (_for_explicit_scheme if resolution.explicit else _for_implicit_scheme)(plan, resolution)


def _for_implicit_scheme(plan: Plan, resolution: Resolution) -> Grading:
    """Return a grading of about `OPEN_NODES` nodes, refined at the features of the plan."""
    largest = size_for(plan.walkable.area, OPEN_NODES)
    at_doors, at_corners = AT_DOORS * largest, AT_CORNERS * largest

    # Three edges at least span an opening, and a wide one needs no more than eight.
    at_openings = [
        _along(line, min(width / 3, max(at_doors, width / 8)))
        for line, width in _openings(plan, resolution)
    ]
    necks = _necks(plan, min(NARROWEST_PASSAGE, largest), 3 * largest)
    reentrant = _reentrant_corners(plan, largest)
    for coarsening in COARSENINGS:
        samples = [
            np.column_stack([reentrant, np.full(len(reentrant), coarsening * at_corners)]),
            *at_openings,
        ]
        for neck, width in zip(necks, shapely.length(necks), strict=True):
            samples.append(_along(neck, coarsening * min(width / 3, max(at_doors, width / 5))))
        fine = np.vstack(samples)
        fine = fine[fine[:, 2] < largest]
        grading = Grading(largest, patches(fine[:, :2], fine[:, 2]), GROWTH)
        if grading.nodes_in(plan.walkable) < BUDGET:
            break
    bands = _track_patches(plan, resolution.disc) + _jump_patches(plan, resolution.jumps, largest)
    return replace(grading, patches=grading.patches + bands)


def _for_explicit_scheme(plan: Plan, resolution: Resolution) -> Grading:
    """Return a nearly uniform grading, since the shortest edge limits the time step."""
    fewest, usual, most = (size_for(plan.walkable.area, n) for n in EXPLICIT_OPEN_NODES)
    queue = min(_queue_seconds(plan, resolution.outflow) / USUAL_QUEUE, LONGEST_QUEUE)
    for_queue = EXPLICIT_SIZES[0] * math.sqrt(queue)
    largest = min(max(float(np.clip(usual, *EXPLICIT_SIZES)), for_queue, most), fewest)
    necks = _necks(plan, NARROWEST_PASSAGE, 3 * largest)
    openings = [*_openings(plan, resolution), *zip(necks, shapely.length(necks), strict=True)]
    samples = [_along(line, max(width / 2, EXPLICIT_FINEST)) for line, width in openings]
    fine = np.vstack([np.empty((0, 3)), *samples])
    fine = fine[fine[:, 2] < largest]
    return Grading(largest, patches(fine[:, :2], fine[:, 2]), GROWTH)


def _for_steady_flow(
    hole: Geometry, walkable: Geometry, flow: SteadyFlow, given: float | None
) -> Grading:
    """Return a grading for quadratic elements that resolves a hole's boundary layer and wake.

    The layer is as thin as the healing length ξ, or as ν/v where the crowd streams past faster
    than it diffuses. A wake spreads with the diffusion ν + 2c_s²/γ, so it stays narrow when
    people are short-sighted. The size, if `given`, is the edge length on the intruder.
    """
    healing_length, sound_speed, discount = flow.healing_length, flow.sound_speed, flow.discount
    diffusion, velocity = healing_length * sound_speed, complex(*flow.velocity)
    speed = abs(velocity)
    layers = [2 * hole.area / hole.length / 24, healing_length / 7]
    layers += [0.55 * diffusion / speed] if speed else []
    layers += [math.sqrt(diffusion / discount) / 5] if discount else []
    # Thinner layers than this are left to the refinement that the error estimate drives.
    nearest = given or max(min(layers), hole.length / 500)

    # As complex numbers in axes that point along the heading; Gmsh asks for one place at a time.
    turn = speed / velocity if speed else 1
    outline = shapely.get_coordinates(hole.segmentize(4 * nearest)) @ (turn, 1j * turn)
    rear, right, left = outline.real.mean(), outline.imag.min(), outline.imag.max()
    wake_diffusion_length = (
        (diffusion + 2 * sound_speed**2 / discount) / speed if speed and discount else None
    )

    def function(x: float, y: float) -> float:
        place = complex(x, y) * turn
        size = STEADY_GROWTH * float(np.abs(outline - place).min())
        if wake_diffusion_length and place.real < rear:
            width = math.sqrt(wake_diffusion_length * (rear - place.real))
            aside = max(place.imag - left, right - place.imag, 0.0)
            size = min(size, 0.4 * width + STEADY_GROWTH * aside)
        return nearest + size

    corners = _sharp_corners(hole)
    patches = (Patch(corners, nearest / 8),) if len(corners) else ()
    return Grading(
        max(span(walkable) / 20, nearest), patches, growth=2 * STEADY_GROWTH, function=function
    )


def _sharp_corners(hole: Geometry) -> np.ndarray:
    """Return the corners of an outline, at which the fields' gradients are singular."""
    corners = []
    for ring in shapely.get_exterior_ring(shapely.get_parts(hole)):
        points = shapely.get_coordinates(ring)
        sides = np.diff(points @ (1, 1j))
        corners.append(points[:-1][np.abs(np.angle(sides * np.roll(sides, 1).conj())) > _SHARP])
    return np.vstack(corners)


def _reentrant_corners(plan: Plan, radius: float) -> np.ndarray:
    """Return the corners that are still re-entrant at the scale `radius`, unlike a pilaster."""
    walls, before, _ = ring_segments(plan.walls)
    points = walls[turning_angles(walls[:, 1] - walls[:, 0], before) > np.radians(30), 0]
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False) + 0.1
    x, y = points[:, [0]] + radius * np.cos(angles), points[:, [1]] + radius * np.sin(angles)
    shapely.prepare(plan.walkable)
    return points[shapely.contains_xy(plan.walkable, x, y).mean(axis=1) > 0.62]


def _necks(plan: Plan, narrowest: float, widest: float) -> np.ndarray:
    """Return the plan's necks whose widths lie between these two, as line strings."""
    necks = find_necks(plan.walkable, widest)
    return shapely.linestrings(necks[widths(necks) >= narrowest])


def _queue_seconds(plan: Plan, outflow: Outflow | None) -> float:
    """Return how long the exits take to let everybody out, or 0 if that is not known."""
    if outflow is None or not outflow.exits <= plan.lines.keys():
        return 0.0
    flow = outflow.capacity * sum(plan.lines[name].length for name in outflow.exits)
    return outflow.people / max(flow, 1e-9)


def _along(line: Geometry, size: float) -> np.ndarray:
    """Return rows of (x, y, size) along a line, no further apart than that size."""
    points = shapely.get_coordinates(shapely.segmentize(line, size))
    return np.column_stack([points, np.full(len(points), size)])


def _openings(plan: Plan, resolution: Resolution) -> list[tuple[Geometry, float]]:
    """Return the line of each opening, or its outline if it is a region, with its width."""
    names = [*resolution.openings, *(name for name in resolution.waypoints if name in plan.lines)]
    openings = []
    for name in dict.fromkeys(names):
        if name in plan.lines:
            paths = parts(shapely.line_merge(plan.lines[name]), 1)
            openings += [(path, path.length) for path in paths if path.length > 10 * plan.tolerance]
        elif name in plan.regions:
            openings += [(area.boundary, area.length / 2) for area in parts(plan.regions[name])]
    return openings


def _jump_patches(plan: Plan, names: frozenset[str], largest: float) -> tuple[Patch, ...]:
    """Return patches along the inner borders of these regions, where the data jump."""
    borders = [plan.regions[name].boundary for name in sorted(names & plan.regions.keys())]
    jumps = borders and shapely.union_all(borders) & plan.walkable.buffer(-2 * plan.tolerance)
    if not jumps:
        return ()
    edge = max(largest, jumps.length / JUMP_EDGES)
    return tuple(
        Patch(_along(jumps, share * edge)[:, :2], share * edge, reach * largest)
        for reach, share in AT_JUMPS.items()
    )


def _track_patches(plan: Plan, disc: MovingDisc | None) -> tuple[Patch, ...]:
    """Return a patch along a disc's track that resolves its radius and its boundary layer."""
    if disc is None:
        return ()
    start, velocity = np.array(disc.start), np.array(disc.velocity)
    reach = disc.radius + min(2 * disc.layer_thickness, disc.radius)
    end = start + velocity * disc.duration
    track = shapely.LineString([start, end]) if velocity.any() else shapely.Point(start)
    track &= shapely.box(*plan.walkable.bounds).buffer(reach)
    if track.is_empty:
        return ()
    swept = (track.buffer(reach) & plan.walkable).area
    size = max(min(disc.radius / 4, disc.layer_thickness / 2), size_for(swept, TRACK_NODES))
    spacing = max(reach / 4, track.length / TRACK_NODES)
    return (Patch(_along(track, spacing)[:, :2], size, reach),)
