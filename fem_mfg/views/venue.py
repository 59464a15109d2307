"""A picture of a venue as it was read: its floor, walls and mesh, with its names on it."""

from itertools import cycle
from pathlib import Path

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path as Outline

from fem_mfg.errors import InputError
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.plans.plan import Plan, parts
from fem_mfg.venue.triangles import components, rim
from fem_mfg.views.labels import Labels, abbreviated, add_key
from fem_mfg.views.style import BORDER, COLOURS, EXIT, INK, STAIR, WALL, number, plain, save

_FORMATS = (".png", ".pdf", ".svg")
_DOOR, _LOST, _SOLID, _CUT_OFF = COLOURS[0], COLOURS[1], "#57606a", "#fbe3c4"
#: No region is orange, which is the colour of floor that is cut off.
_HUES = (COLOURS[5], COLOURS[3], "#8c6bb1", "#44aa99")
#: More lines within the venue than this go without widths, or labels, which would hide the plan.
_MOST_WIDTHS, _MOST_LABELS = 6, 30
#: A plan with more regions than this is crowded: names that do not fit their regions are numbered.
_MOST_NAMES = 12
#: So is one whose lines' names have more letters than this in all.
_MOST_LETTERS = 500
#: A crowded plan is enlarged, by at most this factor, until most regions are so many inches across.
_MOST_ZOOM, _REGION_INCHES = 2.25, 0.5
_SKETCHED: dict[str, dict] = {
    "symbols": {"label": "drawn, but no wall", "color": "#98a2ad", "lw": 0.6, "zorder": 1.2},
    "left_out": {"label": "left out", "color": _LOST, "lw": 2.0, "ls": "--", "zorder": 2.5},
}


def draw_venue(mesh: VenueMesh, path: Path) -> None:
    """Write a picture of a venue, with tinted regions and an arrow for each line's direction."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"a picture's name must end in {', '.join(_FORMATS)}", file=path)
    sheets = {"": mesh}
    if isinstance(mesh, BuildingMesh):
        heights = mesh.floors
        sheets = {n: mesh.sheet(n).mesh for n in sorted(heights, key=lambda n: -heights[n])}
    width, height = np.max([np.ptp(one.points, axis=0) for one in sheets.values()], axis=0)
    inches = min(9 / width, 8 / height) * (1 if len(sheets) == 1 else 0.8)
    inches *= max(_zoom(sheet, inches) for sheet in sheets.values())
    space = max(width * inches, 5.5), max(height * inches, 1)
    size = space[0] + 1, space[1] + 1.8
    columns = int(np.clip(round(np.sqrt(len(sheets) * size[1] / size[0])), 1, len(sheets)))
    rows = -(-len(sheets) // columns)
    figure = Figure((columns * size[0], rows * (size[1] - 0.4) + 0.4), layout="constrained")
    legend: dict[object, Artist] = {}
    key, omitted = list[str](), 0
    for place, (name, sheet) in enumerate(sheets.items(), start=1):
        axes = figure.add_subplot(rows, columns, place)
        scale = float(np.max(np.ptp(sheet.points, axis=0) / space))
        panel = _Panel(axes, sheet, scale, key)
        legend |= {one.get_label(): one for one in panel.draw(mesh, name)}
        omitted += panel.labels.omitted
    add_key(figure, key, omitted)
    handles = list(legend.values())
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=8)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        save(figure, path, dpi=130)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", file=path) from None


def _zoom(mesh: VenueMesh, inches: float) -> float:
    """Return the factor by which to enlarge a floor that is drawn at so many inches a metre."""
    if len(mesh.regions) <= _MOST_NAMES:
        return 1.0
    across = np.median([mesh.cell_areas[cells].sum() for cells in mesh.regions.values()]) ** 0.5
    return float(np.clip(_REGION_INCHES / (across * inches), 1, _MOST_ZOOM))


class _Panel:
    """The drawing of one floor, which may be the whole venue, at a `scale` in metres an inch."""

    def __init__(self, axes: Axes, mesh: VenueMesh, scale: float, key: list[str]):
        self.axes, self.mesh, self.scale = axes, mesh, scale
        self.labels = Labels(axes, scale, key)
        self.crowded = len(mesh.regions) > _MOST_NAMES or len("".join(mesh.lines)) > _MOST_LETTERS
        self.legend: list[Artist] = []

    def draw(self, whole: VenueMesh, name: str) -> list[Artist]:
        """Draw the floor, and return its entries for the legend."""
        axes, mesh, (low, high) = self.axes, self.mesh, self.mesh.bounds
        axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", facecolor=WALL)
        axes.ticklabel_format(useOffset=False, style="plain")
        across = f"{number(high[0] - low[0])} × {number(high[1] - low[1], 'm')}"
        title = f"{mesh.cell_areas.sum():,.1f} m² of floor, within {across}"
        pieces, stairs = mesh.pieces, []
        main = np.bincount(whole.pieces, whole.node_areas).argmax()
        if isinstance(whole, BuildingMesh):
            title = f"{plain(name)}, at {number(whole.floors[name], 'm')}: {title}"
            pieces, stairs = whole.pieces[whole.sheet(name).nodes], whole.landings(name)
        axes.set_title(title, size=11)
        apart = pieces[mesh.cells[:, 0]] != main
        self._floor(apart)
        self._lines(stairs)
        self._regions(apart)
        if "walls" in mesh.sketch:
            # Walls that enclose no floor show a building that was taken for the outdoors.
            bounds = mesh.sketch["walls"].bounds
            low, high = np.fmin(low, bounds[:2]), np.fmax(high, bounds[2:])
        low, high = low - 0.4 * self.scale, high + 0.4 * self.scale
        if self.crowded and len(boxes := self.labels.taken):
            low = np.fmin(low, (boxes[:, :2] - boxes[:, 2:]).min(axis=0) - 0.05 * self.scale)
            high = np.fmax(high, (boxes[:, :2] + boxes[:, 2:]).max(axis=0) + 0.05 * self.scale)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        return self.legend

    def _floor(self, apart: np.ndarray) -> None:
        """Draw the floor, the walls and whatever else the file drew."""
        axes, mesh, floor = self.axes, self.mesh, self.mesh.walkable
        colours = np.where(apart, _CUT_OFF, "white").tolist()
        width = 0.15 if self.crowded else 0.3
        axes.add_collection(PolyCollection(list(mesh.corners), fc=colours, ec="#d5dae0", lw=width))
        holes = shapely.union_all([shapely.Polygon(part.exterior) for part in parts(floor)]) - floor
        for solid in filter(parts, (holes, mesh.sketch.get("walls", shapely.Polygon()) - floor)):
            rings = (Outline(ring.coords, closed=True) for ring in Plan(solid).walls)
            outline = Outline.make_compound_path(*rings)
            axes.add_artist(PathPatch(outline, color=_SOLID, lw=0.5, zorder=1.5))
        self._stroke(mesh.boundary, INK, 0.6 if self.crowded else 1.2)
        self.legend += [
            Patch(fc="white", ec=BORDER, label="floor"),
            Patch(fc=_SOLID, ec=INK, label="wall or obstacle"),
            Patch(fc=WALL, ec=BORDER, label="outside"),
        ]
        if apart.any():
            self.legend.append(Patch(fc=_CUT_OFF, ec=BORDER, label="floor cut off from the rest"))
        for key, style in _SKETCHED.items():
            shape = mesh.sketch.get(key, shapely.Polygon())
            if lines := [*parts(shape, 1), *(polygon.exterior for polygon in parts(shape))]:
                points = [shapely.get_coordinates(line) for line in lines]
                self.legend.append(axes.add_collection(LineCollection(points, **style)))

    def _lines(self, stairs: list[tuple[str, np.ndarray]]) -> None:
        """Draw the lines, in one colour on the boundary and in another within."""
        mesh, scale = self.mesh, self.scale
        inner = {name for name, edges in mesh.lines.items() if not mesh.on_boundary(edges).all()}
        for name, edges in sorted(mesh.lines.items(), key=lambda item: item[0] in inner):
            leads = [words for words, end in stairs if np.array_equal(end, mesh.points[edges])]
            hue = STAIR if leads else _DOOR if name in inner else EXIT
            self._stroke(edges, hue, 2.5 if name in inner else 3.5)
            if name in inner and len(inner) > _MOST_LABELS:
                continue
            middle, left = self._arrows(edges, hue)
            if self.crowded and (name in inner or abbreviated(name) != name):
                self.labels.within(name, hue, middle + np.outer((-0.13, 0.3), scale * left))
                continue
            bare = name in inner and len(inner) > _MOST_WIDTHS
            width = "" if bare else f", {number(mesh.lengths(edges).sum(), 'm')}"
            # The end of a model's stair bears that stair's name already.
            leads = [words.removeprefix(f"{name.rpartition(' ')[0]} ") for words in leads]
            text = ": ".join([abbreviated(name) + width, *leads])
            clear = self.labels.half(text) + scale * np.array([0.08, 0.11])
            # A stair's long label goes beyond its arrow, where the stair would be. In a crowded
            # plan all do, so that they hide no room.
            offset = clear + 0.15 * scale if leads or self.crowded else -clear
            self.labels.near(text, hue, middle + left * offset, middle)
        kinds = (
            (len(mesh.lines) - len(inner) - len(stairs), EXIT, "line on the edge"),
            (len(stairs), STAIR, "end of a stair"),
            (len(inner), _DOOR, "line within"),
        )
        self.legend += [Line2D([], [], color=hue, lw=3, label=what) for n, hue, what in kinds if n]

    def _arrows(self, edges: np.ndarray, hue: str) -> tuple[np.ndarray, np.ndarray]:
        """Draw an arrow on each piece of a line; return the foot and direction of the midmost."""
        points = self.mesh.points
        piece = components(len(points), edges)[edges[:, 0]]
        middles = points[edges].mean(axis=1)
        pieces = (np.flatnonzero(piece == k) for k in np.unique(piece))
        chosen = np.array([own[_by_centrality(middles[own])[0]] for own in pieces])
        chosen = chosen[_by_centrality(middles[chosen])[:_MOST_LABELS]]
        steps = points[edges[chosen, 1]] - points[edges[chosen, 0]]
        lefts = steps[:, ::-1] * (-1, 1) / np.hypot(*steps.T)[:, None]
        arrow = {"arrowstyle": "-|>", "color": hue, "shrinkA": 0, "shrinkB": 0}
        for foot, left in zip(middles[chosen], lefts, strict=True):
            self.axes.annotate("", foot + 0.2 * self.scale * left, foot, arrowprops=arrow)
        return middles[chosen[0]], lefts[0]

    def _regions(self, apart: np.ndarray) -> None:
        """Tint and label the regions, except the cells that are `apart` from the main floor."""
        mesh, triangles, areas = self.mesh, self.mesh.corners, self.mesh.cell_areas
        by_size = sorted(mesh.regions.items(), key=lambda item: -areas[item[1]].sum())
        tinted = list(zip(by_size, cycle(_HUES)))
        for (_, cells), hue in tinted:
            tint = PolyCollection(
                triangles[cells[~apart[cells]]], fc=hue, alpha=0.2, lw=0, aa=False
            )
            self.axes.add_collection(tint)
            border = rim(mesh.cells[cells])
            self._stroke(border[~mesh.on_boundary(border)], hue, 0.8)
        for (name, cells), hue in reversed(tinted):
            centres, corners = triangles[cells].mean(axis=1), triangles[cells].reshape(-1, 2)
            spots = centres[_by_centrality(centres, areas[cells])]
            if self.crowded:
                area = shapely.coverage_union_all(shapely.polygons(triangles[cells]))
                shapely.prepare(area)
                middle = np.average(centres, axis=0, weights=areas[cells])
                spots = spots[:: 1 + len(spots) // 500]
                spots = (
                    np.vstack([middle, spots]) if area.contains(shapely.Point(middle)) else spots
                )
                self.labels.within(name, hue, spots, area)
                continue
            if np.ptp(corners, axis=0).max() < 0.6 * self.scale:
                spots[0, 1] = corners[:, 1].min() - 0.12 * self.scale
            self.labels.near(name, hue, spots[0], spots[0])

    def _stroke(self, edges: np.ndarray, colour: str, width: float) -> None:
        lines = list(self.mesh.points[edges])
        self.axes.add_collection(LineCollection(lines, color=colour, lw=width, capstyle="butt"))


def _by_centrality(points: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the indices of points, from the nearest to their centre to the furthest."""
    distances = np.hypot(*(points - np.average(points, axis=0, weights=weights)).T)
    return np.argsort(distances, kind="stable")
