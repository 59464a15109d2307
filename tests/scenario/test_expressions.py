import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fem_mfg import InputError
from fem_mfg.scenario.expressions import MAX_DEPTH, MAX_LENGTH, NUMPY, Expression, density_name

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + x*y - y/x", 5.5),
        ("-x^2", -4),
        ("1 + x^2*y", 13),
        ("x^y^2", 512),
        ("x**-1", 0.5),
        ("(x < y) + (x <= 2) + (x > y) + (x >= 3) + (x == 2) + (x != 2)", 3),
        ("-(x < y)", -1),
        ("(1 < x < y) + 2*(1 < y < x)", 1),
        ("min(y, 5, x) + max(x, y)", 5),
        ("sin(pi/x) + cos(pi*y) + tan(atan(x))", 2),
        ("exp(log(y)) + sqrt(8*x) + abs(x - y)*sign(x - y)", 6),
        ("tanh(x)", math.tanh(2)),
        ("  x +\n\t y ", 5),
        ("−x² × π\u00a0+ 1e1", 10 - 4 * math.pi),
    ],
)
def test_value(text, expected):
    assert Expression(text).evaluate({"x": 2, "y": 3}) == pytest.approx(expected)


def test_arrays_have_nan_where_there_is_no_value():
    values = Expression("sqrt(x)/t").evaluate({"x": np.array([4.0, -1.0]), "t": 2})
    np.testing.assert_equal(values, [1, np.nan])
    assert Expression("x/t").evaluate({"x": 1.0, "t": 0.0}) == math.inf


def test_another_algebra_sees_every_number_and_function():
    seen = []
    functions = {**NUMPY, "number": lambda value: seen.append(value) or value, "sin": np.negative}
    assert Expression("2*3*sin(x) + 1").evaluate({"x": 5}, functions) == -29
    assert seen == [6, 1]


def test_names_and_pickling():
    expression = pickle.loads(pickle.dumps(Expression("pi*x + sin(m_Fahrgäste)")))
    assert expression.names == {"x", density_name("Fahrga\u0308ste")}
    assert density_name("going east") == "m_going_east"


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("9**9**9", "not a finite number"),
        ("x + 9^9^9^9", "not a finite number"),
        ("log(0)*x", "not a finite number"),
        ("(-8)**0.5", "not a finite number"),
        ("x/(1 - 1)", "divides by zero"),
        ("1e999", "too large"),
        ("9" * 400, "too large"),
        ("__import__('os').system('true')", "not arithmetic"),
        ("x.real", "not arithmetic"),
        ("x if y else 1", "not arithmetic"),
        ("x < 1 and y < 1", "not arithmetic"),
        ("x # + y", "not arithmetic"),
        ("True", "not arithmetic"),
        ("1j", "not arithmetic"),
        ("max(*x, 1)", "not arithmetic"),
        ("", "not arithmetic"),
        ("2x", "write every operator"),
        ("exp(x", "brackets"),
        ("0,5*x", "0.5, not 0,5"),
        ("exp(0,5)", "one argument"),
        ("max(x)", "two arguments"),
        ("ln(x)", "'log'"),
        ("Sqrt(x)", "'sqrt'"),
        ("sin", "is a function"),
        ("x+" * MAX_LENGTH + "x", "limit"),
        ("x+" * 4000 + "x", "nests"),
        ("-" * 9000 + "x", "nests"),
        ("(" * 300 + "x" + ")" * 300, "nests"),
        ("max(" + "x," * 3000 + "x)", "nests"),
        ("(0<" * 40 + "x" + "<1)" * 40, "as a product"),
    ],
    ids=lambda text: text[:20],
)
def test_refusal(text, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        Expression(text)
    assert len(str(refusal.value)) < 250


def test_the_deepest_expression_allowed_evaluates():
    assert Expression("x+" * MAX_DEPTH + "x").evaluate({"x": 1}) == MAX_DEPTH + 1


def grow(inner):
    def join(left, operation, right):
        symbol, function = operation
        return f"({left[0]} {symbol} {right[0]})", function(left[1], right[1])

    operations = st.sampled_from([("+", np.add), ("-", np.subtract), ("*", np.multiply)])
    return st.builds(join, inner, operations, inner) | inner.map(
        lambda term: (f"cos({term[0]})", np.cos(term[1]))
    )


@SEEDED
@given(st.recursive(st.sampled_from([("x", 0.7), ("2", 2.0), (".5", 0.5)]), grow, max_leaves=12))
def test_random_formulas_have_their_own_value(term):
    text, value = term
    assert Expression(text).evaluate({"x": 0.7}) == pytest.approx(value)


WORDS = [*"xyt()+-*/^<>=,. 09", "**", "1e308", "pi", "exp(", "min(", "not ", "lambda", "\0", "é"]


@SEEDED
@given(st.lists(st.sampled_from(WORDS), max_size=9).map("".join) | st.text(max_size=12))
def test_any_text_gives_a_number_or_a_refusal(text):
    try:
        expression = Expression(text)
    except InputError as refusal:
        assert "\n" not in str(refusal)
    else:
        value = expression.evaluate(dict.fromkeys(expression.names, 0.0))
        assert isinstance(value, float)
        assert expression.names or math.isfinite(value)
