"""Tagged pedestrians in pictures: paths, density snapshots, distance to the mean, and speed."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

from fem_mfg.models.tagged.result import Group, TaggedResult, read_desired_velocity, read_groups
from fem_mfg.views import report
from fem_mfg.views.page import Page
from fem_mfg.views.stage import Backdrop, Stage
from fem_mfg.views.style import DASHES, INK, chart, colour, legend, number, plain, save

SHOWN_PATHS, SHOWN_PEOPLE, FRAMES = 12, 150, 41
SHARES = (0.95, 0.8, 0.5, 0.2)  # of a group, within each shade of its density
MARKS = {
    ("tagged", "target"): ("*", "target"),
    ("tagged", "start"): ("s", "preferred start"),
    ("tagged", "landmark"): ("D", "landmark"),
    ("ordinary", "target"): ("X", "the crowd's target"),
}


def plot(*results: TaggedResult) -> list[Path]:
    """Write the pictures and the report, and return their paths."""
    figures = {
        "paths": ("Mean paths, with a dot each tenth of the time, and some people's", _paths),
        "density": ("Density: the shades hold 20, 50, 80 and 95% of each group", _snapshots),
        "distance": ("Mean distance to the group's mean", _distance_to_mean),
        "speed": ("Speed of the mean chosen velocity", _speed),
    }
    drawn = {name: (caption, draw(*results)) for name, (caption, draw) in figures.items()}
    written = [save(drawn[name][1], results[0].folder / f"{name}.png", dpi=130) for name in drawn]

    page = report.start(results, "Tagged pedestrians: where to start, to be at the target on time")
    for title, result in report.captioned(results):
        _add_answers(page, result, title)
    report.add_warnings(page, results)
    page.heading("The walk")
    page.stages(list(_stages(results)))
    page.charts([drawn["paths"]], vector=False)
    page.charts([drawn["density"]], vector=False)
    page.charts([drawn["distance"], drawn["speed"]])
    return [*written, report.finish(page, results)]


def _paths(*results: TaggedResult) -> Figure:
    figure, panels = _panels(results, (len(results), 1), 5.2 if len(results) > 1 else 6.4)
    for axes, title, result in zip(panels.flat, report.titles(results), results, strict=True):
        tenths = np.linspace(0, len(result.times) - 1, 11).round().astype(int)
        for index, (name, group) in enumerate(read_groups(result).items()):
            some = list(group.paths[:, :SHOWN_PATHS].swapaxes(0, 1))
            axes.add_collection(LineCollection(some, color=colour(index), alpha=0.3, linewidth=0.7))
            style = {"color": colour(index), "linewidth": 2.5, "markevery": tenths.tolist()}
            axes.plot(*group.mean_path.T, "o-", markersize=5, label=name, **style)
        start = read_groups(result)["tagged"].mean_path[0]
        axes.plot(*start, "o", color=INK, markerfacecolor="white", markersize=8, label="best start")
        _mark(axes, result)
        axes.set_title(plain(title) if len(results) > 1 else "", fontsize="medium")
    _legend(figure, panels, 6 if len(results) > 1 else 3)
    return figure


def _snapshots(*results: TaggedResult) -> Figure:
    figure, panels = _panels(results, (5, len(results)), 2.1)
    for row, title, result in zip(panels, report.titles(results), results, strict=True):
        steps = np.linspace(0, len(result.times) - 1, len(row)).round().astype(int)
        for axes, step in zip(row, steps, strict=True):
            for index, (name, group) in enumerate(read_groups(result).items()):
                axes.plot(*group.mean_path.T, color=colour(index), linewidth=0.8, label=name)
                _shade(axes, group.paths[step, :1500], colour(index))
            _mark(axes, result, 5)
            axes.set_title(f"t = {number(result.times[step], 's')}", fontsize="medium")
        if len(results) > 1:
            row[0].set_ylabel(f"{plain(title)}\ny (m)")
    _legend(figure, panels, 6)
    return figure


def _distance_to_mean(*results: TaggedResult) -> Figure:
    figure, axes = chart("Time (s)", "Distance to the mean (m)")
    for result, group, style in _curves(results):
        axes.plot(result.times, group.distance_to_mean, **style)
        if group.standard_error:
            band = np.outer([-2, 2], group.standard_error["distance_to_mean"])
            low, high = group.distance_to_mean + band
            axes.fill_between(result.times, low, high, color=style["color"], alpha=0.25, lw=0)
    return _close(figure, axes)


def _speed(*results: TaggedResult) -> Figure:
    figure, axes = chart("Time (s)", "Speed (m/s)")
    for result, group, style in _curves(results):
        middles = (result.times[1:] + result.times[:-1]) / 2
        axes.plot(middles, np.hypot(*group.mean_velocity.T), **style)
    speeds = [(result.times, np.hypot(*read_desired_velocity(result).T)) for result in results]
    for index, (times, desired) in enumerate(pair for pair in speeds if pair[1].any()):
        axes.plot(times, desired, ":", color=INK, label=None if index else "desired")
    return _close(figure, axes)


def _curves(results: Sequence[TaggedResult]) -> Iterator[tuple[TaggedResult, Group, dict]]:
    """Yield each group with its style. Colour tells two groups apart, or else the results."""
    game = any(len(result.populations) > 1 for result in results)
    for place, (title, result) in enumerate(zip(report.titles(results), results, strict=True)):
        for index, (name, group) in enumerate(read_groups(result).items()):
            label = name if len(results) == 1 else f"{title}: {name}" if game else title
            dash = DASHES[place % len(DASHES)] if game else "-"
            style = {"color": colour(index if game else place), "linestyle": dash}
            yield result, group, style | {"label": plain(label)}


def _close(figure: Figure, axes: Axes) -> Figure:
    axes.margins(x=0)
    axes.set_ylim(0, 1.1 * max(axes.dataLim.ymax, 1e-3))
    legend(figure)
    return figure


def _places(result: TaggedResult) -> Iterator[tuple[str, str, list[float]]]:
    for (table, key), (marker, name) in MARKS.items():
        keys = result.summary["scenario"].get(table, {})
        if key in keys and keys.get(f"{key}_weight", 1):
            yield marker, name, keys[key]


def _bounds(results: Sequence[TaggedResult]) -> np.ndarray:
    """Return the corners of a box round every group and marked place, never very thin."""
    points = [np.array([place for result in results for *_, place in _places(result)])]
    for group in (group for result in results for group in read_groups(result).values()):
        points += [group.mean_path - 3 * group.spread, group.mean_path + 3 * group.spread]
    low, high = np.vstack(points).min(axis=0), np.vstack(points).max(axis=0)
    half = 0.55 * np.maximum(high - low, max((high - low).max() / 3, 0.1))
    return (low + high) / 2 + [-half, half]


def _panels(
    results: Sequence[TaggedResult], shape: tuple[int, int], width: float
) -> tuple[Figure, np.ndarray]:
    """Return a figure with a `shape` of (columns, rows) of maps, all to one scale."""
    (columns, rows), (low, high) = shape, _bounds(results)
    aspect = (high - low)[1] / (high - low)[0]
    height = min(width * aspect, max(0.75 * width, 2.2))
    size = columns * max(width * 0.75, height / aspect) + 0.7, rows * (height + 0.4) + 0.9
    figure = Figure(size, layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False)
    for axes in panels.flat:
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
        axes.set_aspect("equal")
        axes.label_outer()
    return figure, panels


def _mark(axes: Axes, result: TaggedResult, size: float = 7) -> None:
    for marker, name, (x, y) in _places(result):
        scale = 1.8 if marker == "*" else 1
        axes.plot(x, y, marker, color=INK, markersize=scale * size, markeredgewidth=0, label=name)


def _legend(figure: Figure, panels: np.ndarray, columns: int) -> None:
    lines = {line.get_label(): line for axes in panels.flat for line in axes.lines}
    named = [line for label, line in lines.items() if not label.startswith("_")]
    figure.legend(handles=named, loc="outside lower center", ncols=columns, frameon=False)


def _shade(axes: Axes, people: np.ndarray, shade: str) -> None:
    """Shade the smallest areas that hold each of SHARES of the people, or draw one dot."""
    centre, spread = people.mean(axis=0), people.std(axis=0)
    if spread.min() < 1e-3 * np.ptp(axes.get_xlim()):
        axes.plot(*centre, "o", color=shade, markersize=9)
        return
    density = gaussian_kde(people.T, 1.3 * len(people) ** (-1 / 6))
    x, y = np.meshgrid(*np.linspace(centre - 4 * spread, centre + 4 * spread, 32).T)
    heights = density([x.ravel(), y.ravel()]).reshape(x.shape)
    for level in np.quantile(density(people[:500].T), 1 - np.array(SHARES)):
        axes.contourf(x, y, heights, [level, 2 * heights.max()], colors=shade, alpha=0.3)


def _stages(results: Sequence[TaggedResult]) -> Iterator[Stage]:
    plan = Backdrop(None, _bounds(results))
    for title, result in zip(report.titles(results), results, strict=True):
        steps = np.unique(np.linspace(0, len(result.times) - 1, FRAMES).round().astype(int))
        stage = Stage(plan, title, result.times[steps])
        for index, (name, group) in enumerate(read_groups(result).items()):
            stage.lines([group.mean_path], colour(index))
            stage.dots(group.paths[steps, :SHOWN_PEOPLE], colour(index), name=name)
        for _, name, place in _places(result):
            stage.dots([[place]], INK, 5 / plan.zoom)
            stage.label(place, name, "mark")
        yield stage


def _add_answers(page: Page, result: TaggedResult, title: str) -> None:
    def margin(group: Group, key: str) -> str:
        if not group.standard_error:
            return "computed without sampling"
        return f"standard error {number(float(np.atleast_1d(group.standard_error[key])[0].max()))}"

    tagged = read_groups(result)["tagged"]
    length = np.hypot(*np.diff(tagged.mean_path, axis=0).T).sum()
    start = "({:.2f}, {:.2f})".format(*tagged.mean_path[0]).replace("-", "−")
    answers = [
        ("Best start", start, margin(tagged, "mean_path")),
        ("Mean path", number(length, "m"), f"in {number(result.times[-1], 's')}"),
        *(
            (f"Cost to the {name}", number(group.cost), margin(group, "cost"))
            for name, group in read_groups(result).items()
        ),
    ]
    page.answers(answers, title)
