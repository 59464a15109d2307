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
from fem_mfg.models.game.control import Control, StepFailed, linear
from fem_mfg.models.game.convexity import LawCheck
from fem_mfg.models.game.game import Game, Setting
from fem_mfg.models.game.planning import FinalCondition
from fem_mfg.models.game.readings import Gauge
from fem_mfg.models.game.stage import StageTerms
from fem_mfg.solvers.schwarz import Direct, Schwarz
from fem_mfg.solvers.spacetime import VALUE

#: In 1/s: the discount that keeps a walk's cost finite where no exit can be reached.
_PATIENCE = 1e-7


class Forms:
    """The `stage`'s terms and each player's `gauges`, which work where `at` last went."""

    def __init__(self, game: Game):
        self.game, self.domain, self.comm = game, game.domain, game.domain.comm
        self.stage, self.gauges = StageTerms(game), [Gauge(game, player) for player in game.players]
        self.discounts = np.array([scalar(player.discount) for player in game.players])
        self._laws = [
            LawCheck(game, player, player.motion.monotone)
            for player in game.players
            if isinstance(player.motion.monotone, Isotropic)
        ]
        self._controls: dict[tuple[int, bool], Control] = {}
        self._priced: tuple[float, ...] | None = None
        #: The densities at time 0, by node and population.
        self.initial = self._at_nodes([player.initial_density for player in game.players])
        self.final: FinalCondition | None = None
        if any(player.final_density is not None for player in game.players):
            given = self._at_nodes([player.final_density for player in game.players])
            self.final = FinalCondition(game, given)
        self._walks = np.zeros((*self.initial.shape, 2))
        setting = Setting(TimeGrid.equal(scalar(game.clock.horizon), 1))
        self._refuse_unusable(setting)
        self.check_laws(setting, [self.initial, self.initial, 0 * self.initial])

    def _at_nodes(self, densities: Sequence[Expr | None]) -> np.ndarray:
        """Return the means of some fields round the owned nodes, in columns; None gives 0."""
        test, areas = fd.TestFunction(self.domain.space), self.domain.owned_areas
        return np.column_stack(
            [
                0 * areas if one is None else LinearForm(one * test * self.game.dx).vector() / areas
                for one in densities
            ]
        )

    def control(self, kind: int, endless: bool = False) -> Control:
        """The solver of one stage's values or densities."""
        if (kind, endless) not in self._controls:
            self._controls[kind, endless] = Control(
                self.stage, kind, Direct if endless else Schwarz
            )
        return self._controls[kind, endless]

    def at(
        self,
        setting: Setting,
        stage: int,
        densities: np.ndarray | None = None,
        time: float | None = None,
    ) -> None:
        """Go to a stage of a setting, where people see `densities`, by node and population.

        The clock shows the stage's middle, unless another `time` is given.
        """
        if self._priced != (wanted := (setting.grid.horizon, setting.noise, setting.sharpness)):
            self._priced = None
            self._price_the_walk(setting)
            self._priced = wanted
        self._load(setting, stage, densities, time)

    @contextmanager
    def monotone(self) -> Iterator[None]:
        """Turn the limited scheme's terms off for a while, at the stage at hand."""
        sharpness = scalar(self.game.sharpness)
        put(self.game.sharpness, 0)
        try:
            yield
        finally:
            put(self.game.sharpness, sharpness)

    def check_laws(self, setting: Setting, densities: Sequence[np.ndarray] | np.ndarray) -> None:
        """Refuse a Hamiltonian that is unfit at some stages of a setting, at their densities."""
        for stage in np.unique(np.linspace(0, len(densities) - 1, 4).round().astype(int)):
            for law in self._laws:
                self._load(setting, stage, densities[stage])
                law()

    def _load(
        self, setting: Setting, stage: int, densities: np.ndarray | None, time: float | None = None
    ) -> None:
        clock, players, grid = self.game.clock, self.game.players, setting.grid
        width, middle = setting.widths[stage], grid.middles[-1 if setting.steady else stage]
        put(clock.horizon, grid.horizon)
        put(clock.step, width)
        put(clock.time, middle if time is None else time)
        put(clock.last, stage > grid.steps)
        put(self.game.sharpness, setting.sharpness)
        for p, player in enumerate(players):
            put(player.discounted_step, setting.discounted(width, self.discounts[p]))
            put(player.diffusion, (setting.noise * player.noise) ** 2 / 2)
            player.openings.fill(grid, grid.step_of(stage))
            if player.source:
                player.source.fill(grid, grid.step_of(stage))
            for placed in player.placed:
                placed.fill(middle / grid.horizon)
            if densities is not None:
                put(player.density, densities[:, p])
        if self.final and densities is not None and stage > grid.steps:
            self.final.load(densities)
        for field in () if densities is None else self.stage.nonlocal_fields:
            field.update()

    def _price_the_walk(self, setting: Setting) -> None:
        """Set each `rest_of_walk` to the cost of walking out of the empty venue, all doors open."""
        players, horizon = self.game.players, setting.grid.horizon
        if all(player.rest_of_walk is None for player in players):
            return
        # The others have no cost of time, or get a discount in place of an exit.
        patience = [1.0 if player.rest_of_walk is None else _PATIENCE for player in players]
        difference = linear(horizon * (self.discounts + patience))
        self._load(replace(setting, steady=True), 0, np.zeros_like(self.initial))
        for player in players:
            player.openings.open_doors()
        put(self.game.clock.alone, 1)
        solve = partial(self.control(VALUE, endless=True).solve, self._walks, difference, 1e-9)
        try:
            with self.monotone():
                solve()
            with suppress(StepFailed):  # or else the monotone scheme's cost stands
                solve()
        finally:
            put(self.game.clock.alone, 0)
        for p, player in enumerate(players):
            if player.rest_of_walk is not None:
                put(player.rest_of_walk, self._walks[:, p, VALUE])

    def _refuse_unusable(self, setting: Setting) -> None:
        """Expressions are checked as they are read, but Python functions only show here."""
        self._load(setting, 2, self.initial)
        for player, gauge, density in zip(
            self.game.players, self.gauges, self.initial.T, strict=True
        ):
            reading = gauge.read()
            drift = 0 if player.motion.drift is None else reading.velocity
            for key, values, allowed, wanted in (
                ("initial_density", density, density >= 0, "finite and at least 0"),
                ("effort", reading.effort, reading.effort > 0, "finite and positive"),
                ("drift", drift, True, "finite"),
                ("running_cost", reading.running_cost, True, "finite"),
                ("terminal_cost", reading.terminal_cost, True, "finite"),
            ):
                if self.domain.anywhere(~(np.isfinite(values) & allowed)):
                    cause = f"must be {wanted} all over the venue, at the initial density too"
                    raise InputError(cause, f"populations.{player.name}.{key}")
