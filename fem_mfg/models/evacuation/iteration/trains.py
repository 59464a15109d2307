"""Trains that call at a platform: who steps out, who may board, and when each train leaves.

Passengers do not plan by the timetable. They walk toward their train's doors, and on the platform
join a class whose value is set here in each macro step. It spreads them out while they wait, and
leads them to the nearest door while they may board.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_mfg.models.evacuation import law
from fem_mfg.models.evacuation.iteration.stepper import Stepper

# These are choices of the model, and were fitted to no data.
#: Seconds × people/m². Those who
# wait walk at the speed |∇ψ| over this, so a crowd of 2 people/m²
#: spreads out within about three seconds, and a thinner one more slowly.
_RELAXATION = 6.0
#: Off the platform, their value rises by this share of a walk's cost.
_RETURN = 0.2
#: People. Boarding begins when fewer than this have yet to alight, and ends when the train has less
#: `room` than this.
_NOBODY = 0.2
#: People/m². From this mean density along a door, it has a queue.
_QUEUE = 1.0
#: The exit cost that keeps everybody from a door.
_SHUT = 1e6


@dataclass
class Call:
    """One train at the platform, with times in seconds, and counts of people.

    `carried_on` could not step out in time, and come with the next train.
    """

    arrival: float
    dwell: float = 0.0
    alighted: float = 0.0
    boarded: float = 0.0
    left_behind: float = 0.0
    carried_on: float = 0.0


class Service:
    """The trains of one name, through one forward pass. All ranks call each method.

    `rows` are the classes that wait for them. A train `stands` at the platform, and for a part of
    that time people are `boarding`.
    """

    def __init__(self, name: str, stepper: Stepper, free_walks: np.ndarray):
        """Take the `free_walks`: seconds to the destination when empty, by class and node."""
        self._stepper, game, part = stepper, stepper.game, stepper.part
        self._train, self._timeline = game.scenario.trains[name], game.timeline
        self._platform = platform = game.whole.ask(lambda whole: whole.platforms[name])
        self.rows = np.flatnonzero([k.waiting and k.destination == name for k in game.classes])
        self._nodes = _Shared(part.comm, platform.nodes, part.nodes, part.own)
        self._bound = np.flatnonzero([one.destination == name for one in game.classes])
        self._approach = _Shared(part.comm, platform.approach, part.nodes, part.own)
        self._doors = _Shared(part.comm, platform.door_nodes, part.nodes, part.own)
        own = part.own[part.tail[game.link_slots]]
        self._links = _Shared(part.comm, platform.links, game.links, own)
        self._slots = game.link_slots[self._links.local]
        self.door_nodes = self._doors.local
        self._per_mass = self._nodes.whole(stepper.grid.per_mass[self._nodes.local])

        seconds, speeds = (
            game.least_costs[self.rows, None],
            game.by_class(game.top_speeds)[self.rows, None],
        )
        self._scale = law.slope_floor(seconds, 0, speeds) / (speeds * _RELAXATION)
        self._return = _RETURN * seconds / speeds * platform.distance[part.nodes]
        self._nearest, self._to_doors = (
            platform.nearest[part.nodes],
            seconds * free_walks[self.rows],
        )
        self.restart()

    def restart(self) -> None:
        """Go back to the time before the first train."""
        self.calls: list[Call] = []
        self.stands = self.boarding = False
        self._to_come = self._train.arrivals(self._timeline.time_nodes[-1])[::-1]
        self._load = self._boarded_before = 0.0
        self._first_queue: float | None = None

    def prepare(self, step: int) -> None:
        """Let a train arrive or leave as a macro step begins, and set its passengers' value."""
        now, seconds = float(self._timeline.time_nodes[step]), self._timeline.lengths[step]
        waiting, aboard, boarded = self._count(seconds)
        density = (waiting * self._per_mass)[self._platform.tails]
        if self.stands and self._leaves(self._note(now, aboard, boarded), density):
            self.stands, self.calls[-1].carried_on = False, aboard
            self.calls[-1].left_behind = float(waiting.sum())
        if self._to_come and now > self._to_come[-1] - 1e-6:
            self.calls.append(Call(self._to_come.pop()))
            self.stands, self._load, self._boarded_before = True, aboard, boarded
            self._first_queue = None
        room = self._room() if self.stands and aboard < _NOBODY else 0.0
        self.boarding = room >= _NOBODY
        if self.boarding:
            self._first_queue = self._first_queue or float(waiting.sum())
            # The train's free places are shared among the doors by their queues.
            shares = density.clip(max=_QUEUE) + 0.01
            self._board(
                room / seconds * shares / (self._platform.widths @ shares).sum().clip(1e-30)
            )
        else:
            self._wait(waiting)

    def finish(self) -> None:
        """Record the counts of a train that is still at the platform at the horizon."""
        if self.stands:
            self._note(float(self._timeline.time_nodes[-1]), *self._count(0.0)[1:])

    def _count(self, seconds: float) -> tuple[np.ndarray, float, float]:
        """Return those who wait by node, those aboard within some seconds, and all who boarded."""
        arrays, nodes = self._stepper.arrays, self._nodes
        rows, at = self.rows[:, None], self.door_nodes
        waiting = nodes.whole(arrays.people[rows, nodes.local].sum(axis=0))
        aboard = (arrays.outside[:, at] + seconds * arrays.arriving[:, at]).sum(axis=0)
        boarded = self._links.whole(arrays.moved[rows, self._slots].sum(axis=0)).sum()
        return waiting, float(self._doors.whole(aboard).sum()), float(boarded)

    def _note(self, now: float, aboard: float, boarded: float) -> Call:
        call = self.calls[-1]
        call.dwell, call.alighted = round(now - call.arrival, 6), self._load - aboard
        call.boarded = boarded - self._boarded_before
        return call

    def _room(self) -> float:
        return np.inf if self._train.room is None else self._train.room - self.calls[-1].boarded

    def _leaves(self, call: Call, density: np.ndarray) -> bool:
        """Return whether a train leaves. A queue includes all who waited when boarding began."""
        least, most = self._train.dwell
        served = call.boarded > (np.inf if self._first_queue is None else self._first_queue - 0.5)
        queues = self._platform.widths @ (density - _QUEUE) > 0
        done = self._room() < _NOBODY or (served and not queues.any())
        empty = self._load - call.alighted < _NOBODY
        return call.dwell > most - 1e-5 or (call.dwell > least - 1e-5 and empty and done)

    def _board(self, most: np.ndarray) -> None:
        """Open the doors, each link for at most so many people a second and metre."""
        stepper, at = self._stepper, np.ix_(self.rows, self._slots)
        stepper.value[self.rows] = self._to_doors
        stepper.arrays.exit_cost[at] = 0
        usual = stepper.terms["edge_capacity"][at]
        stepper.arrays.edge_capacity[at] = np.minimum(usual, most[self._links.places])

    def _wait(self, people: np.ndarray) -> None:
        if len(self.rows):
            coming = self._stepper.arrays.people[self._bound[:, None], self._approach.local]
            coming = self._approach.whole(coming.sum(axis=0))
            potential = self._platform.potential(people, coming)[self._nearest]
            self._stepper.value[self.rows, : len(potential)] = (
                self._scale * potential + self._return
            )
            self._stepper.arrays.exit_cost[np.ix_(self.rows, self._slots)] = _SHUT


class _Shared:
    """Some of the graph's nodes or links, whose values every rank needs.

    `local` has the local indices of those that this rank holds, and `places` their indices in
    `wanted`.
    """

    def __init__(self, comm: Any, wanted: np.ndarray, held: np.ndarray, own: np.ndarray):
        self._comm, self._size = comm, len(wanted)
        self.local = np.flatnonzero(np.isin(held, wanted))
        self.places, self._own = np.searchsorted(wanted, held[self.local]), own[self.local]

    def whole(self, values: np.ndarray) -> np.ndarray:
        """Return all their values from the `local` ones, with the same bits on any ranks."""
        found = np.zeros(self._size)
        found[self.places[self._own]] = values[self._own]
        self._comm.Allreduce(found.copy(), found)
        return found
