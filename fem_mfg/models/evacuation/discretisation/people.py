"""The initial data and the sources: where people start, when they set off, and who enters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fem_mfg.errors import InputError
from fem_mfg.models.evacuation.discretisation.exits import line_sides
from fem_mfg.models.evacuation.discretisation.openings import CutMesh
from fem_mfg.models.evacuation.discretisation.timeline import Timeline
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.reaction import Delay, by_region, share_started
from fem_mfg.venue.chains import ends_of
from fem_mfg.venue.partition import pieces
from fem_mfg.venue.triangles import following

#: The greatest factor on a region's density, by which its people are kept off its border nodes.
_MOST_COMPRESSION = 1.35
#: The tail of a distribution in time is cut off at this share, or at so many people if fewer.
_TAIL = 1e-4, 0.01
#: People a second at one node, which stands for no limit.
_UNLIMITED = 1e6

#: A population, and the destination of a journey or None.
Owner = tuple[int, str | None]


@dataclass(frozen=True)
class Groups:
    """Groups of people, each of which sets off or enters with its own distribution in time.

    `people` has a column for each group, with its people by node. `owners` says whose each
    is. Its row of `shares` has the share who have joined by each time node, while that changes.
    """

    people: sparse.csc_array
    owners: list[Owner]
    shares: np.ndarray

    @classmethod
    def of(
        cls, groups: Sequence[tuple[Owner, sparse.csc_array, np.ndarray]], size: int
    ) -> "Groups":
        """Return the groups from triples of an owner, a column of people and its shares."""
        time_nodes = max((len(shares) for *_, shares in groups), default=1)
        padded = [np.pad(shares, (0, time_nodes - len(shares)), "edge") for *_, shares in groups]
        columns = [sparse.csc_array((size, 0)), *(one[1] for one in groups)]
        owners = [one[0] for one in groups]
        return cls(sparse.hstack(columns, "csc"), owners, np.reshape(padded, (-1, time_nodes)))

    def head_counts(self, populations: int) -> np.ndarray:
        """Return the number of people in each population."""
        return np.bincount(
            np.array([one[0] for one in self.owners], int), self.people.sum(axis=0), populations
        )


def starting_groups(
    openings: CutMesh, timeline: Timeline, densities: list[np.ndarray], jam: float
) -> Groups:
    """Return those who are there at the start; `densities` are given ones at the cells' corners."""
    venue, populations = openings.venue, openings.scenario.populations
    corners, groups = openings.corners.reshape(-1, 3), []
    for k, people in enumerate(_initial_people(openings, densities, jam)):
        name, population = list(populations.items())[k]
        stands = not population.exits and population.terminal_cost is None
        key = join_key(["populations", name, "reaction_time"])
        for _, delay, cells in pieces(venue, by_region(population.reaction_time), 0.0):
            if heads := people[cells].sum():
                shares = np.zeros(1) if stands else _started(delay, heads, timeline, key)
                groups.append(((k, None), _column(openings, corners[cells], people[cells]), shares))
    return Groups.of(groups, openings.size)


def arriving_groups(openings: CutMesh, timeline: Timeline) -> Groups:
    """Return a group for each of the timeline's streams."""
    groups = []
    for stream in timeline.streams:
        if not timeline.horizon:
            stream.inflow.end()
        come = stream.by(timeline.time_nodes)
        if stream.places[0] in openings.venue.lines:
            nodes, lengths, _ = _door_nodes(openings, stream.places)
            spread = _out_of_nooks(lengths / lengths.sum(), openings.nooks[nodes])
        else:
            nodes, _, spread = _spreads(openings, openings.venue.regions[stream.origin])
        if not stream.train:
            spread = _out_of_nooks(spread, np.isin(nodes, _train_door_nodes(openings)))
        shares = _truncated(come / max(come[-1], 1e-300), come[-1], timeline)
        owner = stream.population, stream.destination
        groups.append((owner, _column(openings, nodes, come[-1] * spread), shares))
    return Groups.of(groups, openings.size)


def entry_capacities(openings: CutMesh, timeline: Timeline, capacity: np.ndarray) -> np.ndarray:
    """Return the most people a second who enter at each node, from the capacity by side.

    A line lets in what its width, or its door, carries. A region is limited only by the supply.
    """
    venue, found = openings.venue, np.zeros(openings.size)
    for places in dict.fromkeys(stream.places for stream in timeline.streams):
        if places[0] not in venue.lines:
            nodes = openings.corners.reshape(-1, 3)[venue.regions[places[0]]]
            found[np.setdiff1d(nodes, _train_door_nodes(openings))] = _UNLIMITED
            continue
        nodes, lengths, sides = _door_nodes(openings, places)
        flows, door = lengths * capacity[sides, None], openings.scenario.doors.get(places[0])
        if door and door.capacity:
            flows *= min(1.0, door.capacity / flows.sum())
        found = np.maximum(found, np.bincount(nodes.ravel(), flows.ravel(), openings.size))
    return found


def _train_door_nodes(openings: CutMesh) -> np.ndarray:
    """Return the nodes at the trains' doors, where only those who alight enter."""
    doors = tuple(door for train in openings.scenario.trains.values() for door in train.doors)
    return _door_nodes(openings, doors)[0] if doors else np.empty(0, int)


def _door_nodes(openings: CutMesh, lines: tuple[str, ...]) -> tuple[np.ndarray, ...]:
    """Return the two nodes of each side along some lines, half its length twice, and the sides."""
    venue = openings.venue
    sides = np.unique(np.concatenate([line_sides(venue, name) for name in lines]))
    halves = np.repeat(venue.lengths(ends_of(venue, sides))[:, None] / 2, 2, axis=1)
    return openings.corners[np.column_stack([sides, following(sides)])], halves, sides


def _column(openings: CutMesh, nodes: np.ndarray, people: np.ndarray) -> sparse.csc_array:
    places = nodes.ravel(), np.zeros(nodes.size, int)
    return sparse.csc_array((people.ravel(), places), (openings.size, 1))


def _initial_people(openings: CutMesh, densities: list[np.ndarray], jam: float) -> np.ndarray:
    """Return the people at the start, by population and corner."""
    venue, populations = openings.venue, openings.scenario.populations
    nooks = openings.nooks[openings.corners].reshape(-1, 3)
    tight, even = np.zeros((2, len(populations), *venue.cells.shape))
    for k, population in enumerate(populations.values()):
        # Firedrake's last digits may depend on the number of ranks.
        given = venue.cell_areas[:, None] / 3 * densities[k].round(12)
        tight[k] = even[k] = _out_of_nooks(given, nooks)
        for region, count in (population.people or {}).items():
            _, within, anywhere = _spreads(openings, cells := venue.regions[region])
            tight[k, cells] += count * within
            even[k, cells] += count * anywhere
    # People are packed closer only so far as that jams nobody.
    packed, loose = (
        np.bincount(openings.corners, one.sum(axis=0).ravel()) for one in (tight, even)
    )
    excess = (packed - 0.999 * jam * openings.areas).clip(min=0)
    easing = (excess / np.maximum(packed - loose, 1e-300)).clip(max=1).max()
    return tight + easing * (even - tight)


def _spreads(openings: CutMesh, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes at some cells' corners, and one person spread over them in two ways.

    The first keeps off the border, whose nodes reach beyond the cells. The second is even.
    """
    nodes = openings.corners.reshape(-1, 3)[cells]
    thirds = np.repeat(openings.venue.cell_areas[cells, None] / 3, 3, axis=1)
    even = _out_of_nooks(thirds / thirds.sum(), openings.nooks[nodes])
    index = np.unique(nodes.ravel(), return_inverse=True)[1]
    inside = np.bincount(index, thirds.ravel())[index].reshape(-1, 3)
    border = inside < openings.areas[nodes] * (1 - 1e-9)
    spare = min(1.0, (1 - 1 / _MOST_COMPRESSION) / max(even[border].sum(), 1e-300))
    within = even * (1 - spare * border)
    return nodes, within / within.sum(), even


def _out_of_nooks(people: np.ndarray, nooks: np.ndarray) -> np.ndarray:
    """Return as many people, with none in a nook, unless that is where most were put."""
    kept = people * ~nooks
    return kept * (people.sum() / kept.sum()) if 2 * kept.sum() > people.sum() else people


def _started(delay: Delay, heads: float, timeline: Timeline, key: str) -> np.ndarray:
    """Return the share who have set off by each time node."""
    if delay == 0:
        return np.ones(1)
    # Nobody sets off in the macro step that ends at the very time given.
    shares = _truncated(
        share_started(delay, (timeline.time_nodes - 1e-6).clip(min=0)), heads, timeline
    )
    if shares[-1] < 1 and not timeline.horizon:
        raise InputError(
            f"leaves {heads * (1 - shares[-1]):.2g} people standing after "
            f"{timeline.time_nodes[-1] / 3600:g} hours; check that it is in seconds, or give "
            "time.horizon",
            key,
        )
    return shares


def _truncated(shares: np.ndarray, heads: float, timeline: Timeline) -> np.ndarray:
    """Return cumulative shares up to their last change; with no horizon, without their tail."""
    few = 0 if timeline.horizon else min(_TAIL[0], _TAIL[1] / max(heads, 1e-300))
    shares = np.where(1 - shares <= few, 1.0, shares)
    return shares[: np.argmax(shares == shares[-1]) + 1].copy()
