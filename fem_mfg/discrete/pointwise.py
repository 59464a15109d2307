"""UFL of position alone, evaluated by NumPy at points or bounded over boxes, with no compiling."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import special
from ufl import classes
from ufl.algorithms import expand_derivatives

from fem_mfg.equations.scheme import Expr

#: The lower and the upper bounds of a value.
Interval = tuple[Any, Any]
_Operation = Callable[..., Any]

_OPERATIONS: dict[type, _Operation] = {
    classes.Sum: np.add,
    classes.Product: np.multiply,
    classes.Division: np.divide,
    classes.Power: lambda base, exponent: base**exponent,  # which is quick for a square
    classes.Abs: np.abs,
    classes.Conj: np.real,
    classes.Real: np.real,
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Sin: np.sin,
    classes.Cos: np.cos,
    classes.Tan: np.tan,
    classes.Sinh: np.sinh,
    classes.Cosh: np.cosh,
    classes.Tanh: np.tanh,
    classes.Asin: np.arcsin,
    classes.Acos: np.arccos,
    classes.Atan: np.arctan,
    classes.Atan2: np.arctan2,
    classes.Erf: special.erf,
    classes.BesselJ: special.jv,
    classes.BesselY: special.yv,
    classes.BesselI: special.iv,
    classes.BesselK: special.kv,
    classes.MinValue: np.minimum,
    classes.MaxValue: np.maximum,
    classes.LT: np.less,
    classes.LE: np.less_equal,
    classes.GT: np.greater,
    classes.GE: np.greater_equal,
    classes.EQ: np.equal,
    classes.NE: np.not_equal,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
    classes.Conditional: np.where,
}
#: These operations have an extremum, or the end of their domain, where an operand is 0.
_TURNING = {_OPERATIONS[classes.Power], np.divide, np.abs, np.cosh, np.sqrt, np.log}


class Pointwise:
    """A scalar expression as a list of NumPy's operations.

    Its `inputs` are the parts that need a mesh, such as a coordinate or a Function, each with the
    component that is used. Callers give their values in that order.
    """

    def __init__(self, term: Expr):
        self.inputs: list[tuple[Expr, tuple[int, ...]]] = []
        self._steps: list[tuple[Any, list[int]]] = []
        self._known: dict[Any, int] = {}
        self._visit(expand_derivatives(term), (), {})
        self._last_use = {one: at for at, (_, used) in enumerate(self._steps) for one in used}

    def values(self, inputs: Sequence[np.ndarray] | np.ndarray) -> Any:
        """Return the expression's values, which may be inf or NaN."""
        return self._run(inputs, lambda number: number, lambda apply, *operands: apply(*operands))

    def bounds(self, inputs: Sequence[Interval]) -> Interval:
        """Return bounds on the expression for inputs within bounds, by interval arithmetic."""
        return self._run(inputs, lambda number: (number, number), _bounded)

    def _run(self, inputs: Any, constant: _Operation, apply: _Operation) -> Any:
        held: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for at, (step, used) in enumerate(self._steps):
                if used:
                    held[at] = apply(step, *(held[one] for one in used))
                else:
                    held[at] = inputs[step] if isinstance(step, int) else constant(step)
                for one in {one for one in used if self._last_use[one] == at}:
                    del held[one]
        return held[len(self._steps) - 1]

    def _add(self, step: Any, *used: int) -> int:
        """Append an operation, a float or the index of an input, and return its place."""
        self._steps.append((step, list(used)))
        return len(self._steps) - 1

    def _visit(self, term: Expr, component: tuple[int, ...], free: dict[int, int]) -> int:
        """Return the step that gives one component, for some values of the free indices."""
        key = term, component, tuple(free[index] for index in term.ufl_free_indices)
        if key in self._known:
            return self._known[key]
        operands = term.ufl_operands
        if isinstance(term, classes.Indexed):
            fixed = classes.FixedIndex
            at = tuple(int(i) if isinstance(i, fixed) else free[i.count()] for i in operands[1])
            step = self._visit(operands[0], at, free)
        elif isinstance(term, classes.ComponentTensor):
            bound = {i.count(): value for i, value in zip(operands[1], component, strict=True)}
            step = self._visit(operands[0], (), free | bound)
        elif isinstance(term, classes.ListTensor):
            step = self._visit(operands[component[0]], component[1:], free)
        elif isinstance(term, classes.IndexSum):
            each = (free | {term.index().count(): value} for value in range(term.dimension()))
            terms = [self._visit(operands[0], component, one) for one in each]
            step = reduce(lambda left, right: self._add(np.add, left, right), terms)
        elif isinstance(term, classes.Variable):
            step = self._visit(operands[0], component, free)
        elif isinstance(term, classes.ConstantValue):
            step = self._add(np.float64(term.evaluate((), {}, component, {})))
        elif type(term) in _OPERATIONS:
            used = [self._visit(one, component if one.ufl_shape else (), free) for one in operands]
            step = self._add(_OPERATIONS[type(term)], *used)
        else:
            self.inputs.append((term, component))
            step = self._add(len(self.inputs) - 1)
        return self._known.setdefault(key, step)


def _bounded(operation: _Operation, *operands: Interval) -> Interval:
    """Return the interval of an operation's values, given the intervals of its operands."""
    if operation in (np.sin, np.cos):
        ((low, high),) = operands
        middle, half_width = operation((low + high) / 2), (high - low) / 2
        return np.fmax(middle - half_width, -1), np.fmin(middle + half_width, 1)
    if operation is np.add:
        return operands[0][0] + operands[1][0], operands[0][1] + operands[1][1]
    ends = [[low] if low is high else [low, high] for low, high in operands]
    if operation in _TURNING:
        ends = [one if len(one) == 1 else [*one, np.clip(0.0, *one)] for one in ends]
    values = [operation(*choice) for choice in product(*ends)]
    return reduce(np.fmin, values), reduce(np.fmax, values)
