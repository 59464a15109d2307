"""The last repairs of every mesh: lines' directions, pinch points and the Delaunay property."""

from dataclasses import replace

import numpy as np

from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.meshing.delaunay import make_delaunay
from fem_mfg.venue.plans.plan import place
from fem_mfg.venue.triangles import fans, following, keys, rim


def repaired(mesh: VenueMesh, report: bool = False) -> VenueMesh:
    """Return a mesh that is fit to solve on. With `report`, its notes count flips and splits."""
    mesh, flips, splits = make_delaunay(_without_pinch_points(_facing_outward(mesh)))
    if report and flips + splits:
        counts = {"flipped": flips, "split": splits}
        done = " and ".join(f"{verb} {count}" for verb, count in counts.items() if count)
        note = f"{done} of the edges, so that no density can turn negative"
        return replace(mesh, notes=(*mesh.notes, note))
    return mesh


def _facing_outward(mesh: VenueMesh) -> VenueMesh:
    """Return the mesh with the outside to the left of each line on the boundary."""
    inward = keys(rim(mesh.cells)[:, ::-1])
    lines = {
        name: np.where(np.isin(keys(edges), inward)[:, None], edges[:, ::-1], edges)
        for name, edges in mesh.lines.items()
    }
    return replace(mesh, lines=lines)


def _without_pinch_points(mesh: VenueMesh) -> VenueMesh:
    """Return the mesh with each non-manifold vertex split, so that nobody slips through it."""
    nodes, visits = np.unique(rim(mesh.cells)[:, 0], return_counts=True)
    if visits.max() == 1:
        return mesh
    pinches = nodes[visits > 1]
    where = place(mesh.points[pinches[0]])
    note = f"closed {len(pinches)} gaps of no width where walls touch, the first at {where}"
    return replace(cut_open(mesh, fans(mesh.opposite)), notes=(*mesh.notes, note))


def cut_open(mesh: VenueMesh, copies: np.ndarray) -> VenueMesh:
    """Return the mesh in which corner k of cell c has the node `copies[3c + k]`.

    A line that runs along a cut follows the cells to its right.
    """
    points = np.empty((copies.max() + 1, 2))
    points[copies] = mesh.points[mesh.cells.ravel()]

    def renumbered(line: np.ndarray) -> np.ndarray:
        left, right = mesh.find_sides(line), mesh.find_sides(line[:, ::-1])
        return copies[np.where(right < 0, [left, following(left)], [following(right), right]).T]

    lines = {name: renumbered(line) for name, line in mesh.lines.items()}
    return replace(mesh, points=points, cells=copies.reshape(-1, 3), lines=lines)
