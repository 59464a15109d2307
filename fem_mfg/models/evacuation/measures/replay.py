"""Repeat the equilibrium's forward pass, to measure it and give its state at the stored times."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fem_mfg.discrete.layout import OnRoot
from fem_mfg.models.evacuation.discretisation.problem import Problem
from fem_mfg.models.evacuation.iteration.passes import TimePasses
from fem_mfg.models.evacuation.iteration.play import Equilibrium
from fem_mfg.models.evacuation.measures.bottlenecks import Bottlenecks
from fem_mfg.models.evacuation.measures.journeys import MacroStep, Particles
from fem_mfg.models.evacuation.measures.projection import State
from fem_mfg.results.counts import Counts

#: The number of times at which bottlenecks and the peak density are sampled; and in a station,
#: where queues come and go with the trains, the most seconds between two samples.
_SAMPLES, _STATION_INTERVAL = 80, 4.0


class _Snapshot(NamedTuple):
    """All populations at one time, on a rank's part. The flows are sums since the start."""

    people: np.ndarray
    value: np.ndarray
    velocity: np.ndarray
    entered: np.ndarray
    moved: np.ndarray
    exited: np.ndarray

    def toward(self, later: "_Snapshot", share: float) -> "_Snapshot":
        return _Snapshot(*(a + share * (b - a) for a, b in zip(self, later, strict=True)))


class Replay:
    """The last forward pass. All ranks must exhaust `states` before they ask for any measure."""

    def __init__(self, passes: TimePasses, equilibrium: Equilibrium):
        self.passes, self.equilibrium = passes, equilibrium
        self.game, self.part, self.arrays = game, part, _ = passes.game, passes.part, passes.arrays
        self._exits = [(k, name) for k, one in enumerate(game.populations) for name in one.exits]
        self._last = len(equilibrium.crowd.means)
        self.times, self._positions = game.timeline.stored(self._last)
        samples = max(_SAMPLES, int(self.times[-1] / _STATION_INTERVAL) * bool(passes.services))
        self._samples = set(np.linspace(0, self._last, samples).round().tolist())
        #: By time node, the people by population; and those who have left, by entry of `_exits`.
        self._inside: list[np.ndarray] = []
        self._exited: list[np.ndarray] = []
        self._outside: list[np.ndarray] = []
        #: In a station, the particles that measure its journeys.
        self.particles: OnRoot[Particles] | None = None
        if passes.free_walks.size:
            walks = part.whole(passes.free_walks)
            self.particles = game.whole.then(
                lambda whole: Particles(whole, game.routes.value, walks.value)
            )
        self._moved = np.zeros(self.arrays.moved.shape)
        self._densest = 0.0, np.zeros(part.size)
        self.bottlenecks = game.whole.then(Bottlenecks)
        own = part.own[part.tail[game.link_slots]]
        self._slots = game.link_slots[own]
        self._shares = game.whole.ask(_exit_shares)
        self._links = game.links[own]

    def states(self) -> Iterator[dict[str, State]]:
        """Yield this rank's part of each population's state at each of `times`."""
        before, steps = None, np.diff(self.times, prepend=0)
        for seconds, now in zip(steps, self._snapshots(), strict=True):
            found = {}
            for k, name in enumerate(self.game.names):
                found[name] = State(now.people[k], now.value[k], now.velocity[:, k])
                if before is not None:
                    pairs = zip(
                        *((s.people, s.entered, s.moved) for s in (before, now)), strict=True
                    )
                    left = zip(self._exits, (now.exited - before.exited) / seconds, strict=True)
                    found[name] = found[name]._replace(
                        rates=tuple((b[k] - a[k]) / seconds for a, b in pairs),
                        exits={way: float(flow) for (who, way), flow in left if who == k},
                    )
            yield found
            before = now

    def gather(self, state: State) -> State:
        """Return on rank 0 a state on the whole graph."""
        nodes, edges = self.part.gather, self.part.gather_edges
        rates = state.rates and (*map(nodes, state.rates[:2]), edges(state.rates[2]))
        return State(
            nodes(state.people), nodes(state.value), nodes(state.velocity).T, rates, state.exits
        )

    def counts(self) -> dict[str, Counts]:
        """Return the head counts at every time node, which are closer than the stored times."""
        inside, exited, outside = (
            self.part.comm.allreduce(np.array(one))
            for one in (self._inside, self._exited, self._outside)
        )
        time_nodes = self.game.timeline.time_nodes[: len(inside)]
        entered = self.passes.arriving.totals(len(inside)) - outside.T
        return {
            name: Counts(
                time_nodes,
                inside[:, k],
                entered[k],
                {way: exited[:, n] for n, (who, way) in enumerate(self._exits) if who == k},
            )
            for k, name in enumerate(self.game.names)
        }

    def densest(self) -> OnRoot[np.ndarray]:
        """Return the people by node at the densest of the sampled times."""
        return self.part.whole(self._densest[1])

    def people(self) -> OnRoot[np.ndarray]:
        """Return by class and node those who are there at the end, or wait to enter there."""
        return self.part.whole(self._present() + self.arrays.outside)

    def outside(self) -> np.ndarray:
        """Return for each population the people who still wait to enter at the end."""
        return self.part.comm.allreduce(self._outside[-1])

    def _present(self) -> np.ndarray:
        return self.arrays.people + self.arrays.standing.clip(min=0)

    def _snapshots(self) -> Iterator[_Snapshot]:
        """Yield the stored times' snapshots. Linear interpolation keeps balances and bounds."""
        positions, needed = self._positions, self.equilibrium.response.values
        waiting, earlier, arrays = list(positions[::-1]), None, self.arrays
        merge = self.game.classes.merge
        self.passes.stepper.count_flows()
        for time_node, mean in enumerate(self.passes.walk(self.equilibrium.policy)):
            if time_node and self.particles:
                self._advance(self.particles, time_node - 1, mean)
            self._outside.append(merge(arrays.outside) @ self.part.own.astype(float))
            people = merge(self._present())
            left = np.zeros(self._shares.shape[1]).reshape(len(people), -1)
            left[:, self._links] = merge(arrays.moved[:, self._slots])
            self._inside.append(people @ self.part.own.astype(float))
            self._exited.append(self._shares @ left.ravel())
            if time_node not in needed and time_node not in self._samples:
                continue
            velocity, alone = self.passes.stepper.velocities()
            if time_node in self._samples:
                self._sample(time_node, people, np.hypot(*velocity), alone)
            if time_node in needed:
                present = self._present()
                walking = np.where(arrays.standing > 1e-12, arrays.people / present.clip(1e-12), 1)
                velocity *= walking.astype(np.float32)
                now = _Snapshot(
                    people,
                    self.equilibrium.response.values[time_node],
                    np.array(
                        [self.passes.stepper.mean_over_people(one, present) for one in velocity]
                    ),
                    merge(self.passes.arriving.joined(time_node) - arrays.outside),
                    merge(arrays.moved).copy(),
                    self.part.comm.allreduce(self._exited[-1]),
                )
                while waiting and waiting[-1] <= time_node:
                    share = waiting.pop() - (time_node - 1)
                    yield now if earlier is None or share == 1 else earlier.toward(now, share)
                earlier = now
        for service in self.passes.services.values():
            service.finish()

    def _advance(self, particles: OnRoot[Particles], step: int, mean: np.ndarray) -> None:
        part, arrays = self.part, self.arrays
        flows = part.gather_edges(arrays.moved - self._moved)
        self._moved[...] = arrays.moved
        nodal = map(part.gather, (mean, self.passes.arriving.joined(step + 1), arrays.outside))
        state = MacroStep(flows, *nodal)
        particles.then(lambda own: own.advance(step, state))

    def _sample(
        self, time_node: int, people: np.ndarray, speed: np.ndarray, alone: np.ndarray
    ) -> None:
        game, part, arrays = self.game, self.part, self.arrays
        everybody = people.sum(axis=0)
        # A high-order norm of the density finds the densest time, and is robust to single nodes.
        norm = round(
            float(part.total(everybody * (everybody * self.passes.stepper.grid.per_mass) ** 8)), 3
        )
        self._densest = max(self._densest, (norm, everybody), key=lambda pair: pair[0])
        # Those who wait for a door have a flat value, and lose the whole second.
        usual = np.where(alone > arrays.walking_speed / 2, alone, arrays.walking_speed)
        slowed = (1 - speed / usual).clip(0, 1) * game.leaves[:, None]
        for service in self.passes.services.values():
            slowed[service.rows] *= service.boarding  # to wait for a train is no loss
        losses = part.whole((arrays.people * slowed + arrays.outside).astype(np.float32))
        entered = part.whole(self.passes.arriving.joined(time_node) - arrays.outside)
        moved, step = part.whole_edges(arrays.moved), max(time_node - 1, 0)
        state = game.timeline.time_nodes[time_node], game.timeline.shut(step), game.pace_time(step)
        self.bottlenecks.then(
            lambda places: places.record(*state, losses.value, moved.value, entered.value)
        )


def _exit_shares(whole: Problem) -> sparse.csr_array:
    """Return the matrix from the flow by population and link to that by each one's exits."""
    rows = (own / own.sum(axis=0).clip(min=1) for own in whole.openings.exits)
    return sparse.csr_array(sparse.block_diag(list(rows)))
