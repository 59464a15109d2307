"""A game's forms, compiled once, and the one place where their symbols get values."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import firedrake as fd
import numpy as np

from fem_mfg.discrete.assembly import LinearForm
from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.discrete.lowlevel import put, scalar
from fem_mfg.equations.isotropic import Isotropic
from fem_mfg.equations.scheme import Expr
from fem_mfg.errors import InputError
from fem_mfg.models.game.convexity import ConvexityCheck
from fem_mfg.models.game.game import Game, Setting
from fem_mfg.models.game.nodal_fields import FieldEvaluator
from fem_mfg.models.game.planning import FinalCondition
from fem_mfg.models.game.stage import StageTerms
from fem_mfg.models.game.stage_solver import StageSolver, StepFailed, linear
from fem_mfg.solvers.schwarz import Direct, Schwarz
from fem_mfg.solvers.spacetime import VALUE

#: The discount, in 1/s, that keeps the cost to exit finite where no exit can be reached.
_LEAST_DISCOUNT = 1e-7


class Forms:
    """The `stage` terms and each player's `evaluators`, at the stage that `at` last selected."""

    def __init__(self, game: Game):
        self.game, self.domain, self.comm = game, game.domain, game.domain.comm
        self.stage, self.evaluators = (
            StageTerms(game),
            [FieldEvaluator(game, player) for player in game.players],
        )
        self.discounts = np.array([scalar(player.discount) for player in game.players])
        self._convexity_checks = [
            ConvexityCheck(game, player, player.motion.monotone)
            for player in game.players
            if isinstance(player.motion.monotone, Isotropic)
        ]
        self._solvers: dict[tuple[int, bool], StageSolver] = {}
        self._solved_for: tuple[float, ...] | None = None
        #: The densities at time 0, by node and population.
        self.initial = self._at_nodes([player.initial_density for player in game.players])
        self.final: FinalCondition | None = None
        if any(player.final_density is not None for player in game.players):
            given = self._at_nodes([player.final_density for player in game.players])
            self.final = FinalCondition(game, given)
        self._costs_to_exit = np.zeros((*self.initial.shape, 2))
        setting = Setting(TimeGrid.equal(scalar(game.clock.horizon), 1))
        self._refuse_unusable(setting)
        self.check_hamiltonians(setting, [self.initial, self.initial, 0 * self.initial])

    def _at_nodes(self, densities: Sequence[Expr | None]) -> np.ndarray:
        """Return the means of some fields round the owned nodes, in columns; None gives 0."""
        test, areas = fd.TestFunction(self.domain.space), self.domain.owned_areas
        return np.column_stack(
            [
                0 * areas if one is None else LinearForm(one * test * self.game.dx).vector() / areas
                for one in densities
            ]
        )

    def stage_solver(self, kind: int, steady: bool = False) -> StageSolver:
        """Return the solver of one stage's values or densities, which is direct if `steady`."""
        if (kind, steady) not in self._solvers:
            self._solvers[kind, steady] = StageSolver(
                self.stage, kind, Direct if steady else Schwarz
            )
        return self._solvers[kind, steady]

    def at(
        self,
        setting: Setting,
        stage: int,
        densities: np.ndarray | None = None,
        time: float | None = None,
    ) -> None:
        """Set the symbols to a stage, with the costs at `densities`, by node and population.

        The clock shows the stage's middle, unless another `time` is given.
        """
        if self._solved_for != (wanted := (setting.grid.horizon, setting.noise, setting.blending)):
            self._solved_for = None
            self._solve_cost_to_exit(setting)
            self._solved_for = wanted
        self._load(setting, stage, densities, time)

    @contextmanager
    def monotone(self) -> Iterator[None]:
        """Switch the current stage to the monotone scheme, within this context."""
        blending = scalar(self.game.blending)
        put(self.game.blending, 0)
        try:
            yield
        finally:
            put(self.game.blending, blending)

    def check_hamiltonians(
        self, setting: Setting, densities: Sequence[np.ndarray] | np.ndarray
    ) -> None:
        """Check each user's Hamiltonian for convexity at up to four stages, at these densities."""
        for stage in np.unique(np.linspace(0, len(densities) - 1, 4).round().astype(int)):
            for check in self._convexity_checks:
                self._load(setting, stage, densities[stage])
                check()

    def _load(
        self, setting: Setting, stage: int, densities: np.ndarray | None, time: float | None = None
    ) -> None:
        clock, players, grid = self.game.clock, self.game.players, setting.grid
        width, middle = setting.widths[stage], grid.middles[-1 if setting.steady else stage]
        put(clock.horizon, grid.horizon)
        put(clock.step, width)
        put(clock.time, middle if time is None else time)
        put(clock.last, stage > grid.steps)
        put(self.game.blending, setting.blending)
        for p, player in enumerate(players):
            put(player.discounted_step, setting.discounted(width, self.discounts[p]))
            put(player.diffusion, (setting.noise * player.noise) ** 2 / 2)
            player.openings.fill(grid, grid.step_of(stage))
            if player.source:
                player.source.fill(grid, grid.step_of(stage))
            for interpolated in player.interpolated:
                interpolated.fill(middle / grid.horizon)
            if densities is not None:
                put(player.density, densities[:, p])
        if self.final and densities is not None and stage > grid.steps:
            self.final.load(densities)
        for field in () if densities is None else self.stage.nonlocal_fields:
            field.update()

    def _solve_cost_to_exit(self, setting: Setting) -> None:
        """Set each `cost_to_exit` to the cost of leaving the empty venue with all doors open."""
        players, horizon = self.game.players, setting.grid.horizon
        if all(player.cost_to_exit is None for player in players):
            return
        # The others have no cost of time, or get a discount in place of an exit.
        extra_discounts = [
            1.0 if player.cost_to_exit is None else _LEAST_DISCOUNT for player in players
        ]
        difference = linear(horizon * (self.discounts + extra_discounts))
        self._load(replace(setting, steady=True), 0, np.zeros_like(self.initial))
        for player in players:
            player.openings.open_doors()
        put(self.game.clock.free_walk, 1)
        solve = partial(
            self.stage_solver(VALUE, steady=True).solve, self._costs_to_exit, difference, 1e-9
        )
        try:
            with self.monotone():
                solve()
            with suppress(StepFailed):  # or else the monotone scheme's cost stands
                solve()
        finally:
            put(self.game.clock.free_walk, 0)
        for p, player in enumerate(players):
            if player.cost_to_exit is not None:
                put(player.cost_to_exit, self._costs_to_exit[:, p, VALUE])

    def _refuse_unusable(self, setting: Setting) -> None:
        """Raise InputError for a non-finite field. Python functions are first evaluated here."""
        self._load(setting, 2, self.initial)
        for player, evaluator, density in zip(
            self.game.players, self.evaluators, self.initial.T, strict=True
        ):
            nodal = evaluator.evaluate()
            drift = 0 if player.motion.drift is None else nodal.velocity
            for key, values, allowed, wanted in (
                ("initial_density", density, density >= 0, "finite and at least 0"),
                ("effort", nodal.effort, nodal.effort > 0, "finite and positive"),
                ("drift", drift, True, "finite"),
                ("running_cost", nodal.running_cost, True, "finite"),
                ("terminal_cost", nodal.terminal_cost, True, "finite"),
            ):
                if self.domain.anywhere(~(np.isfinite(values) & allowed)):
                    cause = f"must be {wanted} all over the venue, at the initial density too"
                    raise InputError(cause, f"populations.{player.name}.{key}")
