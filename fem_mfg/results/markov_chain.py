"""Draw individual people from a computed crowd.

Each person hops between the mesh's nodes as a Markov chain in continuous time. The rate of a hop is
the scheme's net flux along that edge, over the number of people at the node, which is linear in
time within a step. The chain's law is then exactly the computed density, at every moment and in a
queue too, so that counts on the paths differ from the crowd's by sampling error alone.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.results.path_smoothing import Hops, Routes, paths_in_building, walk
from fem_mfg.results.trajectories import Trajectories
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import keys, sides

MOST_ROWS = 30_000_000
Flows = Mapping[str, np.ndarray]
"""One population's `density`, `flux`, `leaving` and `entering`, each by time."""


def draw_people(
    mesh: VenueMesh,
    times: np.ndarray,
    populations: Sequence[Flows],
    count: int | None,
    frame_rate: float,
    seed: int,
) -> Trajectories:
    """Return the paths of `count` people, numbered population by population.

    `times` is in seconds, and `frame_rate` in frames a second. A `count` of None gives one path for
    each person in the crowd.
    """
    chain = MarkovChain(mesh)
    arrivals = np.array([chain.arrivals(times, flows) for flows in populations])
    count = _checked(count, float(arrivals.sum()), frame_rate, float(times[-1]), seed)
    random = np.random.default_rng(seed)
    shares = np.bincount(
        _systematic_sample(arrivals.ravel(), count, random), minlength=arrivals.size
    )
    hops, first = [], 0
    for flows, share in zip(populations, shares.reshape(arrivals.shape), strict=True):
        person, time, node = chain.hops(times, flows, share, random)
        hops.append((person + first, time, node))
        first += share.sum()
    person, time, node = map(np.concatenate, zip(*hops, strict=True))
    order = np.argsort(person, kind="stable")
    visits = Hops(person[order], time[order], node[order])
    if isinstance(mesh, BuildingMesh):
        return paths_in_building(mesh, visits, float(times[-1]), frame_rate, random)
    return walk(Routes(mesh, visits, float(times[-1]), random), frame_rate)


def _checked(count: int | None, people: float, frame_rate: float, horizon: float, seed: int) -> int:
    if people <= 0:
        raise InputError("there is nobody in this result to draw a path for")
    count = max(1, round(people)) if count is None else count
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"must be a whole number from 1 up, not {count!r}", "count")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"must be a whole number from 0 up, not {seed!r}", "seed")
    if not isinstance(frame_rate, int | float | np.number) or not 0 < frame_rate < np.inf:
        raise InputError(f"must be a positive number, not {frame_rate!r}", "frame_rate")
    if count * (horizon * frame_rate + 1) > MOST_ROWS:
        raise InputError(
            f"{count:,} people at {frame_rate:g} frames a second for {horizon:g} s may need over "
            f"{MOST_ROWS:,} rows; lower the count or the frame rate"
        )
    return int(count)


def _systematic_sample(weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Return `count` indices, drawn in proportion to their weights by systematic sampling."""
    running = np.cumsum(weights.clip(min=0), dtype=float)
    return np.searchsorted(running, (np.arange(count) + random.random()) / count * running[-1])


class MarkovChain:
    """The Markov chain's transitions from each node: along each edge, and out of the venue."""

    def __init__(self, mesh: VenueMesh):
        self.mesh, self.size = mesh, len(mesh.points)
        self.areas = np.bincount(mesh.twins, mesh.node_areas, self.size)
        ends = mesh.twins[sides(mesh.cells)]
        self.sign = np.where(ends[:, 0] < ends[:, 1], 1.0, -1.0)
        ends = np.sort(ends, axis=1)
        _, first, self.edge = np.unique(keys(ends), return_index=True, return_inverse=True)
        low, high = ends[first].T
        source = np.concatenate([low, high, np.arange(self.size)])
        self.order = np.argsort(source, kind="stable")
        self.source = source[self.order]
        self.target = np.concatenate([high, low, np.full(self.size, -1)])[self.order]

    def arrivals(self, times: np.ndarray, flows: Flows) -> np.ndarray:
        """Return the number of people at the start, followed by those who enter in each step."""
        entering = flows["entering"][1:].sum(axis=1, dtype=float) * np.diff(times)
        return np.append(self.areas @ flows["density"][0], entering).clip(min=0)

    def hops(
        self, times: np.ndarray, flows: Flows, arrivals: np.ndarray, random: np.random.Generator
    ) -> Hops:
        """Return the hops of as many people as `arrivals` gives, each person's in order of time."""
        nodes = _systematic_sample(self.areas * flows["density"][0], arrivals[0], random)
        record = [Hops(np.arange(len(nodes)), np.full(len(nodes), times[0]), nodes.copy())]
        for step in range(1, len(times)):
            start, length = times[step - 1], times[step] - times[step - 1]
            new = _systematic_sample(flows["entering"][step], arrivals[step], random)
            clock = np.append(np.zeros(len(nodes)), random.random(len(new)))
            entered = start + length * clock[len(nodes) :]
            record.append(Hops(len(nodes) + np.arange(len(new)), entered, new))
            nodes = np.append(nodes, new)
            before, after = self.areas * flows["density"][step - 1 : step + 1].clip(min=0)
            total, choices = self._transitions(flows["flux"][step], flows["leaving"][step])
            moving = np.flatnonzero(nodes >= 0)
            while len(moving := moving[total[nodes[moving]] > 0]):
                here = nodes[moving]
                growth = after[here] - before[here]
                present = before[here] + growth * clock[moving]
                clock[moving] += _holding_time(present, growth, length * total[here], random)
                moving, here = moving[clock[moving] < 1], here[clock[moving] < 1]
                way = np.searchsorted(choices, 2 * here + random.random(len(here)), side="right")
                nodes[moving] = self.target[way]
                record.append(Hops(moving, start + length * clock[moving], nodes[moving]))
                moving = moving[nodes[moving] >= 0]
        return Hops(*map(np.concatenate, zip(*record, strict=True)))

    def _transitions(self, flux: np.ndarray, leaving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each node's outflow in people/s, and its transitions' cumulative probabilities.

        Those of node i are shifted to span (2i, 2i + 1], so that one search serves all nodes.
        """
        net = np.bincount(self.edge, self.sign * flux.ravel())
        rates = np.concatenate([net, -net, leaving])[self.order].clip(min=0)
        total = np.bincount(self.source, rates)
        running = np.cumsum(rates / np.where(total > 0, total, 1)[self.source])
        earlier = np.append(0, np.cumsum(total > 0))
        within = running - earlier[self.source]
        return total, 2 * self.source + np.where(within > 1 - 1e-9, 1, within.clip(min=0))


def _holding_time(
    present: np.ndarray, growth: np.ndarray, outflow: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Return the time s to the next hop, in steps, at the rate outflow / (present + growth·s)."""
    variate = random.exponential(size=len(present)) / outflow
    exponent = (growth * variate).clip(max=200)
    steady = exponent == 0
    return present * np.where(steady, variate, np.expm1(exponent) / np.where(steady, 1, growth))
