"""Drifts, sources, exit costs, final densities and non-local costs, against mathematics.

Run as a script, this prints a gradient on several ranks.
"""

import json
import re
from functools import cache
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
import ufl
from firedrake.petsc import PETSc

import fem_mfg
from fem_mfg import InputError, NotConverged
from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.models.game.adjoint import Sensitivity
from fem_mfg.models.game.game import Setting
from fem_mfg.models.game.solver import GameSolver
from fem_mfg.models.game.sweeps import Sweeps
from fem_mfg.models.game.system import System
from fem_mfg.scenario.finite_differences import value_of
from fem_mfg.solvers.jacobian import Jacobian
from fem_mfg.solvers.outcome import Outcome
from fem_mfg.venue import mesh_venue

STEADY, TIMED = {"steady": True}, {"horizon": 1, "steps": 8}
CROWD = "populations.crowd."
POINTS = np.random.default_rng(0).random((400, 2))


def square(time, size=0.2, **population):
    venue = {"builtin": "rectangle", "bounds": [0, 0, 1, 1], "size": size}
    return fem_mfg.Scenario(
        venue=venue, time=time, populations={"crowd": {"noise": 1} | population}
    )


@cache
def field(which):
    mesh = fd.RectangleMesh(8, 4, 2, 1) if which == 0 else field(0).function_space().mesh()
    x, y = fd.SpatialCoordinate(mesh)
    formula = (0.2 + 0.1 * x * y, 1 + x / 2, 0.3 * y, 0.3 * fd.cos(3 * x) + 0.3 * y)[which]
    return fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(formula)


def every_key():
    """Two populations who have all the terms between them, some within others."""
    spread = "integral((x - integral(x*m)/integral(m))^2*m_west)"
    east = {"drift": [0.3, field(2)], "source": field(0), "exits": ["1", "2"], "noise": 0.6}
    east |= {"exit_cost": {"1": 0.4}, "running_cost": f"0.5 + x*{spread}", "initial_density": 1}
    west = {"noise": 0.8, "initial_density": 1, "final_density": field(1), "source": "a*(t < 0.4)"}
    west["effort"] = "1 + convolve(m_east + smooth(m, 0.3), a + dx^2, 2*a)"
    return fem_mfg.Scenario(
        parameters={"a": 0.3},
        venue={"mesh": field(0).function_space().mesh()},
        time={"horizon": 1, "steps": 6},
        solver={"tolerance": 1e-10},
        populations={"east": east, "west": west},
    )


def test_the_jacobian_and_its_transpose_are_exact_with_every_key():
    forms = GameSolver(every_key(), mesh_venue(every_key()), 1.0, Outcome()).forms
    system, random = System(Sweeps(forms, Setting(TimeGrid.equal(1, 3)))), np.random.default_rng(1)
    state = random.uniform(1, 2, system.shape)
    way, other = random.normal(size=(2, *system.shape))
    # An exit's rate of 10¹⁰ would drown all other rows.
    others = forms.game.players[0].openings.outlet.dat.data_ro == 0
    way[:, ~others, 0] = other[:, ~others, 0] = 0

    def residual(length):
        system.residual(state + length * way, out := np.empty(system.shape))
        return out

    def times(vector, transposed):
        jacobian = Jacobian(system, np.ones(system.shape[1:]), "", transposed)
        jacobian.update(state)
        product = np.empty(system.shape)
        jacobian.mult(None, *(PETSc.Vec().createWithArray(a) for a in (vector, product)))
        return product

    product, lengths = times(way, False), 1e-3 / 2.0 ** np.arange(3)
    rests = [np.linalg.norm((residual(h) - residual(0) - h * product)[:, others]) for h in lengths]
    assert -np.diff(np.log2(rests)) == pytest.approx(2, abs=0.05)
    assert np.vdot(times(other, True), way) == pytest.approx(np.vdot(other, product), rel=1e-10)


NUMBERS = ["parameters.a", "populations.east.drift.0", "populations.east.exit_cost.1"]
FUNCTIONS = [f"populations.{key}" for key in ("east.source", "east.drift.1", "west.final_density")]


def slopes(measure):
    found = fem_mfg.gradient(every_key(), measure, NUMBERS + FUNCTIONS)
    return [found[key] for key in NUMBERS] + [
        fd.assemble(found[key] * field(3) * fd.dx) for key in FUNCTIONS
    ]


def mixed(cost_west, m_west, m_east, x):
    return m_west * cost_west + x * m_east**2


@pytest.mark.parametrize("measure", ["total.cost", mixed])
def test_the_gradient_by_each_key_has_a_quadratic_taylor_remainder(measure):
    scenario = every_key()
    base, sizes = Sensitivity(scenario, measure), np.array([4e-3, 1e-3])

    def value(key, size):
        if isinstance(given := value_of(scenario, key), float):
            changed = given + size
        else:
            changed = fd.Function(field(0).function_space())
            changed.assign(given.functions[0] + 10 * size * field(3))
        return Sensitivity(scenario.set({key: changed}), measure, base, same_mesh=True).value

    for key, slope in zip(NUMBERS + FUNCTIONS, slopes(measure), strict=True):
        slope *= 10 if key in FUNCTIONS else 1
        rests = [abs(value(key, size) - base.value - size * slope) for size in sizes]
        assert np.log(rests[0] / rests[1]) / np.log(4) == pytest.approx(2, abs=0.25), key


def test_two_ranks_have_the_gradient_of_one(python):
    done = python(Path(__file__), ranks=2)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == pytest.approx(slopes("total.cost"), rel=1e-5)


def test_people_are_conserved_and_a_final_density_is_scaled_to_them(tmp_path):
    summary = fem_mfg.run(every_key(), tmp_path).summary
    (east, west), born = summary["populations"].values(), fd.assemble(field(0) * fd.dx)
    assert (east["entered"], west["entered"]) == pytest.approx((born, 0.24), rel=1e-9)
    assert east["people_end"] + sum(east["exited"].values()) == pytest.approx(2 + born, rel=1e-9)
    assert summary["warnings"][0].endswith("holds 3 people, and is scaled to 2.24")
    assert summary["solver"]["exploitability"] < 1e-8


def test_a_drift_that_swirls_and_spreads_is_of_second_order(tmp_path):
    """The crowd stands still, since its flux m(b − ∇u) − ν∇m is the curl of a stream function."""

    def exact(x, y, algebra=ufl):
        cos = algebra.cos
        return 1 + cos(np.pi * x) * cos(np.pi * y) / 2, 0.3 * cos(np.pi * y)

    def drift(x, y):
        (m, u), stream = exact(x, y), ufl.sin(np.pi * x) * ufl.sin(np.pi * y) / 2
        return ufl.grad(u) + (ufl.grad(m) / 2 + ufl.perp(ufl.grad(stream))) / m

    def cost(x, y):
        u = exact(x, y)[1]
        return u + np.pi**2 * u / 2 + ufl.dot(ufl.grad(u) / 2 - drift(x, y), ufl.grad(u))

    pair = [lambda x, y: drift(x, y)[0], lambda x, y: drift(x, y)[1]]
    sizes, errors = (1 / 6, 1 / 12, 1 / 24), []
    for size in sizes:
        keys = {"drift": pair, "running_cost": cost, "discount": 1, "initial_density": 1}
        result = fem_mfg.run(square(STEADY, size, **keys), tmp_path)
        found = [result.sample(name, POINTS) for name in ("density", "value")]
        errors.append(np.abs(np.subtract(found, exact(*POINTS.T, np))).mean(axis=1))
    assert np.polyfit(np.log(sizes), np.log(errors), 1)[0] == pytest.approx([2, 2], abs=0.25)


def corridor(**population):
    plan = {"builtin": "rectangle", "bounds": [0, 0, 10, 1], "size": 0.25}
    keys = {
        "noise": 0.4,
        "running_cost": 0.5,
        "inflow": {"right": 1},
        "exits": ["left"],
    } | population
    return fem_mfg.Scenario(venue=plan, time=STEADY, populations={"crowd": keys})


@pytest.mark.parametrize("law", [{}, {"hamiltonian": "p^2/2"}])
def test_people_on_a_belt_move_at_its_speed_and_their_own(tmp_path, law):
    for belt in (-0.5, 2.0):  # the second runs against them, and faster than they would walk
        result = fem_mfg.run(corridor(drift=[belt, 0], **law), tmp_path)
        speed = np.sqrt(belt**2 + 1)  # from p²/2 − belt·p = 1/2
        assert result.sample("density", [[5, 0.5]]) == pytest.approx(1 / speed, rel=1e-3)
        assert result.sample("velocity", [[5, 0.5]])[0] == pytest.approx([-speed, 0], abs=2e-3)


def test_a_cost_at_the_only_exit_adds_to_the_value_and_moves_nobody(tmp_path):
    small, large = (
        fem_mfg.run(corridor(exit_cost={"left": cost}), tmp_path / str(cost)) for cost in (-1, 1e3)
    )
    assert large.at("value") - small.at("value") == pytest.approx(1001, abs=1e-6)
    assert large.at("density") == pytest.approx(small.at("density"), abs=1e-6)


def test_a_source_brings_its_people_however_narrow_and_brief(tmp_path):
    spot = "exp(-((x - 0.43)^2 + (y - 0.57)^2)/1e-4)/(1e-4*pi)"
    scenario = square(TIMED, source=f"5000*(0.301 < t < 0.302)*{spot}", exits=["left"])
    total = fem_mfg.run(scenario, tmp_path).summary["total"]
    assert total["entered"] == pytest.approx(5, rel=1e-4)
    negatives = scenario.set({CROWD + "source": f"-2*(t - 1)*{spot}"})
    assert fem_mfg.run(negatives, tmp_path).summary["total"]["entered"] == pytest.approx(1, 1e-4)
    late = scenario.set(
        {"time.horizon": 9, CROWD + "source": f"5*((t < 1) + (20 < t < 21))*{spot}"}
    )
    total = fem_mfg.run(late, tmp_path).summary["total"]
    # Over 90% of the first five people have left, and yet five more are still to come.
    assert total["people_end"] < 0.5
    assert total["clearance_time"] is None


def test_equal_sources_in_two_regions_each_have_their_own_gradient():
    mesh = field(0).function_space().mesh()
    one, other = (fd.Function(field(0).function_space()).assign(1) for _ in range(2))
    regions = {"a": "POLYGON ((0 0, 0.5 0, 0.5 1, 0 1, 0 0))"}
    scenario = square(TIMED, 0.5, initial_density=1).set(
        {"venue.bounds": [0, 0, 2, 1], "venue.regions": regions}
        | {CROWD + "source": {"a": one, "elsewhere": other}}
    )
    keys = [CROWD + "source.a", CROWD + "source.elsewhere"]
    found = fem_mfg.gradient(scenario, "total.entered", keys)
    # In one second, a unit of source brings as many people as its region has square metres.
    areas = [fd.assemble(found[key] * fd.dx(mesh)) for key in keys]
    assert areas == pytest.approx([0.5, 1.5], rel=1e-6)


def test_planning_finds_the_game_that_ends_at_its_density(tmp_path):
    keys = {"noise": 0.7, "aversion": 0.5, "initial_density": "1 + cos(pi*y)/2"}
    game = fem_mfg.run(square(TIMED, 0.1, terminal_cost="cos(pi*x)/2", **keys), tmp_path / "game")
    final = game.function("density", 1.0)
    planned = fem_mfg.run(square(TIMED, 0.1, final_density=final, **keys), tmp_path / "plan")
    # A run may misplace 0.1% of its people.
    assert planned.summary["solver"]["misplaced"] < 1e-3
    assert planned.field("density") == pytest.approx(game.field("density"), abs=0.01)
    paid = fd.assemble(
        final * game.function("value", 1.0, mesh=final.function_space().mesh()) * fd.dx
    )
    cost = game.summary["total"]["cost"] - paid
    assert planned.summary["total"]["cost"] == pytest.approx(cost, rel=0.01)
    assert not any("scaled" in warning for warning in planned.summary["warnings"])


def test_a_final_density_behind_a_shut_door_is_no_result(tmp_path):
    scenario = square(TIMED, 0.25, initial_density="x < 0.3", final_density="x > 0.7")
    door = {"venue.lines": {"door": "LINESTRING (0.5 0, 0.5 1)"}, "doors.door.open": []}
    with pytest.raises(NotConverged, match=r"reach (its|the) final_density"):
        fem_mfg.run(scenario.set(door), tmp_path)


def test_functions_and_expressions_by_region_stay_apart():
    halves = {"a": "POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0))"}
    cost = {"a": field(0), "elsewhere": "t*x"}
    scenario = square(TIMED, initial_density=1, running_cost=cost).set(
        {"venue.bounds": [0, 0, 2, 1]}
    )
    scenario = scenario.set({"venue.regions": halves})
    forms = GameSolver(scenario, mesh_venue(scenario), 1.0, Outcome()).forms
    forms.at(Setting(TimeGrid.equal(1, 1)), 1)
    paid = fd.assemble(forms.game.players[0].given_running_cost * forms.game.dx)
    assert paid == pytest.approx(0.225 + 0.75, rel=1e-3)  # x·y is interpolated


def test_python_functions_and_ufl_state_the_same_game_as_text(tmp_path):
    cost = "convolve(m, 1 + dx, 0.4) + x*integral(y*m)"
    text = square(TIMED, running_cost=cost, drift=["y", 0.2], aversion=0.5, initial_density="1 + x")
    mesh, aversion = fd.UnitSquareMesh(1, 1), fd.Constant(0.5)
    x, y = fd.SpatialCoordinate(mesh)
    wind = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)).interpolate(fd.as_vector([y, 0.2]))

    def running(x, y, m, convolve, integral):
        return convolve(m, lambda dx: 1 + dx, 0.4) + x * integral(y * m)

    keys = {"running_cost": running, "drift": wind, "aversion": aversion}
    objects = square(TIMED, initial_density=2 * aversion + x, **keys)
    aversion.assign(9)  # the scenario has its own copies
    wind.assign(0)
    one, other = (fem_mfg.run(s, tmp_path / name) for s, name in ((text, "a"), (objects, "b")))
    assert other.field("density") == pytest.approx(one.field("density"), abs=1e-6)
    with pytest.raises(InputError, match=r"holds the Constant of populations.crowd.aversion"):
        fem_mfg.gradient(objects, lambda m: aversion * m, [CROWD + "aversion"])


def test_a_guess_on_another_mesh_chooses_among_equilibria(tmp_path):
    """Over this horizon, an attraction above 0.22 lets the crowd gather at either end, or not."""

    def gathering(size, tilt):
        scenario = square({"horizon": 6, "steps": 12}, size, initial_density=1, noise=0.7)
        cost = f"({tilt})*x - 0.25*m"
        return scenario.set({"venue.bounds": [0, 0, 2, 0.4], CROWD + "running_cost": cost})

    def lean(result):
        return np.diff(result.sample("density", [[0, 0.2], [2, 0.2]], 3))[0]

    assert lean(fem_mfg.run(gathering(0.1, 0), tmp_path)) == pytest.approx(0, abs=1e-3)
    replies = {"solver.method": "fixed-point", "solver.damping": 1, "solver.tolerance": 1e-3}
    for side in (-1, 1):
        fem_mfg.run(gathering(0.2, -0.002 * side).set(replies), tmp_path)
        result = fem_mfg.run(gathering(0.1, 0), tmp_path, guess=tmp_path)
        assert side * lean(result) > 1
    with pytest.raises(InputError, match="guess: has no population 'east', only crowd"):
        fem_mfg.run(every_key(), tmp_path, guess=result)


def test_a_failed_game_that_is_not_monotone_is_offered_a_guess(tmp_path):
    def advice(cost):
        scenario = square(TIMED, initial_density="1 + x", running_cost=cost)
        with pytest.raises(NotConverged) as failure:
            fem_mfg.run(scenario.set({"solver.tolerance": 1e-30}), tmp_path)
        return str(failure.value)

    assert re.search("not monotone, so it may have several equil.* --guess", advice("0*x - 0.6*m"))
    assert "guess" not in advice("0*x - (-0.6)*m").partition("The attempt")[0]


WALLED = "MULTIPOLYGON (((0 0, 1 0, 1 1, 0 1, 0 0)), ((2 0, 3 0, 3 1, 2 1, 2 0)))"


@pytest.mark.parametrize(
    ("time", "keys", "message"),
    [
        (TIMED, {"drift": 1}, r"drift: must be a pair \[x, y\]"),
        (TIMED, {"drift": ["m", 0]}, "drift.0: cannot depend on 'm'"),
        (TIMED, {"drift": [{"a": 1}, 0]}, "give a table of pairs"),
        (TIMED, {"drift": {"belt": [1, 0]}}, "drift: the venue has no region 'belt'"),
        (TIMED, {"drift": ["1/x", 0]}, "drift: is inf at x = 0"),
        (TIMED, {"source": "x - 0.5"}, "source: is -0.* at x = 0"),
        (TIMED, {"source": "t - 0.3"}, "source: .*at least 0|source: .*negative"),
        (TIMED, {"final_density": 1, "terminal_cost": 1}, "in place of terminal_cost"),
        (TIMED, {"final_density": 1, "exits": ["left"]}, "needs a known head count"),
        (TIMED, {"final_density": 0}, "above 0 somewhere"),
        (TIMED, {"running_cost": "integral(m, 1)"}, "integral takes one field"),
        (TIMED, {"running_cost": "convolve(m, 1)"}, "a field, a kernel and a radius"),
        (TIMED, {"running_cost": "convolve(m, x, 1)"}, "kernel of convolve cannot depend on 'x'"),
        (TIMED, {"running_cost": "convolve(m, 1, m)"}, "radius of convolve must be a positive"),
        (TIMED, {"running_cost": "convolve(dx, 1, 1)"}, "belongs in the kernel"),
        (TIMED, {"running_cost": "convolve(m, 1/dx, 1)"}, "running_cost: the kernel .* is inf"),
        (TIMED, {"running_cost": lambda m, t, convolve: convolve(m, t, 1)}, "dx and dy alone"),
        (TIMED, {"running_cost": lambda m, integral: integral(m, 2)}, "integral takes one field"),
        (TIMED, {"running_cost": lambda m, convolve: convolve(m, lambda r: r, 1)}, "take 'r'"),
        (TIMED, {"aversion": fd.Constant([1, 2])}, "aversion: must be scalar UFL"),
        (TIMED, {"source": "integral(x)"}, "cannot use integral"),
        (
            TIMED,
            {"source": 1, "walking_speed": 1, "capacity": 1},
            "source: cannot go with capacity",
        ),
        (STEADY, {"final_density": 1}, "final_density: has no meaning"),
        (STEADY, {"source": 1}, "source: fills the venue for ever"),
        (STEADY, {"drift": ["t", 0]}, "drift: changes with time"),
    ],
)
def test_what_cannot_be_solved_is_refused(tmp_path, time, keys, message):
    with pytest.raises(InputError, match=message):
        fem_mfg.run(square(time, initial_density=1, **keys), tmp_path)


def test_a_steady_source_in_a_closed_room_is_refused(tmp_path):
    venue = {"plan": WALLED, "lines": {"left": "LINESTRING (0 0, 0 1)"}, "size": 0.3}
    scenario = square(STEADY, source=1, exits=["left"]).set({"venue": venue})
    with pytest.raises(InputError, match="source: fills for ever a part that walls close off"):
        fem_mfg.run(scenario, tmp_path)


def test_a_kernels_offsets_hide_parameters_only_within_it():
    keys = {"parameters": {"dx": 0.5, "integral": 2}}
    keys[CROWD + "running_cost"] = "integral*convolve(m, dx, dx)"
    cost = square(TIMED, initial_density=1).set(keys).populations["crowd"].running_cost
    calls = {"number": float, "convolve": lambda *arguments: np.prod(arguments)}
    assert cost.evaluate({"m": 1, "dx": 7}, calls) == 2 * 7 * 0.5


if __name__ == "__main__":
    found = slopes("total.cost")
    if field(0).comm.rank == 0:
        print(json.dumps(found))
