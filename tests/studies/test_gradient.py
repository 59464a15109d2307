"""The adjoint against differences. Run as a script, this is the Taylor test on several ranks."""

import sys
from functools import cache
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest

import fem_mfg
from fem_mfg import InputError
from fem_mfg.models.game.adjoint import Sensitivity
from fem_mfg.scenario.finite_differences import value_of

TOLL, START = "populations.east.running_cost", "populations.west.initial_density"
NUMBERS = ["parameters.a", "populations.east.discount", "populations.east.inflow.1"]


@cache
def field(which):
    mesh = fd.RectangleMesh(8, 4, 2, 1) if which == 0 else field(0).function_space().mesh()
    x, y = fd.SpatialCoordinate(mesh)
    formula = (1 + x * y, 1 + x, fd.cos(3 * x) + y)[which]
    return fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(formula)


def game():
    east = {"discount": 0.3, "running_cost": field(0), "exits": ["2"], "inflow": {"1": 0.4}}
    west = {"effort": "1 + a*m_east", "running_cost": "0.5 + a*smooth(m_east, 0.3)", "exits": ["1"]}
    return fem_mfg.Scenario(
        parameters={"a": 0.3},
        venue={"mesh": field(0).function_space().mesh()},
        time={"horizon": 2, "steps": 8},
        solver={"tolerance": 1e-11},
        populations={
            "east": east | {"noise": 0.6, "aversion": 0.2, "initial_density": 1},
            "west": west | {"noise": 0.5, "initial_density": field(1)},
        },
    )


def moved(scenario, keys, size):
    """Numbers move by `size`, and Functions by that times one direction."""

    def move(value):
        if isinstance(value, float):
            return value + size
        ends = [
            fd.Function(f.function_space()).assign(f + size * field(2)) for f in value.functions
        ]
        return ends if value.timed else ends[0]

    return scenario.set({key: move(value_of(scenario, key)) for key in keys})


def along(derivative):
    if isinstance(derivative, list):
        return sum(map(along, derivative))
    return (
        derivative if isinstance(derivative, float) else fd.assemble(derivative * field(2) * fd.dx)
    )


def taylor_orders(scenario, measure, groups):
    found = fem_mfg.gradient(scenario, measure, [key for keys in groups for key in keys])
    base, sizes, orders = Sensitivity(scenario, measure).value, np.array([0.02, 0.005]), []
    for keys in groups:
        values = [Sensitivity(moved(scenario, keys, size), measure).value for size in sizes]
        rests = abs(np.subtract(values, base) - sizes * sum(along(found[key]) for key in keys))
        orders.append(float(np.log(rests[0] / rests[1]) / np.log(4)))
    return orders


def test_the_adjoint_agrees_with_central_differences_of_the_summary(tmp_path):
    scenario, keys, measures = game(), [*NUMBERS, TOLL, START], ("cost", "mean_exit_time")
    found = [fem_mfg.gradient(scenario, f"total.{measure}", keys) for measure in measures]
    for key in keys:
        more, less = (
            fem_mfg.run(moved(scenario, [key], size), tmp_path).summary["total"]
            for size in (1e-4, -1e-4)
        )
        slopes = [(more[measure] - less[measure]) / 2e-4 for measure in measures]
        # A central difference divides the error that Newton's method leaves by its step.
        assert [along(one[key]) for one in found] == pytest.approx(slopes, rel=1e-5), key


def test_exit_times_leave_out_who_stays_and_wait_for_who_is_to_come(tmp_path):
    east = {"noise": 0.6, "walking_speed": 1, "initial_density": 1, "exits": ["2"]}
    east["inflow"] = {"1": "a*exp(-t/4)"}
    west = {"noise": 0.5, "aversion": 0.1, "initial_density": 1}
    scenario = game().set({"time.horizon": 6, "populations": {"east": east, "west": west}})
    key, measures = "parameters.a", ("clearance_time", "exit_flow")
    more, less = (
        fem_mfg.run(moved(scenario, [key], size), tmp_path).summary["total"]
        for size in (1e-4, -1e-4)
    )
    for measure in measures:
        slope = (more[measure] - less[measure]) / 2e-4
        found = fem_mfg.gradient(scenario, f"total.{measure}", [key])[key]
        assert found == pytest.approx(slope, rel=1e-4), measure


def test_taylor_remainders_are_second_order_for_a_function_and_a_list():
    target = field(1).copy(deepcopy=True)  # the Function itself is varied

    def misfit(m, m_west, cost_west, t):
        return t * (m - target) ** 2 + m_west * cost_west

    scenario = game().set({TOLL: [field(0), field(1)] * 4})
    # A discount of 0 is at its bound, where only one side is to be had.
    groups = [["populations.west.discount", "parameters.a"], [TOLL]]
    assert taylor_orders(scenario, misfit, groups) == pytest.approx([2, 2], abs=0.1)


def test_taylor_remainders_are_second_order_in_the_ergodic_game():
    crowd = {"noise": 0.8, "aversion": 0.5, "running_cost": field(0), "initial_density": field(1)}
    scenario = game().set({"time": {"steady": True}, "populations": {"east": crowd}})
    groups = [["populations.east.noise"], [TOLL, "populations.east.initial_density"]]
    orders = taylor_orders(scenario, lambda m, x: x * m**2, groups)
    assert orders == pytest.approx([2, 2], abs=0.1)


def test_two_ranks_have_the_gradient_and_the_functions_of_one(python, tmp_path):
    serial = fem_mfg.run(game(), tmp_path)
    done = python(Path(__file__), tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
    *orders, moment = map(float, done.stdout.split())
    assert orders == pytest.approx([2, 2], abs=0.1)
    mesh = field(0).function_space().mesh()
    assert moment == pytest.approx(along(serial.function("density", 1.0, mesh=mesh)), rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "measure", "key", "message"),
    [
        ({}, "total.max_density", TOLL, "has no gradient; under `total`"),
        ({}, "total.cost", "populations.east.nois", "did you mean 'noise'"),
        ({}, "total.cost", "time.steps", "holds no real number"),
        ({}, "total.cost", "populations.west.effort", "holds no real number"),
        ({"venue.size": "a"}, "total.cost", "parameters.a", "changes the mesh"),
        ({TOLL: "x < a"}, "total.cost", "parameters.a", "makes the game jump"),
        ({"doors.2.open": [["a", 9]]}, "total.cost", "parameters.a", "moves a door's time"),
        ({}, lambda m: m + field(0) ** 2, TOLL, "holds the Function of populations.east"),
        ({}, "total.exited.9", TOLL, "is no number in the summary"),
        ({}, lambda u: u, TOLL, "cannot depend on 'u' here"),
    ],
)
def test_what_has_no_gradient_is_refused(changes, measure, key, message):
    with pytest.raises(InputError, match=message):
        fem_mfg.gradient(game().set(changes), measure, [key])


if __name__ == "__main__":
    orders = taylor_orders(game(), "total.cost", [NUMBERS, [TOLL, START]])
    mesh = field(0).function_space().mesh()
    moment = along(fem_mfg.load(sys.argv[1]).function("density", 1.0, mesh=mesh))
    if mesh.comm.rank == 0:
        print(*orders, moment)
