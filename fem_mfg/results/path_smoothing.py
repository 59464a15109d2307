"""Turn hops between the mesh's nodes into smooth paths that never cross a wall."""

import itertools
from typing import NamedTuple

import numpy as np
import shapely
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from fem_mfg.results.trajectories import Trajectories
from fem_mfg.venue.building import BuildingMesh
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import keys, sides

SMOOTHING = 0.6
"""The standard deviation of the filter in time, in seconds. It is about one step of a walker."""
CLEARANCE = 0.05
"""In metres, from the walls; less where the mesh is finer than a few times this."""


class Hops(NamedTuple):
    """Who arrives at which node, and when. The node is −1 for leaving the venue."""

    person: np.ndarray
    time: np.ndarray
    node: np.ndarray


class Routes:
    """Everybody's visits to nodes, sorted by person and time, with a random position for each.

    Coordinates are unwrapped across periodic seams, so that no route jumps.
    """

    def __init__(self, mesh: VenueMesh, hops: Hops, horizon: float, random: np.random.Generator):
        person, time, node = hops
        self.mesh, self.horizon = mesh, horizon
        self.ends = np.full(person[-1] + 1, horizon)
        self.ends[person[node < 0]] = time[node < 0]
        self.left = np.isin(np.arange(len(self.ends)), person[node < 0])
        person, self.time, node = person[node >= 0], time[node >= 0], node[node >= 0]
        self.first = np.searchsorted(person, np.arange(len(self.ends) + 1))
        self.nodes = mesh.points[node]
        for axis, period in enumerate(mesh.periods):
            if period:
                self.nodes[:, axis] = np.unwrap(self.nodes[:, axis], period=period)
        self.spots = self.nodes + _random_offsets(mesh, node, random)

    def follow(self, person: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a person's (times, 2) positions, and the index of the visit at each time."""
        first, stop = self.first[person : person + 2]
        arrivals = self.time[first:stop]
        middles = (arrivals + np.append(arrivals[1:], self.ends[person])) / 2
        path = np.column_stack([np.interp(times, middles, x) for x in self.spots[first:stop].T])
        visits = first + np.searchsorted(arrivals[1:], times, side="right")
        if self.left[person] and len(times) > 1:
            path[-1], visits[-1] = self.nodes[stop - 1], stop - 1
        return path, visits


def _random_offsets(mesh: VenueMesh, nodes: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Return (n, 2) random offsets from nodes, uniform over each one's barycentric dual cell."""
    owners = mesh.twins[mesh.cells].ravel()
    order = np.argsort(owners, kind="stable")
    running = np.append(0, np.cumsum(mesh.cell_areas[order // 3]))
    low, high = (np.searchsorted(owners[order], nodes, side) for side in ("left", "right"))
    drawn = np.searchsorted(running, random.uniform(running[low], running[high])) - 1
    cell, corner = np.divmod(order[drawn.clip(low, high - 1)], 3)
    weights = -np.sort(-random.dirichlet(np.ones(3), len(nodes)))
    turn = random.choice([-1, 1], len(nodes))
    own, one, other = (mesh.points[mesh.cells[cell, (corner + k * turn) % 3]] for k in range(3))
    return weights[:, [1]] * (one - own) + weights[:, [2]] * (other - own)


class Walkable:
    """Tests of containment and line of sight in a venue, in unwrapped periodic coordinates."""

    def __init__(self, mesh: VenueMesh):
        self.wrap, tile = mesh.wrap, mesh.walkable
        shifts = itertools.product(*((-p, 0, p) if p else (0,) for p in mesh.periods))
        tiles = [shapely.transform(tile, lambda xy, s=shift: xy + s) for shift in shifts]
        self.area = shapely.union_all(tiles, grid_size=1e-7) if len(tiles) > 1 else tile
        # A narrow gap is meshed finely, so this leaves it open.
        fine = np.quantile(mesh.lengths(mesh.boundary), 0.02) if len(mesh.boundary) else np.inf
        self.clearance = float(np.clip(fine / 3, 1e-4, CLEARANCE))
        self.inner = self.area.buffer(-self.clearance, quad_segs=4)
        shapely.prepare([self.area, self.inner])

    def confine(self, points: np.ndarray) -> np.ndarray:
        """Return the nearest (n, 2) points that are at least `clearance` from the walls."""
        confined, wrapped = points.copy(), self.wrap(points)
        stray = ~shapely.contains_xy(self.inner, *wrapped.T)
        ways = shapely.shortest_line(self.inner, shapely.points(wrapped[stray]))
        confined[stray] += shapely.get_coordinates(ways)[::2] - wrapped[stray]
        return confined

    def blocked(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Return whether a wall stands between each pair of points from `confine`."""
        # Two points that are closer than this have no room for a wall between them.
        blocked = np.hypot(*(ends - starts).T) > 1.5 * self.clearance
        wrapped = self.wrap(starts[blocked])
        steps = np.stack([wrapped, wrapped + (ends - starts)[blocked]], axis=1)
        blocked[blocked] = ~shapely.contains_properly(self.area, shapely.linestrings(steps))
        return blocked

    def avoid_walls(self, path: np.ndarray, visits: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """Mend a path's steps through walls in place, and return which frames were moved.

        Such a step ends instead at the latest node of the route that is in sight.
        """
        frame, moved = 0, np.zeros(len(path), bool)
        for blocked in np.flatnonzero(self.blocked(path[:-1], path[1:])):
            frame = max(frame, int(blocked))
            while frame + 1 < len(path) and self.blocked(path[[frame]], path[[frame + 1]])[0]:
                here = path[frame]
                route = self.confine(nodes[max(0, visits[frame] - 100) : visits[frame + 1] + 1])
                seen = route[~self.blocked(np.broadcast_to(here, route.shape), route)]
                frame += 1
                path[frame] = seen[-1] if len(seen) else here
                moved[frame] = True
        return moved

    def smooth_detours(
        self, points: np.ndarray, ids: np.ndarray, moved: np.ndarray, reach: int
    ) -> None:
        """Smooth the points within `reach` frames of a moved one in place, clear of walls."""
        near = maximum_filter1d(moved, 2 * reach + 1)
        rows = 1 + np.flatnonzero(near[1:-1] & (ids[:-2] == ids[2:]))
        for _ in range(min(reach**2, 100)):
            # Every other frame at a time, so that the neighbours of a moved one stay in place.
            for some in (rows[rows % 2 == 0], rows[rows % 2 == 1]):
                before, after = points[some - 1], points[some + 1]
                middle = self.confine((before + after) / 2)
                clear = ~(self.blocked(before, middle) | self.blocked(middle, after))
                points[some[clear]] = middle[clear]


def walk(routes: Routes, frame_rate: float) -> Trajectories:
    """Return everybody's smooth path on one floor, at `frame_rate` frames a second."""
    floor = Walkable(routes.mesh)
    walked = [_path(routes, person, frame_rate, floor) for person in range(len(routes.ends))]
    starts, paths, moved = zip(*walked, strict=True)
    ids = np.repeat(np.arange(len(paths)) + 1, list(map(len, paths)))
    frames = [start + np.arange(len(path)) for start, path in zip(starts, paths, strict=True)]
    positions = np.concatenate(paths)
    floor.smooth_detours(positions, ids, np.concatenate(moved), int(SMOOTHING * frame_rate))
    return Trajectories(ids, np.concatenate(frames), floor.wrap(positions), float(frame_rate))


def _path(
    routes: Routes, person: int, frame_rate: float, floor: Walkable
) -> tuple[int, np.ndarray, np.ndarray]:
    """Return a person's first frame, their positions from then on, and which a wall moved."""
    first = routes.first[person]
    start = int(np.ceil(routes.time[first] * frame_rate - 1e-9))
    last = max(start, int(routes.ends[person] * frame_rate + 1e-9))
    # Smoothing is done on a fine clock, so that a low frame rate does not change the path.
    fine = int(np.ceil(5 / frame_rate))
    clock = np.arange(start * fine, last * fine + 1) / (frame_rate * fine)
    route, visits = routes.follow(person, clock)
    smooth = _smoothed(route, SMOOTHING * frame_rate * fine)
    # Spare frames at the end let somebody who is behind after a detour still reach the exit.
    spare = np.clip(int(routes.horizon * frame_rate) - last, 0, 10)
    ticks = np.pad(np.arange(0, len(clock), fine), (0, spare), "edge")
    path = floor.confine(smooth[ticks])
    moved = floor.avoid_walls(path, visits[ticks] - first, routes.nodes[first:])
    length = last - start + 1 + int(moved[last - start : -1].sum())
    moved[1:] |= np.hypot(*np.diff(path - smooth[ticks], axis=0).T) > 1 / frame_rate
    return start, path[:length], moved[:length]


def _smoothed(path: np.ndarray, width: float) -> np.ndarray:
    """Return a path filtered by a Gaussian of `width` samples, with its ends kept in place."""
    pad = int(4 * width) + 1
    padded = np.pad(path, ((pad, pad), (0, 0)), "reflect", reflect_type="odd")
    return gaussian_filter1d(padded, width, axis=0)[pad:-pad]


def paths_in_building(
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
