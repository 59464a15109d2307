"""The game over all of space and time, as one nonlinear system."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from fem_mfg.discrete.bdf import DEPTH
from fem_mfg.discrete.lowlevel import put
from fem_mfg.models.game.sweeps import Sweeps
from fem_mfg.solvers.spacetime import DENSITY, VALUE, MatrixFreeTerm, SpaceTime


class System(SpaceTime):
    """The residual and the Jacobian for the `players`, all populations by default.

    The others are held as they are in `background`, a state of all populations. `altruism` is the
    share of their externality that people pay.
    """

    def __init__(
        self,
        sweeps: Sweeps,
        players: Sequence[int] | None = None,
        background: np.ndarray | None = None,
        altruism: float | None = None,
    ):
        self.sweeps, self.background, self.altruism = sweeps, background, altruism
        forms, self.setting, self.comm = sweeps.forms, sweeps.setting, sweeps.forms.comm
        self.players = list(players or range(len(forms.evaluators)))
        self.areas, self.subdomain = forms.domain.owned_areas, forms.domain.subdomain
        self.shape = len(self.setting.widths), len(self.areas), len(self.players), 2
        self._final_jacobian: MatrixFreeTerm | None = None
        numbers = [2 * p + kind for p in self.players for kind in (VALUE, DENSITY)]
        self.derivative = forms.stage.derivative(numbers, False, altruism is not None)

    def with_setting(self, **changes: Any) -> Self:
        """Return the same system in a setting with these changes."""
        return type(self)(
            self.sweeps.with_setting(**changes), self.players, self.background, self.altruism
        )

    def _with_background(self, state: np.ndarray) -> np.ndarray:
        if self.background is None:
            return state
        whole = self.background.copy()
        whole[:, :, self.players] = state
        return whole

    def load(self, state: np.ndarray, stage: int) -> None:
        """Give the forms' symbols the values of one stage."""
        unknowns = state[stage]
        if self.background is not None:
            unknowns = self.background[stage].copy()
            unknowns[:, self.players] = state[stage]
        self.sweeps.load(stage, unknowns)
        if self.altruism is not None:
            put(self.sweeps.forms.stage.altruism, self.altruism)

    def residual(self, state: np.ndarray, out: np.ndarray) -> None:
        self._differences(state, out)
        for stage in range(len(state)):
            self.load(state, stage)
            terms = self.sweeps.forms.stage.residual(self.altruism is not None)
            out[stage] *= self.areas[:, None, None]
            out[stage] += terms if self.background is None else terms[:, self.players]
            self.sweeps.forms.stage.drop_rounding(out[stage, ..., VALUE], self.players)

    def _differences(self, state: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` with the time differences between the two ends of each stage."""
        sweeps, whole = self.sweeps, self._with_background(state)
        mine = slice(None) if self.background is None else self.players
        for kind, scheme in enumerate(sweeps.reconstructions):
            known = sweeps.forms.initial if kind == DENSITY else sweeps.multipliers(whole)
            for stage in range(len(state))[:: scheme.direction]:
                end = scheme.end(whole[..., kind], stage)
                known = known if kind == DENSITY else sweeps.decays[stage] * known
                out[stage, ..., kind], known = (end - known)[:, mine], end

    def bands(self, state: np.ndarray, out: np.ndarray) -> None:
        sweeps, whole = self.sweeps, self._with_background(state)
        mine = slice(None) if self.background is None else self.players
        for kind, scheme in enumerate(sweeps.reconstructions):
            slopes, earlier = np.zeros((2, DEPTH + 1, *whole.shape[1:3]))
            for stage in range(len(state))[:: scheme.direction]:
                scheme.end(whole[..., kind], stage, slopes[:-1])
                earlier *= 1 if kind == DENSITY else sweeps.decays[stage]
                out[stage, ..., kind] = (self.areas[:, None] * (slopes - earlier))[..., mine]
                earlier[1:] = slopes[:-1]
        if final := sweeps.forms.final:
            out[-1, 0, ..., VALUE] *= final.response(state[-1, ..., DENSITY], self.setting.slack)

    def blocks(self, state: np.ndarray, stage: int) -> np.ndarray:
        self.load(state, stage)
        final = self.sweeps.forms.final if stage == len(state) - 1 else None
        self._final_jacobian = (
            final.matrix_free(state[stage], self.setting.slack) if final else None
        )
        return self.derivative.blocks()

    def matrix_free_terms(self) -> list[MatrixFreeTerm]:
        return [
            matrix_free
            for matrix_free in (self.derivative.matrix_free, self._final_jacobian)
            if matrix_free
        ]

    def by_initial(self, multipliers: np.ndarray) -> np.ndarray:
        """Return the derivative of multipliers · residual by each node's initial head count."""
        return -multipliers

    def weights(self, state: np.ndarray) -> np.ndarray:
        """Return the `range_weights`, with a final condition scaled by its `response`."""
        weights = self.range_weights(state, self.setting.grid.steps)
        if final := self.sweeps.forms.final:
            weights = np.broadcast_to(weights, state.shape).copy()
            weights[-1, ..., VALUE] /= final.response(state[-1, ..., DENSITY], self.setting.slack)
        return weights

    def error(self, state: np.ndarray) -> float:
        """Return the norm of the scaled residual, which is the residual that a run reports."""
        residual = np.empty(state.shape)
        self.residual(state, residual)
        residual *= self.weights(state)
        return self.norm(residual)
