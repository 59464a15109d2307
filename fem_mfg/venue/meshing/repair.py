"""What every mesh goes through last, whoever made it."""

from dataclasses import replace

import numpy as np

from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.meshing.delaunay import make_delaunay
from fem_mfg.venue.plans.plan import place
from fem_mfg.venue.triangles import fans, following, keys, rim


def repaired(mesh: VenueMesh, report: bool = False) -> VenueMesh:
    """The mesh made fit to solve on; with `report`, its notes tell of flips and splits too."""
    mesh, flips, splits = make_delaunay(_unpinched(_facing_outward(mesh)))
    if report and flips + splits:
        counts = {"flipped": flips, "split": splits}
        done = " and ".join(f"{verb} {count}" for verb, count in counts.items() if count)
        note = f"{done} of the edges, so that no density can turn negative"
        return replace(mesh, notes=(*mesh.notes, note))
    return mesh


def _facing_outward(mesh: VenueMesh) -> VenueMesh:
    inward = keys(rim(mesh.cells)[:, ::-1])
    lines = {
        name: np.where(np.isin(keys(edges), inward)[:, None], edges[:, ::-1], edges)
        for name, edges in mesh.lines.items()
    }
    return replace(mesh, lines=lines)


def _unpinched(mesh: VenueMesh) -> VenueMesh:
    """Where two walls touch at a point, a node for each side, or people would slip through."""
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
