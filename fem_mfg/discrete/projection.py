"""The mass-conserving projection of a density's formula onto the corners of cells.

Point values miscount a narrow peak or a jump. The lumped L² projection counts them, but smears a
smooth density by h²Δm/8. So each node takes the point value where linear interpolation resolves
the formula, and the projection where it does not. Both vary continuously with the formula.
"""

from collections.abc import Callable

import numpy as np

from fem_mfg.discrete.pointwise import Pointwise
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import components, sides

#: Takes a formula's values and their x and y, refuses unusable ones, and returns the rest.
Check = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]

#: The root-mean-square error of linear interpolation in a cell, over the density nearby, at which
#: a node is half resolved. A Gaussian with σ of two edges has 0.03, and a jump from 0 over 0.28.
_RESOLVED = 0.15
#: The most triangles that are subdivided at one level, and the most levels.
_BUDGET, _LEVELS = 2000, 16
#: The share of all people below which a triangle's possible error is not worth subdividing it for.
_NEGLIGIBLE = 1e-8

# Radon's seven-point rule of degree 5: barycentric coordinates by column, and weights of sum 1.
_ROOTS = np.sqrt(15) * np.array([-1, 1])
_POINTS = np.hstack(
    [np.full((3, 1), 1 / 3), *(a + (1 - 3 * a) * np.eye(3) for a in (6 + _ROOTS) / 21)]
)
_WEIGHTS = np.append(9 / 40, np.repeat((155 + _ROOTS) / 1200, 3))
# The corners of a triangle's four children, as means of two of its own.
_FIRST = np.array([[0, 0, 0, 0], [0, 1, 1, 1], [0, 1, 2, 2]])
_SECOND = np.array([[0, 1, 2, 1], [1, 1, 2, 2], [2, 2, 2, 0]])


def projected(
    venue: VenueMesh, cells: np.ndarray, formula: Pointwise, inputs: list[np.ndarray], check: Check
) -> np.ndarray:
    """Return a non-negative formula by the corners of some cells, with its integral over them.

    Args:
        venue: The whole mesh.
        cells: The indices of the cells. Each connected group of them keeps its own integral.
        formula: The density, in people per m².
        inputs: The formula's inputs at the corners of all cells; they are linear in each.
        check: It is given every value at which the formula is sampled.
    """
    corners, areas = venue.cells[cells], venue.cell_areas[cells]
    linear = np.array([*venue.points[corners].T, *(one[cells].T for one in inputs)])

    def density(at: np.ndarray) -> np.ndarray:
        return check(np.broadcast_to(formula.values(at[2:]), at[0].shape), at[0], at[1])

    samples = density(linear)
    means, misfits = _moments(formula, density, linear, samples, areas)
    nodes, count = venue.twins[corners].T, len(venue.points)

    def at_nodes(values: np.ndarray) -> np.ndarray:
        return np.bincount(nodes.ravel(), np.broadcast_to(values, nodes.shape).ravel(), count)

    nearby = at_nodes(areas * means)[nodes] / at_nodes(areas)[nodes]
    with np.errstate(over="ignore"):
        unresolved = (np.sqrt(misfits) / np.maximum(_RESOLVED * nearby, 1e-300)) ** 8
    resolved = 1 / (1 + at_nodes(unresolved)[nodes])
    # One factor on the point values of each group makes them hold the people that they replace.
    group = components(count, sides(nodes.T))[nodes]
    wanted, found = (
        np.bincount(group.ravel(), (areas * resolved * one).ravel())[group]
        for one in (means, samples)
    )
    points = wanted * (resolved * samples / np.where(found > 0, found, 1))
    return np.where(found > 0, (1 - resolved) * means + points, means).T


def _moments(
    formula: Pointwise,
    density: Callable[[np.ndarray], np.ndarray],
    linear: np.ndarray,
    samples: np.ndarray,
    areas: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Integrate adaptively over each cell. `linear` is by input, corner and cell.

    Interval arithmetic bounds the formula on each triangle, so no peak hides between the points of
    the rule. A triangle's children get a weight that rises from 0 to 1 as its error bound passes a
    threshold, so the result is continuous in the formula.

    Returns:
        The density's mean under each corner's hat function, by corner and cell; and the mean
        square of its difference from the linear interpolant of its `samples`, by cell.
    """
    count, threshold = len(areas), 0.0
    hats = np.broadcast_to(np.eye(3)[:, :, None], (3, 3, count))
    fields = np.concatenate([hats, samples[None], linear])
    cell, share, totals = np.arange(count), np.ones(count), np.zeros((4, count))
    for level in range(_LEVELS + 1):
        at = _POINTS.T @ fields[3:]
        values = density(at[1:])
        by_corner = (_POINTS * 3 * _WEIGHTS) @ values
        own = [*(fields[:3] * by_corner).sum(axis=1), _WEIGHTS @ (values - at[0]) ** 2]

        low, high = formula.bounds([(one.min(axis=0), one.max(axis=0)) for one in fields[6:]])
        with np.errstate(all="ignore"):
            error_bound = np.nan_to_num(
                (high - low) * areas[cell] / 4**level, nan=1e200, posinf=1e200
            )
        people = (areas @ totals[:3].sum(axis=0) + (areas[cell] * share) @ sum(own[:3])) / 3
        cutoff = (
            np.partition(error_bound, -_BUDGET)[-_BUDGET] if len(error_bound) > _BUDGET else 0.0
        )
        threshold = max(threshold, cutoff, _NEGLIGIBLE * people, 1e-100)
        split = (error_bound.clip(threshold, 2 * threshold) / threshold - 1) * (level < _LEVELS)

        totals += [np.bincount(cell, share * (1 - split) * one, count) for one in own]
        if not (parents := np.flatnonzero(split)).size:
            break
        fields = fields[:, :, parents]
        fields = ((fields[:, _FIRST] + fields[:, _SECOND]) / 2).reshape(len(fields), 3, -1)
        cell, share = np.tile(cell[parents], 4), np.tile((share * split)[parents] / 4, 4)
    return totals[:3], totals[3]
