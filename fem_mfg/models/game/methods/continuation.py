"""The way to a far-off equilibrium: long steps before short ones, much noise before little, and
the monotone scheme before that of second order.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from fem_mfg.errors import log
from fem_mfg.models.game.control import StepFailed
from fem_mfg.models.game.game import Setting
from fem_mfg.models.game.system import System
from fem_mfg.solvers.homotopy import ROUGH, Homotopy


@dataclass(frozen=True)
class Guess:
    """A state whose stages lie at these `shares` of the horizon, and the setting that it suits."""

    state: np.ndarray
    shares: np.ndarray
    noise: float = 1.0
    sharpness: float = 1.0
    slack: float = 3e-4

    @classmethod
    def of(cls, state: np.ndarray, setting: Setting) -> Self:
        shares = setting.grid.middles[: len(state)] / setting.grid.horizon
        return cls(state, shares, setting.noise, setting.sharpness, setting.slack)

    def on(self, setting: Setting) -> np.ndarray:
        """A new state on the stages of a setting, linear in time between those of this one."""
        new = np.empty((len(setting.widths), *self.state.shape[1:]))
        shares = setting.grid.middles[: len(new)] / setting.grid.horizon
        for stage, place in enumerate(np.interp(shares, self.shares, range(len(self.shares)))):
            before, after = self.state[[math.floor(place), math.ceil(place)]]
            new[stage] = before + place % 1 * (after - before)
        return new


class Continuation(Homotopy):
    """Newton's method with the means to reach its basin in a game's settings."""

    def settle(self, system: System, guess: Guess | None, tolerance: float) -> Guess:
        """Solve the system; if need be, by way of more noise.

        The answer's sharpness is less than the system's if Newton's method could get no further.
        """
        wanted = system.setting.sharpness
        if guess and guess.noise == 1 and guess.sharpness and wanted:
            with suppress(StepFailed):
                state = _start(system, guess)
                if self.attempt(system, state, tolerance) or self.exhausted:
                    return Guess.of(state, system.setting)
        monotone = system.under(sharpness=0.0)
        state = self._monotone(monotone, guess, max(tolerance, ROUGH * bool(wanted)))
        found = Guess.of(state, monotone.setting)
        if not (self.outcome.converged and wanted):
            return found
        if self.attempt(system, trial := state.copy(), tolerance) or self.exhausted:
            return Guess.of(trial, system.setting)
        return self.sharpen(system, found, tolerance, by_noise=True)

    def sharpen(
        self, system: System, start: Guess, tolerance: float, by_noise: bool = False
    ) -> Guess:
        """Go in stages from a solution with less sharpness to the system's, or as near as may be.

        Only a game with one equilibrium should be taken there `by_noise`.
        """
        wanted, found = system.setting.sharpness, start
        for sharpness in (s for s in (0.25, 0.5, 0.75, 1.0) if start.sharpness < s <= wanted):
            nearer = system.under(sharpness=sharpness)
            if not self.attempt(nearer, trial := found.state.copy(), tolerance):
                break
            found = Guess.of(trial, nearer.setting)
        # With little noise, the limiters can keep up the roughness that sets them off.
        for noise in (4.0, 16.0) if by_noise and found.sharpness < wanted else ():
            noisy, trial = _noisier(system, noise), start.state.copy()
            if self.attempt(noisy.under(sharpness=0.0), trial, ROUGH) and self.attempt(
                noisy, trial, ROUGH
            ):
                if self.quieten(partial(_noisier, system), trial, noise, tolerance, least=0.1):
                    return Guess.of(trial, system.setting)
                break
        if not self.outcome.converged:
            self.attempt(system.under(sharpness=found.sharpness), found.state, tolerance)
        return found

    def _monotone(self, system: System, guess: Guess | None, tolerance: float) -> np.ndarray:
        state, noise = np.zeros(system.shape), guess.noise if guess else 1.0
        for retreat in range(6):
            try:
                state = _start(noisy := _noisier(system, noise), guess)
                if self.attempt(noisy, state, tolerance if noise == 1 else ROUGH):
                    break
            except StepFailed:
                self.outcome.converged = False
            if self.exhausted:
                return state
            # Short steps sharpen a crowd's fronts beyond the guess's reach, and noise blunts them.
            guess, noise = (None, 3 * noise) if guess is None or retreat else (guess, 1.8 * noise)
        if self.outcome.converged and noise != 1:
            self.quieten(partial(_noisier, system), state, noise, tolerance)
        return state

    def climb(self, ladder: list[System], guess: Guess | None, tolerance: float) -> Guess:
        """Solve each system from the answer to the one before; only the last is solved closely."""
        for system in ladder:
            found = self.settle(system, guess, tolerance if system is ladder[-1] else ROUGH)
            if self.exhausted:
                self.outcome.converged &= system is ladder[-1]
                break
            # Long steps can make a game harder, so a failure there is not the end.
            guess = found if self.outcome.converged else None
        return found


def _noisier(system: System, noise: float) -> System:
    if noise != 1:
        log.info("%d steps, %.3g times the noise", system.setting.grid.steps, noise)
    return system.under(noise=noise)


def _start(system: System, guess: Guess | None) -> np.ndarray:
    """The guess on the system's time grid, or else a standing crowd."""
    if guess is None:
        state = np.ascontiguousarray(system.sweeps.standing()[:, :, system.players])
    else:
        state = guess.on(system.setting)
    system.sweeps.impose(state, system.players)
    return state
