"""Evacuation as a mean-field game of least time.

It has four parts: `law.py` states the terms, `discretisation/` puts them on a mesh, `iteration/`
finds the equilibrium, and `measures/` reports on it. `solve.py` is the sequence of a run.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from fem_mfg.models.crowd import CrowdModel
from fem_mfg.models.protocol import Summary
from fem_mfg.scenario.crowd import Scenario

if TYPE_CHECKING:
    from fem_mfg.results.job import Job
    from fem_mfg.venue.mesh import VenueMesh


class EvacuationModel(CrowdModel):
    """The model of every scenario in which a population has a `capacity`."""

    takes_guess = False

    def claims(self, scenario: Scenario) -> bool:
        return scenario.least_time

    def solve(self, scenario: Scenario, job: Job) -> Summary:
        from fem_mfg.models.evacuation.solve import solve

        return solve(scenario, job)

    def check(self, scenario: Scenario, mesh: VenueMesh) -> Summary:
        from fem_mfg.models.evacuation.check import check

        return check(scenario, mesh)
