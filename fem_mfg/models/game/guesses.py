"""Fields carried over from other meshes: another solve's, or the result's of a like scenario."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fem_mfg.discrete.bdf import Reconstruction, TimeGrid
from fem_mfg.discrete.domain import Domain
from fem_mfg.models.game.methods.choice import Guess
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.solvers.spacetime import DENSITY, VALUE
from fem_mfg.venue import VenueMesh


def _interpolation(source: Callable[[], VenueMesh], target: Domain) -> sparse.csr_array:
    """To this rank's own nodes, from those of a mesh that only rank 0 asks for."""
    layout = target.owned_nodes

    def rows(venue: VenueMesh) -> list[sparse.csr_array]:
        mesh = source()
        if np.array_equal(mesh.points, venue.points):  # as from one point of a sweep to the next
            matrix = sparse.eye_array(len(venue.points), format="csr")
        else:
            matrix = mesh.interpolation(venue.points, nearest=True)
        return [matrix[numbers] for numbers in layout.all_numbers]

    return target.venue.deal(rows)


class Transfer:
    """Carries nodal values from one domain to another, one time at a time."""

    def __init__(self, source: Domain, target: Domain):
        self._source = source
        self._matrix = (
            None if source is target else _interpolation(lambda: source.venue.value, target)
        )

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if self._matrix is None:
            return values
        whole = self._source.comm.bcast(self._source.gather(values))
        return (self._matrix @ whole.reshape(len(whole), -1)).reshape(-1, *whole.shape[1:])

    def guess(self, guess: Guess) -> Guess:
        return replace(guess, state=np.array([self(unknowns) for unknowns in guess.state]))


def from_result(scenario: Scenario, domain: Domain, result: Any) -> Guess | None:
    """The result of a like scenario, if it is one."""
    names = list(scenario.populations)
    if result is None or result.summary["kind"] != "crowd":
        return None
    if not set(names) <= result.summary["populations"].keys():
        return None
    move, times = _interpolation(lambda: result.mesh, domain), np.asarray(result.times)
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
