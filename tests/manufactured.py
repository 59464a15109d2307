"""A game for `solve` that has every term, on a unit interval, square or cube, and its equilibrium.

The running cost and the source come from the strong form of the equations, not from the weak.
"""

import math
from typing import Any, NamedTuple

import firedrake as fd
import ufl
from ufl import cos, div, dot, grad, inner, pi, sin


class Exact(NamedTuple):
    value: Any
    density: Any

    def errors(self, solution):
        """The L² errors of u at the start and of m at the end."""
        found, dx = [], fd.dx(degree=2 * solution.space.ufl_element().degree() + 4)
        time, at_end = fd.Constant(0.0), fd.Constant(0.0)
        exact = at_end * self.density(time) + (1 - at_end) * self.value(time)
        for end, field in enumerate((solution.value(0), solution.density(1))):
            time.assign(end), at_end.assign(end)
            found.append(math.sqrt(fd.assemble((field - exact) ** 2 * dx)))
        return found


def manufactured(mesh, swing):
    """The arguments of `solve`, and the exact fields, which stand still if `swing` is 0."""
    x, swing = fd.SpatialCoordinate(mesh), fd.Constant(swing)
    wave = math.prod(cos(pi * one) for one in x)
    # A is diagonal at the walls, where its derivatives vanish too, so no flux crosses them.
    bump = math.prod(sin(pi * one) ** 2 for one in x)
    sigma = 0.6 * ufl.Identity(len(x)) + bump * ufl.as_matrix([[0.1] * len(x)] * len(x))
    a = sigma * sigma.T / 2

    def value(t):
        return wave * (1 + swing * sin(2 * t)) / 4

    def density(t):
        return 1 + wave * cos(2 * swing * t) / 2

    def running_cost(t, m):
        u, slope = value(t), grad(value(t))
        rate, kinetic = wave * swing * cos(2 * t) / 2, dot(slope, slope) / (2 + density(t))
        return -rate - inner(a, grad(slope)) + kinetic + 0.3 * u + m - density(t)

    def source(t):
        m, rate = density(t), -wave * swing * sin(2 * swing * t)
        return rate - div(div(a * m)) - div(m * 2 * grad(value(t)) / (2 + m))

    data = {
        "hamiltonian": lambda p, m: dot(p, p) / (2 + m),
        "running_cost": running_cost,
        "source": source,
        "terminal_cost": lambda t, m: value(t) + (m - density(t)) / 4,
        "initial_density": density,
        "noise": sigma,
        "discount": 0.3,
        "horizon": 1,
    }
    return data, Exact(value, density)
