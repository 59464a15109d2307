"""Fruin's levels of service: in each region over time, and as shares of people's time."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fem_mfg.results.crowding import FRUIN, LEVELS, durations
from fem_mfg.results.result import CrowdResult, FieldResult
from fem_mfg.views import report, scene
from fem_mfg.views.page import LONG, Page
from fem_mfg.views.style import DENSITY, batches, plain, shortened

#: Levels A to F darken as the maps of density do.
LEVEL_COLOURS = ["#eef1f4", *DENSITY([0.1, 0.28, 0.48, 0.72, 1.0])]
#: So many regions have a strip, of which all but the first `LONG` are folded away.
MOST_STRIPS = 60


def region_levels(result: FieldResult) -> dict[str, np.ndarray]:
    """Return each visited region's level on the walkway scale at each time, from 0 for A."""
    mesh, repeated = result.mesh, scene.repeated_regions(result)
    return {
        name: np.searchsorted(FRUIN["walkway"], people / mesh.cell_areas[mesh.regions[name]].sum())
        for name, people in result.counts().regions.items()
        if people.max() > 1e-3 and name not in repeated
    }


def add_strips(page: Page, results: Sequence[FieldResult]) -> None:
    """Add a strip for each region and result. Of many regions, the most crowded come first."""
    levels = {title: (one.times, region_levels(one)) for title, one in report.captioned(results)}
    worst: dict[str, tuple[int, float]] = {}
    for times, regions in levels.values():
        for name, series in regions.items():
            own = int(series.max()), float(series @ durations(times))
            worst[name] = max(worst.get(name, own), own)
    if not worst:
        return
    page.text(
        "Each strip is Fruin's level of service for a walkway, from the head count of a region "
        "over its whole area. A queue in one corner is denser than that, as the maps show."
    )
    names = sorted(worst, key=worst.__getitem__, reverse=True)[:MOST_STRIPS]
    until = max(map(scene.last_moment, results))
    caption = "Level of service by area and time"
    first, *rest = batches(names, LONG)
    page.charts([(caption, _strips(levels, first, until))])
    behind = f"{len(names) - LONG} less crowded regions"
    behind += f", of {len(worst) - LONG}; all are in counts.csv" * (len(worst) > len(names))
    page.charts([(caption, _strips(levels, some, until)) for some in rest], behind=behind)


def _strips(
    levels: Mapping[str, tuple[np.ndarray, Mapping[str, np.ndarray]]],
    names: Sequence[str],
    until: float,
) -> Figure:
    figure = Figure((10.4, 1.05 + 0.2 * len(names) * (len(levels) + 0.3)), layout="constrained")
    axes, ticks = figure.subplots(), {}
    for place, name in enumerate(names):
        for row, (title, (times, regions)) in enumerate(levels.items()):
            top = place * (len(levels) + 0.3) + row
            ticks[top + 0.45] = plain(
                shortened(name, 30) + f", {shortened(title, 24)}" * bool(title)
            )
            if name in regions:
                edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
                starts = np.flatnonzero(np.diff(regions[name], prepend=-1))
                spans = np.column_stack([edges[starts], np.diff([*edges[starts], edges[-1]])])
                colours = ListedColormap(LEVEL_COLOURS)(regions[name][starts])
                axes.broken_barh(spans.tolist(), (top, 0.9), facecolors=colours, antialiased=False)
    axes.set_yticks(list(ticks), list(ticks.values()), fontsize="small")
    axes.set(xlabel="Time (s)", xlim=(0, until), ylim=(max(ticks) + 0.6, -0.1))
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right", "left"]].set_visible(False)
    keys = zip(LEVEL_COLOURS, LEVELS, _ranges("walkway"), strict=True)
    handles = [Patch(color=hue, label=f"{level}: {span}") for hue, level, span in keys]
    handles[-1].set_label(f"{handles[-1].get_label()} people/m²")
    figure.legend(
        handles=handles, loc="outside upper right", ncols=6, frameon=False, fontsize="small"
    )
    return figure


def _ranges(facility: str) -> Iterator[str]:
    yield from (f"up to {limit:.2f}" for limit in FRUIN[facility])
    yield f"over {FRUIN[facility][-1]:.2f}"


def add_shares(page: Page, results: Sequence[CrowdResult]) -> None:
    """Add the table of the share of people's time at each level of service."""
    page.text(
        "Share of people's time at each of Fruin's levels of service, from A (free movement) to F "
        "(jammed). People who stand and wait accept more, so queues have a scale of their own."
    )
    header = ["Level"]
    columns: list[list[str]] = [list(LEVELS)]
    for facility in ("walkway", "queue"):
        header.append(f"As a {facility} (people/m²)")
        columns.append(list(_ranges(facility)))
        for title, result in report.captioned(results):
            spent = list(result.summary["total"]["level_of_service"][facility].values())
            header.append(title or "Share of time")
            columns.append([f"{seconds / (sum(spent) or 1):z.0%}" for seconds in spent])
    page.table(header, zip(*columns, strict=True))
