"""Each journey's time, delay and wait, from test particles that follow the computed crowd.

There is one density for each destination, and none for each origin. A particle hops along an edge
at the rate of its class's net flow there, over the mean number of that class at its node. So the
particles spend the same mean time at each node as the crowd does, and Little's law holds for them.
Those who wait outside enter in the order in which they came. Only rank 0 holds this.
"""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from fem_mfg.models.evacuation.discretisation.problem import Problem
from fem_mfg.models.evacuation.discretisation.routes import WaysOut
from fem_mfg.models.evacuation.iteration.trains import Call
from fem_mfg.results.counts import CLEAR

#: The particles that the journeys share by their people, and the further ones that each gets.
_SHARED, _EACH = 30_000, 300


class MacroStep(NamedTuple):
    """By class, the net `flows` along each edge in one macro step, and the rest by node.

    `mean` is the people who walk meanwhile. `come` is all who have come to an origin by its end,
    and `outside` those of them who have yet to enter.
    """

    flows: np.ndarray
    mean: np.ndarray
    come: np.ndarray
    outside: np.ndarray


class Particles:
    """The test particles. Call `advance` for each macro step, and then `journeys` and `train`."""

    def __init__(self, whole: Problem, routes: WaysOut, free_walks: np.ndarray):
        """Take the `free_walks`: seconds to the destination when empty, by class and node."""
        self._whole, self._routes, self._free_walks = whole, routes, free_walks
        self._random = np.random.default_rng(whole.scenario.solver.seed)
        graph, streams = whole.graph, whole.timeline.streams
        self._people = whole.arriving.people.sum(axis=0) * [bool(s.destination) for s in streams]
        counts = np.where(
            self._people > 0, _EACH + _SHARED * self._people // max(self._people.sum(), 1e-9), 0
        )
        self.stream = np.repeat(np.arange(len(streams)), counts.astype(int))
        self.weight = self._people[self.stream] / counts[self.stream]
        drawn = [self._draw(number, int(count)) for number, count in enumerate(counts)]
        self._due, self.kind, self.node = map(np.concatenate, zip(*drawn, strict=True))
        time_nodes, by_train = (
            whole.timeline.time_nodes,
            np.array([bool(s.train) for s in streams], bool),
        )
        self.start = np.interp(
            np.where(by_train[self.stream], np.floor(self._due), self._due),
            np.arange(len(time_nodes)),
            time_nodes,
        )
        self.free = free_walks[self.kind, self.node]
        #: When each arrives, could be at its train's door, and is off the platform that it came to.
        self.end, self.ready, self.cleared = np.full((3, len(self.stream)), np.nan)
        self._queue_place = np.full(len(self.stream), np.inf)
        self._inside = np.zeros(len(self.stream), bool)
        self._before: tuple[Any, Any] = np.zeros(free_walks.shape), np.zeros(free_walks.shape)

        degrees = np.bincount(graph.tail)
        places = np.arange(degrees.max())
        self._real = places < degrees[:, None]
        self._edges = (degrees.cumsum() - degrees)[:, None] + places * self._real
        self._waiting = np.array([one.waiting for one in whole.classes])
        self._on_platform = np.zeros((len(streams), graph.size), bool)
        for number in np.flatnonzero(by_train):
            self._on_platform[number, whole.platforms[streams[number].origin].nodes] = True
        self._phase, self._becomes = -1, np.empty(0, int)

    def _draw(self, number: int, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return for each of a stream's particles its time node of arrival, class and node."""
        if not count:
            return np.empty(0), np.empty(0, int), np.empty(0, int)
        whole, stream = self._whole, self._whole.timeline.streams[number]
        shares, quantiles = whole.arriving.shares[number], (np.arange(count) + 0.5) / count
        step = np.searchsorted(shares, quantiles) - 1
        due = step + (quantiles - shares[step]) / np.diff(shares)[step]
        column = whole.arriving.people[:, [number]].tocoo()
        kinds = whole.classes.shares_of(stream.population, stream.destination)
        return due, self._spread(kinds, count), column.row[self._spread(column.data, count)]

    def _spread(self, weights: np.ndarray, count: int) -> np.ndarray:
        """Return indices in a random order, each as often as its weight asks."""
        quantiles = (self._random.permutation(count) + 0.5) / count
        return np.searchsorted(weights.cumsum(), quantiles * weights.sum())

    def advance(self, step: int, state: MacroStep) -> None:
        """Let particles come, enter and hop through one macro step."""
        graph, timeline = self._whole.graph, self._whole.timeline
        clock = self._enter(step, state)
        moving = np.flatnonzero(self._inside)
        self._follow_phase(timeline.phase(step))
        while len(moving):
            self._learn(moving, timeline.time_nodes[step] + timeline.lengths[step] * clock[moving])
            kind, node = self.kind[moving], self.node[moving]
            flows = state.flows[kind[:, None], self._edges[node]].clip(min=0) * self._real[node]
            sums = flows.cumsum(axis=1)
            stay = (state.mean[kind, node] + 1e-30) / (sums[:, -1] + 1e-300)
            clock[moving] += self._random.exponential(size=len(moving)) * stay
            hops = clock[moving] < 1
            moving, node, sums = moving[hops], node[hops], sums[hops]
            way = (sums < (1 - self._random.random((len(moving), 1))) * sums[:, -1:]).sum(axis=1)
            edge = self._edges[node, way]
            self.node[moving], out = graph.head[edge], moving[graph.leaves[edge]]
            self.end[out] = timeline.time_nodes[step] + timeline.lengths[step] * clock[out]
            self.cleared[out], self._inside[out] = np.fmin(self.cleared, self.end)[out], False
            moving = moving[~graph.leaves[edge]]

    def _enter(self, step: int, state: MacroStep) -> np.ndarray:
        """Return the share of the macro step that each particle spends before it enters."""
        (come, entered), now = self._before, state.come - state.outside
        self._before = state.come, now
        new = np.flatnonzero((step <= self._due) & (self._due < step + 1))
        at, share = (self.kind[new], self.node[new]), self._due[new] - step
        self._queue_place[new] = come[at] + share * (state.come[at] - come[at])
        queued = np.flatnonzero(self._queue_place < np.inf)
        at = self.kind[queued], self.node[queued]
        share = (self._queue_place[queued] - entered[at]) / (now[at] - entered[at] + 1e-300)
        clock, enters = np.zeros(len(self.stream)), queued[share <= 1]
        clock[enters] = np.maximum(share[share <= 1], self._due[enters] - step).clip(min=0)
        self._queue_place[enters], self._inside[enters] = np.inf, True
        return clock

    def _follow_phase(self, phase: int) -> None:
        if phase != self._phase:
            count, size = self._free_walks.shape
            self._phase, self._becomes = phase, np.repeat(np.arange(count)[:, None], size, axis=1)
            for (old, new), zone in zip(*self._routes.switches(phase), strict=True):
                self._becomes[(self._becomes == old) & (zone > 0)] = new

    def _learn(self, some: np.ndarray, times: np.ndarray) -> None:
        """Let some particles change class at their nodes, and note what they have reached."""
        node = self.node[some]
        self.kind[some] = kind = self._becomes[self.kind[some], node]
        waits = self._waiting[kind]
        off = np.isnan(self.cleared[some]) & (waits | ~self._on_platform[self.stream[some], node])
        self.cleared[some[off]] = times[off]
        new = waits & np.isnan(self.ready[some])
        self.ready[some[new]] = (times + self._free_walks[kind, node])[new]

    def journeys(self, calls: dict[str, list[Call]]) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the summary's `journeys`, and the same figures over all of them."""
        streams, wait = self._whole.timeline.streams, np.zeros(len(self.stream))
        for name, own in calls.items():
            riders = np.isin(
                self.stream, [k for k, s in enumerate(streams) if s.destination == name]
            )
            riders &= self.end >= 0
            if riders.any():
                arrivals, departures = np.array([(c.arrival, c.arrival + c.dwell) for c in own]).T
                ready = np.minimum(self.ready, self.end)[riders]
                first = np.searchsorted(departures, ready - 1e-6).clip(max=len(own) - 1)
                wait[riders] = (arrivals[first] - ready).clip(min=0)
        found: dict[str, Any] = {}
        ends = [(one.origin, one.destination) for one in streams]
        for origin, destination in dict.fromkeys(pair for pair in ends if pair[1]):
            chosen = np.array([pair == (origin, destination) for pair in ends])
            found.setdefault(origin, {})[destination] = self._figures(chosen, wait)
        return found, self._figures(self._people > 0, wait)

    def _figures(self, streams: np.ndarray, wait: np.ndarray) -> dict[str, Any]:
        done = streams[self.stream] & (self.end >= 0)
        weight, times = self.weight[done], (self.end - self.start)[done]

        def mean(values: np.ndarray) -> float | None:
            return float(np.average(values, weights=weight)) if done.any() else None

        return {
            "people": float(self._people[streams].sum()),
            "arrived": float(weight.sum()),
            "mean_time": mean(times),
            "times": {str(p): _quantile(times, weight, p / 100) for p in (50, 90)},
            "delay": mean(times - (self.free + wait)[done]),
            "wait": mean(wait[done]),
        }

    def train(self, name: str, calls: list[Call]) -> dict[str, Any]:
        """Return a train's entry in the summary."""
        streams, listed = self._whole.timeline.streams, []
        riders = np.isin(
            self.stream, [k for k, s in enumerate(streams) if s.train and s.origin == name]
        )
        for call in calls:
            own = riders & (abs(self.start - call.arrival) < 1e-5)
            weight, times = (
                self.weight[own],
                np.nan_to_num(self.cleared[own] - call.arrival, nan=np.inf),
            )
            last = _quantile(times, weight, 1 - CLEAR / max(weight.sum(), CLEAR)) or 0.0
            listed.append(asdict(call) | {"platform_clearance": last})
        counts = "alighted", "boarded", "left_behind", "carried_on"
        found: dict[str, Any] = {key: sum((call[key] for call in listed), 0.0) for key in counts}
        # The last train's people may not have had the time to clear before the horizon.
        whole = (
            listed[:-1]
            if len(listed) > 1 and listed[-1]["platform_clearance"] == np.inf
            else listed
        )
        found |= {"dwell": max((call["dwell"] for call in listed), default=None)}
        found |= {
            "platform_clearance": max((call["platform_clearance"] for call in whole), default=None)
        }
        return found | {"calls": listed}


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float | None:
    if not len(values):
        return None
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
