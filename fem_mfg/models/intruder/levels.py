"""The permanent regime on one mesh: its solver, and its answer as arrays that every rank holds."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_mfg.discrete.domain import Domain
from fem_mfg.errors import InputError
from fem_mfg.models.intruder.keys import Regime
from fem_mfg.models.intruder.solver import PermanentSolver, Work
from fem_mfg.results.frames import Frame
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.quadratic import QuadraticMesh
from fem_mfg.venue.triangles import cross, keys

# Errors are measured up to this share of the way out. No mesh resolves the layer on the outer
# boundary, which belongs to the cutting off of the crowd and not to the crowd.
_TRUSTED = 0.75
# Linear interpolation errs most near a triangle's centre or, on a saddle or a ridge, at the middle
# of a side. These are the barycentric coordinates of those four points.
_PROBES = np.vstack([np.full(3, 1 / 3), (1 - np.eye(3)) / 2])


class Level:
    """The solver and the solution on one mesh.

    Arrays are over the P2 nodes of `mesh`, and densities are in units of the bulk density.
    """

    def __init__(self, venue: VenueMesh, regime: Regime, work: Work):
        self.venue, self.regime, self.mesh = venue, regime, QuadraticMesh(venue)
        self.has_walls = _check_boundary(venue, regime)
        self.solver = PermanentSolver(Domain(venue), regime, work)
        self._owned = self.mesh.nearest(self.solver.points)
        self.envelope = self.gather(self.solver.envelope)
        self.exponents = np.zeros_like(self.mesh.points)

    def gather(self, mine: np.ndarray) -> np.ndarray:
        """Return on every rank the values at all nodes, given those at the rank's own."""
        whole = np.empty((len(self.mesh.points), *mine.shape[1:]))
        for nodes, values in self.solver.domain.comm.allgather((self._owned, mine)):
            whole[nodes] = values
        return whole

    def solve(self, regime: Regime, tolerance: float, start: np.ndarray | None = None) -> None:
        """Solve a regime, from the (nodes, 2) exponents `start` if they are given."""
        self.solver.solve(regime, tolerance, None if start is None else start[self._owned])
        self.regime, self.exponents = regime, self.gather(self.solver.state)

    def density(self, interpolation: Any) -> np.ndarray:
        """Return the density at the points of an interpolation matrix."""
        exponent = interpolation @ self.exponents.sum(axis=1)
        return (interpolation @ self.envelope) ** 2 * np.exp(exponent)

    @property
    def nodal_density(self) -> np.ndarray:
        return self.envelope**2 * np.exp(self.exponents.sum(axis=1))

    @cached_property
    def relative_distance(self) -> np.ndarray:
        """Each node's relative distance, from 0 on the intruder to 1 on the outer boundary."""
        places = shapely.points(self.mesh.points)
        inward, outward = (
            shapely.distance(places, shapely.line_merge(shapely.multilinestrings(line)))
            for line in (self.venue.points[self.venue.lines[n]] for n in ("intruder", "outer"))
        )
        return inward / (inward + outward)

    def start_from(self, other: "Level") -> np.ndarray:
        """Return the exponents of another mesh's solution at this mesh's nodes."""
        return other.mesh.interpolation(self.mesh.points) @ other.exponents

    def start_from_fields(self, log_f: np.ndarray, density: np.ndarray) -> np.ndarray | None:
        """Return the exponents of these fields, or the nearest node's where they are undefined."""
        known = np.isfinite(log_f) & (density > 0) & (self.envelope > 0)
        if not known.any():
            return None
        log_w = np.log(self.envelope[known])
        a, b = log_f[known] - log_w, np.log(density[known]) - log_f[known] - log_w
        nearest = KDTree(self.mesh.points[known]).query(self.mesh.points)[1]
        return np.column_stack([a, b])[nearest]

    def difference(self, finer: "Level") -> float:
        """Return the largest difference in density from a finer level, over the peak."""
        cells, _ = self.venue.locate(finer.mesh.points)
        kept = (cells >= 0) & (finer.relative_distance <= _TRUSTED)
        mine = self.density(self.mesh.interpolation_in(cells[kept], finer.mesh.points[kept]))
        theirs = finer.nodal_density
        return float(np.abs(mine - theirs[kept]).max() / theirs.max())

    def difference_to_linear(self, tolerance: float) -> float:
        """Return the largest difference in density from P1 on these nodes, over the peak."""
        linear = PermanentSolver(Domain(self.mesh.halved), self.regime, self.solver.work, degree=1)
        nodes, density = self.mesh.nearest(linear.points), self.nodal_density
        linear.solve(self.regime, tolerance, self.exponents[nodes])
        differences = linear.envelope**2 * np.exp(linear.state.sum(axis=1)) - density[nodes]
        kept = self.relative_distance[nodes] <= _TRUSTED
        return linear.domain.largest(differences * kept) / float(density.max())

    def storage_error(self) -> float:
        """Return the largest error, over the peak, of storing the density on linear triangles."""
        fine, refinement = self.mesh.subdivided_twice()
        stored, parents = self.density(refinement), np.arange(len(fine.cells)) // 16
        errors = np.zeros(len(fine.cells))
        for weights in _PROBES:
            exact = self.density(
                self.mesh.interpolation_in(parents, weights @ fine.points[fine.cells])
            )
            errors = np.maximum(errors, np.abs(stored[fine.cells] @ weights - exact))
        kept = self.relative_distance[self.venue.cells].min(axis=1) <= _TRUSTED
        return float(errors[kept[parents]].max() / stored.max())

    def outer_boundary_effect(self, tolerance: float) -> float | None:
        """Return the change in density near the intruder, over its peak, in a crowd twice as wide.

        The outer three quarters of the mesh are stretched, so that the cells near the intruder,
        and their errors, stay as they are. None if that solve fails.
        """
        points = self.venue.points
        stretch = np.maximum(self.relative_distance[: len(points)] - 0.25, 0) / 0.75
        arms = points - points[self.venue.lines["intruder"]].mean(axis=(0, 1))
        if self.has_walls and (speed := np.hypot(*self.regime.velocity)):
            heading = np.divide(self.regime.velocity, speed)
            arms = np.outer(arms @ heading, heading)
        wide = QuadraticMesh(replace(self.venue, points=points + stretch[:, None] * arms))
        with self.solver.moved_to(wide.venue.points):
            if not self.solver.attempt(self.regime, tolerance, self.solver.state):
                return None
            wider = self.envelope**2 * np.exp(self.gather(self.solver.state).sum(axis=1))
        # In a crowd only a few cells wide, the nearest quarter holds no node with people on it.
        beside = self.relative_distance[self.relative_distance > 1e-6].min()
        near = self.relative_distance <= max(0.25, 3 * beside)
        change = wide.interpolation(self.mesh.points[near]) @ wider - self.nodal_density[near]
        return float(np.abs(change).max() / self.nodal_density.max())

    def frame(self, bulk_density: float, effort: float) -> tuple[VenueMesh, Frame]:
        """Return a mesh with 16 linear triangles to each cell, and the solution's fields on it."""
        fine, refinement = self.mesh.subdivided_twice()
        scaled_gradient = refinement @ self.gather(self.solver.scaled_gradient())
        envelope, exponents = refinement @ self.envelope, refinement @ self.exponents
        envelope[fine.lines["intruder"]], exponents[fine.lines["outer"]] = 0, 0
        density = bulk_density * envelope**2 * np.exp(exponents.sum(axis=1))
        # Value and velocity are infinite on the intruder, so there they take the cells' mean of w.
        shares = np.repeat(np.abs(envelope)[fine.cells].mean(axis=1), 3)
        around = np.bincount(fine.cells.ravel(), shares) / np.bincount(fine.cells.ravel())
        envelope = np.where(envelope > 0, envelope, np.maximum(around, 1e-30))
        variance = 2 * self.regime.diffusion
        value = -effort * variance * (np.log(envelope) + exponents[:, 0])
        return fine, Frame(density, value, variance * scaled_gradient / envelope[:, None])


def _check_boundary(venue: VenueMesh, regime: Regime) -> bool:
    """Return whether there are walls, and refuse any that is not parallel to the velocity.

    Only such walls stand still in the intruder's frame.
    """
    walls = venue.boundary
    for name, what in (("intruder", "the intruder's outline"), ("outer", "the far boundary")):
        line = venue.lines.get(name)
        if line is None or not np.isin(keys(line), keys(venue.boundary)).all():
            raise InputError(
                f"has no boundary line named {name!r}, which the permanent regime needs; use "
                f'builtin = "cylinder", give {what} that name, or add [time]',
                "venue",
            )
        walls = walls[~np.isin(keys(walls), keys(line))]
    along = venue.points[walls[:, 1]] - venue.points[walls[:, 0]]
    velocity = np.array(regime.velocity)
    across = np.abs(cross(along, velocity)) > 1e-3 * venue.lengths(walls) * np.hypot(*velocity)
    if across.any():
        x, y = venue.points[walls[across.argmax()]].mean(axis=0)
        raise InputError(
            f"the wall at ({x:.6g}, {y:.6g}) is not parallel to intruder.velocity, so there is no "
            "permanent regime; make it part of the line 'outer' or 'intruder', or add [time]",
            "venue",
        )
    return len(walls) > 0
