"""Solve collision avoidance. All ranks find the distances to exits, and rank 0 moves the agents."""

import math
from typing import Any

import numpy as np

from fem_mfg.errors import InputError, log
from fem_mfg.models.avoidance.floor import Floor
from fem_mfg.models.avoidance.keys import AvoidanceScenario
from fem_mfg.models.avoidance.result import Paths, write_paths
from fem_mfg.models.avoidance.simulation import Simulation, count_steps
from fem_mfg.models.avoidance.space import as_points
from fem_mfg.parallel import on_root
from fem_mfg.results.job import Job
from fem_mfg.venue import VenueMesh, mesh_venue

# The default seconds between stored frames.
FRAME = 0.1
# Each position that is kept costs about 200 bytes while the result is written.
MAX_POSITIONS = 20_000_000


def solve(scenario: AvoidanceScenario, job: Job) -> dict[str, Any]:
    """Simulate a scenario, write its paths, and return its summary."""
    every = _steps_in_a_frame(scenario)
    mesh = on_root(lambda: mesh_venue(scenario)) if scenario.venue else None
    distances = _exit_distances(scenario, mesh) if mesh else {}

    def move_and_write() -> dict[str, Any]:
        simulation = Simulation(scenario, mesh, distances)
        paths = record(simulation, every)
        exits = {name: agents.exits for name, agents in scenario.populations.items()}
        summary = _findings(simulation) | write_paths(job.folder, paths, mesh, exits)
        if mesh:
            summary["mesh"] = {"nodes": len(mesh.points), "cells": len(mesh.cells)}
        return summary

    return on_root(move_and_write)


def record(simulation: Simulation, every: int) -> Paths:
    """Run to the horizon, and return the paths at each `every`-th step."""
    frames, agents = simulation.steps // every + 1, len(simulation.group)
    times = np.linspace(0, simulation.scenario.time.horizon or 0, frames)
    positions, velocities = np.full((2, frames, agents, 2), np.nan)
    for frame, time in enumerate(times):
        while simulation.step < frame * every:
            simulation.advance()
        here = simulation.present if frame else np.arange(agents)
        positions[frame, here] = as_points(simulation.position[here])
        velocities[frame, here] = as_points(simulation.velocity[here])
        if frame and frame % math.ceil(frames / 10) == 0:
            collisions = simulation.encounters.collisions
            log.info("t = %.3g s: %d agents, %d collisions so far", time, len(here), collisions)
    exits = np.array([*simulation.exits, ""])[simulation.exit_taken]
    return Paths(times, positions, velocities, simulation.group, simulation.exit_time, exits)


def _steps_in_a_frame(scenario: AvoidanceScenario) -> int:
    steps = count_steps(scenario)
    most = int(np.clip(FRAME * steps / (scenario.time.horizon or 1) + 0.05, 1, steps))
    every = scenario.output.every or next(n for n in range(most, 0, -1) if steps % n == 0)
    agents = sum(one.count or len(one.positions or ()) for one in scenario.populations.values())
    if agents * (steps // every) > MAX_POSITIONS:
        raise InputError(
            f"{agents:,} agents in {steps // every:,} frames are over the limit of "
            f"{MAX_POSITIONS:,} positions; raise it above {every}, or shorten time.horizon",
            "output.every",
        )
    return every


def _exit_distances(scenario: AvoidanceScenario, mesh: VenueMesh) -> dict[str, np.ndarray]:
    floor, populations = Floor(mesh), scenario.populations.items()
    at_exits = {name: floor.at_exits(agents.exits) for name, agents in populations if agents.exits}
    if not at_exits:
        return {}
    from fem_mfg.solvers.eikonal import distances_to_exits

    return distances_to_exits(mesh, at_exits, scenario.solver.max_iterations)


def _findings(simulation: Simulation) -> dict[str, Any]:
    scenario, encounters = simulation.scenario, simulation.encounters
    if scenario.avoidance.weight and simulation.time_step * scenario.avoidance.discount > 0.2:
        log.warning(
            f"Steps of {simulation.time_step:.3g} s are long for agents who look "
            f"{1 / scenario.avoidance.discount:.3g} s ahead, so they react late. Raise time.steps."
        )
    solver: dict[str, Any] = {"converged": True}
    if tables := simulation.evasion.tables.values():
        solver["iterations"] = max(table.iterations for table in tables)
        solver["residual"] = max(table.residual for table in tables)
    findings = {
        "solver": solver,
        "closest_approach": encounters.closest if math.isfinite(encounters.closest) else None,
        "collisions": encounters.collisions,
        "time": {"horizon": scenario.time.horizon, "steps": simulation.steps},
    }
    if scenario.intruder:
        findings["pushed_by_intruder"] = int(simulation.pushed.sum())
    return findings
