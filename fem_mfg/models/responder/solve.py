"""Find where to post a responder in a solved crowd."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from fem_mfg import parallel
from fem_mfg.errors import InputError, log
from fem_mfg.models.responder.barriers import CutFloor, floor_of, with_closed_line
from fem_mfg.models.responder.keys import Responder
from fem_mfg.models.responder.result import write_response
from fem_mfg.models.responder.routes import combine, extrapolate, offsets, trace, value_at
from fem_mfg.results.job import Job
from fem_mfg.results.result import FieldResult, Result
from fem_mfg.scenario.base import hint
from fem_mfg.scenario.tables import Door
from fem_mfg.venue.meshing.delaunay import make_delaunay, split_long_edges
from fem_mfg.venue.plans.plan import place
from fem_mfg.venue.triangles import sides

if TYPE_CHECKING:
    from fem_mfg.models.responder.solver import ResponderSolver


FRAMES = 21  # of the crowd, kept for the pictures
MAX_NODES = 2_000_000
LONGEST_EDGE = 1 / 20  # of the square root of the floor's area


def suitable(crowd: Result, responder: Responder, out: Path) -> FieldResult:
    """Return the crowd's result, and refuse one that does not fit the responder's keys."""
    if crowd.summary["kind"] != "crowd" or not isinstance(crowd, FieldResult):
        message = f"is a result of the kind {crowd.summary['kind']!r}; name a crowd solved in time"
        raise InputError(message, file=crowd.folder)
    if crowd.summary.get("scenario", {}).get("intruder"):
        message = "has an intruder, which a responder would walk through; solve it without one"
        raise InputError(message, file=crowd.folder)
    if "floors" in crowd.summary:
        message = "is a building, and a responder's routes lie in one plane; solve a single floor"
        raise InputError(message, file=crowd.folder)
    if out.resolve() == crowd.folder.resolve():
        raise InputError("holds the crowd; name another folder for the responder", file=out)
    end, horizon = responder.alarm + responder.deadline, crowd.times[-1]
    if end > horizon * (1 + 1e-9):
        raise InputError(
            f"alarm + deadline is {end:g} s, but the crowd is solved only to {horizon:g} s; "
            "lower either, or solve the crowd with a longer time.horizon",
            "deadline",
        )
    if responder.refine and len(crowd.mesh.points) * 4 ** (responder.refine + 1) > MAX_NODES:
        raise InputError(f"would make over {MAX_NODES:,} nodes; lower it", "refine")
    for key, places in {"incidents": responder.incidents, "posts": responder.posts}.items():
        for one in places:
            if isinstance(one, str):
                if one not in crowd.mesh.regions:
                    raise InputError(f"no region {one!r}; {hint(one, crowd.mesh.regions)}", key)
            elif crowd.mesh.locate(one)[0][0] < 0:
                raise InputError(f"{place(one)} is outside the walkable area; move it", key)
    return crowd


def solve(crowd: FieldResult, responder: Responder, job: Job) -> dict[str, Any]:
    """Solve for every incident, write the maps and routes, and return the summary."""
    floors = parallel.on_root(lambda: _floors(crowd, responder))
    coarse, fine = (
        _solver_on(crowd, responder, one, division) for division, one in enumerate(floors, 1)
    )
    floor, mesh, coarse_costs, fine_costs = floors[1], floors[1].mesh, [], []
    # The post is known only after the last incident, so the velocities wait for it on disk.
    with TemporaryFile(dir=job.folder if parallel.rank() == 0 else None) as velocity_file:
        for incident in responder.incidents:
            where = place(incident)
            log.info(f"the incident at {where}")
            targets = [_target(one, incident, responder.radius) for one in floors]
            if targets[0].sum() < 3:
                log.warning(f"the mesh at {where} is too coarse for the radius; raise refine")
            for _ in coarse.steps(targets[0]):
                pass
            for _ in fine.steps(targets[1]):
                np.save(velocity_file, fine.velocity())
            coarse_costs.append(coarse.cost())
            fine_costs.append(fine.cost())

        def conclude() -> dict[str, Any]:
            costs = extrapolate(floors[0], floor, np.array(coarse_costs), np.array(fine_costs))
            post, located, post_costs = _best_post(floor, costs, responder)
            velocity_file.seek(0)
            routes = [np.empty((0, 4))] * len(post_costs)
            for k, cost in enumerate(post_costs):
                velocities = [np.load(velocity_file) for _ in fine.left]
                if cost < np.inf:
                    route = trace(floor, floor.inside(*located), fine.left, velocities)
                    route[0, 1:] = post
                    routes[k] = _timed(route, crowd, responder)
            times = responder.alarm + np.linspace(0, responder.deadline, FRAMES)
            frames = {time: fine.density(time) for time in times}
            write_response(job.folder, floor, combine(costs, responder), costs, routes, frames)
            (cost,) = combine(post_costs[:, None], responder)
            (uncorrected,) = combine(
                value_at(floor, np.array(fine_costs), *located)[:, None], responder
            )
            return {
                "post": post,
                "cost": cost,
                "cost_correction": cost - uncorrected,
                "incidents": list(map(_describe, responder.incidents, post_costs, routes)),
            }

        findings = parallel.on_root(conclude)
    return findings | {
        "solver": {"converged": True, "iterations": fine.iterations, "residual": fine.residual},
        "mesh": {"nodes": len(mesh.points), "cells": len(mesh.cells)},
        "time": {"horizon": responder.deadline, "steps": len(fine.left)},
    }


def _doors(crowd: FieldResult) -> dict[str, Door]:
    return {n: Door(**door) for n, door in crowd.summary["scenario"].get("doors", {}).items()}


def _floors(crowd: FieldResult, responder: Responder) -> list[CutFloor]:
    """Return the crowd's mesh halved `refine` times, and halved once more, with their barriers.

    A mesh that follows the crowd is coarse on the empty floor, which is where a responder walks. So
    its long edges are split first, unless the user has chosen their length.
    """
    scenario, doors, mesh = crowd.summary["scenario"], _doors(crowd), crowd.mesh
    if any(one.get("capacity") is not None for one in scenario["populations"].values()):
        mesh = with_closed_line(mesh, doors, responder.alarm, responder.alarm + responder.deadline)
    if not scenario["venue"].get("size"):
        mesh = split_long_edges(mesh, LONGEST_EDGE * np.sqrt(mesh.cell_areas.sum()))
    meshes = [mesh]
    for _ in range(responder.refine + 1):
        meshes.append(make_delaunay(meshes[-1].subdivided())[0])
    return [floor_of(one, doors) for one in meshes[-2:]]


def _solver_on(
    crowd: FieldResult, responder: Responder, floor: CutFloor, division: int
) -> "ResponderSolver":
    from fem_mfg.discrete.domain import Domain
    from fem_mfg.models.responder.solver import ResponderSolver, times_left

    doors, mesh = _doors(crowd), floor.mesh
    left = times_left(responder, doors, crowd.times, division)
    onto = crowd.mesh.interpolation(mesh.points)

    def density(time: float) -> np.ndarray:
        return onto @ crowd.at("density", min(time, crowd.times[-1]))

    return ResponderSolver(Domain(mesh), responder, doors, density, left, floor.barred)


def _target(floor: CutFloor, incident: Sequence[float], radius: float) -> np.ndarray:
    """Return the nodes within the radius from which a way within it leads to the incident."""
    mesh, ((cell,), (weights,)) = floor.mesh, floor.locate(incident)
    nearest = mesh.twins[mesh.cells[cell, floor.own_side(cell, weights).argmax()]]
    near = np.hypot(*offsets(mesh, mesh.points, incident).T) <= radius
    near[nearest] = True
    # Each link runs from the end of a step back to its start.
    links = mesh.twins[np.vstack([sides(mesh.cells), sides(mesh.cells[:, ::-1])])]
    barred = np.append(floor.barred, floor.barred[:, ::-1])
    links = links[near[links].all(axis=1) & ~barred]
    graph = sparse.csr_array((np.ones(len(links)), tuple(links.T)), (len(near),) * 2)
    return np.isin(mesh.twins, breadth_first_order(graph, nearest, return_predecessors=False))


def _best_post(
    floor: CutFloor, costs: np.ndarray, responder: Responder
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray], np.ndarray]:
    """Return the best allowed post, its cell and weights, and each incident's cost from there."""
    mesh = floor.mesh
    within = [mesh.regions[p] for p in responder.posts if isinstance(p, str)]
    regions = [mesh.cells[cells][~floor.barred[cells]] for cells in within]
    points = np.reshape([p for p in responder.posts if not isinstance(p, str)], (-1, 2))
    nodes = np.unique(np.concatenate([*regions, []])).astype(int)
    if not responder.posts:
        nodes = np.arange(len(mesh.points))
        if len(costs) == 1:
            log.warning("the best post is the incident itself; list the allowed ones in posts")
    pairs = zip(floor.at_nodes(), floor.locate(points), strict=True)
    cells, weights = (np.concatenate([every[nodes], given]) for every, given in pairs)
    post_costs = value_at(floor, costs, cells, weights)
    objective = combine(post_costs, responder)
    if np.isinf(objective.min()):
        raise InputError(
            "walls, slits, one-way doors or shut doors leave no post from which every incident can "
            "be reached in time; allow other posts, or change the incidents or the alarm",
            "posts",
        )
    # Rounding must not choose between equals, or the post would depend on the number of ranks.
    best = np.argmax(objective <= objective.min() * (1 + 1e-6) + 1e-9 * responder.effort)
    return (
        np.vstack([mesh.points[nodes], points])[best],
        (cells[best], weights[best]),
        post_costs[:, best],
    )


def _timed(route: np.ndarray, crowd: FieldResult, responder: Responder) -> np.ndarray:
    """Return rows of (time, x, y, the crowd's density) for rows of (time left, x, y)."""
    times = responder.alarm + responder.deadline - route[:, 0]
    cells, weights = crowd.mesh.locate(route[:, 1:])
    met = [
        shares @ crowd.at("density", min(time, crowd.times[-1]))[corners]
        for time, corners, shares in zip(times, crowd.mesh.cells[cells], weights, strict=True)
    ]
    return np.column_stack([times, route[:, 1:], met])


def _describe(incident: Sequence[float], cost: float, route: np.ndarray) -> dict[str, Any]:
    """Return the summary's entry for one incident."""
    figures = {"position": incident, "cost": cost}
    if len(route):
        length = np.hypot(*np.diff(route[:, 1:3], axis=0).T).sum()
        speed = length / np.ptp(route[:, 0])
        figures |= {"length": length, "mean_speed": speed, "max_density": route[:, 3].max()}
    return figures
