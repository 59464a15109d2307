"""Games for `solve` on a unit interval, square or cube, and their equilibria.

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


def simplest(mesh):
    """The arguments of `solve` and the exact fields, for a steady game that compiles quickly."""
    wave = math.prod(cos(pi * one) for one in fd.SpatialCoordinate(mesh))
    u, m = wave / 4, 1 + wave / 2
    cost = -div(grad(u)) / 2 + dot(grad(u), grad(u)) / 2 - m
    data = {"running_cost": lambda m: cost + m, "source": -div(grad(m) / 2 + m * grad(u))}
    data |= {"terminal_cost": u, "initial_density": m, "noise": 1, "horizon": 1}
    return data, Exact(lambda t: u, lambda t: m)


def manufactured(mesh):
    """The same, for a game with every term."""
    x = fd.SpatialCoordinate(mesh)
    wave = math.prod(cos(pi * one) for one in x)
    # A is diagonal at the walls, where its derivatives vanish too, so no flux crosses them.
    bump = math.prod(sin(pi * one) ** 2 for one in x)
    sigma = 0.6 * ufl.Identity(len(x)) + bump * ufl.as_matrix([[0.1] * len(x)] * len(x))
    a = sigma * sigma.T / 2

    def value(t):
        return wave * (1 + sin(2 * t)) / 4

    def density(t):
        return 1 + wave * cos(2 * t) / 2

    def running_cost(t, m):
        u, slope = value(t), grad(value(t))
        rate, kinetic = wave * cos(2 * t) / 2, dot(slope, slope) / (2 + density(t))
        return -rate - inner(a, grad(slope)) + kinetic + 0.3 * u + m - density(t)

    def source(t):
        m, rate = density(t), -wave * sin(2 * t)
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
