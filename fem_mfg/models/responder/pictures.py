"""A responder in pictures: the cost of each post, and the routes through the crowd."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from matplotlib.tri import Triangulation

from fem_mfg.models.responder.result import ResponderResult, read_crowd
from fem_mfg.venue.triangles import rim
from fem_mfg.views import report, scene
from fem_mfg.views.page import Page
from fem_mfg.views.stage import Backdrop, Stage
from fem_mfg.views.style import COLOURS, DENSITY_LABEL, INK, WALL, Scale, number, plain, save

ROUTE, INCIDENT, ALLOWED = COLOURS[:3]
HALO = [withStroke(linewidth=4, foreground="white")]


def plot(*results: ResponderResult) -> list[Path]:
    """Write the picture of the posts and the report, and return their paths."""
    figure = _posts(*results)
    picture = save(figure, results[0].folder / "posts.png", dpi=130)
    page = report.start(results, "Where to post a responder, to be at an incident on time")
    for title, result in report.captioned(results):
        _add_answers(page, result, title)
    report.add_warnings(page, results)
    page.heading("The cost of each post")
    barred = any(np.isinf(result.at("cost")).any() for result in results)
    caption = "Darker is dearer" + ("; from hatched places no way leads in time" if barred else "")
    page.charts([(caption, figure)], vector=False)
    page.heading("The routes")
    scale = _density_scale(results)
    page.stages([_stage(r, title, scale) for title, r in report.captioned(results)])
    return [picture, report.finish(page, results)]


def _posts(*results: ResponderResult) -> Figure:
    """Return a figure of each result's costs, and its routes over the crowd at half time."""
    extent = np.ptp(results[0].mesh.points, axis=0)
    height = float(np.clip(4.6 * extent[1] / extent[0], 0.8, 4.6))
    figure = Figure((10.4, len(results) * (height + 0.4) + 1.6), layout="constrained")
    panels = figure.subplots(len(results), 2, squeeze=False)
    costs = np.concatenate([result.at("cost") for result in results])
    best = max(result.summary["cost"] for result in results)
    # The dearest corners would otherwise take up the whole scale.
    top = max(float(np.quantile(costs[np.isfinite(costs)], 0.8)), 1.5 * best)
    scales = Scale.up_to("Cost", top, colours=colormaps["YlGnBu"]), _density_scale(results)
    for row, title, result in zip(panels, report.titles(results), results, strict=True):
        times, densities = read_crowd(result)
        middle, asked = len(times) // 2, result.summary["scenario"]
        fields = result.at("cost"), densities[middle]
        layers = [_paint(*part, result) for part in zip(row, fields, scales, strict=True)]
        what = f"{asked['criterion']} cost" if len(result.routes) > 1 else "cost"
        row[0].set_title(f"{plain(title)}: {what} of each post", fontsize="medium")
        row[1].set_title(f"The crowd at {number(times[middle], 's')}", fontsize="medium")
        for axes in row:
            _annotate(axes, result)
        now = _positions(result, times[middle])
        row[1].plot(*now.T, "o", color=ROUTE, markeredgecolor="white", label="halfway in time")
    for column, layer, scale in zip(panels.T, layers, scales, strict=True):
        figure.colorbar(
            layer, ax=column, label=scale.label, location="bottom", aspect=35, ticks=scale.ticks
        )
    handles, labels = panels[0, 1].get_legend_handles_labels()
    named = dict(zip(labels, handles, strict=True))
    figure.legend(named.values(), named, loc="outside upper center", ncols=5, frameon=False)
    return figure


def _density_scale(results: tuple[ResponderResult, ...]) -> Scale:
    return Scale.up_to(DENSITY_LABEL, max(float(read_crowd(one)[1].max()) for one in results))


def _paint(axes: Axes, values: np.ndarray, scale: Scale, result: ResponderResult) -> ScalarMappable:
    mesh, lost = result.mesh, np.isinf(values)
    triangles = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.cells)
    levels = np.linspace(scale.low, scale.high, 21)
    beyond = "max" if values[~lost].max() > scale.high else "neither"
    shown = values.clip(0, 2 * scale.high)
    layer = axes.tricontourf(triangles, shown, levels, cmap=scale.colours, extend=beyond)
    if lost.any():
        axes.tricontourf(triangles, lost, [0.5, 2], colors="white", hatches=["//"])
    axes.add_collection(LineCollection(list(mesh.points[mesh.boundary]), colors=INK, linewidths=1))
    axes.use_sticky_edges = False
    axes.margins(0.015)
    axes.set(aspect="equal", facecolor=WALL)
    axes.spines[:].set_visible(False)
    axes.tick_params(labelsize="small")
    axes.xaxis.set_major_formatter("{x:.10g} m")
    axes.yaxis.set_major_formatter("{x:.10g} m")
    axes.autoscale_view()
    axes.autoscale(False)
    return layer


def _annotate(axes: Axes, result: ResponderResult) -> None:
    mesh, asked = result.mesh, result.summary["scenario"]
    for post in asked["posts"]:
        style: dict[str, Any] = {"color": ALLOWED, "label": "allowed posts", "linewidth": 1.8}
        if isinstance(post, str):
            outline = mesh.points[rim(mesh.cells[mesh.regions[post]])]
            axes.add_collection(LineCollection(list(outline), **style))
        else:
            axes.plot(*post, "s", markerfacecolor="white", **style)
    for points in _routes(result):
        axes.plot(*points.T, color=ROUTE, lw=2, path_effects=HALO, label="route")
    for index, (x, y) in enumerate(asked["incidents"], 1):
        style = {"fill": False, "color": INCIDENT, "linewidth": 2, "label": "incident"}
        axes.add_patch(Circle((x, y), asked["radius"], zorder=3, **style))
        axes.text(x, y, str(index), ha="center", va="center", path_effects=HALO)
    axes.plot(*result.post, "*", color=INK, markersize=16, mec="white", label="best post")


def _routes(result: ResponderResult) -> Iterator[np.ndarray]:
    return scene.polylines(result.mesh, (result.mesh.wrap(one[:, 1:3]) for one in result.routes))


def _positions(result: ResponderResult, time: float) -> np.ndarray:
    routes = (route for route in result.routes if len(route))
    places = [[np.interp(time, route[:, 0], route[:, k]) for k in (1, 2)] for route in routes]
    return result.mesh.wrap(np.array(places))


def _stage(result: ResponderResult, title: str, scale: Scale) -> Stage:
    times, densities = read_crowd(result)
    asked, stage = result.summary["scenario"], Stage(Backdrop(result.mesh), title, times)
    stage.field(densities, scale)
    stage.names()
    angles = np.linspace(0, 2 * np.pi, 49)
    ring = asked["radius"] * np.column_stack([np.cos(angles), np.sin(angles)])
    stage.lines([ring + place for place in asked["incidents"]], INCIDENT, 2, "incident")
    stage.lines(_routes(result), ROUTE, 2)
    walkers = [_positions(result, time) for time in times]
    stage.dots(walkers, ROUTE, 7 / stage.plan.zoom, "responder, for each incident")
    stage.label(result.post, "best post", "mark")
    return stage


def _add_answers(page: Page, result: ResponderResult, title: str) -> None:
    def place(point: list[float]) -> str:
        return "({:.1f}, {:.1f})".format(*point).replace("-", "−")

    summary, asked = result.summary, result.summary["scenario"]
    task = f"to be within {number(asked['radius'], 'm')} after {number(asked['deadline'], 's')}"
    page.answers(
        [
            ("Best post", place(summary["post"]), f"at the alarm, {number(asked['alarm'], 's')}"),
            (f"Its {asked['criterion']} cost", number(summary["cost"]), task),
        ],
        title,
    )
    keys = "cost", "length", "mean_speed", "max_density"
    page.table(
        ["Incident", "Cost", "Route (m)", "Mean speed (m/s)", "Densest crowd met (people/m²)"],
        (
            [f"{index}: {place(incident['position'])}", *map(incident.get, keys)]
            for index, incident in enumerate(summary["incidents"], 1)
        ),
    )
