"""Find the sides of cells across which people leave.

Exits are identified by the mesh's edges and not by name, so a shut door is shut under every name
that covers it, and exits that overlap count their common width once.
"""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import shapely

from fem_mfg.errors import InputError, log
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.keys import join_key
from fem_mfg.venue.chains import chains, ends_of
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.plans.necks import NARROWEST, THICKEST_WALL
from fem_mfg.venue.triangles import components


@dataclass(frozen=True)
class Exit:
    """The `sides` of cells across which people leave. An exit that is a region also has `cells`."""

    sides: np.ndarray
    cells: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    @property
    def corners(self) -> np.ndarray:
        return (3 * self.cells[:, None] + np.arange(3)).ravel()


def line_sides(venue: VenueMesh, name: str) -> np.ndarray:
    """Return a side of each edge of a line: the left one, but the floor's at a wall or a stair."""
    left, right = (venue.find_sides(venue.lines[name][:, ::turn]) for turn in (1, -1))
    return np.unique(np.where((left < 0) | (left >= venue.spread().cells.size), right, left))


def find_exits(scenario: Scenario, venue: VenueMesh) -> list[dict[str, Exit]]:
    """Return each population's exits by name, without the pieces that no body passes."""
    doors = {name: line_sides(venue, name) for name in scenario.doors}

    @cache
    def find(name: str) -> Exit:
        if name in venue.lines:
            return Exit(line_sides(venue, name))
        found = _region(venue, venue.regions[name], doors)
        if all(
            name in population.exits
            for population in scenario.populations.values()
            if population.exits
        ):
            _refuse_doors_within(venue, name, found, doors)
        return found

    known: dict[tuple[str, ...], dict[str, Exit]] = {}
    for owner, population in scenario.populations.items():
        if population.exits not in known:
            key = join_key(["populations", owner, "exits"])
            known[population.exits] = _passable(
                venue, {name: find(name) for name in population.exits}, key
            )
    return [known[population.exits] for population in scenario.populations.values()]


def require_width(venue: VenueMesh, sides: np.ndarray, key: str, name: str) -> None:
    """Refuse a door or an exit if all its pieces are too narrow for a body."""
    pieces = chains(venue, sides)
    if pieces and all(_is_narrow(venue, piece) for piece in pieces):
        raise InputError(
            f"{name!r} is {_width(venue, pieces[0]):.2g} m wide at {where(venue, pieces[0])}, and "
            f"no body passes a gap under {NARROWEST} m; widen it or take it out, and check the "
            "plan's unit",
            key,
        )


def where(venue: VenueMesh, sides: np.ndarray) -> str:
    """Return the position of some sides of one floor, as text for a message."""
    nodes = ends_of(venue, sides).ravel()
    return venue.where(nodes[0], venue.points[nodes].mean(axis=0))


def _width(venue: VenueMesh, sides: np.ndarray) -> float:
    return float(venue.lengths(ends_of(venue, sides)).sum())


def _is_narrow(venue: VenueMesh, chain: np.ndarray) -> bool:
    return _width(venue, chain) < NARROWEST - 1e-6


def _passable(venue: VenueMesh, exits: dict[str, Exit], key: str) -> dict[str, Exit]:
    every = np.unique(np.concatenate([np.empty(0, int), *(one.sides for one in exits.values())]))
    for narrow in (piece for piece in chains(venue, every) if _is_narrow(venue, piece)):
        for name, one in exits.items():
            if len(rest := np.setdiff1d(one.sides, narrow)) < len(one.sides):
                if not len(rest):
                    require_width(venue, narrow, key, name)
                log.warning(
                    f"the part of the exit {name!r} at {where(venue, narrow)} is too narrow for a "
                    "body, and is closed"
                )
                exits[name] = replace(one, sides=rest)
    return exits


def _region(venue: VenueMesh, cells: np.ndarray, doors: dict[str, np.ndarray]) -> Exit:
    """Return the exit that a region makes. It begins at a door that lies just inside its edge.

    The strip between that door and the edge is ordinary floor.
    """
    opposite, points = venue.opposite, venue.spread().points
    inside, on_door = np.zeros(len(venue.cells) + 1, bool), np.zeros(len(opposite) + 1, bool)
    inside[cells] = True
    for own in doors.values():
        on_door[own] = on_door[opposite[own]] = True
    own = Exit(cells, cells).corners
    edge = own[(opposite[own] >= 0) & ~inside[opposite[own] // 3]]
    in_walls = np.empty(0, int)
    if len(within := np.setdiff1d(own[on_door[own]], edge)):
        joined = own[inside[opposite[own] // 3] & ~on_door[own]]
        piece = components(len(venue.cells), np.column_stack([joined, opposite[joined]]) // 3)
        lines = shapely.multilinestrings(points[ends_of(venue, within)])
        near = shapely.dwithin(lines, shapely.points(points[venue.cells[cells]]), THICKEST_WALL)
        strips = np.setdiff1d(piece[edge[~on_door[edge]] // 3], piece[cells[~near.all(axis=1)]])
        inside[:-1] &= ~np.isin(piece, strips)
        in_walls = within[(opposite[within] < 0) & ~inside[within // 3]]
        own = own[inside[own // 3]]
        edge = own[(opposite[own] >= 0) & ~inside[opposite[own] // 3]]
    return Exit(np.union1d(opposite[edge], in_walls), np.flatnonzero(inside))


def _refuse_doors_within(
    venue: VenueMesh, name: str, region: Exit, doors: dict[str, np.ndarray]
) -> None:
    """Refuse a door that could hold nobody back, since people have left before they reach it."""
    inside = np.zeros(len(venue.cells) + 1, bool)
    inside[region.cells] = inside[-1] = True
    for door, own in doors.items():
        if (inside[own // 3] & inside[venue.opposite[own] // 3]).all():
            raise InputError(
                f"the door at {where(venue, own)} lies inside the exit {name!r}, so people would "
                f"leave without passing it; end that region at the door, or make {door!r} the exit",
                join_key(["doors", door]),
            )
