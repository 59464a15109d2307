"""A user's Python function follows its symbols, or is refused."""

import math

import firedrake as fd
import numpy as np
import pytest
import ufl
from scipy.interpolate import CubicSpline

import fem_mfg
from fem_mfg import InputError
from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.fields import Fields
from fem_mfg.discrete.tracing import user_term
from fem_mfg.equations.scheme import lumped
from fem_mfg.venue import mesh_venue

VENUE = {"builtin": "rectangle", "bounds": [0, 0, 2, 1], "size": 0.5}


@pytest.fixture(scope="module")
def domain():
    return Domain(mesh_venue(fem_mfg.Venue(**VENUE)))


@pytest.fixture
def fields(domain):
    symbols = {"t": fd.Constant(0), "p": fd.Constant(0), "m": fd.Function(domain.space)}
    return Fields(domain, "populations.crowd", symbols | {"m_other": symbols["m"] + 1}, [{}])


def forgiving(t):
    try:
        return math.sin(t)
    except TypeError:
        return 0.0


def own(m):
    return fd.Function(fd.FunctionSpace(m.ufl_function_space().mesh(), "CG", 1))


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda t: math.sin(t), "a number for t"),
        (lambda t: math.exp(-2 * t), "a number for t"),
        (lambda t: np.interp(t, [0, 1], [0, 1]), "a number for t"),
        (lambda t: CubicSpline([0, 1, 2], [0, 1, 0])(t), "a number for t"),
        (lambda t: [1, 2][int(t)], "UFL"),
        (lambda t: round(t), "a number for t"),
        (lambda t: t(()), "a number for t"),
        (lambda t: fd.Constant(t), "UFL"),
        (lambda p: math.cosh(p), "a number for p"),
        (lambda x: math.sin(x), "a number for x or y"),
        (lambda m: m / np.max(m), "a number for m"),
        (forgiving, "a number for t"),
        (lambda t: 1 if t > 3 else 0, "tests t"),
        (lambda t: 1 if t else 0, "tests t"),
        (lambda t: 1 if ufl.eq(t, 0) else 0, "tests t"),
        (lambda t: 5 * (t == 0), "tests t"),
        (lambda t: 5 * (2 * t != 1), "tests t"),
        (lambda m, m_other: float(m == m_other), "tests m"),
        (lambda x: (x - 1) or 2, "tests x or y"),
        (lambda m: max(m, 1), "tests m"),
        (lambda t: t > 3, "returns a condition"),
        (lambda t: t.values()[0], "values of t"),
        (lambda m: m.dat.data.max(), "values of m"),
        (lambda m: m.at((1, 0.5)), "values of m"),
        (lambda x, m: fd.assemble(x * m * fd.dx), "values of m"),
        (lambda x, t: fd.assemble(x * t * fd.dx), "values of t"),
        (lambda m_other: fd.norm(m_other), "values of m_other"),
        (lambda m: own(m).interpolate(m**2), "values of m"),
        (lambda m: own(m).project(m), "values of m"),
        (lambda m: own(m).assign(m), "values of m"),
        (lambda m, t: own(m).assign(2 * t + 1), "values of t"),
        (lambda m: fd.interpolate(m, own(m).function_space()), "values of m"),
        (lambda m: ufl.cell_avg(m), "values of m"),
        (lambda m, smooth: fd.assemble(smooth(m, 1) * fd.dx), "values of smooth"),
        (lambda m: m * fd.dx, "must return a scalar"),
        (lambda x: ufl.grad(x), "must return a scalar"),
        (lambda m: ufl.div(ufl.grad(m)), "derivative of m"),
        (lambda x, m: (x * m).dx(0), "derivative of m"),
        (lambda p: p.dx(0), "derivative of p"),
        (lambda m, smooth: smooth(m, 1).dx(0), "derivative of smooth"),
        (lambda m, smooth: smooth(m.dx(0), 1), "derivative of m"),
        (lambda m: own(m).dx(0).dx(0), "second derivative of a Function"),
        (lambda m, t, smooth: smooth(m, t), "positive number"),
        (lambda m: None, "UFL"),
    ],
)
def test_a_function_that_would_solve_another_game_is_refused(fields, function, cause):
    with pytest.raises(InputError, match=rf"^populations.crowd.running_cost: .*({cause})"):
        fields("running_cost", function)
    x = fields.symbols["x"]
    assert x and x != 0  # UFL is left as it was


def test_a_term_follows_its_symbols_through_derivatives_and_numpy_s_numbers(domain, fields):
    def cost(x, y, t, m):
        density, (east, north) = ufl.variable(m), np.array([x, y]) - np.array([0.0, 1.0])
        laplacian = ufl.div(ufl.grad(t * (east**2 + north**2)))
        return np.float64(2) * laplacian + ufl.diff(density**3, density) + t.dx(0)

    term = fields("running_cost", cost)
    fields.symbols["t"].assign(3)
    fields.symbols["m"].assign(5)
    assert fd.assemble(term * lumped(domain.mesh)) == pytest.approx(2 * (8 * 3 + 3 * 5**2))


def test_smooth_gets_the_density_itself_and_gives_its_field(fields):
    term = fields("running_cost", lambda m, smooth: smooth(m, 0.5))
    (smoothed,) = fields.calls.terms
    assert term is smoothed.field and smoothed.source is fields.symbols["m"]


def test_a_measure_may_take_one_derivative_of_what_is_linear_in_each_cell(domain):
    u = domain.nodal(lambda venue: venue.points @ [3, 4])
    symbols = {"u": u, "velocity": -ufl.grad(u)}

    def measure(function):
        return user_term(domain, function, symbols, "measure", differentiable={"u"})

    power = measure(lambda u, velocity: ufl.dot(ufl.grad(u), velocity))
    assert fd.assemble(power * lumped(domain.mesh)) == pytest.approx(-25 * 2)
    with pytest.raises(InputError, match=r"measure: .*second derivative of u"):
        measure(lambda u, velocity: ufl.div(ufl.grad(u)))
    with pytest.raises(InputError, match=r"measure: .*derivative of velocity"):
        measure(lambda u, velocity: ufl.div(velocity))


def test_all_ranks_refuse_an_integral_together(two_ranks, tmp_path):
    script = f"""if True:
        import sys, firedrake as fd, fem_mfg
        cost = lambda x, m: fd.assemble(x * m * fd.dx)
        crowds = dict(crowd=dict(noise=1, initial_density=1, running_cost=cost))
        scenario = fem_mfg.Scenario(venue={VENUE}, time=dict(horizon=1), populations=crowds)
        try:
            fem_mfg.run(scenario, sys.argv[1])
        except fem_mfg.InputError as error:
            print(error)
    """
    assert "reads the values of m" in two_ranks.script(script, tmp_path)


@pytest.mark.parametrize(
    "keys", [{"noise": 1}, {"walking_speed": 1.3, "capacity": 1.3, "exits": ["left"]}]
)
def test_games_and_evacuations_refuse_alike(tmp_path, keys):
    crowd = keys | {"initial_density": 1, "running_cost": lambda t: math.sin(t)}
    scenario = fem_mfg.Scenario(venue=VENUE, time={"horizon": 1}, populations={"crowd": crowd})
    with pytest.raises(InputError, match=r"crowd\.running_cost: .*a number for t"):
        fem_mfg.run(scenario, tmp_path)
