"""What can be said of an evacuation before it is solved, with no need of Firedrake."""

from typing import Any

from fem_mfg.errors import TooLarge
from fem_mfg.models.crowd import choices
from fem_mfg.models.crowd.input_warnings import warn_of_input
from fem_mfg.models.evacuation.discretisation.classes import Classes, with_doors
from fem_mfg.models.evacuation.discretisation.openings import CutMesh
from fem_mfg.models.evacuation.discretisation.timeline import Timeline
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.venue import VenueMesh, limits

#: Bytes, as measured: for the libraries; for each node; for each node and class; and for the
#: mean crowd, the latest one, the plans and some of the values in each macro step.
_LIBRARIES, _NODE, _CROWD, _STEP = 370_000_000, 5000, 600, 13


def check(scenario: Scenario, mesh: VenueMesh) -> dict[str, Any]:
    openings = CutMesh(with_doors(scenario, mesh.lines), mesh)
    warn_of_input(scenario, mesh)
    steps, needed = require_memory(scenario, mesh, Timeline(scenario))
    return {"memory": {"bytes": needed, "steps": steps}, "narrow_gaps": openings.narrow_gaps}


def require_memory(
    scenario: Scenario, mesh: VenueMesh, timeline: Timeline, machines: int = 1
) -> tuple[int, int]:
    """Return about how many steps and bytes a solve takes; refused if those are not free."""
    seconds = timeline.horizon or choices.horizon(scenario, mesh)
    steps = int(timeline.time_nodes.searchsorted(seconds))
    needed = _LIBRARIES + len(mesh.points) * (
        _NODE + len(Classes(scenario)) * (_CROWD + _STEP * steps)
    )
    if needed > (available := machines * limits.memory_available()):
        raise TooLarge(
            f"{len(mesh.points):,} nodes over {seconds:g} s need about "
            f"{limits.in_bytes(needed)} of "
            f"memory, and {limits.in_bytes(available)} is free; raise venue.size"
        )
    return steps, needed
