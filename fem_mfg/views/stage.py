"""A plan of the venue for the report, with whatever moves on it.

It is an SVG drawing. A moving part carries one value of one attribute for each time, which is all
that the slider's script has to know. Fields are drawn as small images, so that the size of a report
does not grow with the mesh.
"""

import base64
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from PIL import Image
from scipy import sparse
from scipy.ndimage import distance_transform_edt

from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.views.raster import rasterise
from fem_mfg.views.style import BORDER, COLOURS, EXIT, INK, STAIR, WALL, Scale, number

SHADES = 64
PIXELS = 200_000
WIDTH, HEIGHT, MARGIN = 980, 560, 22
#: The names of more stairs than this would hide a floor, so each waits for the pointer.
MOST_STAIRS = 8
OPENINGS = {"exit": EXIT, "entrance": COLOURS[0]}


def data_url(content: bytes, media: str) -> str:
    """Return a data URL with this content and media type."""
    return f"data:{media};base64,{base64.b64encode(content).decode()}"


class Backdrop:
    """The walls of a venue, or an open field, and the part of it that is shown."""

    def __init__(self, mesh: VenueMesh | None, bounds: ArrayLike | None = None):
        """Show the `bounds` [x0, y0, x1, y1] in metres, which default to those of the mesh."""
        if bounds is None and mesh is not None:
            bounds = mesh.bounds
        self.mesh = mesh
        self.low, self.high = np.asarray(bounds, dtype=float).reshape(2, 2)
        self.extent = np.maximum(self.high - self.low, 1e-9)
        self.zoom = float(min((WIDTH, HEIGHT) / self.extent))
        self.size = self.extent * self.zoom
        self.frame = (self.size + 2 * MARGIN).round(1).tolist()
        #: The length of the scale bar, in metres.
        self.ruler = Scale.up_to("", self.extent[0] / 3).ticks[2]

    def on_page(self, points: ArrayLike) -> np.ndarray:
        """Return (..., 2) points in metres as SVG coordinates, whose y runs downward."""
        return (np.asarray(points) - (self.low[0], self.high[1])) * (self.zoom, -self.zoom)

    def path(self, lines: Iterable[ArrayLike]) -> str:
        """Return the SVG path of some polylines, leaving out points that are NaN."""
        drawn = (self.on_page(line) for line in lines)
        kept = (line[np.isfinite(line).all(axis=1)].tolist() for line in drawn)
        return "".join("M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in line) for line in kept if line)

    @cached_property
    def floor(self) -> shapely.Geometry:
        return shapely.box(*self.low, *self.high) if self.mesh is None else self.mesh.walkable

    @cached_property
    def walls(self) -> list[dict[str, Any]]:
        """The attributes of two SVG paths: all that is not floor, and its outline."""
        (width, height), tolerance = self.frame, 0.2 / self.zoom
        shown = shapely.clip_by_rect(self.floor, *self.low - 1e-6, *self.high + 1e-6)
        rings = shapely.get_rings(shapely.get_parts(shown.simplify(tolerance)))
        holes = self.path(map(shapely.get_coordinates, rings))
        solid = f"M-{MARGIN} -{MARGIN}h{width}v{height}h-{width}z{holes}"
        outline = "" if self.mesh is None else self.path(_walls(self.mesh, tolerance))
        line = {"class": "line", "stroke": INK, "stroke-width": 1.5, "d": outline}
        return [{"d": solid, "fill": WALL, "fill-rule": "evenodd"}, line]

    def grid(self, spacing: float) -> np.ndarray:
        """Return the (rows, columns, 2) centres in metres of squares that tile the plan.

        They start from the top left, and their `spacing` is in SVG units.
        """
        columns, rows = np.maximum(1, np.round(self.size / spacing)).astype(int)
        x = self.low[0] + (np.arange(columns) + 0.5) / columns * self.extent[0]
        y = self.high[1] - (np.arange(rows) + 0.5) / rows * self.extent[1]
        return np.stack(np.meshgrid(x, y), axis=-1)

    @cached_property
    def raster(self) -> tuple[np.ndarray, sparse.csr_array]:
        """The mask of the pixels that are painted, and the matrix from nodal values to those."""
        assert self.mesh is not None
        shape = self.grid(max(1.0, float(np.sqrt(self.size.prod() / PIXELS)))).shape[:2]
        inside, matrix = rasterise(self.mesh, np.array([self.low, self.high]), shape)
        # Painted a little way into the walls, which are drawn on top, to leave no fringe.
        distance, (rows, columns) = distance_transform_edt(~inside, return_indices=True)
        painted = (distance <= 2) & inside.any()
        return painted, matrix[rows[painted] * shape[1] + columns[painted]]


class Stage:
    """One map in a report. What is added with one entry for each of `times` follows the slider."""

    def __init__(
        self, plan: Backdrop, title: str = "", times: ArrayLike = (0.0,), opening: float = 0.0
    ):
        """Start an empty map, which first shows the frame nearest to the time `opening`."""
        self.plan, self.title, self.times = plan, title, np.asarray(times, dtype=float)
        self.opening, self.first = opening, int(np.abs(self.times - opening).argmin())
        self.scale: Scale | None = None
        #: The attributes of the SVG elements below the walls, and of those above them.
        self.images: list[dict[str, Any]] = []
        self.paths: list[dict[str, Any]] = []
        self.labels: list[tuple[dict[str, Any], str]] = []
        self.keys: dict[tuple[str, str], None] = {}
        #: A few words beside the title at each time, such as the number of people inside.
        self.statuses: list[str] = []
        #: The floor of a building with which it is shown.
        self.floor = ""

    def field(self, frames: Iterable[np.ndarray], scale: Scale) -> None:
        """Colour the floor by nodal values, with one array for each time."""
        self.scale = scale
        painted, interpolation = self.plan.raster
        palette = scale.colours(np.linspace(0, 1, SHADES), bytes=True)[:, :3].tobytes()
        images = []
        for values in frames:
            share = np.nan_to_num(interpolation @ values - scale.low) / (scale.high - scale.low)
            pixels = np.zeros(painted.shape, np.uint8)
            pixels[painted] = np.round(share.clip(0, 1) * (SHADES - 1))
            image, file = Image.fromarray(pixels), io.BytesIO()
            image.putpalette(palette)
            image.save(file, "png")
            images.append(data_url(file.getvalue(), "image/png"))
        width, height = self.plan.size.round(1)
        self.images.append({"width": width, "height": height} | self._moving("href", images))

    def dots(
        self, frames: Iterable[ArrayLike], colour: str, radius: float = 0.0, name: str = ""
    ) -> None:
        """Draw discs of `radius` metres at (k, 2) positions for each time, leaving out NaN."""
        paths = []
        for positions in frames:
            centres = self.plan.on_page(np.reshape(positions, (-1, 2)))
            present = centres[np.isfinite(centres).all(axis=1)].tolist()
            paths.append("".join(f"M{x:.1f} {y:.1f}h0" for x, y in present))
        width = round(max(2 * radius * self.plan.zoom, 4), 1)
        self._stroke("dots", colour, width, name, self._moving("d", paths))

    def lines(
        self, lines: Iterable[ArrayLike], colour: str, width: float = 1.0, name: str = ""
    ) -> None:
        """Draw fixed polylines of (k, 2) points, such as people's paths."""
        self._stroke("line", colour, width, name, {"d": self.plan.path(lines)})

    def arrows(
        self, frames: Iterable[tuple[np.ndarray, np.ndarray]], full: float, fast: float | None
    ) -> float | None:
        """Draw each time's nodal (velocity, density) as arrows, and return the speed of a full one.

        That speed is `fast`, in m/s, or is chosen if it is None. Arrows fade below the density
        `full`.
        """
        assert self.plan.mesh is not None
        spacing = float(np.clip(self.plan.size.min() / 4, 16, 32))
        feet = self.plan.grid(spacing).reshape(-1, 2)
        feet = feet[shapely.contains_xy(self.plan.floor, *feet.T)]
        interpolation = self.plan.mesh.interpolation(feet)
        pairs = [(interpolation @ v, np.round(3 * (interpolation @ m) / full)) for v, m in frames]
        speeds = np.concatenate([np.hypot(*velocity[weight > 0].T) for velocity, weight in pairs])
        if not speeds.any():
            return fast
        fast = fast or float(f"{np.quantile(speeds[speeds > 0], 0.95):.1g}")
        feet = self.plan.on_page(feet) @ (1, 1j)
        for grade in (1, 2, 3):
            paths = []
            for velocity, weight in pairs:
                shafts = velocity @ (1, -1j) / fast
                shown = (weight.clip(max=3) == grade) & (abs(shafts) > 0.1)
                shafts = 0.7 * spacing * shafts / np.maximum(1, abs(shafts) / 1.4)
                paths.append("".join(map(_arrow, feet[shown], shafts[shown])))
            self._stroke(
                "line arrows", INK, 1, "", self._moving("d", paths) | {"opacity": grade / 3.5}
            )
        self.keys[f"→ velocity, about {number(fast, 'm/s')} at full length", ""] = None
        return fast

    def label(
        self, point: ArrayLike, text: str, kind: str = "place", shut: Sequence[bool] = ()
    ) -> None:
        """Write a name at a point; the kind is "place", "exit", "entrance" or "mark".

        A door's name says so at those times at which it is `shut`.
        """
        x, y = 100 * (self.plan.on_page(point) + MARGIN) / self.plan.frame
        if 0 <= x <= 100 and 0 <= y <= 100:
            # Shifted inward in proportion, so that a label by the edge stays in the picture.
            shift = f"translate(-{x:.0f}%,{'45%' if y < 50 else '-145%'})"
            # On the outer walls it goes in the margin, where it hides no queue.
            across, up = (np.asarray(point) - self.plan.low) / self.plan.extent
            if min(up, 1 - up) < 1e-6 and kind in OPENINGS:
                shift = f"translate(-50%,{'15%' if up < 0.5 else '-115%'})"
            elif min(across, 1 - across) < 1e-6 and kind in OPENINGS:
                turn = 90 if across > 0.5 else -90
                shift = f"translate(-50%,-50%) rotate({turn}deg) translateY(-65%)"
            kinds = self._moving("class", [kind + " shut" * now for now in shut] or [kind])
            place = f"left:{x:.1f}%;top:{y:.1f}%;transform:{shift}"
            self.labels.append((kinds | {"style": place}, text))

    def names(
        self,
        exits: Sequence[str] = (),
        labelled: bool = True,
        entrances: Sequence[str] = (),
        shut: Mapping[str, Sequence[bool]] = {},
        trains: Mapping[str, str] = {},
    ) -> None:
        """Draw the venue's regions and lines with their names, and its exits in green.

        `shut` says of each door whether it is shut at each time, and `trains` whose door it is.
        """
        mesh = self.plan.mesh
        if mesh is None:
            return
        kinds = dict.fromkeys(entrances, "entrance") | dict.fromkeys(exits, "exit")
        few = len(mesh.regions) + len(mesh.lines.keys() - trains) <= 16
        for name, cells in mesh.regions.items():
            kind = None if name in mesh.lines else kinds.get(name)
            edges = mesh.points[mesh.border(name)]
            self.lines(edges, *((OPENINGS[kind], 3, kind) if kind else (BORDER,)))
            if labelled and len(edges) and (kind or few):
                self.label(_middle(mesh, mesh.cells[cells]), name, kind or "place")
        doors = {name: [d for d in mesh.lines if trains.get(d) == name] for name in trains.values()}
        for name, pairs in mesh.lines.items():
            closed = shut.get(name, ())
            if kind := kinds.get(name):
                self.lines(mesh.points[pairs], OPENINGS[kind], 4, kind)
                own = doors.get(trains.get(name, ""), [name])
                if labelled and name == own[len(own) // 2]:  # one name for all of a train's doors
                    self.label(_middle(mesh, pairs), trains.get(name, name), kind, closed)
            elif not mesh.on_boundary(pairs).all():
                self.lines(mesh.points[pairs], BORDER)
                if labelled and few:
                    words = f"{name} {_leftward(mesh, pairs)}"
                    self.label(_middle(mesh, pairs), words, shut=closed)
        for name in (name for name in mesh.lines if any(shut.get(name, ()))):
            shown = self._moving("visibility", ["visible" if s else "hidden" for s in shut[name]])
            path = {"d": self.plan.path(mesh.points[mesh.lines[name]])}
            self._stroke("line", INK, 6, "shut door", shown | path)

    def landings(self, ends: Sequence[tuple[str, np.ndarray]], labelled: bool = True) -> None:
        """Mark the ends of stairs, each given as words and edges."""
        many = labelled and len(ends) > MOST_STAIRS
        for words, edges in ends:
            self.lines(edges, STAIR, 4, "stair" + " (point at one for its name)" * many)
            if not labelled:
                continue
            x, y = 100 * (self.plan.on_page(edges.mean(axis=(0, 1))) + MARGIN) / self.plan.frame
            # Beyond the line, where it hides no queue; within the picture, if that ends there.
            way = (edges[:, 1] - edges[:, 0]).sum(axis=0) @ (1j, -1)
            right, up = (way / abs(way)).real, (way / abs(way)).imag
            if abs(x + 12 * right - 50) > 50:
                right, up = (50 - x) / 50, -2 if words.endswith("below)") else 2
            across, down = (-x, -50) if many else (55 * right - 50, -75 * up - 50)
            place = f"left:{x:.1f}%;top:{y:.1f}%;transform:translate({across:.0f}%,{down:.0f}%)"
            self.labels.append(({"class": "stair" + " folded" * many, "style": place}, words))

    def _stroke(self, kind: str, colour: str, width: float, name: str, rest: dict) -> None:
        self.paths.append({"class": kind, "stroke": colour, "stroke-width": width} | rest)
        self.keys[name, colour] = None

    def _moving(self, attribute: str, values: Sequence[str]) -> dict[str, Any]:
        if len(set(values)) == 1:
            return {attribute: values[0]}
        frames = {"data-attribute": attribute, "data-frames": json.dumps(values)}
        return {attribute: values[self.first]} | frames


def _arrow(middle: complex, shaft: complex) -> str:
    tip, left, right = middle + shaft / 2, shaft * (0.3 + 0.17j), shaft * (0.3 - 0.17j)
    moves = {"M": tip - shaft, "l": shaft, " ": -left, "m": left - right, "l ": right}
    return "".join(f"{command}{z.real:.1f} {z.imag:.1f}" for command, z in moves.items())


def _walls(mesh: VenueMesh, tolerance: float) -> list[np.ndarray]:
    if not len(mesh.boundary):
        return []
    segments = shapely.multilinestrings(mesh.points[mesh.boundary])
    merged = shapely.line_merge(segments).simplify(tolerance)
    return [shapely.get_coordinates(part) for part in shapely.get_parts(merged)]


def _middle(mesh: VenueMesh, members: np.ndarray) -> np.ndarray:
    """Return the centre of whichever of some cells or edges is nearest the middle of them all."""
    centres = mesh.points[members].mean(axis=1)
    middle = (centres.min(axis=0) + centres.max(axis=0)) / 2
    return centres[np.hypot(*(centres - middle).T).argmin()]


def _leftward(mesh: VenueMesh, pairs: np.ndarray) -> str:
    """Return the arrow character for the direction in which a line counts people, at its label."""
    centres = mesh.points[pairs].mean(axis=1)
    start, end = mesh.points[pairs[np.hypot(*(centres - _middle(mesh, pairs)).T).argmin()]]
    return "↑↖←↙↓↘→↗"[round(np.angle((end - start) @ (1, 1j)) / (np.pi / 4)) % 8]
