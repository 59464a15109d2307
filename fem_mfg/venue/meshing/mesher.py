"""Triangulate a planar straight-line graph with Gmsh."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fem_mfg.errors import InputError
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.meshing.grading import Grading
from fem_mfg.venue.meshing.size_field import SizeField
from fem_mfg.venue.plans.planar_graph import PlanarGraph
from fem_mfg.venue.triangles import signed_areas

_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "General.AbortOnError": 2,
    "Geometry.AutoCoherence": 0,
    "Mesh.Algorithm": 6,
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.LcIntegrationPrecision": 1e-4,
    "Mesh.MeshSizeMin": 0,
    # Otherwise each short edge of a drawing would spread its length over the floor around it.
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
}

_SLACK = 1.25

_Curves = dict[tuple[int, int], int]


def triangulate(
    graph: PlanarGraph, grading: Grading, periodic: tuple[int, ...], origin: np.ndarray
) -> VenueMesh:
    """Return the mesh of a graph whose points, unlike the mesh's, are relative to `origin`."""
    sizes = {"Mesh.MeshSizeMax": grading.largest, "Mesh.MeshSizeFactor": grading.scale}
    with _model(_OPTIONS | sizes) as model, _view(grading.field, origin) as view:
        curves = _add_geometry(model, graph)
        _set_size_field(model, grading, view, origin, first_tag=len(graph.points) + 1)
        forward = {pair: tag for pair, tag in curves.items() if tag > 0}
        ends, tags = graph.points[np.array(list(forward))], np.array(list(forward.values()))
        _keep_short_whole(model, ends + origin, tags, grading)
        for tag, face in enumerate(graph.faces, 1):
            if len(face.loose):
                model.mesh.embed(1, [curves[a, b] for a, b in face.loose.tolist()], 2, tag)
        for axis in periodic:
            _join_seam(model, ends, tags, axis)
        try:
            model.mesh.generate(2)
        except Exception as error:  # Gmsh raises nothing more specific.
            raise InputError(f"Gmsh could not mesh it ({error}); try another size") from None
        return _collect(model, graph, curves, periodic, origin)


@contextmanager
def _model(options: dict[str, float]) -> Iterator[Any]:
    """Yield a new Gmsh model, and leave any Gmsh session of the caller's as it was."""
    import gmsh

    borrowed = gmsh.isInitialized()
    if not borrowed:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    current = gmsh.model.getCurrent()
    before = {name: gmsh.option.getNumber(name) for name in options}
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("fem-mfg")
        yield gmsh.model
    finally:
        if borrowed:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)
        else:
            gmsh.finalize()


@contextmanager
def _view(field: SizeField | None, origin: np.ndarray) -> Iterator[int | None]:
    """Yield the tag of a Gmsh view that holds a size field. Views belong to no model."""
    import gmsh

    if field is None:
        yield None
        return
    tag, cells = gmsh.view.add("fem-mfg"), field.mesh.cells
    x, y = np.moveaxis(field.mesh.corners - origin, -1, 0)
    try:
        triangles = np.hstack([x, y, np.zeros(cells.shape), field.sizes[cells]])
        gmsh.view.addListData(tag, "ST", len(cells), triangles.ravel())
        yield tag
    finally:
        gmsh.view.remove(tag)


def _add_geometry(model: Any, graph: PlanarGraph) -> _Curves:
    """Add the faces to Gmsh, and return the signed tag of the curve between each two points."""
    curves: _Curves = {}
    drawn: set[int] = set()

    def curve(a: int, b: int) -> int:
        if (a, b) not in curves:
            for point in sorted({a, b} - drawn):
                model.geo.addPoint(*graph.points[point], 0, tag=point + 1)
            drawn.update((a, b))
            curves[a, b] = model.geo.addLine(a + 1, b + 1, len(curves) // 2 + 1)
            curves[b, a] = -curves[a, b]
        return curves[a, b]

    for tag, face in enumerate(graph.faces, 1):
        loops = [[curve(a, b) for a, b in pairwise(ring.tolist())] for ring in face.rings]
        model.geo.addPlaneSurface([model.geo.addCurveLoop(loop) for loop in loops], tag)
        for a, b in face.loose.tolist():
            curve(a, b)
    return curves


def _set_size_field(
    model: Any, grading: Grading, view: int | None, origin: np.ndarray, first_tag: int
) -> None:
    """Set Gmsh's background size field to the grading."""
    field, ramps = model.mesh.field, []
    if view is not None:
        ramps.append(field.add("PostView"))
        field.setNumber(ramps[0], "ViewTag", view)
    for patch in grading.patches:
        if patch.size >= grading.largest:
            continue
        points = enumerate((patch.points - origin).tolist(), first_tag)
        tags = [model.geo.addPoint(x, y, 0, tag=tag) for tag, (x, y) in points]
        first_tag += len(tags)
        distance, ramp = field.add("Distance"), field.add("Threshold")
        field.setNumbers(distance, "PointsList", tags)
        field.setNumber(ramp, "InField", distance)
        field.setNumber(ramp, "SizeMin", patch.size)
        field.setNumber(ramp, "SizeMax", grading.largest)
        field.setNumber(ramp, "DistMin", patch.reach)
        width = (grading.largest - patch.size) / grading.growth
        field.setNumber(ramp, "DistMax", patch.reach + width)
        ramps.append(ramp)
    model.geo.synchronize()
    if ramps:
        least = field.add("Min")
        field.setNumbers(least, "FieldsList", ramps)
        field.setAsBackgroundMesh(least)
    if function := grading.function:
        x0, y0 = origin.tolist()
        model.mesh.setSizeCallback(
            lambda dim, tag, x, y, z, size: min(size, function(x + x0, y + y0))
        )


def _keep_short_whole(model: Any, ends: np.ndarray, tags: np.ndarray, grading: Grading) -> None:
    """Keep a short segment as one edge, since its midpoint would lie off a curved wall."""
    lengths = np.hypot(*(ends[:, 1] - ends[:, 0]).T)
    for tag in tags[lengths < _SLACK * grading.at(ends.mean(axis=1))].tolist():
        model.mesh.setTransfiniteCurve(tag, 2)


def _join_seam(model: Any, ends: np.ndarray, tags: np.ndarray, axis: int) -> None:
    """Make the nodes on the high side of a periodic axis copies of those on the low side."""
    middles = ends.mean(axis=1)
    low, high = middles[:, axis].min(), middles[:, axis].max()
    shift = np.eye(4)
    shift[axis, 3] = high - low
    copies = np.flatnonzero(middles[:, axis] > high - 1e-8)
    originals = KDTree(middles).query(middles[copies] - shift[:2, 3])[1]
    model.mesh.setPeriodic(1, tags[copies], tags[originals], shift.ravel())


def _collect(
    model: Any, graph: PlanarGraph, curves: _Curves, periodic: tuple[int, ...], origin: np.ndarray
) -> VenueMesh:
    """Return Gmsh's mesh, with the graph's regions and lines."""

    def elements(dimension: int, tag: int) -> np.ndarray:
        # Gmsh's types 1 and 2 are the edge and the triangle.
        nodes = model.mesh.getElementsByType(dimension, abs(tag))[1]
        return nodes.astype(np.int64).reshape(-1, dimension + 1)[:, :: np.sign(tag)]

    by_face = [elements(2, tag) for tag in range(1, len(graph.faces) + 1)]
    if not all(map(len, by_face)):
        raise InputError("Gmsh left a part of it without cells; try another size")
    face_of = np.repeat(np.arange(len(by_face)), [len(cells) for cells in by_face])
    used, cells = np.unique(np.vstack(by_face), return_inverse=True)
    cells = cells.reshape(-1, 3)
    tags, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(tags)
    points = coordinates.reshape(-1, 3)[order[np.searchsorted(tags[order], used)], :2]
    lines = {}
    for name, pairs in graph.lines.items():
        edges = [elements(1, curves[a, b]) for a, b in pairs.tolist()]
        lines[name] = np.searchsorted(used, np.vstack(edges))
    x, y = (float(np.ptp(points[:, axis])) if axis in periodic else None for axis in (0, 1))
    return VenueMesh(
        points + origin,
        np.where(signed_areas(points[cells])[:, None] > 0, cells, cells[:, ::-1]),
        {name: np.flatnonzero(np.isin(face_of, faces)) for name, faces in graph.regions.items()},
        lines,
        (x, y),
    )
