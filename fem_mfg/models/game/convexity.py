"""The check that a user's Hamiltonian is convex and increasing in p."""

import firedrake as fd
import numpy as np

from fem_mfg.discrete.assembly import LinearForm
from fem_mfg.discrete.lowlevel import owned, put
from fem_mfg.equations.isotropic import Isotropic
from fem_mfg.errors import InputError
from fem_mfg.models.game.game import Game, Player
from fem_mfg.scenario.keys import join_key

#: The values of p at which H is examined.
_SLOPES = np.append(0, np.geomspace(1e-2, 1e2, 25))


class ConvexityCheck:
    """Samples H at every node, at the stage and densities that `Forms.at` has set."""

    def __init__(self, game: Game, player: Player, hamiltonian: Isotropic):
        self._domain, self._player, self._slope = game.domain, player, hamiltonian.slope
        self._form = LinearForm(hamiltonian.formula * fd.TestFunction(game.domain.space) * game.dx)

    def __call__(self) -> None:
        """Raise InputError on all ranks if H is unsuitable, and name the least such p."""
        values = np.array([self._values(slope) for slope in _SLOPES])
        widths = np.diff(_SLOPES)[:, None]
        with np.errstate(all="ignore"):
            speeds = np.diff(values, axis=0) / widths
            rounding = 1e-12 * (np.abs(values[1:]) + np.abs(values[:-1]) + 1) / widths
            bends = np.diff(speeds, axis=0, prepend=-np.inf)
        faults = {
            # A steep H, such as exp(p²), may well overflow at a slope that no crowd meets.
            "has no finite value": np.isnan(values) | np.isinf(values) & (_SLOPES[:, None] <= 1),
            "falls as p grows": speeds < -rounding,
            "is not convex in p": bends < -4 * rounding,
        }
        mine = [
            (order, _SLOPES[slope], owned(self._player.density)[node], fault)
            for order, (fault, wrong) in enumerate(faults.items())
            for slope, node in np.argwhere(wrong)[:1]
        ]
        if found := [fault for rank in self._domain.comm.allgather(mine) for fault in rank]:
            _, p, m, fault = min(found)
            raise InputError(
                f"{fault} at p = {p:.3g}, m = {m:.3g}; make it convex and increasing in p from 0 "
                "on, as sqrt(1 + p**2) is",
                join_key(["populations", self._player.name, "hamiltonian"]),
            )

    def _values(self, slope: float) -> np.ndarray:
        put(self._slope, slope)
        return self._form.vector() / self._domain.owned_areas
