"""What `solve` promises beside its order: the Jacobian, the head count, hard games and ranks."""

import json
import logging
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
import pyvista
from firedrake.petsc import PETSc
from manufactured import manufactured
from ufl import dot, exp, max_value

import fem_mfg
from fem_mfg.models.galerkin.forms import StageForms
from fem_mfg.models.galerkin.stages import ThetaStages
from fem_mfg.models.galerkin.system import GalerkinSystem
from fem_mfg.solvers.jacobian import Jacobian


def crossing(cells=40, aversion=1.0, congestion=0.0, births=0.0, **changes):
    """A huddle crosses an interval. All of its variants share their kernels."""
    aversion, congestion = fd.Constant(aversion), fd.Constant(congestion)
    data = {
        "hamiltonian": lambda p, m: dot(p, p) / (2 + congestion * max_value(m, 0)),
        "running_cost": lambda x, m: aversion * m + 2 * (x[0] - 0.7) ** 2,
        "terminal_cost": lambda x: 2 * (x[0] - 0.7) ** 2,
        "initial_density": lambda x: 4 * exp(-((x[0] - 0.3) ** 2) / 0.03),
        "source": births,
        "noise": 0.3,
        "horizon": 1,
        "steps": 10,
    }
    space = fd.FunctionSpace(fd.UnitIntervalMesh(cells), "CG", 2)
    return fem_mfg.solve(space, **data | changes)


def test_the_taylor_remainder_of_the_jacobian_is_quadratic():
    mesh = fd.UnitSquareMesh(3, 3)
    data = manufactured(mesh)[0]
    stages = ThetaStages(data.pop("horizon"), 3)
    forms = StageForms(fd.FunctionSpace(mesh, "CG", 2), data, {1: 0})
    system, random = GalerkinSystem(forms, stages), np.random.default_rng(1)
    shape = len(stages.widths), len(forms.areas), 1, 2
    state, way, product = random.uniform(1, 2, shape), random.normal(size=shape), np.empty(shape)
    way[:, forms.fixed] = 0
    jacobian = Jacobian(system, np.ones(shape[1:]), "")
    jacobian.update(state)
    jacobian.mult(None, *(PETSc.Vec().createWithArray(a, comm=mesh.comm) for a in (way, product)))

    def residual(length):
        system.residual(state + length * way, out := np.empty(shape))
        return out

    remainders = [
        abs(residual(length) - residual(0) - length * product).max(axis=(1, 2))
        for length in (1e-3, 5e-4)
    ]
    # The projections at either end are linear.
    assert np.log2(remainders[0] / remainders[1])[1:-1] == pytest.approx(2, abs=0.02)
    assert remainders[0][[0, -1]].max() < 1e-14


@pytest.mark.parametrize("births", [0, 0.5])
def test_people_are_conserved_to_rounding_at_any_tolerance(births):
    solution = crossing(births=births, tolerance=1e-3)
    x = fd.SpatialCoordinate(solution.space.mesh())[0]
    start = fd.assemble(4 * exp(-((x - 0.3) ** 2) / 0.03) * fd.dx(degree=12))
    counts = [fd.assemble(solution.density(t) * fd.dx) for t in solution.times]
    assert counts == pytest.approx(start + births * solution.times, rel=1e-13)
    assert 1e-9 < solution.residual <= 1e-3


def test_the_counts_stay_level_under_refinement():
    grids = [(40, 20), (640, 20), (40, 160)]
    first, *finer = (crossing(cells, steps=steps) for cells, steps in grids)
    assert max(one.iterations for one in finer) <= first.iterations + 2
    assert max(one.sweeps for one in finer) <= 1.5 * first.sweeps


@pytest.mark.parametrize(
    "hard",
    [{"noise": 0.03}, {"noise": 0.1, "aversion": 20}, {"noise": 0.1, "congestion": 6}],
    ids=["quiet", "averse", "congested"],
)
def test_a_hard_game_converges_by_default(hard):
    assert crossing(200, steps=20, **hard).iterations < 40


def test_a_guess_shortens_the_way_even_from_another_mesh_and_other_steps():
    hard = {"noise": 0.1, "aversion": 5}
    cold = crossing(100, steps=20, **hard)
    warm = crossing(100, steps=20, guess=crossing(60, steps=15, **hard), **hard)
    assert warm.iterations <= cold.iterations / 2
    assert warm.density(1).dat.data_ro == pytest.approx(cold.density(1).dat.data_ro, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"aversion": -3, "max_iterations": 3}, "several equilibria.*guess"),
        ({"max_iterations": 2}, "after 2 iterations.*Raise max_iterations. Galerkin"),
        ({"tolerance": 1e-18}, "raise the tolerance"),
    ],
)
def test_a_failure_says_what_to_try(changes, advice):
    with pytest.raises(fem_mfg.NotConverged, match=advice):
        crossing(**changes)


def test_options_reach_petsc(caplog):
    assert crossing(solver_parameters={"ksp": {"max_it": 1}}).iterations > crossing().iterations
    with caplog.at_level(logging.WARNING, "fem_mfg"):
        crossing(solver_parameters={"ksp_typo": 1})
    assert "solver_parameters: PETSc did not use 'ksp_typo'" in caplog.text
    with pytest.raises(fem_mfg.InputError, match="solver_parameters: PETSc says"):
        crossing(solver_parameters={"ksp_type": "nonsense"})


def test_paraview_gets_both_fields_at_every_time(tmp_path):
    (solution := crossing()).write(tmp_path / "game.pvd")
    reader = pyvista.get_reader(tmp_path / "game.pvd")
    assert reader.time_values == pytest.approx(np.linspace(0, 1, 11))
    reader.set_active_time_point(5)
    for name in ("density", "value"):
        field = getattr(solution, name)(0.5).dat.data_ro
        assert reader.read()[0][name].max() == pytest.approx(field.max())
    with pytest.raises(fem_mfg.InputError, match=r"path: .*\.pvd"):
        solution.write(tmp_path / "game.vtu")
    with pytest.raises(fem_mfg.InputError, match="time: must be a number from 0 to 1"):
        solution.density(1.5)


def test_a_guess_does_not_lead_to_a_root_with_a_negative_density():
    space = fd.FunctionSpace(fd.IntervalMesh(100, 4), "CG", 3)
    game = {
        "hamiltonian": lambda p, m: fd.dot(p, p) / (2 + m) - 0.3 * p[0],
        "running_cost": 1,
        "initial_density": lambda x: x[0] * (4 - x[0]) / 2,
        "exits": {1: 0, 2: 0.5},
        "horizon": 3,
        "steps": 30,
    }
    guesses = None, fem_mfg.solve(space, noise=0.5, **game)
    plain, guessed = (fem_mfg.solve(space, noise=0.3, guess=one, **game) for one in guesses)
    assert fd.errornorm(plain.density(3), guessed.density(3)) < 1e-4
    assert min(guessed.density(time).dat.data_ro.min() for time in guessed.times) > -0.1


ON_RANKS = f"""
import json, sys, firedrake as fd, fem_mfg
sys.path.append({str(Path(__file__).parents[2])!r})
from manufactured import manufactured
mesh, found = fd.UnitSquareMesh(20, 20), []
data, exact = manufactured(mesh)
for more in ({{}}, {{"exits": {{1: 0}}, "hamiltonian": None}}):
    space = fd.FunctionSpace(mesh, "CG", 2)
    solution = fem_mfg.solve(space, **data | more, steps=6, tolerance=1e-9)
    found.append([*exact.errors(solution), solution.sweeps])
if mesh.comm.rank == 0:
    print("found", json.dumps(found))
"""


def test_two_ranks_give_the_answer_of_one(two_ranks, capsys):
    exec(ON_RANKS, {})
    said = capsys.readouterr().out, two_ranks.script(ON_RANKS)
    one, two = (np.array(json.loads(text.split("found")[1].splitlines()[0])) for text in said)
    assert two[:, :2] == pytest.approx(one[:, :2], abs=1e-8)
    # The game with an exit starts with more noise, which one rank meets with complete factors.
    assert (two[:, 2] <= [1.5, 2] * one[:, 2]).all()
