"""Views of a building's result for drawing: one floor at a time, or all of them from the side."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fem_mfg.results.result import FieldResult, ResultView
from fem_mfg.venue.building import BuildingMesh, sheet_of
from fem_mfg.views import scene

#: How far a metre of y leads to the right and upward, in the view from the side.
_SLANT = 0.45, 0.5


def floor_of(whole: FieldResult, floor: str) -> ResultView:
    """Return a view of one floor or stair of a result. Its `summary` is that of the whole."""
    sheet_of(whole.mesh, floor)  # refuses a floor that is not there
    assert isinstance(whole.mesh, BuildingMesh)
    wanted = {*scene.exits(whole), *scene.doors(whole, 0), *scene.entrances(whole)}
    part = ResultView(whole, whole.mesh.sheet(floor, wanted).mesh, floor)
    part.landings = whole.mesh.landings(floor)
    return part


def by_floor(results: Sequence[FieldResult]) -> dict[str, dict[int, FieldResult]]:
    """Return each result's view by floor, from the top down, and then by the result's index.

    The result of a flat venue is listed under every floor.
    """
    heights: dict[str, float] = {}
    for result in results:
        heights |= getattr(result.mesh, "floors", {})
    return {
        floor: {
            k: floor_of(one, floor) if isinstance(one.mesh, BuildingMesh) else one
            for k, one in enumerate(results)
            if floor in getattr(one.mesh, "floors", [floor])
        }
        for floor in sorted(heights, key=lambda name: -heights[name]) or [""]
    }


def from_the_side(result: FieldResult) -> FieldResult:
    """Return an oblique view of a building, with its floors drawn apart so that none is hidden.

    The mesh's points become places on the page, and its heights tell what is in front.
    """
    mesh = result.mesh
    if not isinstance(mesh, BuildingMesh):
        return result
    x, y = (mesh.points - mesh.bounds[0]).T
    levels = np.unique(list(mesh.floors.values()))
    lift = np.interp(mesh.heights, levels, np.arange(len(levels))) * 1.25 * _SLANT[1] * y.max()
    points = np.column_stack([x + _SLANT[0] * y, _SLANT[1] * y + lift])
    return ResultView(result, replace(mesh, points=points))
