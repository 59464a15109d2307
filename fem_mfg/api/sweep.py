"""The entry in the table of models that opens and draws the folder of a sweep."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from fem_mfg.models.protocol import Model, Summary
from fem_mfg.scenario.base import BaseScenario

if TYPE_CHECKING:
    from fem_mfg.results.sweep import SweepResult


class SweepModel(Model[BaseScenario, "SweepResult"]):
    kind = "sweep"

    def open(self, folder: Path, summary: Summary) -> SweepResult:
        from fem_mfg.results.sweep import SweepResult

        return SweepResult(folder, summary)

    def plot(self, result: SweepResult, *others: SweepResult) -> list[Path]:
        from fem_mfg.views.sweep.report import plot

        return plot(result, *others)
