"""Arithmetic that users type, parsed into a small tree and never executed as Python."""

import ast
import copy
import difflib
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, Self

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.scenario.values import IN_FORCE, setting, show

MAX_LENGTH = 10_000
MAX_DEPTH = 100

Functions = Mapping[str, Callable[..., Any]]
# A number, the name of a variable, or the name of an operation followed by its operands.
_Tree = float | str | tuple[Any, ...]

_ONE_ARGUMENT = ("sin", "cos", "tan", "atan", "exp", "log", "sqrt", "tanh", "abs", "sign")
LOCAL_CALLS = (*_ONE_ARGUMENT, "min", "max")
#: The non-local functions, with their numbers of arguments and their usage. They need a mesh, so
#: they count among the variables, and only some fields admit them.
NONLOCAL = {
    "smooth": (2, "a field and a length in metres, as in smooth(m, 0.5)"),
    "integral": (1, "one field, as in integral(x*m)"),
    "convolve": (3, "a field, a kernel and a radius in metres, as in convolve(m, 1 + dx, 0.5)"),
}
CALLS = (*LOCAL_CALLS, *NONLOCAL)
#: The variables of a kernel, which hide any parameters of the same names.
OFFSETS = frozenset({"dx", "dy"})
_ARITHMETIC: Functions = {
    name: getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "neg")
}
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_COMPARISONS = {
    ast.Lt: "lt",
    ast.LtE: "le",
    ast.Gt: "gt",
    ast.GtE: "ge",
    ast.Eq: "eq",
    ast.NotEq: "ne",
}
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "²": "**2", "π": "pi"}
)


def _indicator(comparison: str) -> Callable[[Any, Any], Any]:
    return lambda left, right: 1.0 * getattr(operator, comparison)(left, right)


NUMPY: Functions = {
    **{name: getattr(np, "arctan" if name == "atan" else name) for name in _ONE_ARGUMENT},
    **{name: _indicator(name) for name in _COMPARISONS.values()},
    "min": np.minimum,
    "max": np.maximum,
    "pow": np.power,
    "number": np.float64,
}


def density_name(population: str) -> str:
    """Return the variable for a population's density: `m_going_east` for "going east"."""
    return "m_" + re.sub(r"\W", "_", unicodedata.normalize("NFKC", population))


@dataclass(frozen=True)
class Expression:
    """A formula such as "1 + m/3"; `names` holds its variables, and no parameter."""

    text: str
    names: frozenset[str] = field(init=False, repr=False, compare=False)
    _tree: _Tree = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._set_tree(_convert(_parse(self.text), depth=0))

    def _set_tree(self, tree: _Tree) -> None:
        object.__setattr__(self, "_tree", tree)
        object.__setattr__(self, "names", _variables(tree))

    def evaluate(self, variables: Mapping[str, Any], functions: Functions = NUMPY) -> Any:
        """Return the value, computed with `functions`, which are NumPy's by default.

        Where the formula has no finite value, NumPy gives inf or nan. The caller refuses that,
        since it knows the position.
        """
        if functions is NUMPY:
            variables = {name: np.asarray(variables[name], float)[()] for name in self.names}
        with np.errstate(all="ignore"):
            return _evaluate(self._tree, variables, functions)

    def switches(self) -> list[Callable[..., Any]]:
        """Return the switching functions, at whose zeros the formula may change abruptly.

        They take the variables by keyword. They are its sums, differences, sines, cosines and
        logarithms, and the differences between the sides of its comparisons, min and max.
        """
        found: dict[_Tree, None] = {}
        for tree in _operations(self._tree):
            two_sided = tree[0] in (*_COMPARISONS.values(), "min", "max")
            if two_sided or tree[0] in ("add", "sub", "sin", "cos", "log"):
                found[("sub", *tree[1:]) if two_sided else tree] = None
        return [lambda tree=tree, **values: _evaluate(tree, values, NUMPY) for tree in found]

    def jumps(self) -> list[Any]:
        """Return the trees of its comparisons and signs, to compare with another formula's."""
        return [
            one for one in _operations(self._tree) if one[0] in (*_COMPARISONS.values(), "sign")
        ]

    def comparisons_of(self, variable: str) -> list[Self]:
        """Return its comparisons of this variable alone, each as an expression that is 0 or 1."""
        trees = (("gt", one[1], 0.0) if one[0] == "sign" else one for one in self.jumps())
        return [self._part(tree) for tree in trees if _variables(tree) == {variable}]

    def factorised(self, variable: str) -> tuple[Self | None, Self]:
        """Return the product of its factors in this variable alone, or None; and the rest.

        If the first would start out negative as the variable rises from 0, both change sign.
        """
        factors = list(_factors(self._tree))
        own, rest = (
            [one for one in factors if (_variables(one) == {variable}) == wanted]
            for wanted in (True, False)
        )
        if not own:
            return None, self
        values = self._part(_product(own)).evaluate({variable: np.geomspace(1e-6, 1e5, 10_000)})
        sign: list[_Tree] = [-1.0] * bool(next(iter(values[abs(values) > 0]), 0) < 0)
        return self._part(_product(own + sign)), self._part(_product(rest + sign))

    def _part(self, tree: _Tree) -> Self:
        """Return a part of this expression, which keeps the text of the whole for messages."""
        part = copy.copy(self)
        part._set_tree(tree)
        return part


def _product(factors: list[_Tree]) -> _Tree:
    return ("mul", _product(factors[:-1]), factors[-1]) if factors else 1.0


def _factors(tree: _Tree) -> Iterator[_Tree]:
    if isinstance(tree, tuple) and tree[0] in ("mul", "truediv"):
        yield from _factors(tree[1])
        for factor in _factors(tree[2]):
            yield factor if tree[0] == "mul" else ("truediv", 1.0, factor)
    else:
        yield tree


def _operations(tree: _Tree) -> Iterator[tuple[Any, ...]]:
    waiting = [tree]
    while waiting:
        if isinstance(tree := waiting.pop(), tuple):
            waiting += tree[1:]
            yield tree


def _evaluate(tree: _Tree, variables: Mapping[str, Any], functions: Functions) -> Any:
    if isinstance(tree, str):
        return variables[tree]
    if not isinstance(tree, tuple):
        return functions["number"](tree)
    operation = _ARITHMETIC.get(tree[0]) or functions[tree[0]]
    return operation(*(_evaluate(operand, variables, functions) for operand in tree[1:]))


def _variables(tree: _Tree) -> frozenset[str]:
    if isinstance(tree, tuple):
        operands = tree[1:2] if tree[0] == "convolve" else tree[1:]
        return frozenset(NONLOCAL.keys() & {tree[0]}).union(*map(_variables, operands))
    return frozenset([tree] if isinstance(tree, str) else [])


def _parse(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters, and the limit is {MAX_LENGTH:,}; "
            "use a table of regions, or a function in Python"
        )
    source = " ".join(unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY)).split())
    if stray := re.search(r"[^\w .,+\-*/()<>=!]", source):
        raise InputError(f"{show(text)} is not arithmetic: it has the character {stray[0]!r}")
    if source.count("(") != source.count(")"):
        raise InputError(f"the brackets of {show(text)} do not match")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise _too_deep() from None
        raise InputError(
            f"{show(text)} is not arithmetic; write every operator, as in 2*x*(1 - y), and no unit"
        ) from None


def _too_deep() -> InputError:
    return InputError(
        f"the expression nests more than {MAX_DEPTH} operations; "
        "simplify it, or group a long sum in brackets"
    )


def _convert(node: ast.expr, depth: int) -> _Tree:
    """Return a node's tree, and refuse whatever else than arithmetic Python's grammar allows."""
    if depth > MAX_DEPTH:
        raise _too_deep()

    def operands(*nodes: ast.expr) -> list[_Tree]:
        return [_convert(operand, depth + 1) for operand in nodes]

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if not abs(value) < 1e308:
                raise InputError("a number in the expression is too large")
            return float(value)
        case ast.Name(id=name):
            if (parameters := IN_FORCE.get()) and name in parameters.values:
                return parameters.take(name)
            if name in CALLS:
                raise InputError(f"{name} is a function; write {name}(...)")
            return math.pi if name == "pi" else name
        case ast.UnaryOp(op=ast.UAdd()):
            return operands(node.operand)[0]
        case ast.UnaryOp(op=ast.USub()):
            return _apply(node, "neg", *operands(node.operand))
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return _apply(node, _OPERATORS[type(node.op)], *operands(node.left, node.right))
        case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
            return _comparison(node, depth)
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            _check_call(name, len(node.args))
            if name == "convolve":
                source, radius = operands(*node.args[::2])
                return name, source, _kernel(node.args[1], depth + 1), radius
            if name in NONLOCAL:
                return name, *operands(*node.args)
            first, *rest = [_convert(item, depth + len(node.args)) for item in node.args]
            if not rest:
                return _apply(node, name, first)
            return reduce(lambda left, right: _apply(node, name, left, right), rest, first)
        case ast.Tuple():
            raise InputError("a comma only separates arguments; write 0.5, not 0,5")
    raise InputError(
        f"{_quote(node)} is not arithmetic; use numbers, variables, + - * / ^, comparisons "
        f"and {' '.join(CALLS)}"
    )


def _kernel(node: ast.expr, depth: int) -> _Tree:
    parameters = IN_FORCE.get()
    with setting(IN_FORCE, parameters and parameters.without(OFFSETS)):
        tree = _convert(node, depth)
    for word in sorted(_variables(tree) - OFFSETS):
        raise InputError(
            f"the kernel of convolve cannot depend on {show(word)}; write it in the offsets dx and "
            "dy, and put other factors into the field or before convolve"
        )
    return tree


def _comparison(node: ast.Compare, depth: int) -> _Tree:
    """Return the tree of a comparison, in which `a < x < b` is a product of two."""
    sides = [node.left, *node.comparators]
    # The middle is used twice, so chains within chains would double in size at each level.
    inner = (part for side in sides[1:-1] for part in ast.walk(side))
    if len(sides) > 3 or any(isinstance(part, ast.Compare) for part in inner):
        raise InputError("write a long chain of comparisons as a product, as in (0 < x)*(x < y)")
    values = [_convert(side, depth + 2) for side in sides]
    first, *second = (
        _apply(node, _COMPARISONS[type(op)], left, right)
        for op, left, right in zip(node.ops, values, values[1:], strict=False)
    )
    return _apply(node, "mul", first, *second) if second else first


def _check_call(name: str, arguments: int) -> None:
    if name not in CALLS:
        nearest = ["log"] if name == "ln" else difflib.get_close_matches(name.lower(), CALLS, 1)
        advice = f"did you mean {nearest[0]!r}?" if nearest else f"there are {' '.join(CALLS)}"
        raise InputError(f"{show(name)} is not a function; {advice}")
    if name in _ONE_ARGUMENT and arguments != 1:
        raise InputError(f"{name} takes one argument, not {arguments}; decimals take a point")
    if name in NONLOCAL and arguments != NONLOCAL[name][0]:
        raise InputError(f"{name} takes {NONLOCAL[name][1]}")
    if name in ("min", "max") and arguments < 2:
        raise InputError(f"{name} takes two arguments or more")


def _apply(node: ast.expr, operation: str, *operands: _Tree) -> _Tree:
    """Return an operation's tree, with constants folded as floats, so that 9**9**9 is quick."""
    tree = (operation, *operands)
    if operation == "truediv" and operands[1] == 0:
        raise InputError(f"{_quote(node)} divides by zero")
    if not all(isinstance(operand, float) for operand in operands):
        return tree
    with np.errstate(all="ignore"):
        value = float(_evaluate(tree, {}, NUMPY))
    if not math.isfinite(value):
        raise InputError(f"{_quote(node)} is not a finite number")
    return value


def _quote(node: ast.expr) -> str:
    try:
        return show(ast.unparse(node))
    except (RecursionError, ValueError):
        return "a part of the expression"
