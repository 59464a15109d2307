"""A page and a table that set measured trajectories beside a result."""

from typing import Any

import numpy as np
from matplotlib import colormaps

from fem_mfg.results.comparison import BLUR, Comparison, compare_with_recording
from fem_mfg.results.moves import protect_user_file, record
from fem_mfg.results.result import FieldResult
from fem_mfg.results.trajectories import Trajectories
from fem_mfg.text import write_csv
from fem_mfg.views import report
from fem_mfg.views.curves import EVERYBODY, add_count_charts
from fem_mfg.views.page import Page
from fem_mfg.views.stage import Backdrop, Stage
from fem_mfg.views.style import DENSITY_LABEL, Scale, number

PAGE, TABLE = "comparison.html", "comparison.csv"


def compare(result: FieldResult, measured: Trajectories, start: float | None) -> dict[str, Any]:
    """Write the page and the table into the result's folder, and return the chief figures."""
    comparison = compare_with_recording(result, measured, start)
    columns = {"time": comparison.computed.times}
    for source, counts in (("computed", comparison.computed), ("measured", comparison.measured)):
        columns[f"{source}.people"] = counts.people
        columns |= {f"{source}.people.{name}": count for name, count in counts.regions.items()}
        columns |= {f"{source}.count.{name}": count for name, count in counts.lines.items()}
    protect_user_file(result.folder / TABLE)
    write_csv(result.folder / TABLE, list(columns), np.transpose(list(columns.values())).tolist())
    record(result.folder, [result.folder / TABLE])
    _page(result, comparison, measured.people).write(result.folder / PAGE)
    return comparison.summary()


def _page(result: FieldResult, comparison: Comparison, people: int) -> Page:
    summary = comparison.summary()
    span = number(summary["seconds"], "s")
    page = report.start([result], f"Beside {people:,} measured people, over the first {span}")
    rows = [
        [f"{label} {name}", *(f"{value:z.1f}".replace("-", "−") for value in figures.values())]
        for kind, label in (("lines", "Net count across"), ("regions", "People in"))
        for name, figures in summary[kind].items()
    ]
    page.table(["", f"Computed at {span}", "Measured", "Largest gap at any time"], rows)
    if not summary["lines"]:
        page.warning(
            "No measured person crosses a line of this venue. To compare flows, add one to "
            "venue.lines where they were filmed, and run the scenario again."
        )
    page.heading("Counts")
    sources = {"computed": comparison.computed, "measured": comparison.measured}
    add_count_charts(page, {name: {EVERYBODY: one} for name, one in sources.items()})

    page.heading("Mean density")
    page.text(
        f"Averaged over {span} and blurred by {BLUR:g} m. The absolute difference, summed over the "
        f"floor, is {summary['density_difference']:.0%} of the measured crowd."
    )
    computed, measured = comparison.computed_density, comparison.measured_density
    scale = Scale.up_to(DENSITY_LABEL, max(computed.max(), measured.max()))
    limit = Scale.up_to("", np.abs(computed - measured).max()).high
    maps = {
        "Computed": (computed, scale),
        "Measured": (measured, scale),
        "Computed − measured": (
            computed - measured,
            Scale("Difference (people/m²)", limit, -limit, colormaps["RdBu_r"]),
        ),
    }
    plan, stages = Backdrop(result.mesh), []
    for title, (values, colours) in maps.items():
        stages.append(Stage(plan, title))
        stages[-1].field([values], colours)
        stages[-1].names()
    page.stages(stages)
    return page
