"""The globalisation of Newton's method, by continuation in the step, the noise and the blending."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from fem_mfg.errors import log
from fem_mfg.models.game.game import Setting
from fem_mfg.models.game.stage_solver import StepFailed
from fem_mfg.models.game.system import System
from fem_mfg.solvers.continuation import LOOSE_TOLERANCE, Continuation


@dataclass(frozen=True)
class Guess:
    """A state whose stages lie at these `shares` of the horizon, and the setting that it solves."""

    state: np.ndarray
    shares: np.ndarray
    noise: float = 1.0
    blending: float = 1.0
    slack: float = 3e-4

    @classmethod
    def of(cls, state: np.ndarray, setting: Setting) -> Self:
        shares = setting.grid.middles[: len(state)] / setting.grid.horizon
        return cls(state, shares, setting.noise, setting.blending, setting.slack)

    def on(self, setting: Setting) -> np.ndarray:
        """Return a new state on the stages of a setting, by linear interpolation in time."""
        new = np.empty((len(setting.widths), *self.state.shape[1:]))
        shares = setting.grid.middles[: len(new)] / setting.grid.horizon
        for stage, place in enumerate(np.interp(shares, self.shares, range(len(self.shares)))):
            before, after = self.state[[math.floor(place), math.ceil(place)]]
            new[stage] = before + place % 1 * (after - before)
        return new


class GameContinuation(Continuation):
    """Continuation in the parameters of a game's `Setting`."""

    def solve(self, system: System, guess: Guess | None, tolerance: float) -> Guess:
        """Return the system's solution, by way of the monotone scheme and more noise if necessary.

        Its blending is less than the system's if Newton's method could get no further.
        """
        wanted = system.setting.blending
        if guess and guess.noise == 1 and guess.blending and wanted:
            with suppress(StepFailed):
                state = _start(system, guess)
                if self.attempt(system, state, tolerance) or self.exhausted:
                    return Guess.of(state, system.setting)
        monotone = system.with_setting(blending=0.0)
        state = self._monotone(monotone, guess, max(tolerance, LOOSE_TOLERANCE * bool(wanted)))
        found = Guess.of(state, monotone.setting)
        if not (self.outcome.converged and wanted):
            return found
        if self.attempt(system, trial := state.copy(), tolerance) or self.exhausted:
            return Guess.of(trial, system.setting)
        return self.raise_blending(system, found, tolerance, by_noise=True)

    def raise_blending(
        self, system: System, start: Guess, tolerance: float, by_noise: bool = False
    ) -> Guess:
        """Return a solution continued from `start` as near as possible to the system's blending.

        `by_noise` also allows a path through more noise, which suits only a game with one
        equilibrium.
        """
        wanted, found = system.setting.blending, start
        for blending in (s for s in (0.25, 0.5, 0.75, 1.0) if start.blending < s <= wanted):
            nearer = system.with_setting(blending=blending)
            if not self.attempt(nearer, trial := found.state.copy(), tolerance):
                break
            found = Guess.of(trial, nearer.setting)
        # With little noise, the limiters can sustain the oscillations that trigger them.
        for noise in (4.0, 16.0) if by_noise and found.blending < wanted else ():
            noisy, trial = _noisier(system, noise), start.state.copy()
            if self.attempt(
                noisy.with_setting(blending=0.0), trial, LOOSE_TOLERANCE
            ) and self.attempt(noisy, trial, LOOSE_TOLERANCE):
                if self.reduce_noise(partial(_noisier, system), trial, noise, tolerance, least=0.1):
                    return Guess.of(trial, system.setting)
                break
        if not self.outcome.converged:
            self.attempt(system.with_setting(blending=found.blending), found.state, tolerance)
        return found

    def _monotone(self, system: System, guess: Guess | None, tolerance: float) -> np.ndarray:
        state, noise = np.zeros(system.shape), guess.noise if guess else 1.0
        for retreat in range(6):
            try:
                state = _start(noisy := _noisier(system, noise), guess)
                if self.attempt(noisy, state, tolerance if noise == 1 else LOOSE_TOLERANCE):
                    break
            except StepFailed:
                self.outcome.converged = False
            if self.exhausted:
                return state
            # Short steps sharpen a crowd's fronts beyond the guess's reach, and noise blunts them.
            guess, noise = (None, 3 * noise) if guess is None or retreat else (guess, 1.8 * noise)
        if self.outcome.converged and noise != 1:
            self.reduce_noise(partial(_noisier, system), state, noise, tolerance)
        return state

    def nested_iteration(
        self, hierarchy: list[System], guess: Guess | None, tolerance: float
    ) -> Guess:
        """Return the last system's solution. Each earlier one is solved loosely, as a guess."""
        for system in hierarchy:
            found = self.solve(
                system, guess, tolerance if system is hierarchy[-1] else LOOSE_TOLERANCE
            )
            if self.exhausted:
                self.outcome.converged &= system is hierarchy[-1]
                break
            # Long steps can make a game harder, so a failure there is not the end.
            guess = found if self.outcome.converged else None
        return found


def _noisier(system: System, noise: float) -> System:
    if noise != 1:
        log.info("%d steps, %.3g times the noise", system.setting.grid.steps, noise)
    return system.with_setting(noise=noise)


def _start(system: System, guess: Guess | None) -> np.ndarray:
    """Return the guess on the system's time grid, or else the default initial guess."""
    if guess is None:
        state = np.ascontiguousarray(system.sweeps.initial_guess()[:, :, system.players])
    else:
        state = guess.on(system.setting)
    system.sweeps.impose(state, system.players)
    return state
