"""Search for a minimum, then solve and store the best scenario with the path to it."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_mfg import parallel
from fem_mfg.api.load import load
from fem_mfg.api.read import as_scenario
from fem_mfg.api.run import solve
from fem_mfg.api.table import model_for
from fem_mfg.errors import InputError, explain_missing_firedrake, log, within
from fem_mfg.results.job import Job, perform
from fem_mfg.results.result import Result, mesh_path, varied_path
from fem_mfg.scenario.base import BaseScenario, plain, venue_files
from fem_mfg.scenario.fingerprints import function_digests
from fem_mfg.scenario.finite_differences import value_of
from fem_mfg.studies.gradient import Measure, why_no_game, why_no_gradient, without_controls
from fem_mfg.studies.groups import require_count
from fem_mfg.studies.optimise.searches import initial_points, search
from fem_mfg.studies.optimise.trials import Trials
from fem_mfg.studies.optimise.unknowns import Unknowns
from fem_mfg.text import write_csv
from fem_mfg.venue.formats.digest import digest
from fem_mfg.venue.given import at_nodes
from fem_mfg.venue.mesh import VenueMesh

if TYPE_CHECKING:
    from fem_mfg.api.unknown import SomeResult

LOCAL = "This optimum is local: a search from another start may find a better one."


def optimise(
    scenario: BaseScenario | Path | str,
    measure: Measure,
    vary: Mapping[str, tuple[float, float]],
    out: Path | str,
    *,
    resume: bool = False,
    max_solves: int = 100,
    ranks_per_point: int | None = None,
) -> "SomeResult":
    """Find a local minimum of a measure, and return the result of the scenario that has it.

    Args:
        scenario: A scenario of any model, or the file of one. The search starts at its values.
        measure: A dotted key of the summary; or, for a game, a function as for `gradient`.
        vary: Dotted keys that hold numbers or Functions, each with its (low, high).
        out: The folder for the result, whose `summary["optimum"]` has what was found.
        resume: Whether an interrupted search keeps the solves that it had finished.
        max_solves: The most solves that the search may take.
        ranks_per_point: How many ranks share each of the solves that can run side by side, which
            open a search without gradients; by default, the fewest that have the memory.
    """
    base, out = as_scenario(scenario), Path(out).expanduser()
    require_count(max_solves, "max_solves")
    if ranks_per_point is not None:
        require_count(ranks_per_point, "ranks_per_point")
    model = model_for(base)

    def work(job: Job) -> dict[str, Any]:
        unknowns = Unknowns(base, vary)
        adjoint = _has_gradient(unknowns, measure)
        checked = without_controls(measure, base, unknowns.fields)
        trials = Trials(unknowns, checked, adjoint, job, _fingerprint(base, measure, unknowns))
        if not adjoint and isinstance(measure, str):
            trials.solve_ahead(initial_points(unknowns.start)[:max_solves], ranks_per_point)
        elif ranks_per_point:
            log.warning("this search solves one point at a time, so all ranks share each")
        converged = search(trials, unknowns.start, adjoint, max_solves)
        best = unknowns.scenario(trials.best.x)
        guess = trials.latest if isinstance(trials.latest, Result) and model.takes_guess else None
        last = replace(job, checkpoint=job.checkpoint / "best", resume=False, guess=guess)
        summary = solve(best, last)
        optimum = _optimum(trials, unknowns, measure, adjoint, converged)
        if parallel.on_root(lambda: summary["solver"]["converged"]):
            parallel.on_root(lambda: _write(job.folder, best, unknowns, optimum["path"]))
        return {"scenario": best.to_dict()} | summary | {"optimum": optimum}

    with within(base.source), explain_missing_firedrake():
        perform(work, out, kind=model.kind, scenario=base.to_dict(), resume=resume)
    result = load(out)
    parallel.barrier()
    return result


def _has_gradient(unknowns: Unknowns, measure: Measure) -> bool:
    """Return whether the search can use the adjoint, and refuse one that needs it in vain."""
    start = unknowns.scenario(unknowns.start)
    if (fault := why_no_gradient(start, measure, list(unknowns.bounds))) is None:
        return True
    if unknowns.fields:
        message = f"{fault.message}. A search over a Function needs a gradient"
        raise InputError(message, fault.key)
    if callable(measure) and (reason := why_no_game(start)):
        raise InputError(f"must be a key of the summary here, for {reason}", "measure")
    log.info("Searching without gradients", extra={"keep": True})
    return False


def _fingerprint(scenario: BaseScenario, measure: Measure, unknowns: Unknowns) -> str:
    """Return a digest of all that a resumed search must share with the interrupted one."""
    drawings = parallel.on_root(lambda: [digest(file) for file in venue_files(scenario)])
    bounds = list(unknowns.bounds.items())
    search = [
        scenario.to_dict() | {"criteria": None},
        plain(measure),
        bounds,
        drawings,
        unknowns.layout,
    ]
    search += function_digests([[scenario, measure]])[0]
    return hashlib.sha256(json.dumps(search, sort_keys=True).encode()).hexdigest()


def _optimum(
    trials: Trials, unknowns: Unknowns, measure: Measure, adjoint: bool, converged: bool
) -> dict[str, Any]:
    """Return `summary["optimum"]`, and warn if the search stopped short or solves failed."""
    path = [
        {
            "measure": None if one.fault else one.value,
            "values": unknowns.numbers(one.x),
            "message": one.fault,
        }
        for one in trials.path
    ]
    if not converged:
        log.warning(
            f"the search stopped after {len(path)} solves, short of its tolerance, so this is only "
            "the best so far; allow more solves, or search again from here"
        )
    if failed := sum(bool(one.fault) for one in trials.path):
        log.warning(f"{failed} of the search's solves gave no result; path.csv says why")
    return {
        "measure": plain(measure),
        "method": "L-BFGS-B" if adjoint else "COBYQA",
        "converged": converged,
        "start": trials.path[0].value,
        "least": trials.best.value,
        "values": unknowns.numbers(trials.best.x),
        "fields": unknowns.fields,
        "bounds": unknowns.bounds,
        "path": path,
        "note": LOCAL,
    }


def _write(
    folder: Path, best: BaseScenario, unknowns: Unknowns, path: list[dict[str, Any]]
) -> None:
    rows = (
        [number, *trial["values"].values(), trial["measure"], trial["message"]]
        for number, trial in enumerate(path, start=1)
    )
    write_csv(folder / "path.csv", ["solve", *path[0]["values"], "measure", "message"], rows)
    for number, key in enumerate(unknowns.fields):
        values = at_nodes(value_of(best, key), VenueMesh.load(mesh_path(folder)))
        np.save(varied_path(folder, number), values)
