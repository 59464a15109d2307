"""A game's estimated error in words, for the terminal, the report and a sweep's table."""

from collections.abc import Mapping
from typing import Any


def percent(share: float, digits: int = 2) -> str:
    """Return a share as a percentage with so many significant digits, as in "3.1%"."""
    return f"{float(f'{100 * share:.{digits}g}'):g}%"


def estimated_error(summary: Mapping[str, Any]) -> str:
    """Return a sentence on the estimated error, or "" if the model makes no estimate."""
    solver = summary.get("solver", {})
    estimate, target = solver.get("error_estimate"), solver.get("error_target")
    if estimate is None:
        return "" if target is None else "The error in density could not be estimated."
    text = f"The estimated error in density is {_beside(estimate, target)} of its peak"
    space, time = solver.get("error_in_space"), solver.get("error_in_time")
    if space is not None and time is not None:
        text += f" ({percent(space)} from the mesh, {percent(time)} from the time steps)"
    return text + ("." if target is None else f"; the target is {percent(target, 6)}.")


def shortfall(summary: Mapping[str, Any]) -> str:
    """Return why a game missed its target of accuracy and what to change, or "" if it did not."""
    solver = summary.get("solver", {})
    if not (limit := solver.get("error_limit")):
        return ""
    estimate, target = solver["error_estimate"], solver["error_target"]
    verdict = "This answer may be inaccurate: its error could not be estimated."
    if estimate is not None:
        # A solve that fails to converge may leave a small estimate unconfirmed.
        verdict = "is less accurate than its target" if estimate > target else "may be inaccurate"
        verdict = (
            f"This answer {verdict}: the estimated error is {_beside(estimate, target)} of the "
            f"peak density, and the target is {percent(target, 6)}."
        )
    return f"{verdict} {_remedy(limit, summary['scenario'])}"


def _beside(estimate: float, target: float | None) -> str:
    """Return the estimate as a percentage, with the digits that tell it from the target."""
    same = target is not None and percent(estimate) == percent(target)
    return percent(estimate, 4 if same else 2)


def _remedy(limit: str, scenario: Mapping[str, Any]) -> str:
    """Return what stopped the refinement, and the key that lifts that limit."""
    if limit == "budget":
        return "Refinement stopped at its budget; raise solver.budget."
    if limit == "steps":
        return "The time steps are too long; take out time.steps, or raise it."
    if limit == "mesh":
        venue = scenario["venue"]
        sizes = ["venue.size"] if venue.get("size") else []
        sizes += [
            f"venue.floors.{name}.size"
            for name, floor in venue.get("floors", {}).items()
            if floor.get("size")
        ]
        if sizes:
            return f"The mesh is too coarse; take out or lower {', '.join(sizes)}."
        if scenario["solver"].get("accuracy") is None:
            return "Your mesh is too coarse; give solver.accuracy, so that it may be refined."
        return "Your mesh is too coarse; give a finer one."
    return (
        "A finer or a coarser solve did not converge; raise solver.max_iterations, or try more "
        "noise."
    )
