"""Sweeps over time that solve one of the two equations, with the costs' densities frozen."""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from fem_mfg.discrete.bdf import DEPTH, Reconstruction
from fem_mfg.discrete.lowlevel import owned, scalar
from fem_mfg.discrete.openings import ABSORBING
from fem_mfg.equations.limited import VACUUM
from fem_mfg.models.game.forms import Forms
from fem_mfg.models.game.game import Setting
from fem_mfg.models.game.nodal_fields import NodalFields
from fem_mfg.models.game.stage_solver import StepFailed
from fem_mfg.solvers.spacetime import DENSITY, VALUE

#: A density's slope in time is limited where it changes by more than this fraction of the density.
_ABRUPT = 0.1


class PolicyEvaluation(NamedTuple):
    """The exploitability and the costs of the policies that a state's values imply."""

    #: The most that anyone, anywhere and at any time, would gain by a best response.
    exploitability: float
    #: What all the people of each population pay, discounted to time 0.
    costs: np.ndarray


@dataclass(frozen=True)
class Sweeps:
    """The backward and forward passes of a game in a setting, which change a state in place."""

    forms: Forms
    setting: Setting

    def with_setting(self, **changes: object) -> Self:
        """Return the same sweeps in a setting with these changes."""
        return replace(self, setting=replace(self.setting, **changes))  # type: ignore[arg-type]

    def select_stage(self, stage: int, densities: np.ndarray | None = None) -> None:
        """Set the forms to a stage, with costs at these densities, by node and population."""
        self.forms.at(self.setting, stage, densities)

    def load(self, stage: int, unknowns: np.ndarray) -> None:
        """Set the forms to a stage and to its unknowns, by node, population and kind."""
        self.select_stage(stage, unknowns[..., DENSITY])
        self.forms.stage.load(unknowns)

    def evaluate(self, stage: int, unknowns: np.ndarray) -> list[NodalFields]:
        """Return each population's nodal fields, given one stage's unknowns."""
        self.load(stage, unknowns)
        return [evaluator.evaluate() for evaluator in self.forms.evaluators]

    @cached_property
    def decays(self) -> np.ndarray:
        """Return e^(−γΔt), by stage and population."""
        return np.exp(-np.outer(self.setting.widths, self.forms.discounts))

    @cached_property
    def discount_factors(self) -> np.ndarray:
        """Return e^(−γt) at the start of each stage, by stage and population."""
        starts = self.setting.grid.middles - self.setting.widths / 2
        return np.exp(-np.outer(starts, self.forms.discounts))

    @cached_property
    def reconstructions(self) -> tuple[Reconstruction, Reconstruction]:
        """Return the reconstructions in time of the value and of the density."""
        grid, blending = self.setting.grid, self.setting.blending
        scales = np.array([player.value_scale for player in self.forms.game.players])
        # In a step far longer than 1/γ, the value at its start is that of its middle.
        backward = Reconstruction(grid, -1, blending * np.sqrt(self.decays), scales)
        forward = Reconstruction(grid, 1, np.full(self.decays.shape, blending), VACUUM, _ABRUPT)
        return backward, forward

    def at_times(self, state: np.ndarray) -> np.ndarray:
        """Return the values and densities at the grid's times, as a result stores them."""
        found = np.empty((len(state) - 1, *state.shape[1:]))
        for time, unknowns in enumerate(found):
            for kind, stage in ((VALUE, time + 1), (DENSITY, time)):
                unknowns[..., kind] = self.reconstructions[kind].end(state[..., kind], stage)
        return found

    def initial_guess(self) -> np.ndarray:
        """Return the best response to a crowd that stands still, for the monotone scheme."""
        state = np.zeros((len(self.setting.widths), *self.forms.initial.shape, 2))
        state[..., DENSITY] = self._guessed_densities()
        self.backward(state, 1e-2, warm=False)
        if self.forms.final:  # whose logarithm needs densities that the values lead to
            self.forward(state, 1e-10)
        return state

    def _guessed_densities(self) -> np.ndarray:
        """Return the initial densities, or uniform ones if the effort vanishes with the density.

        An effort such as √m has no bounded slope at 0, so Newton's method must come from above.
        """
        domain, initial = self.forms.domain, self.forms.initial
        peaks = np.array([domain.largest(density) or 1.0 for density in initial.T])

        def efforts(densities: np.ndarray) -> np.ndarray:
            return np.array(
                [r.effort for r in self.evaluate(0, np.dstack([0 * densities, densities]))]
            )

        steep = efforts(initial + peaks / 100) > 1.5 * efforts(initial)
        return peaks if domain.anywhere(steep) else initial

    def multipliers(self, state: np.ndarray) -> np.ndarray:
        """Return what final densities add to the terminal costs, by node and population."""
        final, last = self.forms.final, state[-1, ..., VALUE]
        return final.multiplier(last, self.setting.slack) if final else np.zeros(last.shape)

    def backward(self, state: np.ndarray, tolerance: float, warm: bool = True) -> None:
        """Solve Hamilton-Jacobi-Bellman for the values in place, to a relative tolerance."""
        values, largest = state[..., VALUE], self.forms.domain.largest
        ahead, scale = self.multipliers(state), largest(values)
        for stage in reversed(range(len(state))):
            if not warm:
                values[stage], scale = ahead, largest(ahead)
            error = tolerance * scale / len(state) + 1e-13
            ahead = self._advance(state, stage, VALUE, self.decays[stage] * ahead, error)

    def forward(
        self, state: np.ndarray, tolerance: float = 1e-14, warm: bool = True, strict: bool = False
    ) -> None:
        """Solve Fokker-Planck for the densities in place, with efforts at the old densities."""
        densities, before = state[..., DENSITY], self.forms.initial
        error = tolerance * max(self.forms.domain.largest(densities), 1e-100)
        for stage in range(len(state)):
            if not warm:
                densities[stage] = before
            before = self._advance(state, stage, DENSITY, before, error, strict)

    def _advance(
        self,
        state: np.ndarray,
        stage: int,
        kind: int,
        known: np.ndarray,
        error: float,
        strict: bool = False,
    ) -> np.ndarray:
        """Solve a stage for one kind of unknown, and return the value at its far end.

        Far from an equilibrium the limiters may defeat Newton's method. The monotone scheme then
        gives it a better start, and unless the sweep is `strict`, its solution is kept if that
        fails too.
        """
        series, end = state[..., kind], self.reconstructions[kind].end
        slopes = np.empty((DEPTH, *known.shape))

        def solve(sweeps: Sweeps) -> None:
            ends = sweeps.reconstructions[kind].end
            self.forms.stage_solver(kind).solve(
                state[stage], lambda _: (ends(series, stage, slopes) - known, slopes[0]), error
            )

        self.select_stage(stage, state[stage, ..., DENSITY])
        try:
            solve(self)
        except StepFailed:
            with self.forms.monotone():
                solve(self.with_setting(blending=0.0))
            with nullcontext() if strict else suppress(StepFailed):
                solve(self)
        if kind == DENSITY:  # the solution is non-negative, and an iterate only to its tolerance
            np.maximum(series[stage], 0, out=series[stage])
        return end(series, stage)

    def impose(self, state: np.ndarray, players: Sequence[int] | None = None) -> None:
        """Impose the initial densities, and m = 0 and u = g at the exits, on a state.

        The penalty at an exit would turn the smallest error there into a very large residual.
        """
        players = players or range(len(self.forms.evaluators))
        openings = [self.forms.game.players[p].openings for p in players]
        if not self.setting.steady:
            state[0, ..., DENSITY] = self.forms.initial[:, players]
        for stage in np.flatnonzero(self.setting.widths).tolist():
            self.select_stage(stage)
            for p, one in enumerate(openings):
                if one.outlet is not None:
                    state[stage, exits := owned(one.outlet) > ABSORBING / 2, p] = 0
                    if one.exit_cost is not None:
                        state[stage, exits, p, VALUE] = owned(one.exit_cost)[exits]

    def policy_costs(self, state: np.ndarray) -> np.ndarray:
        """Return the cost of following the values' policy, by stage, node and population.

        With the policy fixed the value's equation is linear, so one Newton step solves it.
        """
        values, slopes = state[..., VALUE], np.empty((DEPTH, *state.shape[1:3]))
        changes = np.zeros((len(state) + DEPTH - 1, *slopes.shape[1:]))
        ahead, combine = self.multipliers(state), partial(np.einsum, "k...,k...")
        for stage in reversed(range(len(state))):
            self.select_stage(stage, state[stage, ..., DENSITY])
            start = self.reconstructions[VALUE].end(values, stage, slopes)
            start = start + combine(slopes, changes[stage : stage + DEPTH])
            difference = start - self.decays[stage] * ahead
            changes[stage] = self.forms.stage_solver(VALUE).step(
                state[stage], difference, slopes[0]
            )
            ahead = start + slopes[0] * changes[stage]
        return values + changes[: len(state)]

    def costs(self, policy_costs: np.ndarray) -> np.ndarray:
        """Return each population's total cost, discounted to time 0."""
        areas, players = self.forms.domain.owned_areas, self.forms.game.players
        paid = areas @ (self.forms.initial * policy_costs[0])
        for p, (player, evaluator) in enumerate(zip(players, self.forms.evaluators, strict=True)):
            for stage in range(len(policy_costs)) if player.inflow != 0 else ():
                self.select_stage(stage)
                people = scalar(player.discounted_step) * areas * evaluator.inflow()
                paid[p] += self.discount_factors[stage, p] * people @ policy_costs[stage, :, p]
        return self.forms.comm.allreduce(paid)

    def evaluate_policy(self, state: np.ndarray) -> PolicyEvaluation:
        """Return the exploitability and the costs of the policies that a state's values imply."""
        best = state.copy()
        best[..., VALUE] = followed = self.policy_costs(state)
        best[-1] = state[-1]
        self.backward(best, 1e-10)
        gain = self.forms.domain.largest((followed - best[..., VALUE]).clip(min=0))
        return PolicyEvaluation(gain, self.costs(followed))
