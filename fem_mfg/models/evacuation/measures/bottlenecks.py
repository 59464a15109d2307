"""Rank the doors, doorways, stairs, entrances and exits by the time that people lose there.

A walker loses the share of each second by which the crowd slows them, and whoever waits outside
loses all of it. That loss is carried along the crowd's own flow to the first place ahead that then
runs at its capacity, so none is attributed to a door that is only held up by the stair behind it.
If there is no such place, the loss goes to the first place ahead.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fem_mfg.models.evacuation.discretisation.openings import Shut, indicator_rows
from fem_mfg.models.evacuation.discretisation.problem import Problem
from fem_mfg.models.evacuation.measures.places import entrances, find_places
from fem_mfg.results.counts import Counts, exit_times

#: From this share of its capacity on, a place is saturated.
_FULL = 0.9
#: A place is listed if this share of everybody passes it.
_FEW = 0.002


class Bottlenecks:
    """The losses at each place. Rank 0 calls `record` during a forward pass, and then `rank`."""

    def __init__(self, whole: Problem):
        self.whole, self.places, graph = whole, find_places(whole), whole.graph
        self._edges = indicator_rows([one.edges for one in self.places], len(graph.tail))
        self._nodes = indicator_rows([one.nodes for one in self.places], graph.size)
        doors = entrances(graph)
        self._entering = self._nodes * np.array([one.name in doors for one in self.places])[:, None]
        self._times: list[float] = []
        self._losses: list[np.ndarray] = []
        self._passed: list[np.ndarray] = []
        self._capacities: list[np.ndarray] = []
        self._known: dict[float, np.ndarray] = {}

    def record(
        self,
        time: float,
        shut: Shut,
        pace_time: float,
        losses: np.ndarray,
        moved: np.ndarray,
        entered: np.ndarray,
    ) -> None:
        """Record the rate of loss by node, and the cumulative flows by edge and entries by node.

        All three have a row for each class. `shut` and `pace_time` are of the macro step before.
        """
        self._moved = moved
        self._losses.append(losses)
        self._passed.append(moved @ self._edges.T - entered @ self._entering.T)
        self._times.append(time)
        if pace_time not in self._known:
            paces, reverse = self.whole.paces(pace_time), self.whole.graph.reverse
            flows = [[one.capacities(pace, reverse) for one in self.places] for pace in paces]
            self._known[pace_time] = np.reshape(flows, (len(paces), -1, 2)).transpose(2, 0, 1)
            inward = self._entering @ self.whole.terms(pace_time)["entry"]
            self._known[pace_time][1] = np.where(inward > 0, inward, self._known[pace_time][1])
        is_open = [one.name not in shut for one in self.places]
        self._capacities.append(self._known[pace_time] * is_open)

    def rank(self) -> dict[str, dict[str, Any]]:
        """Return the summary's `bottlenecks`, the worst first."""
        if not self.places:
            return {}
        times, passed = np.array(self._times), np.diff(self._passed, axis=0)
        capacities = np.where(passed > 0, *np.array(self._capacities)[1:].swapaxes(0, 1))
        steps, seconds = abs(passed), np.diff(times)[:, None]
        # The seconds for which each place would have had to run at its capacity.
        needed = (steps / np.where(capacities > 0, capacities, np.inf)).sum(axis=1)
        full = (needed >= _FULL * seconds) | (capacities.max(axis=1) == 0)
        people = steps.sum(axis=(0, 1))
        everybody = self.whole.head_counts.sum()
        named = np.array([place.kind != "gap" for place in self.places])
        kept = np.flatnonzero((people > _FEW * everybody) & (named | full.any(axis=0)))
        if not len(kept):
            return {}
        classes = range(len(self.whole.classes))
        losses = np.sum([self._attribute(k, kept, full[:, kept], seconds) for k in classes], axis=0)
        lost = losses.sum(axis=0)
        # The use is weighted by the time that is lost, so it is that while a queue stands there.
        # It leaves out the first and last tenth of those who pass, as on a stair that still fills.
        passing = steps.sum(axis=1)[:, kept]
        shares = passing.cumsum(axis=0) / people[kept]
        middle = (shares > 0.1) & (shares - passing / people[kept] < 0.9)
        weights = losses.clip(min=0) * middle + 1e-9 * passing
        uses = dict(zip(kept, np.average(needed[:, kept] / seconds, 0, weights), strict=True))
        found = {}
        for rank, (loss, number) in enumerate(
            sorted(zip(-np.round(lost, 3), kept, strict=True)), 1
        ):
            count = np.append(0, steps[:, :, number].sum(axis=1).cumsum())
            capacity = people[number] / max(needed[:, number].sum(), 1e-300)
            flow = exit_times(Counts(times, count[-1] - count, 0 * times, {"": count}))["exit_flow"]
            found[self.places[number].name] = {
                "rank": rank,
                "kind": self.places[number].kind,
                "lost": float(abs(loss)),
                "people": float(people[number]),
                "flow": flow,
                "capacity": float(capacity),
                "use": float(uses[number]),
            }
        return found

    def _attribute(
        self, row: int, kept: np.ndarray, full: np.ndarray, seconds: np.ndarray
    ) -> np.ndarray:
        """Return one class's person-seconds lost, by interval and kept place."""
        graph, members = self.whole.graph, self._nodes[kept]
        members = sparse.csr_array(members / np.maximum(members.sum(axis=0), 1))
        caught, flows = members.sum(axis=0) > 0, self._moved[row].clip(min=0)
        # A little is lost at each step, so that a ring of flow cannot make the systems singular.
        out = (1 + 1e-9) * (graph.at_tails(flows)) + 1e-300
        walk = graph.matrix(flows / out[graph.tail] * ~caught[graph.tail])
        arrive = splu(sparse.csc_array(sparse.eye_array(graph.size) - walk.T)).solve
        onward = members @ graph.matrix(flows)
        onward -= onward * (members > 0)
        totals = (1 + 1e-9) * (
            onward.sum(axis=1) + members @ graph.at_tails(flows * graph.leaves)
        ) + 1e-300
        following = sparse.csr_array(
            [members @ arrive(onward[[k]].toarray()[0] / totals[k]) for k in range(len(kept))]
        )
        rates = np.array([members @ arrive(loss[row].astype(float)) for loss in self._losses])
        lost = seconds * (rates[1:] + rates[:-1]) / 2
        patterns, which = np.unique(full, return_inverse=True, axis=0)
        for number, holds in enumerate(patterns):
            system = splu(
                sparse.csc_array(sparse.eye_array(len(kept)) - following * ~holds[:, None])
            )
            first, unclaimed = lost[which == number], 1 - system.solve(holds.astype(float))
            lost[which == number] = np.where(holds, system.solve(first.T, "T").T, first * unclaimed)
        return lost
