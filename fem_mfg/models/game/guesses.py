"""Fields carried over from other meshes: another solve's, or the result's of a like scenario."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fem_mfg.discrete.bdf import Reconstruction, TimeGrid
from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.forest import StarForest
from fem_mfg.models.game.methods.choice import Guess
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.solvers.spacetime import DENSITY, VALUE
from fem_mfg.venue import VenueMesh


def _interpolation(mesh: VenueMesh, target: Domain) -> list[sparse.csr_array]:
    """Return on rank 0 the matrix from a mesh's nodes to the own nodes of each rank."""
    points = target.venue.value.points
    if np.array_equal(mesh.points, points):  # as from one point of a sweep to the next
        matrix = sparse.eye_array(len(points), format="csr")
    else:
        matrix = mesh.interpolation(points, nearest=True)
    return [matrix[numbers] for numbers in target.owned_nodes.all_numbers]


class Transfer:
    """Carries nodal values from one domain to another, one time at a time.

    Each rank fetches only those of the source's values that its own nodes need.
    """

    def __init__(self, source: Domain, target: Domain):
        def narrowed(rows: sparse.csr_array) -> tuple[Any, ...]:
            needed = np.unique(rows.indices)
            return rows[:, needed], *source.owned_nodes.locate(needed)

        self._matrix = None
        if source is not target:
            self._matrix, ranks, places = source.venue.deal(
                lambda mesh: list(map(narrowed, _interpolation(mesh, target)))
            )
            self._forest = StarForest(len(source.owned), np.arange(len(ranks)), ranks, places)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self._matrix is None:
            return values
        rows = np.ascontiguousarray(values.reshape(len(values), -1).T)
        needed = np.empty((len(rows), self._matrix.shape[1]), rows.dtype)
        self._forest.copy(*zip(rows, needed, strict=True))
        return (self._matrix @ needed.T).reshape(-1, *values.shape[1:])

    def guess(self, guess: Guess) -> Guess:
        return replace(guess, state=np.array([self(unknowns) for unknowns in guess.state]))


def from_result(scenario: Scenario, domain: Domain, result: Any) -> Guess | None:
    """The result of a like scenario, if it is one."""
    names = list(scenario.populations)
    if result is None or result.summary["kind"] != "crowd":
        return None
    if not set(names) <= result.summary["populations"].keys():
        return None
    move = domain.venue.deal(lambda _: _interpolation(result.mesh, domain))
    times = np.asarray(result.times)
    state = np.empty((len(times), len(domain.owned), len(names), 2))
    for p, name in enumerate(names):
        for kind, field in ((VALUE, "value"), (DENSITY, "density")):
            for time, values in enumerate(result.field(field, name)):
                state[time, :, p, kind] = move @ values
    if len(times) == 1 or scenario.steady:  # which the middle of a long game resembles
        return Guess(state[[np.searchsorted(times, times[-1] / 2)]], np.zeros(1))
    # A result has the ends of the stages: the value's at their starts, the density's at their ends.
    grid, state = TimeGrid(times), np.concatenate([state, state[-1:]])
    state[1:, ..., VALUE] = state[:-1, ..., VALUE].copy()
    for kind, direction in ((VALUE, -1), (DENSITY, 1)):
        scheme = Reconstruction(grid, direction, np.ones((len(state), 1)), 0.0)
        state[..., kind] = scheme.stages(state[..., kind])
    return Guess(state, grid.middles / grid.horizon)
