"""Pictures and the report of the permanent regime around an intruder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from fem_mfg.delimited import read_table
from fem_mfg.results.result import FieldResult
from fem_mfg.views import report
from fem_mfg.views.page import Page
from fem_mfg.views.pictures import as_image, draw_arrows
from fem_mfg.views.style import (
    DASHES,
    DENSITY,
    DENSITY_LABEL,
    INK,
    INTRUDER,
    WALL,
    Scale,
    chart,
    colour,
    legend,
    number,
    plain,
    save,
)

PIXELS, ARROWS = 260, 17
PARAMETERS = {
    "healing_length": "Healing length ξ (m)",
    "sound_speed": "Sound speed c_s (m/s)",
    "discount": "Discount γ (1/s)",
    "noise": "Noise σ (m/√s)",
    "aversion": "Aversion",
    "bulk_density": "Bulk density m₀ (people/m²)",
    "radius": "Intruder's half-width R (m)",
    "speed": "Intruder's speed v (m/s)",
    "healing_length_ratio": "ξ/R",
    "sound_speed_ratio": "c_s/v",
    "discount_ratio": "γR/v",
}


def plot(result: FieldResult, *others: FieldResult) -> list[Path]:
    """Write the report and the pictures, and return their paths."""
    results = [result, *others]
    titles = report.titles(results)
    figure = _maps(titles, results)
    written = [_save(figure, result.folder / "density.png")]
    page = report.start(results, "A standing crowd, long after an intruder began to cross it")
    for title, one in report.captioned(results):
        page.answers(_answers(one), title)
    report.add_warnings(page, results)
    if "fit" in result.summary:
        written.append(_add_fit(page, result))
    page.heading("Around the intruder")
    caption = "Density, and the velocity that people choose; arrows fade where few people are"
    page.charts([(caption, figure)], vector=False)
    page.charts(_profiles(titles, results))
    page.heading("The crowd's scales")
    numbers = [_numbers(one) for one in results]
    rows = ([label, *(one[key] for one in numbers)] for key, label in PARAMETERS.items())
    page.table(["", *titles], rows)
    return [report.finish(page, results), *written]


def _maps(titles: Sequence[str], results: Sequence[FieldResult]) -> Figure:
    """Return a figure of the density around each intruder, with arrows of velocity."""
    columns = min(2, len(results))
    rows, side = -(-len(results) // columns), 5.0 if len(results) == 1 else 3.8
    figure = Figure((side * columns + 1.3, side * rows + 0.6), 100, layout="compressed")
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    peak = max(one.summary["total"]["max_density"] for one in results)
    # The bulk stays in the middle of the scale, where a rise shows as well as a dip.
    bulk = max(_numbers(one)["bulk_density"] for one in results)
    scale = Scale.up_to(DENSITY_LABEL, max(peak, 1.8 * bulk))
    for axes, title, result in zip(grid, titles, results, strict=False):
        centre, half = _window(result)
        places = _square(centre, half, PIXELS)
        density = (result.mesh.interpolation(places) @ result.at("density")).reshape(PIXELS, -1)
        extent = (centre[0] - half, centre[0] + half, centre[1] - half, centre[1] + half)
        image = axes.imshow(density, extent=extent, origin="lower", **scale.colouring)
        _draw_arrows(axes, result, centre, half)
        _draw_intruder(axes, result)
        axes.set(xlim=extent[:2], ylim=extent[2:], xlabel="x (m)", ylabel="y (m)", facecolor=WALL)
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.locator_params(nbins=5)
        axes.set_title(plain(title) if len(results) > 1 else "", fontsize="medium")
    for axes in grid[len(results) :]:
        axes.set_visible(False)
    figure.colorbar(image, ax=grid, label=scale.label, aspect=20 * rows)
    return figure


def _save(figure: Figure, path: Path) -> Path:
    """Write a PNG with a palette, for a third of the size, that keeps the densities smooth."""
    image = as_image(figure).convert("RGB")
    palette = image.quantize(128, Image.Quantize.MAXCOVERAGE)
    shades = DENSITY(np.linspace(0, 1, 128), bytes=True)[:, :3].ravel().tolist()
    palette.putpalette(shades + (palette.getpalette() or [])[: 3 * 127] + [255] * 3)
    return save(image.quantize(palette=palette, dither=Image.Dither.NONE), path, optimize=True)


def _numbers(result: FieldResult) -> dict[str, Any]:
    (given,) = result.summary["scenario"]["populations"].values()
    (found,) = result.summary["populations"].values()
    return given | found | result.summary["intruder"]


def _outline(result: FieldResult) -> np.ndarray:
    return result.mesh.points[result.mesh.lines["intruder"]]


def _heading(result: FieldResult) -> np.ndarray:
    velocity = np.array(result.summary["scenario"]["intruder"]["velocity"])
    return velocity / np.hypot(*velocity) if velocity.any() else np.array([0.0, 1.0])


def _window(result: FieldResult) -> tuple[np.ndarray, float]:
    """Return the intruder's centre, and the half-width in metres of the picture around it."""
    points, numbers = _outline(result).reshape(-1, 2), _numbers(result)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    wide = np.ptp(points, axis=0).max() / 2 + 2 * numbers["radius"] + 3 * numbers["healing_length"]
    return centre, float(min(wide, np.abs(result.mesh.points - centre).max()))


def _square(centre: np.ndarray, half: float, count: int) -> np.ndarray:
    steps = half * ((2 * np.arange(count) + 1) / count - 1)
    return centre + np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)


def _draw_intruder(axes: Axes, result: FieldResult) -> None:
    edges = shapely.linestrings(_outline(result))
    for body in shapely.get_parts(shapely.polygonize(edges)):
        axes.fill(
            *body.exterior.xy, facecolor=INTRUDER, edgecolor=INTRUDER, linewidth=1.5, zorder=3
        )
    numbers = _numbers(result)
    if numbers["speed"]:
        centre, arm = _window(result)[0], 0.7 * numbers["radius"] * _heading(result)
        style = {"arrowstyle": "-|>", "color": "white", "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", tuple(centre + arm), tuple(centre - arm), arrowprops=style)


def _draw_arrows(axes: Axes, result: FieldResult, centre: np.ndarray, half: float) -> None:
    feet = _square(centre, half, ARROWS)
    interpolation = result.mesh.interpolation(feet)
    density, velocity = (interpolation @ result.at(name) for name in ("density", "velocity"))
    shown = np.isfinite(density)
    opacity = (density[shown] / _numbers(result)["bulk_density"]).clip(0, 1)
    speeds = np.hypot(*velocity[shown].T)
    if not (speeds * opacity).any():
        return
    fast, spacing = float(f"{np.quantile(speeds * opacity, 0.97):.1g}"), 2 * half / ARROWS
    opacity[speeds < fast / 8] = 0  # specks would only dirty the picture
    shafts = spacing * velocity[shown] / np.maximum(fast, speeds / 1.5)[:, None]
    halo = {"edgecolor": "white", "linewidth": 0.3}
    arrows = draw_arrows(axes, feet[shown], shafts, alpha=opacity, width=spacing / 10, **halo)
    key = {"labelpos": "W", "fontproperties": {"size": "small"}, "color": INK, "alpha": 1}
    axes.quiverkey(arrows, 0.97, -0.12, spacing, number(fast, "m/s"), **key)


def _answers(result: FieldResult) -> list[tuple[str, str, str]]:
    numbers = _numbers(result)
    offset = np.subtract(numbers["peak_position"], _window(result)[0])
    ahead = offset @ _heading(result) / max(np.hypot(*offset), 1e-300)
    side = "ahead of" if ahead > 0.7 else "behind" if ahead < -0.7 else "beside"
    ratio = numbers["max_density"] / numbers["bulk_density"]
    note = f"{ratio:.2f} times the bulk, {side} the intruder" if ratio > 1.005 else "as far away"
    answers = [("Peak density", number(numbers["max_density"], "people/m²"), note)]
    shares = {
        "Estimated error": (result.summary["solver"]["error_estimate"], "of the peak density"),
        "Outer boundary's effect": (numbers["outer_boundary_effect"], "were it twice as far"),
    }
    return answers + [
        (what, f"{share:.2%}", note) for what, (share, note) in shares.items() if share is not None
    ]


def _profiles(titles: Sequence[str], results: Sequence[FieldResult]) -> list[tuple[str, Figure]]:
    charts = []
    cuts = {
        "Density along the intruder's path": ("Distance ahead of its middle (m)", np.eye(2)),
        "Density across its path": ("Distance to its right (m)", np.array([[0, 1], [-1, 0]])),
    }
    for caption, (label, turn) in cuts.items():
        figure, axes = chart(label, DENSITY_LABEL)
        for index, (title, result) in enumerate(zip(titles, results, strict=True)):
            centre, half = _window(result)
            distances = np.linspace(-2 * half, 2 * half, 801)
            places = centre + np.outer(distances, turn @ _heading(result))
            density = result.mesh.interpolation(places) @ result.at("density")
            dash = DASHES[index % len(DASHES)]
            axes.plot(distances, density, ls=dash, color=colour(index), label=plain(title))
        axes.set_ylim(bottom=0)
        if len(results) > 1:
            legend(figure)
        charts.append((caption, figure))
    return charts


def _add_fit(page: Page, result: FieldResult) -> Path:
    fit = result.summary["fit"]
    page.heading("The fit")
    page.table(
        ["", "Estimate", "Standard error"],
        (
            [
                PARAMETERS[name],
                found["value"],
                "fixed" if name not in fit["correlation"] else found["standard_error"],
            ]
            for name, found in fit["parameters"].items()
        ),
    )
    page.text(
        f"{fit['points']:,} points scatter by {number(fit['scatter'], 'people/m²')} around the "
        "model. The standard errors take that scatter for independent noise; a pattern in the "
        "last map means that they are too small."
    )
    figure = _fit_maps(result)
    page.charts([("The measured map beside the fitted model", figure)], vector=False)
    return _save(figure, result.folder / "fit.png")


def _fit_maps(result: FieldResult) -> Figure:
    table = read_table(result.folder / "fit.csv", ["x", "y", "density", "model"])
    x, y, measured, model = table.T
    scale, gap = Scale.up_to(DENSITY_LABEL, table[:, 2:].max()), np.abs(measured - model).max()
    difference = Scale("People/m²", gap, -gap, colormaps["RdBu_r"])
    figure = Figure((11, 3.6), 100, layout="compressed")
    grid = figure.subplots(1, 3, sharex=True, sharey=True)
    panels = {"Measured": measured, "Model": model, "Measured less model": measured - model}
    for axes, (title, values), used in zip(
        grid, panels.items(), (scale, scale, difference), strict=True
    ):
        size = min(200.0, 36_000 / len(x))
        dots = axes.scatter(x, y, size, values, marker="s", lw=0, **used.colouring)
        _draw_intruder(axes, result)
        axes.set(aspect="equal", xlabel="x (m)", title=title)
        if axes is not grid[0]:
            figure.colorbar(dots, ax=axes, label=used.label)
    grid[0].set_ylabel("y (m)")
    return figure
