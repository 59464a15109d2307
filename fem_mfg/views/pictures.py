"""Snapshots and an animation of a crowd."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.quiver import Quiver
from PIL import Image

from fem_mfg.errors import InputError
from fem_mfg.results.moves import record
from fem_mfg.results.result import FieldResult, ResultView
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.views import scene
from fem_mfg.views.building import from_the_side
from fem_mfg.views.raster import rasterise
from fem_mfg.views.style import (
    DENSITY_LABEL,
    EXIT,
    INK,
    INTRUDER,
    STAIR,
    WALL,
    Scale,
    film,
    number,
    plain,
    save,
)

DPI = 100
LABELS = {"density": DENSITY_LABEL, "value": "Value (cost still to pay)", "velocity": "Speed (m/s)"}


def snapshots(
    result: FieldResult,
    path: Path,
    times: Sequence[float] | None = None,
    field: str = "density",
    population: str | None = None,
    arrows: bool = False,
) -> Path:
    """Write a picture of a field, with panels by time and population, and return its path."""
    result = from_the_side(result)
    names = result.populations if population is None else (population,)
    if times is None:
        times = scene.round_times(result, 6 if len(names) == 1 else 4)
    if not len(times):
        raise InputError("must hold at least one time", "times")
    panels = [(name, time) for name in names for time in times]
    values = [_scalars(result, field, time, name) for name, time in panels]
    scale = Scale.up_to(LABELS[field], float(np.max(values)))
    if field == "density":
        scale = min(scale, scene.density_scale((result, n) for n in names), key=lambda s: s.high)
    if field == "value":
        low = float(np.min(values))
        scale = Scale(scale.label, max(float(np.max(values)), low + 1e-9), low)
    paint = _painter(result.mesh, scale, 900)
    figure, axes = _panel_grid(result, scale, len(names), len(times))
    for one, (name, time), nodal in zip(axes, panels, values, strict=True):
        _draw(one, result, paint(nodal), name, time, "bilinear")
        if arrows:
            _draw_arrows(one, result, name, time, times)
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix.lower() == ".png":
        # A palette makes the file a third of the size, and these pictures have few colours.
        save(_in_palette(as_image(figure), scale), path, optimize=True)
    else:
        save(figure, path, bbox_inches="tight")
    record(result.folder, [path])
    return path


def animation(result: FieldResult, path: Path) -> Path:
    """Write a looping GIF of each population's density, and return its path."""
    result = from_the_side(result)
    names, times = result.populations, scene.moments(result, 50)
    scale = scene.density_scale((result, name) for name in names)
    figure, axes = _panel_grid(result, scale, len(names), 1)
    paint = _painter(result.mesh, scale, int(1.1 * max(axes[0].bbox.size)))

    def draw(time: float) -> None:
        for one, name in zip(axes, names, strict=True):
            _draw(one, result, paint(result.at("density", time, name)), name, time, "nearest")

    first, *rest = (_in_palette(image, scale) for image in film(figure, axes, draw, times))
    pauses = [600, *[140] * (len(rest) - 1), 1200]
    return save(first, path, save_all=True, append_images=rest, duration=pauses, loop=0)


def _scalars(result: FieldResult, field: str, time: float, population: str) -> np.ndarray:
    values = result.at(field, time, population)
    return np.hypot(*values.T) if values.ndim == 2 else values


def as_image(figure: Figure) -> Image.Image:
    """Return a figure as an image, cropped to its contents."""
    file = io.BytesIO()
    figure.savefig(file, format="png", bbox_inches="tight", pil_kwargs={"compress_level": 0})
    return Image.open(file)


def _in_palette(image: Image.Image, scale: Scale) -> Image.Image:
    """Return an image quantised to the scale's colours and their blends with text and walls."""
    shades = scale.colours(np.linspace(0, 1, 128))[:, :3]
    ink, wall, green = (np.array(to_rgb(name)) for name in (INK, WALL, EXIT))
    blends = [np.linspace(shade, ink, 7)[1:] for shade in shades[::10]]
    blends += [
        np.linspace(0, np.ones(3), 32),
        np.linspace(wall, green, 8),
        np.linspace(wall, ink, 8),
        np.array([to_rgb(STAIR)]),
    ]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(255 * np.vstack([shades, *blends])).astype(np.uint8).tobytes())
    return image.convert("RGB").quantize(palette=palette, dither=Image.Dither.NONE)


def _painter(mesh: VenueMesh, scale: Scale, pixels: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map from nodal values to an RGBA image of the mesh's bounds, `pixels` across."""
    extent = mesh.bounds[1] - mesh.bounds[0]
    width, height = np.ceil(pixels * extent / extent.max()).astype(int).clip(min=16)
    inside, matrix = rasterise(mesh, mesh.bounds, (height, width))
    colours = np.vstack([scale.colours(np.linspace(0, 1, 256)), to_rgba(WALL)])
    palette = np.round(255 * colours).astype(np.uint8).view(np.uint32).ravel()
    outside = np.flatnonzero(~inside)

    def paint(values: np.ndarray) -> np.ndarray:
        shades = matrix @ np.nan_to_num((values - scale.low) * 256 / (scale.high - scale.low))
        index = shades.clip(0, 255).astype(np.intp)
        index[outside] = 256
        return palette[index].view(np.uint8).reshape(height, width, 4)

    return paint


def _panel_grid(
    result: FieldResult, scale: Scale, groups: int, each: int
) -> tuple[Figure, list[Axes]]:
    """Return a figure with one colour bar, and its panels in a grid near the shape of a page."""
    low, high = result.mesh.bounds
    aspect, count = (high[0] - low[0]) / (high[1] - low[1]), groups * each
    options = [k for k in range(1, count + 1) if count % k == 0]
    if groups > 1 and each > 1:
        options = [1, groups, each]
    columns = min(options, key=lambda k: abs(np.log(k * k * aspect / count / 1.7)))
    rows = count // columns
    width = min((6.5 if count == 1 else 10.5) / columns, min(4.5, 8 / rows) * aspect)
    size = (columns * (max(width, 1.2) + 0.1) + 1.6, max(2, rows * (width / aspect + 0.4) + 0.6))
    figure = Figure(size, DPI, layout="compressed")
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    grid[0, 0].locator_params(steps=[1, 2, 5, 10])  # which all panels share
    margin = 0.012 * (high - low).max()
    for axes in grid.flat:
        axes.set(aspect="equal", facecolor=WALL, xlabel="x (m)", ylabel="y (m)")
        axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
        axes.spines[:].set_visible(False)
        axes.tick_params(labelsize="small")
        if isinstance(result.mesh, BuildingMesh):
            _name_floors(axes, result.mesh)
        axes.label_outer(remove_inner_ticks=True)
    colours = ScalarMappable(**scale.colouring)
    figure.colorbar(colours, ax=grid, label=scale.label, aspect=7 * size[1])
    by_column = columns == groups != each
    return figure, list((grid.T if by_column else grid).flat)


def _name_floors(axes: Axes, mesh: BuildingMesh) -> None:
    """Label the y axis with the floors' names, since a view from the side has no coordinates."""
    levels: dict[float, list[int]] = {}
    for part, elevation in enumerate(mesh.floors.values()):
        levels.setdefault(elevation, []).append(part)
    places = [mesh.points[np.isin(mesh.node_parts, parts), 1].mean() for parts in levels.values()]
    names = ["\n".join(plain(mesh.parts[part]) for part in parts) for parts in levels.values()]
    axes.set(xlabel="", ylabel="", xticks=[])
    axes.set_yticks(places, names)


def _draw(
    axes: Axes,
    result: FieldResult,
    image: np.ndarray,
    population: str,
    time: float,
    interpolation: str,
) -> None:
    mesh = result.mesh

    def stroke(edges: np.ndarray, colour: str, width: float) -> None:
        axes.add_collection(LineCollection(list(edges), colors=colour, lw=width), autolim=False)

    axes.imshow(image, extent=tuple(mesh.bounds.T.ravel()), interpolation=interpolation)
    stroke(mesh.points[mesh.boundary], INK, 1)
    for name in scene.exits(result, population):
        if name in mesh.lines or name in mesh.regions:
            stroke(mesh.points[mesh.edges_of(name)], EXIT, 3)
    for _, edges in getattr(result, "landings", ()):
        stroke(edges, STAIR, 3)
    for name, shut in scene.doors(result, time).items():
        if shut and name in mesh.lines:
            stroke(mesh.points[mesh.lines[name]], INK, 3.5)
    if passing := scene.intruder(result, time):
        axes.add_patch(Circle(tuple(passing[0]), passing[1], facecolor=INTRUDER, edgecolor=INK))
    words = [plain(result.floor)] if isinstance(result, ResultView) and result.floor else []
    words += [plain(population)] if len(result.populations) > 1 else []
    words += [f"t = {number(float(time), 's')}"] if len(result.times) > 1 else []
    axes.set_title(", ".join(words), fontsize="medium")


def _draw_arrows(
    axes: Axes, result: FieldResult, population: str, time: float, times: Sequence[float]
) -> None:
    """Draw arrows of velocity that fade with the density, on one scale for all of `times`."""
    low, high = result.mesh.bounds
    spacing = float(np.sqrt((high - low).prod() / 180))
    x, y = np.meshgrid(*(np.arange(low[k] + spacing / 2, high[k], spacing) for k in range(2)))
    feet = np.column_stack([x.ravel(), y.ravel()])
    feet = feet[result.mesh.locate(feet)[0] >= 0]
    density = {t: result.sample("density", feet, t, population) for t in times}
    velocity = {t: result.sample("velocity", feet, t, population) for t in times}
    full = max(0.3 * float(np.max(list(density.values()), initial=0)), 1e-300)
    speeds = np.concatenate([np.hypot(*velocity[t][density[t] > full / 4].T) for t in times])
    if speeds.any():
        fast = np.quantile(speeds[speeds > 0], 0.9)
        shafts = velocity[time] / np.maximum(fast, np.hypot(*velocity[time].T) / 1.3)[:, None]
        opacity = (density[time] / full).clip(0, 1)
        draw_arrows(axes, feet, 0.8 * spacing * shafts, alpha=opacity, width=spacing / 16)


def draw_arrows(axes: Axes, feet: np.ndarray, shafts: np.ndarray, **style: Any) -> Quiver:
    """Draw and return (n, 2) arrows centred on `feet`, whose `shafts` and `width` are in metres."""
    in_metres: dict[str, Any] = {"units": "xy", "scale": 1, "minlength": 0, "pivot": "middle"}
    return axes.quiver(*feet.T, *shafts.T, color=INK, **in_metres, **style)
