"""Measure how close agents come, continuously within each step so that no collision is missed."""

import numpy as np

from fem_mfg.models.avoidance.pair import dot
from fem_mfg.models.avoidance.space import Space


class Encounters:
    """The closest approach so far, and how often two agents have come within `distance`."""

    def __init__(self, space: Space, distance: float, position: np.ndarray):
        # Agents who evade just enough pass at exactly the distance, give or take rounding.
        self.space, self.contact = space, distance * (1 - 1e-9)
        self.closest = space.least_distance(position)
        self.collisions = sum(len(first) for first, _ in space.pairs(position, self.contact))

    def update(self, position: np.ndarray, move: np.ndarray) -> None:
        """Update the closest approach and the collisions for a step in which all move straight."""
        if len(position) < 2:
            return
        radius = max(self.closest, self.contact) + 2 * np.abs(move - move.mean()).max()
        for first, second in self.space.pairs(position, radius):
            before = self.space.minimum_image(position[first] - position[second])
            change = move[first] - move[second]
            when = -dot(before, change) / np.maximum(dot(change, change), 1e-300)
            least = np.abs(before + np.clip(when, 0, 1) * change)
            self.closest = min(self.closest, float(least.min()))
            self.collisions += int(np.sum((least < self.contact) & (abs(before) >= self.contact)))
