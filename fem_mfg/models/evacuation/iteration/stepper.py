"""Run the compiled time steps on one rank's part, and exchange its halo between them."""

from collections.abc import Iterator, Sequence

import numpy as np

from fem_mfg.models.evacuation.discretisation.local import Evacuation
from fem_mfg.models.evacuation.discretisation.part import LANES
from fem_mfg.models.evacuation.iteration import kernel
from fem_mfg.models.evacuation.iteration.arrays import allocate


class Stepper:
    """The time stepper of a game, which changes its `grid` and its `arrays` in place.

    `value` is a view of the values, by class and node. A node with fewer people than `negligible`
    counts as empty.
    """

    def __init__(self, game: Evacuation, negligible: float):
        self.game, self.part = game, game.part
        self.grid, self.arrays = allocate(game, negligible)
        self.value = self.arrays.state.real
        self._pace_time: float | None = None
        self._phase: int | None = None
        #: The arrays that the present paces set.
        self.terms: dict[str, np.ndarray] = {}
        self.arrays.exit_cost[:, game.link_slots] = game.exit_costs
        self._tail_blocks = self.part.tail // LANES

    def load(self, pace_time: float, phase: int) -> None:
        """Set the paces of a time, and the doors of one of the timeline's phases."""
        game, part, grid, arrays = self.game, self.part, self.grid, self.arrays
        if pace_time != self._pace_time:
            self.terms = game.terms(pace_time)
            for name, values in self.terms.items():
                getattr(grid if name in grid._fields else arrays, name)[...] = values
            differs = arrays.edge_speed != arrays.walking_speed[:, part.tail]
            differs |= arrays.edge_capacity != arrays.capacity[:, part.tail]
            nonuniform = differs.any(axis=0) & (part.edges >= 0)
            nonuniform[game.link_slots] = True
            grid.nonuniform[:] = np.bincount(self._tail_blocks, nonuniform, part.blocks)
        if phase != self._phase:
            arrays.weight[:, game.link_slots] = game.link_weights(game.timeline.states[phase])
            if len(grid.switches):
                grid.zones[...] = game.switches(phase)[1]
                grid.switching[:] = grid.zones.any(axis=0).reshape(-1, LANES).any(axis=1)
        self._pace_time, self._phase = pace_time, phase

    def switched(self, people: np.ndarray) -> np.ndarray:
        """Return some people, by class and node, after the changes of class."""
        people = people.copy()
        for (old, new), zone in zip(self.grid.switches, self.grid.zones, strict=True):
            people[new] += people[old] * zone
            people[old] *= 1 - zone
        return people

    def mean_over_people(self, values: np.ndarray, people: np.ndarray | float = 0.0) -> np.ndarray:
        """Return by population and node the mean of values by class, weighted by some people.

        Where there is nobody, it is the mean for someone who would be put there.
        """
        classes = self.game.classes
        if len(classes) == len(self.game.names):
            return values
        newcomers = classes.split(np.ones((len(self.game.names), self.part.size), np.float32))
        weights = people + self.grid.negligible * self.switched(newcomers)
        return (classes.merge(weights * values) / classes.merge(weights)).astype(values.dtype)

    def count_flows(self) -> None:
        """From now on, sum in `moved` the people who take every edge, and not only the exits."""
        self.grid.counted[:] = True

    def feed(self, starting: np.ndarray, arriving: np.ndarray) -> None:
        """Set the people a second who set off from each node, and who come to enter there."""
        self.arrays.starting[...], self.arrays.arriving[...] = starting, arriving
        sources = ((starting != 0) | (arriving != 0) | (self.arrays.outside > 0)).any(axis=0)
        self.grid.has_source[:] = sources.reshape(-1, LANES).any(axis=1)

    def forward(self, seconds: float, plan: np.ndarray) -> np.ndarray:
        """Step the density, and return the mean number who walk, by class and node."""
        grid, arrays = self.grid, self.arrays
        mean, steps = np.zeros(arrays.people.shape, np.float32), self._steps(seconds)
        reach = (
            2
            + (len(arrays.reacts) > 1)
            + kernel.SWEEPS * bool((arrays.reacts & ~arrays.prescribed).any())
        )
        changed = [arrays.people, arrays.state, arrays.proximal, mean]
        changed += [arrays.outside] * bool(self.game.timeline.streams)
        for count, fresh in self._batches(steps, reach, changed):
            kernel.forward(grid, arrays, plan, mean, count, seconds / steps, 1 / steps, fresh)
        return mean

    def backward(self, seconds: float) -> None:
        """Step the values back in time, at a fixed density."""
        steps = self._steps(seconds)
        for count, fresh in self._batches(steps, 1 + (len(self.value) > 1), (self.arrays.state,)):
            kernel.backward(self.grid, self.arrays, count, seconds / steps, fresh)

    def relax(self, pairs: int) -> None:
        """Take some `pairs` of Jacobi sweeps toward the stationary value of those who react."""
        for count, _ in self._batches(pairs, 2, (self.arrays.state,)):
            kernel.relax(self.grid, self.arrays, 2 * count)

    def velocities(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the velocity, of shape (2, classes, nodes), and the free speed, in m/s."""
        x, y, alone = found = np.empty((3, *self.value.shape), np.float32)
        kernel.velocities(self.grid, self.arrays, x, y, alone)
        return found[:2], alone

    def _steps(self, seconds: float) -> int:
        return max(1, int(seconds / self.game.step + 1 - 1e-6))

    def _batches(
        self, steps: int, reach: int, changed: Sequence[np.ndarray]
    ) -> Iterator[tuple[int, bool]]:
        """Yield the steps that can be taken at once, and whether they are the first.

        A step invalidates `reach` layers of the halo. The arrays `changed` are exchanged after each
        batch.
        """
        depth = self.part.depth
        batch = depth // reach if depth else steps
        for done in range(0, steps, batch):
            yield min(batch, steps - done), not done
            if depth:
                self.part.refresh(*changed)
