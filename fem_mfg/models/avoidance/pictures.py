"""Individuals who avoid collisions, in pictures and a report."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from fem_mfg.models.avoidance.result import AvoidanceResult
from fem_mfg.views import answers, report, scene, service
from fem_mfg.views.curves import add_crowd_charts
from fem_mfg.views.stage import Backdrop, Stage
from fem_mfg.views.style import (
    EXIT,
    INK,
    INTRUDER,
    chart,
    colour,
    film,
    legend,
    number,
    plain,
    save,
)

TRAIL = 0.5
"""The seconds of path that are drawn behind each agent."""
DOTS = 150_000
"""How many dots a report's moving maps share, which bounds its size."""
MOST_PATHS = 60


def plot(result: AvoidanceResult, *others: AvoidanceResult) -> list[Path]:
    """Write the report, the snapshots and the animation, and return their paths."""
    picture = save(_snapshots(result), result.folder / "snapshots.png")
    return [_report([result, *others]), picture, _animation(result)]


def _snapshots(result: AvoidanceResult) -> Figure:
    """Return a figure of six times, from the start to the horizon or until the venue is clear."""
    times = np.linspace(0, scene.last_moment(result), 6)
    width, height = np.ptp(_bounds(result), axis=0)
    columns = 2 if width > 1.5 * height else 3
    tall = np.clip(9 / columns * height / width, 0.8, 4)
    figure = Figure((10, (tall + 0.5) * 6 / columns + 0.7), layout="compressed")
    grid = figure.subplots(6 // columns, columns, sharex=True, sharey=True)
    for axes, time in zip(grid.flat, times, strict=True):
        _draw(axes, result, time)
        axes.label_outer()
    _legend(figure, result)
    return figure


def _draw(axes: Axes, result: AvoidanceResult, time: float) -> None:
    """Draw the agents at the frame nearest `time`, as discs of diameter ρ."""
    frame = int(np.abs(result.times - time).argmin())
    first = int(np.searchsorted(result.times, result.times[frame] - TRAIL - 1e-9))
    (x0, y0), (x1, y1) = _bounds(result)
    size = max(_distance(result), max(x1 - x0, y1 - y0) / 100)
    if mesh := result.mesh:
        walls = mesh.points[mesh.boundary]
        axes.add_collection(LineCollection(walls, colors=INK, linewidths=1, capstyle="round"))
        for name in scene.exits(result):
            axes.add_collection(LineCollection(mesh.points[mesh.edges_of(name)], color=EXIT, lw=3))
    for index, name in enumerate(result.populations):
        recent = result.positions(name)[first : frame + 1]
        recent = recent[:, np.isfinite(recent[-1, :, 0])]
        trails = list(scene.polylines(result.mesh, recent.swapaxes(0, 1)))
        axes.add_collection(LineCollection(trails, colors=colour(index), alpha=0.4, linewidths=0.8))
        where = {"offsets": recent[-1], "offset_transform": axes.transData}
        axes.add_collection(
            EllipseCollection(size, size, 0, units="xy", facecolors=colour(index), **where)
        )
    if passing := scene.intruder(result, result.times[frame]):
        axes.add_patch(Circle(tuple(passing[0]), passing[1], color=INTRUDER))
    margin = 0.01 * max(x1 - x0, y1 - y0)
    axes.set(xlim=(x0 - margin, x1 + margin), ylim=(y0 - margin, y1 + margin))
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    axes.spines[:].set_color("#c4cad1")
    axes.set_title(f"t = {number(float(result.times[frame]), 's')}", fontsize="medium")


def _distance(result: AvoidanceResult) -> float:
    return result.summary["scenario"]["avoidance"]["distance"]


def _bounds(result: AvoidanceResult) -> np.ndarray:
    """Return the corners of the venue, or else of everywhere that anybody went."""
    if result.mesh:
        return result.mesh.bounds
    positions = result.positions()
    low, high = positions.min(axis=(0, 1)), positions.max(axis=(0, 1))
    half = np.maximum(high - low, (high - low).max() / 4) / 2 + _distance(result)
    return (low + high) / 2 + np.array([-half, half])


def _legend(figure: Figure, result: AvoidanceResult) -> None:
    if len(result.populations) > 1:
        for index, name in enumerate(result.populations):
            figure.axes[0].plot([], [], "o", color=colour(index), label=plain(name))
        figure.legend(loc="outside upper center", ncols=4, frameon=False)


def _animation(result: AvoidanceResult) -> Path:
    width, height = np.ptp(_bounds(result), axis=0)
    figure = Figure((6, np.clip(5.2 * height / width, 1, 5) + 1.1), 90, layout="constrained")
    axes, times = figure.subplots(), scene.moments(result, 50)
    _legend(figure, result)
    frames = [one.quantize(64) for one in film(figure, [axes], partial(_draw, axes, result), times)]
    path = result.folder / "animation.gif"
    return save(frames[0], path, save_all=True, append_images=frames[1:], duration=140, loop=0)


def _report(results: Sequence[AvoidanceResult]) -> Path:
    shown = report.captioned(results)
    page = report.start(results, "Individuals who each evade the collisions that they see coming")
    for title, result in shown:
        page.answers(_encounters(result), title)
    answers.add_answers(page, results)
    page.heading("The agents over time")
    page.stages([_stage(result, title, DOTS // len(results)) for title, result in shown])
    page.heading("Paths")
    page.stages([_paths(result, title) for title, result in shown])
    answers.add_figures(page, results)
    page.heading("Speeds and counts")
    page.charts([("Mean speed", _speeds(shown))])
    add_crowd_charts(page, results)
    page.heading("How crowded it gets")
    page.text("Density is the number of people in the 4 m² around each agent, less any walls.")
    service.add_shares(page, results)
    page.heading("What the model leaves out")
    page.text(
        "Agents foresee only straight paths, and have no bodies: one that fails to evade passes "
        "through the other, which counts as a collision. No door limits their flow, so exit times "
        "are no estimate of a real evacuation."
    )
    return report.finish(page, results)


def _encounters(result: AvoidanceResult) -> list[tuple[str, str, str]]:
    summary, kept = result.summary, number(_distance(result), "m")
    tiles = [
        ("Closest approach", number(summary["closest_approach"], "m"), f"they try to keep {kept}"),
        ("Collisions", number(summary["collisions"]), f"times that two came within {kept}"),
    ]
    if "pushed_by_intruder" in summary:
        pushed = number(summary["pushed_by_intruder"], "people")
        tiles.append(("Pushed by the intruder", pushed, "who did not get clear in time"))
    return tiles


def _stage(result: AvoidanceResult, title: str, dots: int) -> Stage:
    times = scene.moments(result, int(np.clip(dots // result.positions().shape[1], 6, 101)))
    frames = np.searchsorted(result.times, times)
    stage = Stage(Backdrop(result.mesh, _bounds(result)), title, times)
    stage.names(scene.exits(result))
    for index, name in enumerate(result.populations):
        stage.dots(result.positions(name)[frames], colour(index), _distance(result) / 2, name)
    if passing := scene.intruder(result, times):
        stage.dots(passing[0], INTRUDER, passing[1], "intruder")
    stage.statuses = [f"{count:,.0f} people" for count in result.counts().people[frames]]
    return stage


def _paths(result: AvoidanceResult, title: str) -> Stage:
    stage = Stage(Backdrop(result.mesh, _bounds(result)), title)
    stage.names(scene.exits(result), labelled=False)
    each = max(1, MOST_PATHS // len(result.populations))
    for index, name in enumerate(result.populations):
        paths = result.positions(name)[:: max(1, len(result.times) // 300)].swapaxes(0, 1)
        label = name + f" ({each} of {len(paths):,})" * (len(paths) > each)
        stage.lines(scene.polylines(result.mesh, paths[:each]), colour(index), name=label)
    return stage


def _speeds(shown: Sequence[tuple[str, AvoidanceResult]]) -> Figure:
    figure, axes = chart("Time (s)", "Speed (m/s)")
    for title, result in shown:
        for name in result.populations:
            speeds = np.ma.masked_invalid(np.linalg.norm(result.velocities(name), axis=-1))
            label = plain(f"{title}: {name}" if title else name)
            axes.plot(result.times, speeds.mean(axis=1), label=label)
    axes.set_ylim(bottom=0)
    legend(figure)
    return figure
