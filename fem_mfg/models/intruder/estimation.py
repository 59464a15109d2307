"""Fit the permanent regime to a density map by least squares, with tangent linear derivatives."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from fem_mfg.errors import NotConverged, log
from fem_mfg.models.intruder.keys import Regime
from fem_mfg.models.intruder.levels import Level
from fem_mfg.models.intruder.solve import MAX_ITERATIONS, first_scale, meshed
from fem_mfg.models.intruder.solver import Work
from fem_mfg.scenario.keys import join_key

_PARAMETERS = ("healing_length", "sound_speed", "discount")
# The search is in ln ξ, ln c_s and ln(1 + γ·1 s), where like steps make like changes.
_OFFSETS = {"healing_length": 0.0, "sound_speed": 0.0, "discount": 1.0}
# The largest factor by which a parameter may move from its start.
_REACH = 100
_MOST_TRIALS = 60
_DIFFERENCE_STEP = 1e-6
_TOLERANCE = 1e-7


@dataclass
class Estimate:
    """The best regime, with the `model` density that it gives at the map's points.

    `scatter` is the standard deviation of the residuals in people/m², and `covariance` is that of
    the `free` parameters.
    """

    regime: Regime
    free: list[str]
    model: np.ndarray
    scatter: float
    covariance: np.ndarray

    @property
    def errors(self) -> dict[str, float]:
        """The standard error of each free parameter."""
        return dict(zip(self.free, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))

    def summary(self) -> dict[str, Any]:
        """Return the summary's entry `fit`."""
        errors, spread = self.errors, np.sqrt(self.covariance.diagonal()).clip(min=1e-150)
        correlation = (self.covariance / np.outer(spread, spread)).tolist()
        return {
            "parameters": {
                name: {"value": getattr(self.regime, name), "standard_error": errors.get(name)}
                for name in _PARAMETERS
            },
            "correlation": {
                name: dict(zip(self.free, row, strict=True))
                for name, row in zip(self.free, correlation, strict=True)
            },
            "scatter": self.scatter,
            "points": len(self.model),
        }


def with_regime(scenario: Any, regime: Regime) -> Any:
    """Return the scenario with this regime's healing length, sound speed and discount."""
    (name,) = scenario.populations
    changes = {"noise": None, "aversion": None} | {key: getattr(regime, key) for key in _PARAMETERS}
    return scenario.set({join_key(["populations", name, key]): changes[key] for key in changes})


def estimate(scenario: Any, table: np.ndarray, free: list[str], blur: float) -> Estimate:
    """Return the best fit of the `free` parameters to an (n, 3) `table` of x, y and density.

    The model is smoothed by a Gaussian whose standard deviation is `blur` metres. The search runs
    on a coarse mesh, and then again on a mesh that suits its result.
    """
    regime, level = Regime.of(scenario), None
    (crowd,) = scenario.populations.values()
    settings = scenario.solver
    for scale in (2.0, first_scale(settings.accuracy)):
        work = Work(settings.max_iterations or MAX_ITERATIONS, petsc=settings.petsc)
        previous, level = level, Level(meshed(with_regime(scenario, regime), scale), regime, work)
        level.solve(regime, _TOLERANCE, level.start_from(previous) if previous else None)
        found = _Misfit(level, table, free, blur, crowd.bulk_density).minimise()
        regime = found.regime
    for name, error in found.errors.items():
        if error > 0.5 * (getattr(regime, name) + _OFFSETS[name]):
            log.warning("the map hardly determines %s; fix it, or another parameter", name)
    return found


class _Misfit:
    """The model less the map, as a function of the logarithms of the free parameters."""

    def __init__(
        self, level: Level, table: np.ndarray, free: list[str], blur: float, bulk_density: float
    ):
        self.level, self.start, self.free, self.measured = level, level.regime, free, table[:, 2]
        self.offsets = np.array([_OFFSETS[name] for name in free])
        self.origin = self.offsets + [getattr(self.start, name) for name in free]
        places, weights = _smoothing(table[:, :2], blur)
        self.interpolation, self.weights = level.mesh.interpolation(places), bulk_density * weights

    def regime(self, logs: np.ndarray) -> Regime:
        values = (self.origin * np.exp(logs) - self.offsets).clip(min=0)
        return replace(self.start, **dict(zip(self.free, values.tolist(), strict=True)))

    def residuals(self, logs: np.ndarray) -> np.ndarray:
        try:
            self._solve(logs)
        except NotConverged:
            return np.full(len(self.measured), np.inf)  # which makes the search step back
        residuals = self.weights @ self.level.density(self.interpolation) - self.measured
        regime, scatter = self.level.regime, math.sqrt(np.mean(residuals**2))
        values = (getattr(regime, name) for name in _PARAMETERS)
        message = "ξ = %.4g m, c_s = %.4g m/s, γ = %.4g /s: off by %.4g people/m²"
        log.info(message, *values, scatter, extra={"keep": True})
        return residuals

    def jacobian(self, logs: np.ndarray) -> np.ndarray:
        """Return the (points, parameters) derivatives of the residuals.

        The envelope is fixed, so the density changes by itself times the change of a + b.
        """
        self._solve(logs)
        level = self.level
        perturbed = [self.regime(logs + step) for step in _DIFFERENCE_STEP * np.eye(len(logs))]
        changes = [level.gather(change).sum(axis=1) for change in level.solver.tangents(perturbed)]
        rates = self.interpolation @ np.column_stack(changes) / _DIFFERENCE_STEP
        return self.weights @ (level.density(self.interpolation)[:, None] * rates)

    def _solve(self, logs: np.ndarray) -> None:
        regime, level = self.regime(logs), self.level
        if not regime == level.regime == level.solver.regime:
            level.solver.work.iterations = 0
            level.solve(regime, _TOLERANCE, level.exponents)

    def minimise(self) -> Estimate:
        """Return the least-squares estimate, with its covariance from the Jacobian."""
        reach = math.log(_REACH)
        lowest = [
            math.log(o / x) if o else -reach for o, x in zip(self.offsets, self.origin, strict=True)
        ]
        best = least_squares(
            self.residuals,
            np.zeros(len(self.free)),
            self.jacobian,
            bounds=(lowest, reach),
            method="dogbox",
            xtol=1e-4,
            # A tenth of a standard error changes the cost by this share.
            ftol=0.01 / len(self.measured),
            max_nfev=_MOST_TRIALS,
        )
        at_bounds = [
            name for name, x in zip(self.free, best.x, strict=True) if abs(x) > 0.999 * reach
        ]
        if not best.success or at_bounds:
            cause = f"{at_bounds[0]} moved {_REACH}-fold" if at_bounds else "it did not settle"
            raise NotConverged(
                f"The fit failed: {cause}. Check the map's heading and bulk_density, start from "
                "other values, or fix a parameter"
            )
        scatter = math.sqrt(2 * best.cost / (len(self.measured) - len(self.free)))
        _, singular_values, directions = np.linalg.svd(best.jac, full_matrices=False)
        # Back from logarithms; a direction that the map cannot see gets a huge error, not NaN.
        roots = directions * self.origin * np.exp(best.x) / singular_values.clip(min=1e-12)[:, None]
        covariance = scatter**2 * roots.T @ roots
        return Estimate(
            self.regime(best.x), self.free, best.fun + self.measured, scatter, covariance
        )


def _smoothing(points: np.ndarray, blur: float) -> tuple[np.ndarray, sparse.csr_array]:
    """Return quadrature points, and the matrix from values there to each point's Gaussian mean."""
    if not blur:
        return points, sparse.eye_array(len(points), format="csr")
    spacing, steps = blur / 3, np.arange(-11, 12)
    stencil = (steps[:, None] + 1j * steps).ravel()
    centres = points @ (1, 1j) / spacing
    lattice = centres.round()[:, None] + stencil[np.abs(stencil) <= steps.max()]
    weights = np.exp(-(np.abs((lattice - centres[:, None]) * spacing / blur) ** 2) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    places, columns = np.unique(lattice.ravel(), return_inverse=True)
    rows = np.arange(0, weights.size + 1, weights.shape[1])
    matrix = sparse.csr_array((weights.ravel(), columns, rows), shape=(len(points), len(places)))
    return spacing * np.column_stack([places.real, places.imag]), matrix
