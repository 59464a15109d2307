"""Smooth paths through a building, made one floor or stair at a time."""

import numpy as np

from fem_mfg.results.trajectories import Trajectories
from fem_mfg.results.walking import Hops, Routes, walk
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.triangles import keys, sides


def walk_through(
    mesh: BuildingMesh, visits: Hops, horizon: float, frame_rate: float, random: np.random.Generator
) -> Trajectories:
    """Return smooth paths through a building, made one floor or stair at a time.

    `visits` is sorted by person and time, and `horizon` is in seconds.
    """
    person, time, node = visits
    # A visit belongs to the floor or stair of the edge by which it is reached.
    known, first = np.unique(keys(np.sort(sides(mesh.cells))), return_index=True)
    begins = np.diff(person, prepend=-1) != 0
    hops = np.flatnonzero(~begins & (node >= 0))
    part = mesh.node_parts[node]
    edges = np.sort(np.column_stack([node[hops - 1], node[hops]]))
    part[hops] = mesh.part_of[first[np.searchsorted(known, keys(edges))] // 3]
    part[node < 0] = part[np.flatnonzero(node < 0) - 1]
    # Halfway through the visit to a stair's end, one leg is left and the next begins there.
    turns = np.flatnonzero(~begins & (np.diff(part, prepend=0) != 0))
    places, halfway = np.repeat(turns, 2), (time[turns - 1] + time[turns]) / 2

    def with_turns(values: np.ndarray, ending: np.ndarray, beginning: np.ndarray) -> np.ndarray:
        return np.insert(values, places, np.column_stack([ending, beginning]).ravel())

    ones = np.ones(len(turns), int)
    leg = np.cumsum(with_turns(begins.astype(int), 0 * ones, ones))
    person = with_turns(person, person[turns], person[turns])
    time = with_turns(time, halfway, halfway)
    node = with_turns(node, -ones, node[turns - 1])
    part = with_turns(part, part[turns - 1], part[turns])

    rows = []
    for number in np.unique(part):
        sheet, own = mesh.sheet(mesh.parts[number]), part == number
        legs, starts, walker = np.unique(leg[own], return_index=True, return_inverse=True)
        local = np.where(node[own] < 0, -1, np.searchsorted(sheet.nodes, node[own]))
        routes = Routes(sheet.mesh, Hops(walker, time[own], local), horizon, random)
        paths = walk(routes, frame_rate)
        if number < len(mesh.floors):
            drawn = np.insert(paths.positions, 2, mesh.heights[sheet.nodes[0]], axis=1)
        else:
            drawn = sheet.mesh.interpolation(paths.positions) @ mesh.positions[sheet.nodes]
        whose = person[own][starts][paths.ids - 1]
        rows.append(np.column_stack([whose, paths.frames, legs[paths.ids - 1], drawn]))
    table = np.vstack(rows)
    table = table[np.lexsort(table[:, 2::-1].T)]
    # A leg may run a frame or two into the next, which then takes over.
    table = table[np.append(np.diff(table[:, :2], axis=0).any(axis=1), True)]
    ids, frames = table[:, :2].T.astype(int)
    return Trajectories(ids + 1, frames, table[:, 3:5], float(frame_rate), table[:, 5])
