"""Flatten the splines of a drawing into polylines, for any degree, weights and knots.

ezdxf's paths hold cubic curves only, and round off the corners of other splines.
"""

from typing import Any

import numpy as np
from ezdxf.math import fit_points_to_cad_cv
from scipy.interpolate import BSpline, make_interp_spline

#: The most times that a chord is halved, which bounds the work on a damaged spline.
_MOST_HALVINGS = 12


def spline_points(spline: Any, sagitta: float) -> np.ndarray:
    """Return (n, 3) points on a SPLINE, whose chords lie within `sagitta` of it.

    A spline that lacks points, knots or weights raises ValueError.
    """
    if len(spline.control_points):
        curve = _nurbs(spline.control_points, spline.knots, spline.weights, spline.dxf.degree)
    else:
        tangents = [spline.dxf.get(f"{end}_tangent") for end in ("start", "end")]
        curve = _through(spline.fit_points, tangents, spline.closed)
    return _flattened(curve, sagitta)


def edge_points(edge: Any, sagitta: float) -> np.ndarray:
    """Return (n, 2) points on a spline in the boundary of a hatch, as `spline_points` does."""
    if len(edge.control_points):
        curve = _nurbs(edge.control_points, edge.knot_values, edge.weights, edge.degree)
    else:
        curve = _through(edge.fit_points, [edge.start_tangent, edge.end_tangent], edge.periodic)
    return _flattened(curve, sagitta)[:, :2]


def _nurbs(points: Any, knots: Any, weights: Any, degree: int) -> BSpline:
    """Return the spline in homogeneous coordinates, of which the last is the weight."""
    points = np.array([tuple(point) for point in points])
    weights = np.array(weights if len(weights) else np.ones(len(points)))
    if degree < 1 or len(knots) != len(points) + degree + 1 or weights.shape != (len(points),):
        raise ValueError
    return BSpline(np.array(knots), np.c_[points, np.ones(len(points))] * weights[:, None], degree)


def _through(fit_points: Any, tangents: list[Any], closed: bool) -> BSpline:
    """Return the cubic spline that CAD programs draw through fit points."""
    points = np.array([tuple(point) for point in fit_points])
    if len(points) < 2:
        raise ValueError
    if closed:
        points = np.vstack([points, points[:1]])
    points = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]]
    if not closed and all(tangents):
        cubic = fit_points_to_cad_cv(points, tangents)
        return _nurbs(cubic.control_points, cubic.knots(), (), cubic.degree)
    chords = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    ends = "periodic" if closed else "natural"
    return make_interp_spline(chords, np.c_[points, np.ones(len(points))], bc_type=ends)


def _flattened(curve: BSpline, sagitta: float) -> np.ndarray:
    """Return points at all knots, where any corners are, and as many between them as are needed."""

    def at(parameters: np.ndarray) -> np.ndarray:
        values = curve(parameters)
        with np.errstate(all="raise", under="ignore"):
            return values[:, :-1] / values[:, -1:]

    knots = np.unique(curve.t[curve.k : -curve.k])
    steps = np.linspace(knots[:-1], knots[1:], 2 * curve.k - 1, endpoint=False)
    parameters = np.append(steps.T, knots[-1])
    sagitta = max(sagitta, 1e-6 * np.ptp(at(parameters), axis=0).max())
    for _ in range(_MOST_HALVINGS):
        points, middles = at(parameters), (parameters[:-1] + parameters[1:]) / 2
        # A chord is tested at its middle only, so there is a margin of a half.
        errors = np.linalg.norm(at(middles) - (points[:-1] + points[1:]) / 2, axis=1)
        if not (coarse := errors > sagitta / 2).any():
            break
        parameters = np.union1d(parameters, middles[coarse])
    return at(parameters)
