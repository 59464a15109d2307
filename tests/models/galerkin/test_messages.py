"""A wrong argument of `solve` gets a message that names it, and no traceback from UFL."""

import math

import firedrake as fd
import numpy as np
import pytest
import ufl

import fem_mfg

MESH, OTHER = fd.UnitIntervalMesh(4), fd.UnitIntervalMesh(5)
SPACE = fd.FunctionSpace(MESH, "CG", 2)
GOOD = {"space": SPACE, "initial_density": 1, "noise": 1, "horizon": 1, "steps": 2}
WRONG = [
    ("space", MESH, "must be a function space"),
    ("space", fd.FunctionSpace(MESH, "DG", 1), "continuous"),
    ("space", fd.FunctionSpace(MESH, "Hermite", 3), "Lagrange"),
    ("space", fd.VectorFunctionSpace(MESH, "CG", 1), "scalar"),
    ("space", SPACE * SPACE, "scalar"),
    ("horizon", 0, "positive"),
    ("horizon", math.inf, "positive"),
    ("horizon", "1", "not '1'"),
    ("steps", 2.5, "whole number"),
    ("steps", 0, "at least 1"),
    ("tolerance", -1, "positive"),
    ("max_iterations", None, "whole number"),
    ("solver_parameters", "lu", "dictionary"),
    ("guess", fd.Function(SPACE), "solution from solve, not a Function"),
    ("exits", [1], "dictionary"),
    ("exits", {3: 0}, "no marker 3; it has 1, 2"),
    ("exits", {1: lambda m: m}, "named from x, t, but it has 'm'"),
    ("hamiltonian", lambda q: q, "named from x, t, m, p, but it has 'q'"),
    ("hamiltonian", lambda *p: p, "unnamed"),
    ("hamiltonian", lambda p: p / 2, r"scalar, but has the shape \(1,\)"),
    ("hamiltonian", lambda p: p * p, "vectors"),
    ("hamiltonian", lambda m: m, "does not depend on p"),
    ("hamiltonian", lambda p: ufl.div(p), "derivative of p"),
    ("running_cost", lambda x, y: x, r"x\[1\]"),
    ("running_cost", lambda p: p[0], "belongs in the hamiltonian"),
    ("running_cost", lambda m: None, "must return .* not None"),
    ("running_cost", lambda m: m * fd.dx, "must return .* not a Form"),
    ("running_cost", lambda m: m > 1, "condition"),
    ("running_cost", lambda m: 1 if m > 1 else 0, "tests m in Python"),
    ("running_cost", lambda t: 1 if t == 0 else 0, "tests t in Python"),
    ("running_cost", lambda m: max(m, 0), "max_value"),
    ("running_cost", lambda t: math.sin(t), "needs a number for t"),
    ("running_cost", lambda m: np.exp(m), "UFL|point alone"),
    ("running_cost", lambda m: fd.assemble(m * fd.dx), "integrates.*point alone"),
    ("running_cost", "0.5*m", "must be a number, a Constant"),
    ("running_cost", math.nan, "finite"),
    ("running_cost", fd.TestFunction(SPACE), "test function"),
    ("terminal_cost", lambda x: np.sin(x[0]), "UFL"),
    ("terminal_cost", fd.SpatialCoordinate(OTHER)[0], "another mesh"),
    ("initial_density", fd.Function(fd.FunctionSpace(OTHER, "CG", 1)), "another mesh"),
    ("initial_density", np.ones(9), "must be a scalar"),
    ("initial_density", -1, "negative"),
    ("initial_density", lambda x: ufl.ln(x[0] - 0.5), "not finite"),
    ("source", lambda m: ufl.ln(m - 2), "not finite"),
    ("noise", np.eye(2), "matrix with 1 rows"),
    ("noise", [[1], [1, 2]], "must be a number"),
    ("noise", lambda m: m.dx(0), "derivative of m"),
]


@pytest.mark.parametrize(("key", "wrong", "cause"), WRONG, ids=[one[0] for one in WRONG])
def test_a_wrong_argument_is_named(key, wrong, cause):
    with pytest.raises(fem_mfg.InputError, match=cause) as caught:
        fem_mfg.solve(**GOOD | {key: wrong})
    error = caught.value
    assert error.key == key
    assert error.__cause__ is None
    assert error.__context__ is None or error.__suppress_context__
