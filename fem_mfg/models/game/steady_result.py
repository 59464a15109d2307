"""The result of a steady state: one frame, with its head counts and flows."""

from pathlib import Path
from typing import Any

import numpy as np

from fem_mfg.errors import log
from fem_mfg.models.game.methods.choice import Solution
from fem_mfg.models.game.solver import GameSolver
from fem_mfg.models.game.steady import SteadySweeps
from fem_mfg.results.fields import FieldWriter, region_areas
from fem_mfg.results.frames import Frame
from fem_mfg.solvers.spacetime import DENSITY, VALUE
from fem_mfg.venue.mesh import VenueMesh


def write_steady(folder: Path, solver: GameSolver, solution: Solution) -> dict[str, Any]:
    """Write the fields into a folder, and return their summary."""
    sweeps, (unknowns,), domain = solution.sweeps, solution.state, solver.domain
    assert isinstance(sweeps, SteadySweeps)
    levels, free = sweeps.levels(unknowns)[..., VALUE], sweeps.parts.free
    # The ergodic game knows its value only up to a constant, so that gets a mean of 0.
    values, constants = unknowns[..., VALUE] - levels, levels / sweeps.setting.grid.horizon
    evaluated, columns = sweeps.evaluate(0, unknowns), {}
    for p, (player, fields) in enumerate(zip(solver.forms.game.players, evaluated, strict=True)):
        density = unknowns[:, p, DENSITY]
        leaving = domain.owned_areas * fields.leaving * density
        ergodic = np.where(free[:, p, VALUE], constants[:, p], np.nan)
        nodal = np.column_stack([density, values[:, p], fields.velocity, ergodic])
        columns[player.name] = domain.gather(nodal), player.openings.outflows(leaving)
        if domain.anywhere(solver.forms.initial[~free[:, p, DENSITY], p]):
            log.warning(
                f"those of {player.name!r} who are there at the start leave, and have no part in "
                "the steady state; only the inflow has"
            )

    def write(venue: VenueMesh) -> dict[str, Any]:
        writer = FieldWriter(folder, venue, solver.scenario, None)
        writer.write({n: Frame(c[:, 0], c[:, 1], c[:, 2:4]) for n, (c, _) in columns.items()})
        summary = writer.finish()
        for name, figures in summary["populations"].items():
            figures |= _figures(venue, *columns[name])
        summary["total"]["people"] = sum(one["people"] for one in summary["populations"].values())
        return summary

    return domain.venue.ask(write)


def _figures(venue: VenueMesh, nodal: np.ndarray, flows: dict[str, float]) -> dict[str, Any]:
    density, *_, constants = nodal.T
    people = venue.node_areas * density
    within = zip(venue.regions, (region_areas(venue) @ density).tolist(), strict=True)
    figures = {
        "people": float(people.sum()),
        "regions": {name: {"people": count} for name, count in within},
        "exit_flows": flows,
    }
    ergodic = np.isfinite(constants)
    if people[ergodic].sum() > 1e-6 * people.sum():
        mean = np.average(constants[ergodic], weights=people[ergodic])
        figures["ergodic_constant"] = float(mean)
    return figures
