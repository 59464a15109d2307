"""Check an evacuation and estimate its memory, without solving it or loading Firedrake."""

from typing import Any

from fem_mfg.errors import TooLarge
from fem_mfg.models.crowd import choices
from fem_mfg.models.crowd.input_warnings import warn_of_input
from fem_mfg.models.evacuation.discretisation.classes import Classes, with_doors
from fem_mfg.models.evacuation.discretisation.openings import CutMesh
from fem_mfg.models.evacuation.discretisation.timeline import Timeline
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.venue import VenueMesh, limits

#: Measured bytes of memory: for the libraries, for each node, for each node and class, and for each
#: node, class and macro step.
_LIBRARIES, _NODE, _CLASS, _STEP = 370_000_000, 5000, 600, 13


def check(scenario: Scenario, mesh: VenueMesh) -> dict[str, Any]:
    """Return the estimated memory and the closed slits, and warn of unlikely input."""
    openings = CutMesh(with_doors(scenario, mesh.lines), mesh)
    warn_of_input(scenario, mesh)
    steps, needed = require_memory(scenario, mesh, Timeline(scenario))
    return {"memory": {"bytes": needed, "steps": steps}, "narrow_gaps": openings.narrow_gaps}


def require_memory(
    scenario: Scenario, mesh: VenueMesh, timeline: Timeline, machines: int = 1
) -> tuple[int, int]:
    """Return the estimated macro steps and bytes of a solve.

    Raises TooLarge if so many `machines` like this one do not have that much memory free.
    """
    seconds = timeline.horizon or choices.horizon(scenario, mesh)
    steps = int(timeline.time_nodes.searchsorted(seconds))
    needed = _LIBRARIES + len(mesh.points) * (
        _NODE + len(Classes(scenario)) * (_CLASS + _STEP * steps)
    )
    if needed > (available := machines * limits.memory_available()):
        raise TooLarge(
            f"{len(mesh.points):,} nodes over {seconds:g} s need about "
            f"{limits.in_bytes(needed)} of "
            f"memory, and {limits.in_bytes(available)} is free; raise venue.size"
        )
    return steps, needed
