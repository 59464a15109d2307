"""Density and mean velocity from individuals, by counting them in a disc around each place."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fem_mfg.venue.mesh import VenueMesh

# In m². Large enough that someone alone, who counts themselves, is at Fruin's level A.
AREA = 4.0
RADIUS = np.sqrt(AREA / np.pi)
PROBES = 48


class Neighbourhood:
    """Discs of 4 m², less what lies outside the venue. Rows of NaN stand for people who left."""

    def __init__(self, mesh: VenueMesh | None):
        self.mesh = mesh
        self.periods = np.array([period or 0.0 for period in (mesh.periods if mesh else (0, 0))])

    def density(self, places: np.ndarray, people: np.ndarray) -> np.ndarray:
        """Return the people/m² around each place, or NaN if it is NaN or outside the venue."""
        density, real = np.full(len(places), np.nan), np.isfinite(places[:, 0])
        tree, _ = self._tree(people)
        density[real] = tree.query_ball_point(places[real], RADIUS, return_length=True) / AREA
        return (
            density / (self.mesh.interpolation(places) @ self._walkable) if self.mesh else density
        )

    def mean(self, places: np.ndarray, people: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return the mean of people's vectors around each place, or 0 where there is nobody."""
        tree, who = self._tree(people)
        groups = tree.query_ball_point(places, RADIUS)
        return np.array([vectors[who[group]].sum(axis=0) / max(len(group), 1) for group in groups])

    def _tree(self, people: np.ndarray) -> tuple[KDTree, np.ndarray]:
        """Return a tree of the people present and their periodic images, and each one's index."""
        who = np.flatnonzero(np.isfinite(people[:, 0]))
        points = people[who]
        for shift in np.diag(self.periods)[self.periods > 0]:
            points, who = np.vstack([points, points - shift, points + shift]), np.tile(who, 3)
        return KDTree(points), who

    @cached_property
    def _walkable(self) -> np.ndarray:
        """The share of each node's disc that is in the venue, by quadrature on a Vogel spiral."""
        assert self.mesh
        seeds = np.arange(PROBES) + 0.5
        probes = RADIUS * np.sqrt(seeds / PROBES) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * seeds)
        points = self.mesh.points[:, None] + np.column_stack([probes.real, probes.imag])
        inside = self.mesh.locate(points)[0].reshape(-1, PROBES) >= 0
        return np.maximum(inside.sum(axis=1), 1) / PROBES
