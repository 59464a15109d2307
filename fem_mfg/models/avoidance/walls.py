"""Intersect the agents' moves with segments, which are walls or exits."""

import numpy as np
import shapely

from fem_mfg.models.avoidance.pair import dot
from fem_mfg.models.avoidance.space import Space, as_points

# A slide turns this far from its wall, in metres, so that rounding cannot carry it through.
SLANT = 1e-7
# Agents stay this far from walls, so that they are inside at the precision of a trajectory file.
CLEARANCE = 1e-3


class Segments:
    """Segments given by their ends, (k, 2) complex, and repeated in the neighbouring periods."""

    def __init__(self, ends: np.ndarray, space: Space):
        self.count = len(ends)
        self.ends = (space.images()[:, None, None] + ends).reshape(-1, 2)
        self.tree = shapely.STRtree(shapely.linestrings(as_points(self.ends)))

    def first_crossings(
        self, position: np.ndarray, move: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the moves that meet a segment, the first that each meets, and the share gone."""
        paths = shapely.linestrings(as_points(np.stack([position, position + move], axis=1)))
        agents, segments = self.tree.query(paths, predicate="intersects")
        start, end = self.ends[segments].T
        normal = 1j * (end - start)
        approach = np.maximum(np.abs(dot(move[agents], normal)), 1e-300)
        share = np.minimum(np.abs(dot(start - position[agents], normal)), approach) / approach
        order = np.argsort(share, kind="stable")
        first = order[np.unique(agents[order], return_index=True)[1]]
        return agents[first], segments[first] % max(self.count, 1), share[first]

    def slide(
        self, position: np.ndarray, velocity: np.ndarray, move: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the velocities and moves less their components into these walls.

        An agent slides along the wall that it meets, and stops if two slides do not free it.
        """
        velocity, move = velocity.copy(), move.copy()
        agents = np.arange(len(position))
        for slides_left in (2, 1, 0):
            blocked, segments, _ = self.first_crossings(position[agents], move[agents])
            agents = agents[blocked]
            if not (len(agents) and slides_left):
                break
            start, end = self.ends[segments].T
            into = 1j * (end - start) / np.abs(end - start)
            into *= np.sign(dot(move[agents], into))
            velocity[agents] -= np.maximum(dot(velocity[agents], into), 0) * into
            move[agents] -= (dot(move[agents], into) + SLANT) * into
        velocity[agents] = move[agents] = 0
        return velocity, self._kept_clear(position, move)

    def _kept_clear(self, position: np.ndarray, move: np.ndarray) -> np.ndarray:
        """Return the moves, adjusted to end `CLEARANCE` from the walls where there is room."""
        ends = shapely.points(as_points(position + move))
        agents, segments = self.tree.query_nearest(ends, CLEARANCE, all_matches=False)
        if len(agents):
            start, end = self.ends[segments].T
            away = position[agents] + move[agents] - start
            away -= np.clip((away / (end - start)).real, 0, 1) * (end - start)
            correction = CLEARANCE * np.exp(1j * np.angle(away)) - away
            correction[self.first_crossings(position[agents], move[agents] + correction)[0]] = 0
            move[agents] += correction
        return move
