"""The mean-field game of crowds in time, after Butano et al. and Lachapelle.

`equations.py` has its terms, and `solve.py` the sequence of a run.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from fem_mfg.models.crowd import CrowdModel
from fem_mfg.models.protocol import Summary
from fem_mfg.scenario.crowd import Scenario

if TYPE_CHECKING:
    from fem_mfg.results.job import Job
    from fem_mfg.venue.mesh import VenueMesh


class GameModel(CrowdModel):
    def solve(self, scenario: Scenario, job: Job) -> Summary:
        from fem_mfg.models.game.solve import solve

        return solve(scenario, job)

    def check(self, scenario: Scenario, mesh: VenueMesh) -> Summary:
        from fem_mfg.models.crowd import choices, input_warnings
        from fem_mfg.venue import limits

        steps = choices.steps(scenario, choices.horizon(scenario, mesh))
        size = len(mesh.points), steps, len(scenario.populations)
        limits.require_memory(*size)
        input_warnings.warn_of_input(scenario, mesh)
        return {"memory": {"bytes": limits.memory_needed(*size), "steps": steps}}
