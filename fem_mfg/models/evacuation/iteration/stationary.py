"""The stationary value for a fixed density, by which the classes without a plan choose a way."""

from operator import methodcaller

import numpy as np

from fem_mfg.models.evacuation.discretisation.local import Evacuation
from fem_mfg.models.evacuation.discretisation.openings import Shut
from fem_mfg.models.evacuation.iteration.stepper import Stepper

#: Seconds. The final value of a person who is shut in is this time plus twice the longest walk.
_SHUT_IN = 60.0
#: A value has converged when a batch of so many pairs of sweeps changes it by under so many
#: seconds.
_PAIRS, _TOLERANCE = 10, 0.02
#: The most batches from the start, and after a door has moved.
_BATCHES, _LATER_BATCHES = 100, 5


def free_walks(game: Evacuation) -> np.ndarray:
    """Return by class and node the seconds of the quickest way out of the empty venue.

    The doors are as they are when fewest are shut.
    """
    stepper, states = Stepper(game, 0.0), game.timeline.states
    shut, arrays = min(states, key=len), stepper.arrays
    stepper.load(0.0, states.index(shut))
    arrays.prescribed[:] = arrays.discount[:] = arrays.exit_cost[...] = 0
    arrays.reacts[:], arrays.cost[:, : len(game.part.nodes)] = True, game.least_costs[:, None]
    nothing = np.zeros((len(game.classes), 1))
    Stationary(game, stepper, nothing, nothing).start(shut, arrays.reacts)
    return stepper.value / np.maximum(game.least_costs, 1e-30)[:, None]


class Stationary:
    """Sets a stepper's values, which are less than the costs by `offsets`.

    People who have no way out at present descend the field `ahead`, toward doors that will open.
    """

    def __init__(self, game: Evacuation, stepper: Stepper, offsets: np.ndarray, ahead: np.ndarray):
        self._game, self._stepper, self._offsets, self._ahead = game, stepper, offsets, ahead
        self._final: tuple[object, np.ndarray] = None, np.empty(0)

    def start(self, shut: Shut, who: np.ndarray, waiting: bool = True) -> None:
        """Solve for the value of the classes `who`, starting from that of the empty venue."""
        self._stepper.value[who] = self._guess(shut, waiting)[who]
        self._converge(_BATCHES)

    def move(self, before: Shut, shut: Shut, who: np.ndarray) -> None:
        """Update the value of the classes `who` after doors have opened or shut."""
        earlier, had_way = self._guess(before), self._stepper.arrays.reachable > 0
        later, value = self._guess(shut), self._stepper.value
        has_way = self._stepper.arrays.reachable > 0
        value[who] = np.where(had_way & has_way, np.maximum(value - earlier, 0) + later, later)[who]
        self._converge(_LATER_BATCHES)

    def set_final(self, shut: Shut, pace_time: float) -> None:
        """Set each value to the cost of the walk out. The caller must have emptied the venue."""
        if self._final[0] != (shut, pace_time) or self._game.cost_changes:
            self._stepper.arrays.reacts[:] = True
            self.start(shut, self._stepper.arrays.reacts, waiting=False)
            self._final = (shut, pace_time), self._stepper.value.copy()
        self._stepper.value[...] = self._final[1]

    def _guess(self, shut: Shut, waiting: bool = True) -> np.ndarray:
        """Set `reachable`, and return the value of the shortest path along edges."""
        game, part = self._game, self._game.part
        walks = part.take(game.routes.then(methodcaller("walks", shut)))
        never = 2 * game.routes.ask(methodcaller("longest", shut)) + _SHUT_IN * game.least_costs
        self._stepper.arrays.reachable[:, : len(part.nodes)] = np.isfinite(
            walks[:, : len(part.nodes)]
        )
        stuck = (never * game.leaves)[:, None] + self._ahead * waiting
        costs = np.where(np.isfinite(walks), walks, stuck)
        rates = (game.discounts / np.where(game.least_costs > 0, game.least_costs, 1))[:, None]
        return np.where(self._offsets > 0, -self._offsets * np.exp(-rates * costs), costs)

    def _converge(self, batches: int) -> None:
        stepper, arrays = self._stepper, self._stepper.arrays
        for _ in range(batches):
            before = stepper.value.copy()
            stepper.relax(_PAIRS)
            cost_of_time = abs(arrays.cost) + arrays.discount[:, None] * abs(before)
            moved = abs(stepper.value - before) > _TOLERANCE * cost_of_time + 1e-6 * abs(before)
            if not self._game.part.total(moved).any():
                break
