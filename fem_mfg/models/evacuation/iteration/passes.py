"""The two passes through time: the crowd forward, and the value backward."""

from collections.abc import Iterator
from itertools import islice
from operator import attrgetter, methodcaller

import numpy as np
from scipy import sparse

from fem_mfg.errors import InputError, NotConverged
from fem_mfg.models.evacuation.discretisation.local import Evacuation
from fem_mfg.models.evacuation.iteration.records import History, Policy
from fem_mfg.models.evacuation.iteration.sources import Sources
from fem_mfg.models.evacuation.iteration.stationary import Stationary, free_walks
from fem_mfg.models.evacuation.iteration.stepper import Stepper
from fem_mfg.models.evacuation.iteration.trains import Service

#: A pass ends when those who can still leave are fewer than this many people, and than this share
#: of everybody.
REMAINDER, REMAINDER_SHARE = 0.005, 2e-5
#: The factor on that remainder in a truncated pass, whose crowd only enters the mean.
_TRUNCATION = 40
#: Macro steps between two tests of whether a pass has ended.
_CHECK_EVERY = 4
#: Seconds. If nobody leaves for this long, plus three times the longest walk, the crowd is in
#: gridlock.
_GRIDLOCK_TIME = 300.0
#: People/m² in a typical queue, at which ∂c/∂m is estimated for the proximal terms.
_QUEUE_DENSITY = 4.0


class TimePasses:
    """The forward and backward passes of a stepper over all macro steps.

    With a discount γ, the stepper's value is u − c₀/γ, where c₀ is the least running cost. Far from
    an exit that is a tiny number, whose differences single precision still resolves.

    Attributes:
        count: The number of passes so far.
        offsets: The shift c₀/γ of each class, or 0 without a discount.
        terminal_only: Whether each class has a terminal cost and no exits, as a column.
        cost_range: For such a class, the range of its terminal cost times its head count.
        services: The trains, by name.
    """

    def __init__(self, game: Evacuation):
        self.game, self.part, self.timeline, self.count = game, game.part, game.timeline, 0
        self.remainder = min(REMAINDER, REMAINDER_SHARE * game.head_counts.sum()) or REMAINDER
        self.stepper = Stepper(game, 0.1 * self.remainder / (game.size * len(game.classes)))
        self.arrays, discounted = self.stepper.arrays, game.discounts > 0
        self._cost_shifts = (game.least_costs * discounted).astype(np.float32)[:, None]
        self.offsets = self._cost_shifts / np.where(discounted, game.discounts, 1.0)[:, None]
        self.starting = Sources(game, attrgetter("starting"))
        self.arriving = Sources(game, attrgetter("arriving"))
        self._sources_until, self._own = (
            max(self.starting.end, self.arriving.end),
            self.part.own.astype(float),
        )
        trains, journeys = game.scenario.trains, any(one.journeys for one in game.populations)
        #: In a station, the seconds of each class's way through the empty venue.
        self.free_walks = free_walks(game) if trains or journeys else np.zeros((0, 0))
        self.services = {name: Service(name, self.stepper, self.free_walks) for name in trains}
        if trains:
            self._sources_until = len(self.timeline.lengths) + 1
        self._deadlines = game.part.take(game.routes.then(attrgetter("deadlines")))[
            game.classes.informed
        ]
        self._loaded_costs: np.ndarray | None = None
        #: The classes that have a terminal cost to pay.
        self._paying = game.by_class(one.terminal_cost is not None for one in game.populations)
        self._paying &= bool(self.timeline.horizon)
        #: The classes that plan ahead, as all do who only have a terminal cost to go by.
        self.foresight = np.where(
            game.leaves, game.by_class(one.foresight for one in game.populations), self._paying
        )
        self.foresight &= ~game.classes.waiting
        self.terminal_only = (self._paying & ~game.leaves)[:, None]
        ever_open = methodcaller("walks", frozenset.intersection(*game.timeline.states))
        walks = np.nan_to_num(game.part.take(game.routes.then(ever_open)), posinf=0)
        ahead = walks * self.foresight[:, None]
        self._stationary = Stationary(game, self.stepper, self.offsets, ahead)
        self._density_dependent = game.by_class(one.minds_crowd for one in game.fields)
        queueing = game.costs(
            0.0,
            game.classes.split(
                np.full((len(game.names), self.part.size), _QUEUE_DENSITY / len(game.names))
            ),
        )
        extra = (queueing - game.empty_costs).clip(min=0) * len(game.names) / _QUEUE_DENSITY
        self.arrays.aversion[:, : len(self.part.nodes)] = extra[:, : len(self.part.nodes)]
        # Without exits, the cost of time is the fall of the terminal cost in a second's walk.
        ranges = np.array([self._range(k) for k in range(len(game.classes))])
        crossing = game.graph.ask(lambda graph: np.hypot(*np.ptp(graph.points, axis=0)))
        self.arrays.least_time_cost[:] = ranges * game.by_class(game.top_speeds) / crossing
        self.cost_range = ranges * game.classes.split(game.head_counts)

    def _range(self, k: int) -> float:
        """Return the range of the terminal cost of class `k`, or 0 unless it is `terminal_only`."""
        if not self.terminal_only[k]:
            return 0.0
        costs = self.game.terminal_cost(k, np.zeros(self.arrays.cost.shape))
        return float(self.part.whole(costs).ask(np.ptp)) or 1.0

    def first_policy(self) -> Policy:
        """Return the policy of the first round.

        People only react, unless there is a terminal cost. Then they plan against the initial
        crowd.
        """
        if not (self._paying & self.foresight).any():
            return Policy()
        standing = History(self.starting.joined(0).astype(np.float32))
        return Policy(self.plan(standing), standing)

    def forward(self, policy: Policy, truncated: bool = False) -> History:
        """Return the crowd that follows a policy.

        A `truncated` pass stops before the last few people have left, and records no costs.
        """
        game, arrays, crowd = self.game, self.arrays, History(np.empty(0))
        prices, paid = game.exit_costs * self.part.own[self.part.tail[game.link_slots]], 0.0
        for step, mean in enumerate(islice(self.walk(policy, truncated), 1, None)):
            crowd.means.append(mean)
            if truncated:
                continue
            before, paid = paid, (prices * arrays.moved[:, game.link_slots]).sum(axis=1)
            crowd.exit_costs += (paid - before) * self.discount_factors(step)
            if self.timeline.streams or len(self.stepper.grid.switches):
                seconds = self.timeline.lengths[step] * self.discount_factors(step)
                crowd.outside += seconds * game.least_costs * (arrays.outside @ self._own)
                crowd.joined[step] = sparse.coo_array(arrays.joined)
                arrays.joined[...] = 0
        crowd.end = arrays.people.astype(np.float32)
        return crowd

    def walk(self, policy: Policy, truncated: bool = False) -> Iterator[np.ndarray]:
        """Step the density from one time node to the next, until nobody more will leave.

        Yields the people who walk at the start, and then their mean over each macro step.
        """
        arrays, timeline, self.count = self.arrays, self.timeline, self.count + 1
        arrays.people[...], arrays.standing[...] = self.starting.joined(0), self.starting.waiting(0)
        arrays.proximal[...] = arrays.reacts[...] = arrays.joined[...] = arrays.outside[...] = 0
        arrays.moved[...] = 0
        for service in self.services.values():
            service.restart()
        plan = self._prepare(0, policy)
        yield arrays.people
        fewest, since, limit = np.inf, 0.0, _GRIDLOCK_TIME + 3 * self.game.longest_walks.max()
        for step, seconds in enumerate(timeline.lengths):
            yield self.stepper.forward(seconds, self._prepare(step, policy) if step else plan)
            if step + 1 < self._sources_until or (step + 1) % _CHECK_EVERY:
                continue
            bound = (arrays.people + arrays.outside) * (self.escapes(step + 1) | self.terminal_only)
            left, now = float(self.part.total(bound).sum()), float(timeline.time_nodes[step + 1])
            if left < self.remainder * (_TRUNCATION if truncated else 1):
                return
            if left < fewest - self.remainder or timeline.phase(step) < len(timeline.moves):
                fewest, since = left, now
            elif not timeline.horizon and now - since > limit:
                raise self._gridlock(bound, since)
        if not timeline.horizon:
            raise InputError(
                f"is needed, for the venue is not clear after {timeline.time_nodes[-1] / 3600:g} "
                "hours; check the head counts, the capacities and the doors' times",
                "time.horizon",
            )

    def escapes(self, time_node: int) -> np.ndarray:
        """Return by class and node whether there is a way out at a time node, known or not."""
        return self._deadlines > self.timeline.phase(min(time_node, len(self.timeline.lengths) - 1))

    def plan(self, crowd: History) -> list[np.ndarray]:
        """Return the best response to a crowd, as the value in the middle of each macro step."""
        plans: list[np.ndarray] = []
        for _ in self.backward(crowd):
            half = np.float32(0.5) * self.stepper.value
            if plans:
                plans[-1] += half
            plans.append(half)
        return plans[-2::-1]

    def discount_factors(self, step: int) -> np.ndarray:
        """Return exp(−γt) for each class, in the middle of a macro step."""
        return np.exp(-self.game.discounts * self.timeline.middle(step))

    def backward(self, crowd: History) -> Iterator[tuple[int, np.ndarray]]:
        """Step the values back in time, and yield each time node with the next step's costs."""
        arrays, timeline, self.count = self.arrays, self.timeline, self.count + 1
        last = len(timeline.lengths) if self._paying.any() else len(crowd.means)
        self._set_final_values(last, crowd)
        yield last, self.game.empty_costs
        standing = None
        for step in reversed(range(last)):
            arrays.people[...] = crowd.during(step)
            if standing is not (standing := self.starting.waiting_during(step)):
                arrays.standing[...] = standing
            costs = self._load(step)
            self.stepper.backward(timeline.lengths[step])
            yield step, costs

    def _prepare(self, step: int, policy: Policy) -> np.ndarray:
        """Make the stepper ready for a macro step forward, and return the plan for it."""
        arrays, timeline, planned = self.arrays, self.timeline, step < len(policy.plans)
        reacted, reacting = arrays.reacts.copy(), ~self.foresight | (not planned)
        arrays.reacts[:] = reacting
        self._load(step)
        if step <= self._sources_until or timeline.streams:
            self.stepper.feed(self.starting.rate(step), self.arriving.rate(step))
        self._run_trains(step)
        solved = reacting & ~arrays.prescribed
        if (starting := solved & ~reacted).any():
            self._stationary.start(timeline.shut(step), starting)
        if (solved & reacted).any() and timeline.shut(step) != timeline.shut(step - 1):
            self._stationary.move(timeline.shut(step - 1), timeline.shut(step), solved & reacted)
        if reacting.all():
            return arrays.proximal
        expected = policy.expected.during(step).sum(axis=0)
        if step < self.starting.end or not self.game.leaves.all() or timeline.horizon:
            expected += self.starting.waiting_during(step).sum(axis=0)
        np.multiply(expected, self.stepper.grid.per_mass, out=self.stepper.grid.expected)
        if not step:
            self.stepper.value[~reacting] = policy.plans[0][~reacting]
        return policy.plans[step]

    def _run_trains(self, step: int) -> None:
        """Set the value of the trains' passengers, and let people alight only from a train."""
        for service in self.services.values():
            service.prepare(step)
            self.stepper.grid.entry[service.door_nodes] = 0
        for at in (one.door_nodes for one in self.services.values() if one.stands):
            self.stepper.grid.entry[at] = self.stepper.terms["entry"][at]

    def _load(self, step: int) -> np.ndarray:
        """Give the stepper a macro step's doors, paces and costs, and return the costs."""
        game, costs = self.game, self.game.empty_costs
        self.stepper.load(game.pace_time(step), self.timeline.phase(step))
        if game.cost_changes:
            costs = game.costs(self.timeline.middle(step), self._densities())
        if costs is not self._loaded_costs:
            self._loaded_costs, self.arrays.cost[...] = costs, costs - self._cost_shifts
            if game.minds_crowd:
                added = (costs - game.empty_costs).clip(min=0)
                self.arrays.crowding_cost[self._density_dependent] = added[self._density_dependent]
        return costs

    def _densities(self) -> np.ndarray:
        return (self.arrays.people + self.arrays.standing).clip(min=0) * self.stepper.grid.per_mass

    def _set_final_values(self, time_node: int, crowd: History) -> None:
        """Set the terminal cost, or else the cost of the rest of the walk in the empty venue."""
        arrays, step = self.arrays, min(time_node, len(self.timeline.lengths) - 1)
        arrays.people[...] = arrays.standing[...] = 0
        self._load(step)
        self._stationary.set_final(self.timeline.shut(step), self.game.pace_time(step))
        arrays.people[...], arrays.standing[...] = crowd.end, self.starting.waiting(time_node)
        self.stepper.value[arrays.prescribed] = 0
        for k in np.flatnonzero(self._paying).tolist():
            self.stepper.value[k] = self.game.terminal_cost(k, self._densities()) - self.offsets[k]

    def _gridlock(self, people: np.ndarray, since: float) -> NotConverged:
        there = self.part.whole(people.sum(axis=0))
        count, node = there.ask(lambda whole: (whole.sum(), int(whole.argmax())))
        where = self.game.graph.ask(methodcaller("where", node))
        return NotConverged(
            f"{count:.3g} people who have a way out stopped moving after {since:.0f} s, most "
            f"of them near {where}. Look there for a narrow place, or try a smaller venue.size"
        )
