"""The stationary game, as a nonlinear system with a single stage.

Where a population has no exit, its equations leave its head count open, and without a discount the
level of its value too. So in each such closed part of the venue, with ρ the inverse of the
setting's horizon, Fokker-Planck's residual gains ρ(mean m − mean m₀), which its sum then forces to
zero, and the ergodic constant is λ = ρ mean u.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_mfg.discrete.lowlevel import owned
from fem_mfg.models.game.forms import Forms
from fem_mfg.models.game.parts import Parts
from fem_mfg.models.game.stage_solver import linear
from fem_mfg.models.game.sweeps import PolicyEvaluation, Sweeps
from fem_mfg.models.game.system import System
from fem_mfg.solvers.spacetime import DENSITY, VALUE, MatrixFreeTerm

#: The share of ρ that is added to the block's diagonal, to make it invertible. The ergodic game's
#: two free levels feed each other, so rounding grows with the inverse square of this.
_SHIFT = 1e-2


class FreeLevels(Parts):
    """The parts of a venue, and which unknowns have a free level in each."""

    def __init__(self, forms: Forms):
        super().__init__(forms.domain)
        #: By node, population and kind of unknown.
        self.free = np.ones((*forms.initial.shape, 2), bool)
        for p, player in enumerate(forms.game.players):
            if (outlet := player.openings.outlet) is not None:
                self.free[:, p] = (self.means(owned(outlet)) == 0)[:, None]
            self.free[:, p, VALUE] &= float(player.discount) == 0


@dataclass(frozen=True)
class SteadySweeps(Sweeps):
    """The sweeps of the stationary game, in which the setting's horizon is only a time scale."""

    @cached_property
    def parts(self) -> FreeLevels:
        return FreeLevels(self.forms)

    def levels(self, unknowns: np.ndarray) -> np.ndarray:
        """Return λ and the head count's term, times the horizon, or 0 where no level is free."""
        excess = unknowns.copy()
        excess[..., DENSITY] -= self.forms.initial
        return self.parts.free * self.parts.means(excess)

    @property
    def rates(self) -> np.ndarray:
        """Return each population's discount times the horizon."""
        return self.forms.discounts * self.setting.grid.horizon

    def at_times(self, state: np.ndarray) -> np.ndarray:
        return state

    def initial_guess(self) -> np.ndarray:
        """Return the state after one long implicit step from a uniform crowd."""
        state = np.zeros((1, *self.forms.initial.shape, 2))
        even = self.parts.free[..., DENSITY] * self.parts.means(self.forms.initial)
        self.select_stage(0, even)
        self.forms.stage_solver(VALUE, steady=True).solve(state[0], linear(self.rates + 1), 1e-6)
        self.forms.stage_solver(DENSITY, steady=True).solve(state[0], linear(1.0), 1e-6)
        state[0, ..., DENSITY] = state[0, ..., DENSITY].clip(min=0) + even
        return state

    def evaluate_policy(self, state: np.ndarray) -> PolicyEvaluation:
        """Return the exploitability, and the costs of the people who are present.

        The costs are over all time, or per second in the ergodic game. That game's exploitability
        is what one person would gain in about the setting's horizon.
        """
        domain, best, ergodic = self.forms.domain, state[0].copy(), self.parts.free[..., VALUE]
        value, levels = state[0, ..., VALUE], self.levels(state[0])[..., VALUE]
        difference = linear(self.rates + ergodic, ergodic * (value - levels))
        self.select_stage(0, state[0, ..., DENSITY])
        stage_solver = self.forms.stage_solver(VALUE, steady=True)
        best[..., VALUE] = cost = value + stage_solver.step(best, *difference(value))
        stage_solver.solve(best, difference, 1e-10 * domain.largest(value) + 1e-13)
        each = np.where(ergodic, levels / self.setting.grid.horizon, cost)
        paid = domain.comm.allreduce(domain.owned_areas @ (state[0, ..., DENSITY] * each))
        return PolicyEvaluation(domain.largest((cost - best[..., VALUE]).clip(min=0)), paid)


class SteadySystem(System):
    """The stationary equations of all populations."""

    sweeps: SteadySweeps
    steady = True

    def _differences(self, state: np.ndarray, out: np.ndarray) -> None:
        out[0] = self.sweeps.levels(state[0])
        out[0, ..., VALUE] += self.sweeps.rates * state[0, ..., VALUE]

    def bands(self, state: np.ndarray, out: np.ndarray) -> None:
        out[0, 0] = _SHIFT * self._level_weights
        out[0, 0, ..., VALUE] += self.areas[:, None] * self.sweeps.rates

    def matrix_free_terms(self) -> list[MatrixFreeTerm]:
        return [
            *super().matrix_free_terms(),
            _LevelsJacobian(self.sweeps.parts, self._level_weights),
        ]

    def by_initial(self, multipliers: np.ndarray) -> np.ndarray:
        return -self.sweeps.parts.means(self.sweeps.parts.free[..., DENSITY] * multipliers)

    @property
    def _level_weights(self) -> np.ndarray:
        return self.sweeps.parts.free * self.areas[:, None, None]


@dataclass(frozen=True)
class _LevelsJacobian:
    """The derivative of the levels' terms, less the block's shift; it is symmetric."""

    parts: Parts
    weights: np.ndarray

    def __call__(self, x: np.ndarray, transposed: bool) -> np.ndarray:
        x = x.reshape(self.weights.shape)
        return (self.weights * (self.parts.means(x) - _SHIFT * x)).ravel()

    def destroy(self) -> None:
        """Do nothing, since this holds no PETSc object."""
