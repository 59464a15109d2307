"""Charts of head counts over time, for one result or for several."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem_mfg.results.counts import Counts, add_counts, mean_flows
from fem_mfg.results.result import CrowdResult
from fem_mfg.views import report, scene
from fem_mfg.views.page import Page
from fem_mfg.views.style import COLOURS, DASHES, batches, chart, colour, legend, plain, shortened

EVERYBODY = "everybody"
MOST_CURVES = len(COLOURS)
_LEFT = "People who have left", "People"
_INSIDE = "People in the venue", "People"
_BY_EXIT = "People who have left, by exit", "People"
_FLOWS = "Flow out of each exit", "People a second"
_REGIONS = "People in each region", "People"
_LINES = "Net count across each line, by its arrow or outward", "People"
_ORDER = _LEFT, _INSIDE, _BY_EXIT, _FLOWS, _REGIONS, _LINES
#: Times and values, by the name of a curve and then by that of its design.
_Curves = dict[str, dict[str, tuple[np.ndarray, np.ndarray]]]


def add_crowd_charts(page: Page, results: Sequence[CrowdResult]) -> None:
    """Add the charts of the results' head counts and flows."""
    counts = {
        title: {name: _distinct_counts(result, name) for name in result.populations}
        for title, result in report.captioned(results)
    }
    add_count_charts(page, counts, max(map(scene.last_moment, results)))


def _distinct_counts(result: CrowdResult, population: str) -> Counts:
    """Return a population's counts with each train's doors as one exit, and nothing twice."""
    counts, trains = result.counts(population), scene.train_doors(result)
    exited: dict[str, np.ndarray] = {}
    for name, count in counts.exited.items():
        exited[trains.get(name, name)] = exited.get(trains.get(name, name), 0) + count
    # People may also enter by an exit, so the net count across its line is no flow out of it.
    told, repeated = {*trains, *exited, *scene.stair_ends(result)}, scene.repeated_regions(result)
    return replace(
        counts,
        exited=exited,
        regions={name: count for name, count in counts.regions.items() if name not in repeated},
        lines={name: count for name, count in counts.lines.items() if name not in told},
    )


def add_count_charts(
    page: Page, designs: Mapping[str, Mapping[str, Counts]], until: float | None = None
) -> None:
    """Add curves of the counts of each design's populations.

    Every exit has a curve for everybody, if need be in further charts that are folded away. Other
    places have one for each population, unless that makes too many.
    """
    together: dict[tuple[str, str], _Curves] = {}
    apart: dict[tuple[str, str], _Curves] = {}
    for design, populations in designs.items():
        several = len(populations) > 1
        whole = EVERYBODY if several else next(iter(populations))
        for key, name, series in _series(add_counts(populations.values())):
            together.setdefault(key, {}).setdefault(name or whole, {})[design] = series
            if not (name and several):
                apart.setdefault(key, {}).setdefault(name or whole, {})[design] = series
        for population, counts in populations.items() if several else ():
            for key, name, series in _series(counts):
                label = f"{name}, {population}" if name else population
                apart.setdefault(key, {}).setdefault(label, {})[design] = series
    shown, folded = [], []
    for key in sorted(apart, key=_ORDER.index):
        (caption, unit), curves = key, apart[key]
        if key in (_BY_EXIT, _FLOWS) or (key in (_REGIONS, _LINES) and len(curves) > MOST_CURVES):
            curves = together.get(key, curves)
        if key not in (_BY_EXIT, _FLOWS) and len(curves) > MOST_CURVES:
            caption += f" (the {MOST_CURVES} largest of {len(curves)}; all are in counts.csv)"
            curves = {name: curves[name] for name in _by_size(curves)[:MOST_CURVES]}
        first, *rest = curve_charts(caption, unit, curves, list(designs), until)
        shown.append(first)
        folded += rest
    page.charts(shown)
    page.charts(folded, behind="The curves of the other exits")


def _series(counts: Counts) -> Iterator[tuple[tuple[str, str], str, tuple[np.ndarray, np.ndarray]]]:
    """Yield the chart, the place if there is one, and the times and values of each curve."""
    least = min(1e-3 * counts.people.max(), 0.05)
    if counts.left.max() > least:
        yield _LEFT, "", (counts.times, counts.left)
    if np.ptp(counts.people) > least:
        yield _INSIDE, "", (counts.times, counts.people)
    for name, count in counts.exited.items():
        yield _BY_EXIT, name, (counts.times, count)
        yield _FLOWS, name, mean_flows(counts, name)
    crossed = {name: count for name, count in counts.lines.items() if name not in counts.exited}
    for key, places in ((_REGIONS, counts.regions), (_LINES, crossed)):
        for name, count in places.items():
            if np.abs(count).max() > least:
                yield key, name, (counts.times, count)


def _by_size(curves: _Curves) -> list[str]:
    sizes = {
        name: max(np.abs(one[1]).max() for one in own.values()) for name, own in curves.items()
    }
    return sorted(sizes, key=lambda name: -sizes[name])


def curve_charts(
    caption: str,
    ylabel: str,
    curves: _Curves,
    designs: Sequence[str],
    until: float | None,
    **style: Any,
) -> list[tuple[str, Figure]]:
    """Return charts for `Page.charts` that hold all the curves, the largest in the first.

    Colour tells the names apart, and the kind of dash the designs. With one name, both do that.
    """
    charts, groups = [], batches(_by_size(curves), MOST_CURVES)
    for page, group in enumerate(groups, 1):
        figure, axes = chart("Time (s)", ylabel)
        both = len(curves) > 1 and len(designs) > 1
        for index, name in enumerate(name for name in curves if name in group):
            for design, (times, values) in curves[name].items():
                place = designs.index(design)
                label = "" if both else plain(shortened(design or name, 36))
                hue, dash = colour(index if len(curves) > 1 else place), DASHES[place % len(DASHES)]
                axes.plot(times, values, ls=dash, color=hue, label=label, **style)
            if both:
                axes.plot([], [], color=colour(index), label=plain(shortened(name, 36)))
        for place, design in enumerate(designs if both else ()):
            dash = DASHES[place % len(DASHES)]
            axes.plot([], [], ls=dash, color="grey", label=plain(shortened(design, 36)))
        axes.set_xlim(0, until)
        if axes.dataLim.ymin > -1e-3 * axes.dataLim.ymax:
            axes.set_ylim(0, 1.05 * axes.dataLim.ymax)
        legend(figure)
        whose = f": {shortened(group[0], 36)}" * (len(curves) == 1 and len(designs) > 1)
        charts.append((caption + whose + f" ({page} of {len(groups)})" * (len(groups) > 1), figure))
    return charts
