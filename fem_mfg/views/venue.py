"""A picture of a venue's mesh, with its names on it."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from fem_mfg.errors import InputError
from fem_mfg.venue.mesh import VenueMesh, rim
from fem_mfg.views.style import COLOURS, INK, WALL, plain

_FORMATS = (".png", ".pdf", ".svg")
_HUES = COLOURS[:-1]


def draw_venue(mesh: VenueMesh, path: Path) -> None:
    """Regions are tinted; each line has an arrow the way that counts across it are positive."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"a picture's name must end in {', '.join(_FORMATS)}", file=path)
    width, height = np.ptp(mesh.points, axis=0)
    inches = min(9 / width, 8 / height)
    figure = Figure((max(width * inches, 3) + 1, max(height * inches, 1) + 1), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", facecolor=WALL)
    axes.ticklabel_format(useOffset=False, style="plain")
    triangles = mesh.points[mesh.cells]
    axes.add_collection(PolyCollection(triangles, fc="white", ec="#c4cad1", lw=0.3))
    taken: list[np.ndarray] = []
    scale = 1 / inches

    by_size = sorted(mesh.regions, key=lambda name: -mesh.cell_areas[mesh.regions[name]].sum())
    for k, name in enumerate(by_size):
        cells, hue = mesh.regions[name], _HUES[k % len(_HUES)]
        axes.add_collection(PolyCollection(triangles[cells], fc=hue, alpha=0.2, lw=0, aa=False))
        axes.add_collection(_strokes(mesh, rim(mesh.cells[cells]), hue, 0.8))
    axes.add_collection(_strokes(mesh, mesh.boundary, INK, 1.0))
    for k, (name, edges) in enumerate(mesh.lines.items(), len(by_size)):
        hue = _HUES[k % len(_HUES)]
        axes.add_collection(_strokes(mesh, edges, hue, 3.0))
        start, end = mesh.points[edges[_central(mesh.points[edges].mean(axis=1))]]
        middle, left = (start + end) / 2, (end - start)[::-1] * (-1, 1) / np.hypot(*(end - start))
        arrow = {"arrowstyle": "-|>", "color": hue, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", middle + 0.2 * scale * left, middle, arrowprops=arrow)
        clear = (_half_width(name) + 0.08, 0.2)
        _label(axes, name, hue, middle - scale * left * clear, scale, taken)
    for k, name in reversed(list(enumerate(by_size))):
        cells = mesh.regions[name]
        centres = triangles[cells].mean(axis=1)
        centre = centres[_central(centres, mesh.cell_areas[cells])]
        corners = triangles[cells].reshape(-1, 2)
        if np.ptp(corners, axis=0).max() < 0.6 * scale:
            centre = np.array([centre[0], corners[:, 1].min() - 0.12 * scale])
        _label(axes, name, _HUES[k % len(_HUES)], centre, scale, taken)

    low, high = mesh.points.min(axis=0) - 0.3 * scale, mesh.points.max(axis=0) + 0.3 * scale
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=130)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=path) from None


def _strokes(mesh: VenueMesh, edges: np.ndarray, colour: str, width: float) -> LineCollection:
    return LineCollection(list(mesh.points[edges]), color=colour, lw=width, capstyle="round")


def _central(points: np.ndarray, weights: np.ndarray | None = None) -> int:
    return int(np.hypot(*(points - np.average(points, axis=0, weights=weights)).T).argmin())


def _half_width(name: str) -> float:
    """Of a label, in inches."""
    return 0.032 * len(name) + 0.05


def _label(
    axes: Axes, name: str, hue: str, point: np.ndarray, scale: float, taken: list[np.ndarray]
) -> None:
    """Write a name at a point, or below it if another is there; `scale` is metres an inch."""
    box = np.array([*point, _half_width(name) * scale])
    while any(
        abs(box[0] - x) < box[2] + reach and abs(box[1] - y) < 0.2 * scale for x, y, reach in taken
    ):
        box[1] -= 0.21 * scale
    taken.append(box)
    frame = {"boxstyle": "round,pad=0.2", "fc": "white", "ec": hue, "alpha": 0.9}
    axes.text(box[0], box[1], plain(name), size=8, ha="center", va="center", color=INK, bbox=frame)
