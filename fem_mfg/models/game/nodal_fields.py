"""A population's velocity, costs and fluxes at one stage, as arrays."""

from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl

from fem_mfg.discrete.assembly import LinearForm
from fem_mfg.discrete.lowlevel import owned
from fem_mfg.equations.scheme import along_sides, hats
from fem_mfg.models.game.game import Game, Player


class NodalFields(NamedTuple):
    """The lumped L² projections of a population's fields, at the owned nodes."""

    velocity: np.ndarray
    leaving: np.ndarray
    effort: np.ndarray
    running_cost: np.ndarray
    terminal_cost: np.ndarray
    own_speed_squared: np.ndarray


class FieldEvaluator:
    """Evaluates one population's fields, at the stage and the unknowns that were last loaded."""

    def __init__(self, game: Game, player: Player):
        self._game, self._player = game, player

    def evaluate(self) -> NodalFields:
        """Return the velocity, the rate of leaving, the effort and the costs at the owned nodes."""
        means = self._nodes.vector() / self._game.domain.owned_areas[:, None]
        return NodalFields(means[:, :2], *means[:, 2:].T)

    def inflow(self) -> np.ndarray:
        """Return the inflow and the source together at the owned nodes, in people/(m² s)."""
        areas, entering = self._game.domain.owned_areas, self._player.openings.source
        if self._player.source:
            return self._inflow.vector() / areas
        return 0 * areas if entering is None else owned(entering)

    def flux(self) -> np.ndarray:
        """Return the net people/s from vertex k to vertex k + 1, by owned cell and k."""
        return self._cells.vector()

    @cached_property
    def _inflow(self) -> LinearForm:
        test = fd.TestFunction(self._game.domain.space)
        return LinearForm(self._player.inflow * test * self._game.dx)

    @cached_property
    def _nodes(self) -> LinearForm:
        player, clear = self._player, 1
        if (permeability := player.openings.permeability) is not None:
            # The value jumps at a shut door, and that slope moves nobody.
            for edge in player.motion.monotone.edges:
                clear *= permeability - edge.drop(permeability)
            clear *= permeability
        velocity, own = clear * player.motion.velocity, clear * player.motion.own_velocity
        costs = player.effort, player.running_cost, player.terminal_cost
        fields = ufl.as_vector(
            [velocity[0], velocity[1], player.leaving, *costs, ufl.dot(own, own)]
        )
        space = fd.VectorFunctionSpace(self._game.domain.mesh, "CG", 1, dim=7)
        return LinearForm(ufl.dot(fields, fd.TestFunction(space)) * self._game.dx)

    @cached_property
    def _cells(self) -> LinearForm:
        mesh, motion = self._game.domain.mesh, self._player.motion
        test = fd.TestFunction(fd.VectorFunctionSpace(mesh, "DG", 0, dim=3))
        here, (onward, back) = hats(mesh), motion.monotone.rates(motion.value.values)
        jumps = sum(here[k] * (onward * test[k] - back * test[(k - 1) % 3]) for k in range(3))
        correction = ufl.dot(along_sides(mesh, motion.correction), test)
        return LinearForm((motion.density.values * jumps + correction) * self._game.dx)
