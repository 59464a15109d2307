"""The planning problem, in which the density at the horizon is given in place of a terminal cost.

The terminal value u is then the Lagrange multiplier of m(T) = m_T. Let a bar be the mean over a
part of the venue that walls close off, and φ the given density over its mean. With s = μσ², the
condition at the horizon is

    εu + (φu)‾ = s ln((m/m̄ + δ)/(φ + δ)).

So the given density is scaled to the head count, and the second term fixes the constant that u
would leave open. The relaxation parameter ε, or slack, keeps u finite where φ jumps or vanishes,
which no crowd with noise can follow exactly. The forms hold the right side as a terminal cost, and
this file has the rest.
"""

from dataclasses import dataclass

import numpy as np

from fem_mfg.discrete.lowlevel import put
from fem_mfg.models.game.game import Game
from fem_mfg.models.game.parts import Parts
from fem_mfg.solvers.spacetime import DENSITY, VALUE

#: δ, as a share of the greatest φ.
_FLOOR = 0.01


class FinalCondition:
    """The relaxed final condition. Arrays are by owned node and population, and unknowns by kind.

    Args:
        game: A game in which some population has a final density.
        given: The final densities in people/m², which are 0 for a population with none.
    """

    def __init__(self, game: Game, given: np.ndarray):
        self._game, self._areas = game, game.domain.owned_areas[:, None]
        self.means = Parts(game.domain).means
        self.given_means = self.means(given)
        #: Whether the condition holds at a node.
        self.holds = self.given_means > 0
        self._shape = given / np.where(self.holds, self.given_means, 1)
        self._floors = _FLOOR * np.array([game.domain.largest(one) or 1 for one in self._shape.T])
        self._scales = self.holds * [player.value_scale for player in game.players]
        self.load(np.ones(given.shape))

    def load(self, density: np.ndarray) -> None:
        """Give the symbols of the terminal costs their values, at these densities."""
        every = np.broadcast_arrays(self._scales, self._mean(density), self._shape, self._floors)
        for player, values in zip(self._game.players, np.transpose(every, (2, 1, 0)), strict=True):
            if player.final_symbols is not None:
                put(player.final_symbols, values)

    def _mean(self, density: np.ndarray) -> np.ndarray:
        return self.means(density).clip(min=1e-100)

    def misplaced(self, density: np.ndarray) -> float:
        """Return the largest share of a population, in any part, that is not where it should be."""
        excess = self.holds * (density / self._mean(density) - self._shape).clip(min=0)
        return self._game.domain.largest(self.means(excess))

    def multiplier(self, value: np.ndarray, slack: float) -> np.ndarray:
        """Return (1 − ε)u − (φu)‾, which the condition adds to the terminal cost."""
        return self.holds * ((1 - slack) * value - self.means(self._shape * value))

    def response(self, density: np.ndarray, slack: float) -> np.ndarray:
        """Return an estimate of the condition's total derivative by u, through the density too."""
        relative = density / self._mean(density)
        return np.where(self.holds, slack + relative / (relative + self._floors), 1)

    def matrix_free(self, unknowns: np.ndarray, slack: float) -> "FinalJacobian":
        """Return the rest of the Jacobian, for a block that has the `response` on its diagonal."""
        density = unknowns[..., DENSITY]
        mean = self._mean(density)
        by_mean = self._scales * density / (density + self._floors * mean) / mean
        rest = self.holds * (slack - self.response(density, slack))
        return FinalJacobian(self, self._areas, self._shape, rest, by_mean)

    def by_given(self, unknowns: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
        """Return the derivative of multipliers · residual by the given head count at each node.

        The change of δ is left out, as it multiplies a misfit of the order of ε.
        """
        weights = self.holds * multipliers
        by_shape = self._scales * weights / (self._shape + self._floors)
        by_shape += unknowns[..., VALUE] * self.means(weights)
        by_shape -= self.means(self._shape * by_shape)
        return by_shape / np.where(self.holds, self.given_means, 1)


@dataclass(frozen=True)
class FinalJacobian:
    """The `MatrixFreeTerm` of the last stage: the derivatives by u, by (φu)‾ and by m̄."""

    condition: FinalCondition
    areas: np.ndarray
    shape: np.ndarray
    by_value: np.ndarray
    by_mean: np.ndarray

    def __call__(self, x: np.ndarray, transposed: bool) -> np.ndarray:
        x, means = x.reshape(*self.shape.shape, 2), self.condition.means
        value, product = self.condition.holds * x[..., VALUE], np.zeros(x.shape)
        product[..., VALUE] = self.by_value * value
        if transposed:
            product[..., VALUE] += self.shape * means(value)
            product[..., DENSITY] = means(self.by_mean * value)
        else:
            product[..., VALUE] += means(self.shape * value) + self.by_mean * means(x[..., DENSITY])
        return (self.areas[..., None] * product).ravel()

    def destroy(self) -> None:
        """Do nothing, since this holds no PETSc object."""
