"""The pair game for any two accelerations, by semi-Lagrangian policy iteration.

With s, q, ρ and λ as in `pair`, I evade with an acceleration of at most a, and fear that you
pursue with at most b. Both choose from discs, so the Isaacs equation is

    λu − q·∇_s u − (a − b)|∇_q u| = 1,    u = 0 where |s| ≤ ρ,

and only the one with the higher limit has a choice to make, with the advantage a − b. The game is
invariant under rotation and reflection, which leaves s along q, s across q, and |q|.
The unknown `threat` is the Kruzhkov transform z = exp(−λτ) = 1 − λu, which is 1 in a collision
and 0 off the grid.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import sparse

from fem_mfg.errors import NotConverged
from fem_mfg.models.avoidance.pair import ClosedForm

Axes = tuple[np.ndarray, np.ndarray, np.ndarray]
TOLERANCE = 1e-7


@dataclass(frozen=True)
class Tabulated:
    """The game's value on a grid, with the methods of `ClosedForm`."""

    distance: float
    discount: float
    axes: Axes
    threat: np.ndarray
    iterations: int
    residual: float

    def value(self, s: np.ndarray, q: np.ndarray) -> np.ndarray:
        threat = _interpolation(self.axes, s, q) @ self.threat
        threat[np.abs(s) <= self.distance] = 1.0
        return (1 - np.clip(threat, 0, 1)) / self.discount

    def time(self, s: np.ndarray, q: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return -np.log(np.maximum(1 - self.discount * self.value(s, q), 0)) / self.discount

    def gradient(self, s: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return ∇_q u, by central differences on the scale of the grid."""
        step = self.axes[2][1] / 2
        slopes = [self.value(s, q + step * e) - self.value(s, q - step * e) for e in (1, 1j)]
        return (slopes[0] + 1j * slopes[1]) / (2 * step)


def solve_game(
    game: ClosedForm, advantage: float, reach: float, speed: float, limit: int, cells: int = 32
) -> Tabulated:
    """Return the game's value for separations up to `reach` m and speeds up to `speed` m/s.

    `advantage` is a − b in m/s², and `limit` is the most policy iterations. The grid has 2·cells ×
    cells × cells/2 boxes, which are smallest near the other player.
    """
    across = game.distance * np.sinh(np.linspace(0, np.arcsinh(reach / game.distance), cells + 1))
    axes = np.concatenate([-across[:0:-1], across]), across, np.linspace(0, speed, cells // 2 + 1)
    moves, arrivals = _moves(axes, game, abs(advantage), cells // 2)
    size = len(arrivals[0])
    nodes = np.arange(size)
    choose = np.argmin if advantage > 0 else np.argmax
    threat, policy = np.zeros(size), np.zeros(size, int)
    residual = 1.0
    for iteration in range(1, limit + 1):
        rows = policy * size + nodes
        threat = _evaluate(moves[rows], arrivals.ravel()[rows], threat, residual / 100)
        outcomes = (moves @ threat).reshape(arrivals.shape) + arrivals
        policy = choose(outcomes, axis=0)
        residual = float(np.abs(outcomes[policy, nodes] - threat).max())
        if residual < TOLERANCE:
            return Tabulated(game.distance, game.discount, axes, threat, iteration, residual)
    raise NotConverged(
        f"the pair game still had a residual of {residual:.1e} after {limit} policy "
        "iterations; raise solver.max_iterations, or give everyone the same max_acceleration"
    )


def _moves(
    axes: Axes, game: ClosedForm, acceleration: float, headings: int
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the semi-Lagrangian step under each control, as z ↦ moves·z + arrivals.

    The matrices of the controls are stacked, and the first control is to coast.
    """
    along, across, q = (grid.ravel() for grid in np.meshgrid(*axes, indexing="ij"))
    s = along + 1j * across
    # Each node has a time step of its own, in which it crosses about one box.
    box = np.interp(along, axes[0], np.gradient(axes[0]))
    pace = q / box + np.sqrt(acceleration / box) + acceleration / axes[2][1]
    step = 1 / np.maximum(pace, game.discount)
    controls = [0j]
    if acceleration:
        controls += list(acceleration * np.exp(2j * np.pi * np.arange(headings) / headings))
    moves, arrivals = [], []
    for control in controls:
        mean = q + step * control / 2
        time = game.time(s, mean)
        foot = _interpolation(axes, s + step * mean, q + step * control)
        moves.append(sparse.diags_array(np.exp(-game.discount * step) * (time > step)) @ foot)
        arrivals.append(np.exp(-game.discount * time) * (time <= step))
    return sparse.vstack(moves, format="csr"), np.array(arrivals)


def _evaluate(
    moves: sparse.csr_array, arrivals: np.ndarray, threat: np.ndarray, tolerance: float
) -> np.ndarray:
    """Return z under one policy, by value iteration, which the discount makes a contraction."""
    for _ in range(2000):
        previous, threat = threat, moves @ threat + arrivals
        if np.abs(threat - previous).max() < tolerance:
            break
    return threat


def _interpolation(axes: Axes, s: np.ndarray, q: np.ndarray) -> sparse.csr_array:
    """Return the trilinear interpolation at the states (s, q), with speeds clipped to the grid.

    SciPy's `NdBSpline.design_matrix` gives the same, but nearly doubles the time of a solve.
    """
    turned = s * np.exp(-1j * np.angle(q))
    coordinates = turned.real, np.abs(turned.imag), np.abs(q)
    inside = np.maximum(np.abs(turned.real), coordinates[1]) <= axes[1][-1]
    boxes, shares = [], []
    for axis, coordinate in zip(axes, coordinates, strict=True):
        box = np.clip(np.searchsorted(axis, coordinate) - 1, 0, len(axis) - 2)
        share = np.clip((coordinate - axis[box]) / np.diff(axis)[box], 0, 1)
        boxes.append(box)
        shares.append((1 - share, share))
    shape = tuple(map(len, axes))
    corners = list(product((0, 1), repeat=3))
    offsets = np.ravel_multi_index(tuple(np.transpose(corners)), shape)
    columns = np.ravel_multi_index(tuple(boxes), shape)[:, None] + offsets
    weights = np.stack([inside * shares[0][i] * shares[1][j] * shares[2][k] for i, j, k in corners])
    rows = 8 * np.arange(len(s) + 1, dtype=np.int32)
    return sparse.csr_array(
        (weights.T.ravel(), columns.ravel().astype(np.int32), rows), (len(s), np.prod(shape))
    )
