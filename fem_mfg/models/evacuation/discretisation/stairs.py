"""A building's stairs and escalators, and what they do to people's pace in each direction."""

from dataclasses import dataclass

import numpy as np

from fem_mfg.models.evacuation.discretisation.exits import line_sides
from fem_mfg.scenario.stairs import Stair
from fem_mfg.scenario.venue import Venue
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.mesh import VenueMesh

#: A running belt has this many times the capacity of the step onto it, so that its riders, unlike
#: walkers at their capacity, are hardly slowed by each other. It is a choice of the model.
BELT_CAPACITY_FACTOR = 2.0


@dataclass(frozen=True)
class Stairway:
    """One stair, with the floors' sides at its two `ends`, and the `widths` of those in metres.

    `ways` says whether people go "up", "down" or "level" toward its first end, and its second.
    """

    name: str
    keys: Stair
    cells: np.ndarray
    ends: tuple[np.ndarray, np.ndarray]
    widths: tuple[float, float]
    ways: tuple[str, str]

    def pace(self, time: float) -> np.ndarray:
        """Return the coefficients (a, b, c, d) that make the speed av + b and the capacity cq + d.

        Here v and q are those on the level. The rows are for a step toward the first end, across
        the stair, toward the second end, and onto the stair at its first end.
        """
        keys = self.keys
        back, onward = (np.array(keys.factors(way, time)) for way in self.ways)
        rows = [onward] * 4 if keys.one_way else [back, np.minimum(back, onward), onward, onward]
        table = np.zeros((4, 4))
        table[:, ::2] = rows
        if keys.runs(time):
            narrowing = min(self.widths) / self.widths[0]
            table[:, 1] = keys.belt_speed
            table[:, 2:] = (
                (0, keys.capacity / self.widths[0]) if keys.capacity else (onward[1] * narrowing, 0)
            )
            table[:3, 2:] *= BELT_CAPACITY_FACTOR / narrowing
        return table


def find_stairs(venue: Venue, mesh: VenueMesh) -> list[Stairway]:
    """Return the stairs of a building, in the order of their cells."""
    if not isinstance(mesh, BuildingMesh):
        return []
    # Where no floor has an elevation, a stair may well be one, and is taken to lead up.
    floors = (venue.floors or {}).values()
    has_elevations = venue.is_model or any("elevation" in one.model_fields_set for one in floors)
    found = []
    for name, keys in mesh.stair_keys.items():
        flight = mesh.stairs[name]
        first, second = (line_sides(mesh, line) for line in flight.ends)
        start, end = (float(mesh.lengths(mesh.lines[line]).sum()) for line in flight.ends)
        ways = ("up", "down") if flight.rise < 0 else ("down", "up")
        ways = ("level", "level") if has_elevations and not flight.rise else ways
        cells = np.flatnonzero(mesh.part_of == mesh.parts.index(name))
        found.append(Stairway(name, keys, cells, (first, second), (start, end), ways))
    return found


def pace_rows(stairs: list[Stairway], cells: np.ndarray, onward: np.ndarray) -> np.ndarray:
    """Return the row of `pace_table` for steps in some cells, which go so far along a stair."""
    stair = np.searchsorted([one.cells[0] for one in stairs], cells, "right")
    return 4 * stair + 1 + np.sign(onward.round(6)).astype(int)


def pace_table(stairs: list[Stairway], time: float) -> np.ndarray:
    """Return the rows of `Stairway.pace` for a floor, and then for each stair."""
    return np.vstack([np.tile([1.0, 0.0], (4, 2)), *(one.pace(time) for one in stairs)])
