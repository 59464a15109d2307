"""Solve a scenario of tagged pedestrians, on one rank."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from fem_mfg import parallel
from fem_mfg.errors import log
from fem_mfg.models.tagged.convexity import require_minimum
from fem_mfg.models.tagged.costs import desired_velocity
from fem_mfg.models.tagged.keys import WEIGHTS, TaggedScenario
from fem_mfg.models.tagged.matching import Matching
from fem_mfg.models.tagged.monte_carlo import MonteCarlo
from fem_mfg.models.tagged.result import write_groups
from fem_mfg.models.tagged.statistics import KEPT_PATHS
from fem_mfg.results.job import Job


def solve(scenario: TaggedScenario, job: Job) -> dict[str, Any]:
    """Solve a scenario, write its paths, and return its summary."""
    return parallel.on_root(lambda: _solve(scenario, job.folder))


def _solve(scenario: TaggedScenario, folder: Path) -> dict[str, Any]:
    require_minimum(scenario)
    _warn(scenario)
    paths, seed = scenario.solver.paths, scenario.solver.seed
    solver: dict[str, Any] = {"converged": True, "method": scenario.method}
    findings = {"solver": solver, "time": {"horizon": scenario.horizon, "steps": scenario.steps}}
    times = np.linspace(0, scenario.horizon, scenario.steps + 1)
    desired = desired_velocity(scenario.tagged, times)
    if scenario.method == "matching":
        groups = Matching(scenario).groups(min(paths, KEPT_PATHS), seed)
    else:
        fitted = MonteCarlo(scenario)
        solver |= {"iterations": fitted.iterations, "residual": fitted.residual}
        if fitted.advice:
            solver |= {"converged": False, "advice": fitted.advice}
            return findings
        groups = fitted.groups(paths, seed)
    return findings | {"populations": write_groups(folder, groups, desired)}


def _warn(scenario: TaggedScenario) -> None:
    for name in scenario.groups:
        given = getattr(scenario, name).model_fields_set
        for key, weight in WEIGHTS[name].items():
            if key in given and weight not in given:
                log.warning(f"{name}.{key} has no effect without {weight}")
    needed = math.ceil(max(10, 2 * scenario.reactions))
    if scenario.method == "monte-carlo" and scenario.steps < needed:
        otherwise = ', or solver.method = "matching"' if scenario.quadratic else ""
        log.warning(
            "time.steps is too small for these weights, and the standard errors leave that error "
            f"out; use {needed} or more{otherwise}"
        )
