"""The picture and the report of a crowd in a steady state."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from fem_mfg.results.result import FieldResult
from fem_mfg.views import pictures, report, scene
from fem_mfg.views.stage import Backdrop, Stage
from fem_mfg.views.style import number


def plot(results: Sequence[FieldResult]) -> list[Path]:
    """Write the report and a picture, and return their paths. A result in time shows its end."""
    page = report.start(results, "The state that a crowd settles into")
    scale = scene.density_scale((one, name) for one in results for name in one.populations)
    stages = []
    for title, result in report.captioned(results):
        plan, when = Backdrop(result.mesh), "in the end" if len(result.times) > 1 else ""
        for name, figures in result.summary["populations"].items():
            caption = ", ".join(filter(None, [title, name * (len(result.populations) > 1), when]))
            page.answers(list(_answers(figures)), caption)
            density, velocity = (result.at(field, None, name) for field in ("density", "velocity"))
            stage = Stage(plan, caption)
            stage.field([density], scale)
            stage.names(scene.exits(result), entrances=scene.entrances(result, name))
            stage.arrows([(velocity, density)], 0.1 * density.max() or 1, None)
            stages.append(stage)
        report.add_error(page, result)
    report.add_warnings(page, results)
    page.heading("Where people are, and how they walk")
    page.stages(stages)
    picture = results[0].folder / "snapshots.png"
    return [report.finish(page, results), pictures.snapshots(results[0], picture, arrows=True)]


def _answers(figures: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    people = figures.get("people", figures.get("people_end"))
    yield "In the venue", number(people, "people"), ""
    yield "Peak density", number(figures["max_density"], "people/m²"), ""
    if flow := sum(figures.get("exit_flows", {}).values()):
        yield "Mean stay", number(people / flow, "s"), f"at {number(flow)} people a second"
    if "ergodic_constant" in figures:
        yield "Ergodic constant", number(figures["ergodic_constant"]), "one person's cost a second"
