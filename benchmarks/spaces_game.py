"""One game through `fem_mfg.solve`, as a user's whole script.

python benchmarks/spaces_game.py bowl|quiet DEGREE CELLS STEPS POINTS.npy DENSITIES.npy

It saves the density at the points at eleven times, and prints the evidence of the solve.
"""

import sys

import numpy as np

import fem_mfg

name, (degree, cells, steps), (points, saved) = sys.argv[1], map(int, sys.argv[2:5]), sys.argv[5:]
del sys.argv[1:]
import firedrake as fd  # noqa: E402
from ufl import as_vector, dot, exp, ln, max_value, pi  # noqa: E402


def bell(x, centre, width):
    offset = x - as_vector(centre)
    return exp(-dot(offset, offset) / width) / (pi * width)


def sliding(x, t):
    return bell(x, [0.6 * exp(-t), 0.3 * exp(-t)], 0.25 - 0.09 * exp(-2 * t))


#: The games of `accuracy/bowl` and `accuracy/gaussian-quiet`, after the half sides of their floors.
GAMES = {
    "bowl": (
        (2, 2),
        {
            "running_cost": lambda x, t, m: dot(x, x) / 2 + 0.5 * (m - sliding(x, t)),
            "terminal_cost": lambda x: dot(x, x) / 2,
            "initial_density": sliding,
            "noise": 0.5,
        },
    ),
    "quiet": (
        (2.2, 1.3),
        {
            "running_cost": lambda m: 0.02 * ln(max_value(m, 0) + 0.01),
            "terminal_cost": lambda x: 2 * ((x[0] - 1) ** 2 + x[1] ** 2),
            "initial_density": lambda x: bell(x, [-1, 0], 0.08),
            "noise": 0.2,
            "discount": 0.5,
        },
    ),
}
(right, top), data = GAMES[name]
rows = round(cells * top / right)
shape = {"originX": -right, "originY": -top, "quadrilateral": name == "bowl"}
mesh = fd.RectangleMesh(cells, rows, right, top, **shape)
space = fd.FunctionSpace(mesh, "CG", degree)
solution = fem_mfg.solve(space, **data, horizon=1, steps=steps)

at = fd.PointEvaluator(mesh, np.load(points))
np.save(saved, [at.evaluate(solution.density(time)) for time in np.linspace(0, 1, 11)])
least = min(solution.density(time).dat.data_ro.min() for time in solution.times)
print(space.dim(), solution.iterations, solution.sweeps, least)
