"""The plane or a periodic box, with searches for neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

# Pairs are handed out in batches that fit the processor's cache, and bound the memory in use.
BATCH = 2**15


def as_points(vectors: np.ndarray) -> np.ndarray:
    """Return complex numbers as rows of (x, y)."""
    return np.stack([vectors.real, vectors.imag], axis=-1)


def as_complex(points: object) -> np.ndarray:
    """Return rows of (x, y) as complex numbers."""
    array = np.asarray(points, float)
    return array[..., 0] + 1j * array[..., 1]


@dataclass(frozen=True)
class Space:
    """A plane whose `periods` are 0 along an axis that does not repeat, and start at `corner`."""

    periods: tuple[float, float] = (0.0, 0.0)
    corner: complex = 0j

    def wrap(self, position: np.ndarray) -> np.ndarray:
        return self.corner + as_complex(self._box(position)) if any(self.periods) else position

    def minimum_image(self, separation: np.ndarray) -> np.ndarray:
        """Return each separation by the minimum-image convention."""
        if any(self.periods):
            separation = separation.copy()
        for part, period in zip((separation.real, separation.imag), self.periods, strict=True):
            if period:
                part -= period * np.rint(part / period)
        return separation

    def images(self) -> np.ndarray:
        """Return the shifts to this period and to those that touch it."""
        across, along = ([0, -period, period] if period else [0] for period in self.periods)
        return np.array([complex(x, y) for x in across for y in along])

    def pairs(self, position: np.ndarray, radius: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield batches of the indices i < j of agents within `radius` of each other."""
        found = self._tree(position).query_pairs(radius, output_type="ndarray")
        for start in range(0, len(found), BATCH):
            first, second = np.ascontiguousarray(found[start : start + BATCH].T)
            yield first, second

    def least_distance(self, position: np.ndarray) -> float:
        """Return the distance between the closest two agents, or infinity with fewer than two."""
        tree = self._tree(position)
        return float(tree.query(tree.data, k=2)[0][:, 1].min(initial=np.inf))

    def clear_of(self, candidates: np.ndarray, others: np.ndarray, distance: float) -> np.ndarray:
        """Return the candidates further than `distance` from the others and from those before."""
        nearest = self._tree(others).query(self._box(candidates))[0]
        candidates = candidates[nearest > distance]
        keep, tree = np.ones(len(candidates), bool), self._tree(candidates)
        for index, point in enumerate(tree.data):
            if keep[index]:
                keep[tree.query_ball_point(point, distance)] = False
                keep[index] = True
        return candidates[keep]

    def _tree(self, position: np.ndarray) -> KDTree:
        periods = self.periods if any(self.periods) else None
        return KDTree(self._box(position), boxsize=periods, balanced_tree=False)

    def _box(self, position: np.ndarray) -> np.ndarray:
        points = as_points(position - self.corner)
        for axis, period in enumerate(self.periods):
            if period:
                # Twice, because a tiny negative number rounds up to the period itself.
                points[:, axis] = points[:, axis] % period % period
        return points
