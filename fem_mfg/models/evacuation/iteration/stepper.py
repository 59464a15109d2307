"""Run the compiled time steps on one rank's part, and exchange its halo between them."""

from collections.abc import Iterator, Sequence

import numpy as np

from fem_mfg.models.evacuation.discretisation.local import Evacuation
from fem_mfg.models.evacuation.discretisation.part import LANES
from fem_mfg.models.evacuation.iteration import kernel
from fem_mfg.models.evacuation.iteration.arrays import allocate


class Stepper:
    """The `grid` and the `crowds` of a game, whose arrays are changed in place.

    `value` is a view of the values. Nodes that hold fewer people than `trace` are not moved.
    """

    def __init__(self, game: Evacuation, trace: float):
        self.game, self.part = game, game.part
        self.grid, self.crowds = allocate(game, trace)
        self.value = self.crowds.state.real
        self._pace_time: float | None = None
        self._phase: int | None = None
        #: The arrays that the present paces set.
        self.terms: dict[str, np.ndarray] = {}
        self.crowds.exit_cost[:, game.link_slots] = game.exit_costs
        self._tail_blocks = self.part.tail // LANES

    def load(self, pace_time: float, phase: int) -> None:
        """Set the paces of a time, and the doors of one of the timeline's phases."""
        game, part, grid, crowds = self.game, self.part, self.grid, self.crowds
        if pace_time != self._pace_time:
            self.terms = game.terms(pace_time)
            for name, values in self.terms.items():
                getattr(grid if name in grid._fields else crowds, name)[...] = values
            differs = crowds.edge_speed != crowds.walking_speed[:, part.tail]
            differs |= crowds.edge_capacity != crowds.capacity[:, part.tail]
            uneven = differs.any(axis=0) & (part.edges >= 0)
            uneven[game.link_slots] = True
            grid.uneven[:] = np.bincount(self._tail_blocks, uneven, part.blocks)
        if phase != self._phase:
            crowds.weight[:, game.link_slots] = game.link_weights(game.timeline.states[phase])
            if len(grid.switches):
                grid.zones[...] = game.switches(phase)[1]
                grid.switching[:] = grid.zones.any(axis=0).reshape(-1, LANES).any(axis=1)
        self._pace_time, self._phase = pace_time, phase

    def switched(self, people: np.ndarray) -> np.ndarray:
        """Return where some people, by class and node, would be after they have learnt."""
        people = people.copy()
        for (old, new), zone in zip(self.grid.switches, self.grid.zones, strict=True):
            people[new] += people[old] * zone
            people[old] *= 1 - zone
        return people

    def count_flows(self) -> None:
        """From now on, sum in `moved` the people who take every edge, and not only the exits."""
        self.grid.counted[:] = True

    def feed(self, waking: np.ndarray, arriving: np.ndarray) -> None:
        """Set the people a second who set off from each node, and who come to enter there."""
        self.crowds.waking[...], self.crowds.arriving[...] = waking, arriving
        sources = ((waking != 0) | (arriving != 0) | (self.crowds.outside > 0)).any(axis=0)
        self.grid.fed[:] = sources.reshape(-1, LANES).any(axis=1)

    def forward(self, seconds: float, plan: np.ndarray) -> np.ndarray:
        """Move the people on, and return the mean number who walk at each node meanwhile."""
        grid, crowds = self.grid, self.crowds
        mean, steps = np.zeros(crowds.people.shape, np.float32), self._steps(seconds)
        reach = (
            2
            + (len(crowds.reacts) > 1)
            + kernel.SWEEPS * bool((crowds.reacts & ~crowds.steered).any())
        )
        changed = [crowds.people, crowds.state, crowds.proximal, mean]
        changed += [crowds.outside] * bool(self.game.timeline.streams)
        for count, fresh in self._batches(steps, reach, changed):
            kernel.forward(grid, crowds, plan, mean, count, seconds / steps, 1 / steps, fresh)
        return mean

    def backward(self, seconds: float) -> None:
        """Take the values back in time, with the people as they are."""
        steps = self._steps(seconds)
        for count, fresh in self._batches(steps, 1 + (len(self.value) > 1), (self.crowds.state,)):
            kernel.backward(self.grid, self.crowds, count, seconds / steps, fresh)

    def relax(self, pairs: int) -> None:
        """Sweep the values of those who react toward what they would be if all stood still."""
        for count, _ in self._batches(pairs, 2, (self.crowds.state,)):
            kernel.relax(self.grid, self.crowds, 2 * count)

    def velocities(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the x and y of each class's velocity, and its speed in an empty venue."""
        x, y, alone = found = np.empty((3, *self.value.shape), np.float32)
        kernel.velocities(self.grid, self.crowds, x, y, alone)
        return found[:2], alone

    def _steps(self, seconds: float) -> int:
        return max(1, int(seconds / self.game.step + 1 - 1e-6))

    def _batches(
        self, steps: int, reach: int, changed: Sequence[np.ndarray]
    ) -> Iterator[tuple[int, bool]]:
        """Yield the steps that can be taken at once, and whether they are the first.

        A step spoils `reach` layers of nodes at the rim of the part.
        """
        depth = self.part.depth
        batch = depth // reach if depth else steps
        for done in range(0, steps, batch):
            yield min(batch, steps - done), not done
            if depth:
                self.part.refresh(*changed)
