"""Solve for a responder who moves through a solved crowd."""

from functools import partial
from pathlib import Path
from typing import Any

from fem_mfg.api.load import as_result, load
from fem_mfg.errors import explain_missing_firedrake
from fem_mfg.models.responder.keys import Responder
from fem_mfg.models.responder.result import ResponderResult
from fem_mfg.models.responder.solve import solve, suitable
from fem_mfg.results.job import perform
from fem_mfg.results.result import Result


def respond(result: Result | Path | str, out: Path | str, **keys: Any) -> ResponderResult:
    """Return the cost of reaching incidents on time through a crowd, and the best post.

    Args:
        result: A crowd that was solved in time, or its folder.
        out: The folder for the map and the routes.
        incidents: The points, in metres, where help may be needed.
        deadline: The seconds from the alarm until the responder must be there.
        radius: How near is near enough, in metres (1).
        alarm: When the responder sets out, in seconds on the crowd's clock (0).
        posts: The regions and points where they may wait (anywhere).
        criterion: Whether the "average" cost, by the incidents' `weights`, or the "worst" is least.
        effort: They pay effort·speed²/2 a second on an empty floor (1).
        congestion: A density m multiplies that by 1 + congestion·m² (1).
        noise: Their σ, in m/√s (0.1).
        refine: How many times the edges of the crowd's mesh are halved (0).
    """
    responder, out = Responder(**keys), Path(out).expanduser()
    solved = suitable(as_result(result), responder, out)
    scenario = {"crowd": solved.folder.name, **responder.to_dict()}
    with explain_missing_firedrake():
        perform(partial(solve, solved, responder), out, kind="responder", scenario=scenario)
    return load(out)
