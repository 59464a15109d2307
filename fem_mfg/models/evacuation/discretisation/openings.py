"""Cut a venue's mesh open at its doorways, and join the two sides by links.

The cell round a node at a jamb reaches round the jamb, so on an uncut mesh a doorway acts as if it
were one edge wider. Here a node on a cut has one copy for each side. Half of each cut edge joins
two copies as a link, which carries at most its capacity times its width. A door, a stair's end and
an exit are links too. A slit is a cut with no links, and a counting line is not cut.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from fem_mfg.errors import log
from fem_mfg.models.evacuation.discretisation.exits import (
    Exit,
    find_exits,
    line_sides,
    require_width,
    where,
)
from fem_mfg.models.evacuation.discretisation.stairs import find_stairs
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.keys import join_key
from fem_mfg.venue.chains import chains, ends_of, straight
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.necks import Necks
from fem_mfg.venue.plans.necks import NARROWEST, are_slits
from fem_mfg.venue.triangles import components, fans, following, sides

#: m². A smaller floor behind a slit is taken for dead space behind furniture, where nobody starts.
_NOOK = 2.0

#: The names of the doors that are shut.
Shut = frozenset[str]


@dataclass(frozen=True)
class Links:
    """Steps from the copy `tail` to the copy `head`, or out of the venue where the two are equal.

    A link leaves the cell of its `side` across that side, and is `width` metres wide. `reverse` is
    the link back, or the link itself at an exit.
    """

    tail: np.ndarray
    head: np.ndarray
    side: np.ndarray
    width: np.ndarray
    reverse: np.ndarray


class CutMesh:
    """The cut mesh of a scenario, with its doors and exits.

    Attributes:
        corners: The copy at each corner 3c + k of the cells.
        node: The venue's node of each of the `size` copies.
        cut: Whether each side is cut or is a wall.
        slits: The ends of the openings too narrow to pass; `narrow_gaps` lists them for a summary.
        doorways: The sides along each doorway that has no door, and their widths.
        in_doorways: Whether each side lies across a floor's doorway, door, entrance or exit.
        doors: A row for each door of the scenario, which marks its links.
        exits: For each population, a row for each of its exits, which marks its links.
        limits: By link, what the doors' own capacities allow, in people a second and metre.
        rooms: A label for each copy, shared by those that no door, stair or slit separates.
        nooks: Whether each copy is in a small dead space behind a slit.
    """

    def __init__(self, scenario: Scenario, venue: VenueMesh):
        self.scenario, self.venue, self.necks = scenario, venue, Necks(venue)
        self.stairs = find_stairs(scenario.venue, venue)
        self.door_sides = {name: line_sides(venue, name) for name in scenario.doors}
        for name, own in self.door_sides.items():
            require_width(venue, own[venue.opposite[own] >= 0], join_key(["doors", name]), name)
        self.exit_places: list[dict[str, Exit]] = find_exits(scenario, venue)

        width, fixed = self._cut()
        self.corners = fans(np.where(self.cut, -1, venue.opposite))
        self.size = int(self.corners.max()) + 1
        self.node = np.zeros(self.size, int)
        self.node[self.corners] = venue.cells.ravel()
        self.areas = np.bincount(self.corners, np.repeat(venue.cell_areas / 3, 3))
        self._link(width)
        links = self.links
        self.leaves = links.tail == links.head
        self.in_doorways = self._in_doorways()
        self.plain = ~fixed[links.side] & ~self.leaves
        self.rooms = self._components(self.plain)
        self.nooks = self._nooks()
        self.limits = self._limits()
        self.narrow_gaps = self.necks.listed(self.slits)
        self._warn_of_named_slits()

    def usable(self, population: int, exits: Sequence[str]) -> np.ndarray:
        """Return whether people with some of a population's exits take each link, if it is open."""
        places = self.exit_places[population]
        leaving = np.array([name in exits for name in places], float) @ self.exits[population]
        entering = np.concatenate([np.empty(0, int), *(places[name].corners for name in exits)])
        return (leaving > 0) | (self._passable & ~np.isin(self.links.head, self.corners[entering]))

    def _cut(self) -> tuple[np.ndarray, np.ndarray]:
        """Choose where to cut, and return each side's width and whether a named line fixes it."""
        venue, opposite = self.venue, self.venue.opposite
        places = [one for own in self.exit_places for one in own.values()]
        doors = self._inner(*self.door_sides.values())
        fixed = self._mask(
            doors,
            *(one.sides for one in places if len(one.cells)),
            *(end for stair in self.stairs for end in stair.ends),
        )
        doorways, drawn = self._doorways(fixed)
        fixed |= self._mask(*drawn)
        lines, line, side, shares = self.necks.cuts(doors, doorways)
        self.slits = lines[are_slits(lines)]
        closed = line < len(self.slits)
        self.slit_sides = line[closed], side[closed]

        # Where two chains share an edge, the narrower one sets its width.
        width = venue.lengths(sides(venue.cells))
        order = np.argsort(line, kind="stable")
        edges = np.minimum(side, opposite[side])[order]
        owned = order[np.unique(edges, return_index=True)[1]]
        owned = owned[~fixed[side[owned]] | closed[owned]]
        width[side[owned]] = width[opposite[side[owned]]] = shares[owned] * ~closed[owned]
        self.cut = fixed | self._mask(side) | (opposite < 0)
        order = order[~closed[order]]
        groups = np.split(order, np.flatnonzero(np.diff(line[order])) + 1) if len(order) else []
        self.doorways = [(side[group], shares[group]) for group in groups]
        return width, fixed

    def _doorways(self, fixed: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the doorways that have no line in them, and the sides of the lines in others.

        A doorway is cut along such a line, so that people are counted just where they are limited.
        It needs no cut if it ends in a wall through which everybody leaves.
        """
        venue = self.venue
        ways_out = [self._mask(*(one.sides for one in own.values())) for own in self.exit_places]
        common = np.all([mask for mask in ways_out if mask.any()] or [fixed], axis=0)
        pieces = chains(venue, np.flatnonzero(common & (venue.opposite < 0)))
        for name in venue.lines:
            pieces += chains(venue, self._inner(line_sides(venue, name)))
        by_wall = np.isin(np.arange(len(venue.points)), venue.boundary)
        known = [one for one in straight(venue, pieces) if by_wall[one[1]].all()]
        ends = np.reshape([ends for _, ends in known], (-1, 2)).astype(int)
        doorways, standing_in = self.necks.doorways(venue.spread().points[ends])
        return doorways, [known[k][0] for k in np.flatnonzero(standing_in)]

    def _inner(self, *groups: np.ndarray) -> np.ndarray:
        """Return one side of each inner edge among some sides."""
        given = np.concatenate([np.empty(0, int), *groups])
        edges = np.unique(np.minimum(given, self.venue.opposite[given]))
        return edges[edges >= 0]

    def _mask(self, *groups: np.ndarray) -> np.ndarray:
        """Return whether each side is among some sides, or is opposite to one."""
        given, mask = np.concatenate([np.empty(0, int), *groups]), np.zeros(self._count + 1, bool)
        mask[given] = mask[self.venue.opposite[given]] = True
        return mask[:-1]

    @property
    def _count(self) -> int:
        return self.venue.cells.size

    def _link(self, width: np.ndarray) -> None:
        """Make the links across the cuts, then those out of the exits and their regions."""
        corners, opposite = self.corners, self.venue.opposite
        cut = np.flatnonzero(self.cut & (opposite >= 0) & (width > 0))
        side, here = np.tile(cut, 2), np.append(cut, following(cut))
        there = np.append(following(opposite[cut]), opposite[cut])
        # The free end of a door has one copy, which needs no link to itself.
        side, here, there = (one[corners[here] != corners[there]] for one in (side, here, there))
        order = np.argsort(key := side * self._count + here)
        reverse = order[np.searchsorted(key, opposite[side] * self._count + there, sorter=order)]

        places = list({id(one): one for own in self.exit_places for one in own.values()}.values())
        out = np.unique(np.concatenate([np.empty(0, int), *(one.sides for one in places)]))
        inside = np.concatenate([np.empty(0, int), *(one.corners for one in places)])
        drained, first = np.unique(corners[inside], return_index=True)
        tail = np.concatenate([corners[here], corners[out], corners[following(out)], drained])
        across, crossing = len(side), len(side) + 2 * len(out)
        self.links = Links(
            tail,
            np.append(corners[there], tail[across:]),
            np.concatenate([side, out, out, inside[first]]),
            np.append(width[np.concatenate([side, out, out])] / 2, np.sqrt(self.areas[drained])),
            np.append(reverse, np.arange(across, len(tail))),
        )

        def on_sides(start: int, stop: int) -> sparse.csr_array:
            entries = np.ones(stop - start), (self.links.side[start:stop], np.arange(start, stop))
            return sparse.csr_array(entries, (self._count, len(tail)))

        passing, leaving = on_sides(0, across), on_sides(across, crossing)
        both = [np.append(own, opposite[own]) for own in self.door_sides.values()]
        self.doors = indicator_rows([own[own >= 0] for own in both], self._count) @ (
            passing + leaving
        )
        drains = np.full(self.size, -1)
        drains[drained] = np.arange(crossing, len(tail))
        self._passable = (np.arange(len(tail)) < across) & ~np.isin(
            self.links.side, self._wrong_ways()
        )

        @cache
        def ways(names: tuple[str, ...]) -> sparse.csr_array:
            own = next(one for one in self.exit_places if tuple(one) == names).values()
            exits = indicator_rows([one.sides for one in own], self._count) @ leaving
            exits += indicator_rows(
                [np.unique(drains[corners[one.corners]]) for one in own], len(tail)
            )
            return exits

        self.exits = [ways(tuple(own)) for own in self.exit_places]

    def _in_doorways(self) -> np.ndarray:
        exits = [one.sides for own in self.exit_places for one in own.values()]
        names = {
            name
            for population in self.scenario.populations.values()
            for name in population.entrances
        }
        exits += [line_sides(self.venue, name) for name in names & self.venue.lines.keys()]
        found = self._mask(*exits, self.links.side[~self.leaves])
        found &= ~self._mask(*(end for stair in self.stairs for end in stair.ends))
        return found & (np.arange(self._count) < self.venue.spread().cells.size)

    def _wrong_ways(self) -> np.ndarray:
        """Return the sides across which one-way doors and escalators let nobody leave a cell."""
        venue, found = self.venue, [np.empty(0, int)]
        for name, door in self.scenario.doors.items():
            if door.one_way:
                found.append(venue.find_sides(venue.lines[name]))
        for stair in self.stairs:
            if stair.keys.one_way:
                found += [venue.opposite[stair.ends[0]], stair.ends[1]]
        return np.concatenate(found)

    def _limits(self) -> np.ndarray:
        """Spread each door's capacity evenly over the width by which people can pass it."""
        links = self.links
        inner = self.venue.opposite[links.side] >= 0
        metres = self.doors @ (links.width * np.where(inner, ~self.leaves / 2, 1))
        capacities = np.array([door.capacity or np.inf for door in self.scenario.doors.values()])
        door, link = self.doors.nonzero()
        limits = np.full(len(links.tail), np.inf)
        np.minimum.at(limits, link, capacities[door] / np.maximum(metres[door], 1e-9))
        return limits

    def _warn_of_named_slits(self) -> None:
        venue, closed = self.venue, self._mask(self.slit_sides[1])
        for name in venue.lines if closed.any() else ():
            for chain in chains(venue, self._inner(line_sides(venue, name))):
                if closed[chain].all():
                    log.warning(
                        f"the gap on the line {name!r} at {where(venue, chain)} is too narrow for "
                        "a body, and is closed"
                    )

    def _components(self, joined: np.ndarray) -> np.ndarray:
        """Return a label for each copy, shared by those that cells and some links join."""
        pairs = np.column_stack([self.links.tail, self.links.head])[joined]
        return components(self.size, np.vstack([sides(self.corners.reshape(-1, 3)), pairs]))

    def _nooks(self) -> np.ndarray:
        """Return whether slits cut each copy off, on a floor too small or thin to be a room."""
        venue, closed = self.venue, self.slit_sides[1]
        if not len(closed):
            return np.zeros(self.size, bool)
        label = self._components(~self.leaves)
        walls = np.flatnonzero(venue.opposite < 0)
        areas = np.bincount(label, self.areas)
        around = np.bincount(
            label[self.corners[walls]], venue.lengths(ends_of(venue, walls)), len(areas)
        )
        cut_off = np.isin(label, label[self.corners[np.append(closed, venue.opposite[closed])]])
        cut_off &= ~np.isin(label, label[self.links.tail[self.leaves]])
        return cut_off & ((areas < _NOOK) | (areas < NARROWEST / 2 * around))[label]


def indicator_rows(members: list[np.ndarray], size: int) -> sparse.csr_array:
    """Return a matrix with a row for each array, which has a 1 in the columns that it lists."""
    columns = np.concatenate([np.empty(0, int), *members])
    starts = np.cumsum([0, *map(len, members)])
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(members), size))
