"""What the game and the evacuation share: their result, their report and their first scenario."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from fem_mfg.models.protocol import Model, Summary
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.venue import Venue

if TYPE_CHECKING:
    from fem_mfg.results.result import FieldResult


class CrowdModel(Model[Scenario, "FieldResult"]):
    """A model of a density on a mesh. A subclass implements `claims` and `solve`."""

    kind = "crowd"
    keys = Scenario
    needs_firedrake = takes_guess = True

    def open(self, folder: Path, summary: Summary) -> FieldResult:
        from fem_mfg.results.result import FieldResult

        return FieldResult(folder, summary)

    def plot(self, result: FieldResult, *others: FieldResult) -> list[Path]:
        from fem_mfg.views.crowd import plot

        return plot(result, *others)

    def draft(self, venue: Venue, path: str) -> str:
        from fem_mfg.models.crowd.draft import draft

        return draft(venue, path)
