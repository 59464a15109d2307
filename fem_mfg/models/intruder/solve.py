"""Solve the permanent regime from coarse to fine, and estimate its error."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from fem_mfg import parallel
from fem_mfg.errors import NotConverged, log
from fem_mfg.models.intruder.keys import Regime
from fem_mfg.models.intruder.levels import Level
from fem_mfg.models.intruder.solver import Work
from fem_mfg.results.fields import FieldWriter
from fem_mfg.results.job import Job
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.scales import add_scales
from fem_mfg.venue import mesh_venue
from fem_mfg.venue.build import is_own_mesh
from fem_mfg.venue.mesh import VenueMesh

TOLERANCE = 1e-8
MAX_ITERATIONS = 200
# A coarse answer serves as a first guess and for estimates, and its mesh errs by more than this.
_COARSE_TOLERANCE = 1e-5
# The estimated error, over the peak density, to which a run without `solver.accuracy` refines.
_DEFAULT_TARGET = 0.05
# The order of convergence. Quadratic elements have order 3 only on a polygon with a smooth
# solution; straight edges along a curved outline, and the stored triangles, have order 2.
_ORDER = 2
# About the estimate that the size law gives at scale 1. It serves only to choose the first mesh.
_USUAL_ERROR = 2.5e-3
# The built-in circle never has fewer sides, so a mesh with this many may be no coarser there.
_FEWEST_EDGES = 16
_MAX_UNKNOWNS = 500_000
# The outer boundary's effect, over the peak density, above which a run warns.
_NOTICEABLE = 0.01


@dataclass
class Refined:
    """The finest level, with its error estimate and the outer boundary's effect."""

    level: Level
    error_estimate: float
    error_target: float
    #: What kept the estimate above the target, or None if it is met.
    error_limit: Literal["budget", "mesh"] | None
    outer_boundary_effect: float | None


def solve(scenario: Scenario, job: Job) -> dict[str, Any]:
    """Solve a scenario, write its fields, and return its summary."""
    answer = refine(scenario, job.guess)
    level, work = answer.level, answer.level.solver.work
    crowd: Any  # The scenario has checked its bulk density and its effort to be numbers.
    ((name, crowd),) = scenario.populations.items()
    exploitability = 2 * crowd.effort * level.regime.diffusion * level.solver.best_response()
    mesh, frame = level.frame(crowd.bulk_density, crowd.effort)

    def write() -> dict[str, Any]:
        writer = FieldWriter(job.folder, mesh, scenario, None)
        writer.write({name: frame})
        return writer.finish()

    summary = parallel.on_root(write)
    add_scales(summary, scenario, _radius(scenario, level.venue))
    summary["intruder"]["outer_boundary_effect"] = answer.outer_boundary_effect
    summary["solver"] = {
        "converged": True,
        "iterations": work.iterations,
        "sweeps": work.linear_iterations,
        "residual": level.solver.residual,
        "exploitability": exploitability,
        "error_estimate": answer.error_estimate,
        "error_target": answer.error_target,
        "error_limit": answer.error_limit,
        "unknowns": level.solver.unknowns,
    }
    _warn(scenario, answer)
    return summary


def refine(scenario: Scenario, guess: Any = None) -> Refined:
    """Return the first level of a refinement whose estimated error meets the target.

    Without `solver.accuracy`, the user's own mesh or size is kept, and a missed target is
    reported. With it, any mesh is refined, and a missed target raises NotConverged.
    """
    settings, regime = scenario.solver, Regime.of(scenario)
    work = Work(settings.max_iterations or MAX_ITERATIONS, petsc=settings.petsc)
    tolerance, accuracy = settings.tolerance or TOLERANCE, settings.accuracy
    loose, target = max(tolerance, _COARSE_TOLERANCE), accuracy or _DEFAULT_TARGET
    scale, most = first_scale(accuracy), settings.budget or _MAX_UNKNOWNS
    coarse_venue, venue = meshed(scenario, 2 * scale), meshed(scenario, scale)
    level = None
    # A user's own mesh cannot be coarsened.
    if len(coarse_venue.cells) < 0.6 * len(venue.cells):
        level = _try_coarse(Level(coarse_venue, regime, work), loose, guess)
    # Stretched, a still coarser mesh would show its own error more than the boundary's effect.
    effect = level.outer_boundary_effect(loose) if level and scale <= 1.5 else None
    while True:
        coarse, level = level, Level(venue, regime, work)
        start = level.start_from(coarse) if coarse else _start_from_result(level, guess)
        level.solve(regime, tolerance, start)
        if effect is None:
            effect = level.outer_boundary_effect(loose)
        error = level.storage_error() + _discretisation_error(scenario, level, coarse, loose)
        if error <= target:
            return Refined(level, error, target, None, effect)
        if accuracy is None and _fixes_its_mesh(scenario):
            return Refined(level, error, target, "mesh", effect)
        # These are factors on the edge length: the one to meet the target, and the least allowed.
        needed = min((0.7 * target / error) ** (1 / _ORDER), 0.7)
        allowed = math.sqrt(level.solver.unknowns / most)
        if allowed <= (needed if accuracy else 0.7):
            scale, venue = _finer(scenario, scale * max(needed, allowed, 0.4), level.venue)
            if _unknowns(venue) <= most:
                continue
        if accuracy is None:
            return Refined(level, error, target, "budget", effect)
        raise NotConverged(
            f"An accuracy of {accuracy:g} needs more than {most:,.0f} unknowns; "
            f"{level.solver.unknowns:,} gave {error:.1e}. Raise solver.accuracy, or solver.budget"
        )


def first_scale(accuracy: float | None) -> float:
    """Return the factor on the first mesh's edge lengths, from 1 to 2."""
    return min(max(math.sqrt((accuracy or 0) / _USUAL_ERROR), 1), 2)


def meshed(scenario: Scenario, scale: float) -> VenueMesh:
    """Return the venue's mesh at this scale, on every rank."""
    return parallel.on_root(partial(mesh_venue, scenario, scale))


def _finer(scenario: Scenario, scale: float, last: VenueMesh) -> tuple[float, VenueMesh]:
    """Return a scale no larger than this, and its mesh, which has far more cells than the last."""
    # A mesh file is refined only by halves, so a smaller scale may give the same mesh again.
    while len((venue := meshed(scenario, scale)).cells) <= 1.5 * len(last.cells):
        scale *= 0.7
    return scale, venue


def _unknowns(venue: VenueMesh) -> int:
    """Return the number of unknowns, which is two at each vertex and two on each edge."""
    return 2 * len(venue.points) + 3 * len(venue.cells) + len(venue.boundary)


def _fixes_its_mesh(scenario: Scenario) -> bool:
    """Return whether the user gave a size or a finished mesh, rather than a plan or a script."""
    return bool(scenario.venue.size or is_own_mesh(scenario.venue))


def _try_coarse(level: Level, tolerance: float, guess: Any) -> Level | None:
    """Return the level solved, or None if its mesh is too coarse to have a solution."""
    work = level.solver.work
    try:
        level.solve(level.regime, tolerance, _start_from_result(level, guess))
    except NotConverged:
        if work.iterations >= work.limit:
            raise
        return None
    return level


def _start_from_result(level: Level, guess: Any) -> np.ndarray | None:
    """Return the exponents of an earlier result as an initial guess, or None."""
    if guess is None or guess.summary["kind"] != "permanent":
        return None
    (crowd,) = guess.summary["scenario"]["populations"].values()
    (figures,) = guess.summary["populations"].values()
    interpolation = guess.mesh.interpolation(level.mesh.points)
    value, density = (interpolation @ guess.field(name)[0] for name in ("value", "density"))
    log_f = -value / (crowd["effort"] * figures["noise"] ** 2)
    return level.start_from_fields(log_f, density / crowd["bulk_density"])


def _discretisation_error(
    scenario: Scenario, level: Level, coarse: Level | None, tolerance: float
) -> float:
    """Return an estimate of the largest error in the quadratic density, over its peak.

    It is Richardson's, from the coarser level or else from the same mesh with its edges halved.
    If that mesh would have too many unknowns, it is the whole gap to linear elements.
    """
    if coarse and len(coarse.venue.lines["intruder"]) > _FEWEST_EDGES:
        ratio = math.sqrt(len(level.venue.cells) / len(coarse.venue.cells))
        return coarse.difference(level) / (ratio**_ORDER - 1)
    if _unknowns(level.mesh.halved) > _MAX_UNKNOWNS:
        return level.difference_to_linear(tolerance)
    finer = Level(_halved(scenario, level), level.regime, level.solver.work)
    finer.solve(level.regime, tolerance, finer.start_from(level))
    return level.difference(finer) / (1 - 2**-_ORDER)


def _halved(scenario: Scenario, level: Level) -> VenueMesh:
    """Return the level's mesh with its edges halved, and new vertices on the built-in circle."""
    mesh = level.mesh.halved
    if scenario.venue.builtin != "cylinder" or scenario.venue.outline:
        return mesh
    points, nodes = mesh.points.copy(), np.unique(mesh.lines["intruder"])
    distances = np.linalg.norm(points[nodes], axis=1, keepdims=True)
    points[nodes] *= distances.max() / distances
    return replace(mesh, points=points)


def _radius(scenario: Scenario, venue: VenueMesh) -> float:
    """Return half of the intruder's width across its path, in metres."""
    if isinstance(scenario.venue.radius, float):
        return scenario.venue.radius
    vx, vy = Regime.of(scenario).velocity
    across = np.divide((vy, -vx), math.hypot(vx, vy)) if vx or vy else np.array([1.0, 0.0])
    outline = venue.points[venue.lines["intruder"]]
    # A straight face along the heading has no width, and its length stands in.
    return float(np.ptp(outline @ across) or np.ptp(outline, axis=(0, 1)).max()) / 2


def _warn(scenario: Scenario, answer: Refined) -> None:
    effect = answer.outer_boundary_effect
    key = "venue.bounds" if scenario.venue.bounds else "venue.outer_radius"
    remedy = f"enlarge {key if scenario.venue.builtin else 'the venue'}"
    if effect is None:
        log.warning("the outer boundary's effect could not be measured; %s and compare", remedy)
    elif effect > _NOTICEABLE:
        log.warning(
            "the outer boundary is close enough to matter: at twice the distance, the density "
            "near the intruder changes by %.1f%% of its peak; %s",
            100 * effect,
            remedy,
        )
    if answer.error_limit:
        budget = scenario.solver.budget or _MAX_UNKNOWNS
        log.warning(
            "the mesh is coarse: the density errs by an estimated %.1f%% of its peak; %s",
            100 * answer.error_estimate,
            f"set solver.accuracy = {answer.error_target:g} to refine it"
            if answer.error_limit == "mesh"
            else f"a finer one would have more than {budget:,.0f} unknowns",
        )
