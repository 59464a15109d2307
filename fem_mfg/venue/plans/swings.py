"""Recognise the symbol of a hinged door, which is an arc about the hinge and a leaf."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from shapely import Geometry

#: The narrowest and the widest leaf, and the thickest, in metres.
_NARROWEST, _WIDEST, _THICKEST = 0.4, 1.6, 0.065
#: The least and the most that a leaf is drawn to turn.
_LEAST_TURN, _MOST_TURN = np.radians([28, 185])
#: A polyline may draw this many straight strokes, for the leaf, before or after its arc.
_STRAIGHT = 5


@dataclass(frozen=True)
class Swing:
    """A door's symbol, with the indices of its `strokes` and the line of the leaf when `shut`."""

    strokes: frozenset[int]
    shut: Geometry


def swings(strokes: Sequence[np.ndarray], fills: Sequence[Geometry]) -> list[Swing]:
    """Return the door swings among some strokes. A curved wall has no leaf and no loose end."""
    lines = np.array([shapely.LineString(points) for points in strokes], dtype=object)
    tree = shapely.STRtree([*lines, *fills])
    arcs = {k: arc for k, points in enumerate(strokes) if (arc := _arc(points))}
    found = []
    for index, (hinge, tips) in arcs.items():
        radii = [shapely.LineString([hinge, tip]) for tip in tips]
        leaves = [_leaf(radius, lines, tree, index) for radius in radii]
        both = shapely.LineString([tips[0], hinge, tips[1]])
        within = tree.query(both.buffer(_THICKEST, cap_style="square"), "contains")
        sector = [
            k for k in within.tolist() if k < len(lines) and lines[k].length > 0.9 * both.length
        ]
        own = {index}.union(*leaves, sector)
        gaps = [_distance(point, tree, own) for point in (*tips, hinge)]
        if not any(leaves) and not sector:
            twin = any(np.hypot(*(hinge - arcs[k][0])) < 0.01 for k in arcs if k != index)
            if twin or gaps[2] > 0.15 or max(gaps[:2]) < _THICKEST:
                continue
        shut = min((0, 1), key=lambda side: (bool(leaves[side]), gaps[side]))
        found.append(Swing(frozenset(own), radii[shut]))
    return found


def _arc(points: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the centre and the ends of a stroke's arc if a door could sweep it, or else None."""
    if len(points) < 4 or np.ptp(points, axis=0).max() > 2 * _WIDEST:
        return None
    steps = np.hypot(*np.diff(points, axis=0).T)
    straight = np.flatnonzero(steps > max(0.9 * _NARROWEST, 2 * np.median(steps)))
    runs = np.split(np.arange(len(points)), straight + 1)
    run = max(runs, key=len)
    if len(run) < 4 or len(points) - len(run) > _STRAIGHT:
        return None
    on_arc = points[run] - points[run[0]]
    terms = np.column_stack([2 * on_arc, np.ones(len(run))])
    centre = np.linalg.lstsq(terms, (on_arc**2).sum(axis=1), rcond=None)[0][:2]
    arms = (on_arc - centre) @ (1, 1j)
    radius = abs(arms).mean()
    if not _NARROWEST <= radius <= _WIDEST or np.ptp(abs(arms)) > 0.03 * radius:
        return None
    turns = np.angle(arms[1:] * arms[:-1].conj())
    if not _LEAST_TURN <= abs(turns.sum()) <= _MOST_TURN or abs(turns).max() > 0.42:
        return None
    hinge, tips = points[run[0]] + centre, points[run[[0, -1]]]
    radii = shapely.LineString([tips[0], hinge, tips[1]])
    rest = shapely.points(np.delete(points, run, axis=0))
    return (hinge, tips) if shapely.dwithin(radii, rest, _THICKEST).all() else None


def _leaf(radius: Geometry, lines: np.ndarray, tree: shapely.STRtree, arc: int) -> set[int]:
    """Return the strokes that draw a leaf along this radius, as a line or a thin box."""
    middle = radius.centroid
    if lines[arc].dwithin(middle, _THICKEST):
        return {arc}
    near = tree.query(radius.buffer(_THICKEST, cap_style="square"), "contains")
    near = near[near < len(lines)]
    leaf = near[shapely.length(lines[near]) > 0.85 * radius.length]
    # A shorter stroke is the edge of the leaf only if it is too short to be a jamb.
    edges = near[shapely.length(lines[near]) < _THICKEST]
    return {*leaf.tolist(), *edges.tolist()} if len(leaf) else set()


def _distance(point: np.ndarray, tree: shapely.STRtree, own: set[int]) -> float:
    """Return the distance from a point to the nearest wall, up to one metre."""
    near = [k for k in tree.query(shapely.Point(point), "dwithin", 1.0) if k not in own]
    return float(shapely.distance(tree.geometries[near], shapely.Point(point)).min(initial=1.0))
