"""Combine and extrapolate a responder's costs, and trace the route from a post."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fem_mfg.models.responder.barriers import CutFloor
from fem_mfg.models.responder.keys import Responder
from fem_mfg.venue.mesh import VenueMesh


def combine(costs: np.ndarray, responder: Responder) -> np.ndarray:
    """Return the weighted mean or the maximum of (incidents, places) costs, by the criterion."""
    if responder.criterion == "worst":
        return costs.max(axis=0)
    weights = np.array(responder.weights or [1.0] * len(costs))
    return weights[weights > 0] @ costs[weights > 0] / weights.sum()


def extrapolate(
    coarse: CutFloor, fine: CutFloor, coarse_costs: np.ndarray, fine_costs: np.ndarray
) -> np.ndarray:
    """Return the Richardson extrapolation of (incidents, nodes) costs, on the finer mesh.

    The scheme lengthens every route by an amount of first order, so the limit is taken in √cost.
    """
    root = np.sqrt(fine_costs)
    cells, weights = fine.mesh.locate(coarse.inside(*coarse.at_nodes()))
    with np.errstate(invalid="ignore"):
        correction = root[:, fine.mesh.cells[cells, weights.argmax(axis=1)]] - np.sqrt(coarse_costs)
    correction = interpolate(
        coarse, np.where(np.isfinite(correction), correction, 0), fine.inside(*fine.at_nodes())
    )
    # By the incident and by shut doors the error is not smooth, and the limit is not to be trusted.
    return (root + correction.clip(-root / 2, root / 2)) ** 2


def interpolate(floor: CutFloor, values: np.ndarray, points: ArrayLike) -> np.ndarray:
    """Return nodal values, which may be infinite, at some points, with NaN outside the venue."""
    return value_at(floor, values, *floor.locate(points))


def value_at(
    floor: CutFloor, values: np.ndarray, cells: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return nodal values at points that are given by their cells and weights."""
    weights = floor.own_side(cells, weights)
    return (weights * np.where(weights > 0, values[..., floor.mesh.cells[cells]], 0)).sum(axis=-1)


def trace(
    floor: CutFloor, start: np.ndarray, left: np.ndarray, velocities: Sequence[np.ndarray]
) -> np.ndarray:
    """Return the route without noise, as rows of (time left, x, y).

    `velocities[n]` holds when `left[n]` seconds are left. At a fixed place it then grows as
    1/(time left) until the next, so the route is followed in the logarithm of that time.
    """
    mesh = floor.mesh
    sizes, place = np.sqrt(mesh.cell_areas), np.array(start, float)
    (cell,), (weights,) = mesh.locate(place)
    rows = [(left[-1], *place)]
    for n in reversed(range(len(left))):
        now, until, field = left[n], left[n - 1] if n else left[0] / 100, velocities[n]
        # The count is bounded, for one who presses against a wall or a door moves ever less.
        for _ in range(1000):
            pace = left[n] * floor.own_side(cell, weights) @ field[mesh.cells[cell]]
            log_step = min(np.log(now / until), 0.2 * sizes[cell] / (np.hypot(*pace) + 1e-300))
            step = floor.allowed(place, log_step * pace)
            while (found := mesh.locate(place + step))[0][0] < 0:
                log_step, step = log_step / 2, step / 2
            # Locating puts a point that has strayed into a wall back on the floor.
            inside = found[1][0] @ mesh.points[mesh.cells[found[0][0]]]
            step = step - offsets(mesh, place + step, inside)
            if not floor.stops(place, step):
                place, ((cell,), (weights,)) = place + step, found
            now *= np.exp(-log_step)
            rows.append((now, *place))
            if now <= until * (1 + 1e-9):
                break
    return np.array([*rows[:-1], (0.0, *place)])


def offsets(mesh: VenueMesh, points: np.ndarray, centre: ArrayLike) -> np.ndarray:
    """Return the vectors from a centre to some points, by the minimum image if periodic."""
    middle = mesh.bounds.mean(axis=0)
    return mesh.wrap(points - np.asarray(centre) + middle) - middle
