"""Calls a user's Python function on symbols, and refuses one whose result would not follow them.

The function runs once, before any value is known. It is given stand-ins that have no values, so it
cannot freeze a symbol at the value that it happens to hold; the symbols replace them afterwards.
"""

import inspect
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NoReturn
from unittest.mock import patch

import firedrake as fd
import ufl
from firedrake.assign import Assigner
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.core.base_form_operator import BaseFormOperator
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.placed import adopted
from fem_mfg.equations.scheme import Expr
from fem_mfg.errors import InputError
from fem_mfg.scenario.expressions import NONLOCAL, OFFSETS
from fem_mfg.scenario.fields import variables

_USE_UFL = "build the result with UFL, as in ufl.sin(t) or ufl.conditional(t > 3, 1, 0)"
_NUMBER = "the function needs a number for {}, which is a symbol; " + _USE_UFL
_TRUTH = (
    "the function tests {} in Python, but it is a symbol; "
    "write ufl.conditional with <, >, ufl.eq or ufl.And, and ufl.max_value for max"
)
_NONLOCAL = (
    "the function integrates, interpolates or reads the values of {}, which is a symbol; "
    "use its value at the point alone, or in a cost the parameters smooth, integral and convolve"
)
#: The methods by which Python and NumPy turn an expression into a plain value, with their faults.
_CONVERSIONS = {
    "__bool__": _TRUTH,
    "__eq__": _TRUTH,
    "__ne__": _TRUTH,
    "__float__": _NUMBER,
    "__complex__": _NUMBER,
    "__round__": _NUMBER,
    "__array_function__": _NUMBER,
}
#: The packages that use those methods on the structure of an expression, and not for its value.
_SYMBOLIC = {"ufl", "firedrake", "tsfc", "fem_mfg"}
_NOT_POINTWISE = BaseFormOperator, classes.Restricted, classes.CellAvg, classes.FacetAvg


def user_term(
    domain: Domain,
    function: Callable[..., Any],
    symbols: Mapping[str, Any],
    key: str,
    differentiable: Collection[str] = (),
) -> Expr:
    """Return the scalar UFL that a user's function makes of some symbols. All ranks call this.

    Args:
        domain: The domain on which the result is integrated.
        function: It is called once, with each of the symbols as a keyword argument.
        symbols: UFL by name, but for the non-local functions, which take UFL. The function may
            take any spatial derivative of expressions in `x`, `y` and `t`.
        key: The dotted key with which an InputError refuses the function.
        differentiable: The other names of which it may take a first spatial derivative.
    """
    trace = _Trace(domain, differentiable)
    arguments = {name: trace.stand_in(name, symbol) for name, symbol in symbols.items()}
    try:
        with trace.watching():
            result = function(**arguments)
        if not trace.faults:  # which the function itself may have caught
            return trace.resolved(result)
    except InputError as error:
        raise InputError(error.message, key) from None
    except Exception as error:
        raise InputError(trace.explain(error), key) from error
    raise InputError(trace.faults[0], key)


class _StandIn(ufl.Coefficient):
    """A named coefficient without values. `refuse` is called when something asks for them."""

    def __init__(self, space: Any, name: str, refuse: Callable[[str], NoReturn]):
        super().__init__(space)
        self.word, self._refuse = name, refuse

    def is_cellwise_constant(self) -> bool:
        return self.word == "t"

    def evaluate(self, *_: Any, **__: Any) -> NoReturn:
        self._refuse(_NUMBER.format(self.word))

    def _ufl_signature_data_(self, renumbering: Any) -> NoReturn:
        """Every rank asks for a form's signature before it compiles anything."""
        self._refuse(_NONLOCAL.format(self.word))


class _Trace:
    """The stand-ins of one call, and the `faults` that the function has made with them."""

    def __init__(self, domain: Domain, differentiable: Collection[str]):
        self._domain, self._differentiable = domain, differentiable
        self._symbols: dict[Expr, Expr] = {}
        self.faults: list[str] = []

    def stand_in(self, name: str, symbol: Any) -> Any:
        """Return what the function gets in place of a symbol."""
        if name in NONLOCAL:
            return partial(self._nonlocal, name, symbol)
        if name in ("x", "y"):  # they never change, and hold no single number
            return symbol
        symbol, space = ufl.as_ufl(symbol), self._domain.space
        if symbol.ufl_shape:
            space = fd.VectorFunctionSpace(self._domain.mesh, "CG", 1, dim=len(symbol))
        self._symbols[stand_in := _StandIn(space, name, self._refuse)] = symbol
        return stand_in

    def _nonlocal(self, name: str, make: Callable[..., Expr], *arguments: Any) -> Expr:
        if len(arguments) != NONLOCAL[name][0]:
            raise InputError(f"{name} takes {NONLOCAL[name][1]}; a kernel is lambda dx, dy: ...")
        terms = (self._argument(one) for one in arguments)
        return self.stand_in(f"{name}(...)", make(*terms))

    def _argument(self, given: Any) -> Any:
        """Return an argument of a non-local function as UFL; a kernel stays a function of UFL."""
        if isinstance(given, classes.Expr) or not callable(given):
            return self.resolved(given)
        names = variables(given) | (OFFSETS & inspect.signature(given).parameters.keys())
        for name in sorted(names - OFFSETS):
            raise InputError(f"the kernel of convolve cannot take {name!r}; it takes dx and dy")
        return lambda **offsets: self.resolved(
            given(**{name: self.stand_in(name, offsets[name]) for name in names})
        )

    def _refuse(self, fault: str) -> NoReturn:
        self.faults.append(fault)
        raise TypeError(fault)

    def explain(self, error: Exception) -> str:
        """Return the cause and the fix of an exception that the function raised."""
        if self.faults:
            return self.faults[0]
        if isinstance(error, AttributeError) and isinstance(error.obj, _StandIn):
            return _NONLOCAL.format(error.obj.word)
        return f"the function failed ({type(error).__name__}: {error}); {_USE_UFL}"

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Refuse conversions, some of which UFL answers: `bool(2*t)` is True, `t == 0` False."""
        prepare = Assigner.__init__

        def assigning(
            assigner: Assigner, target: Any, source: Any, *rest: Any, **keys: Any
        ) -> None:
            # Firedrake would assign a stand-in as if it were 0.
            if word := _varying(ufl.as_ufl(source)):
                self._refuse(_NONLOCAL.format(word))
            prepare(assigner, target, source, *rest, **keys)

        with ExitStack() as patches:
            patches.enter_context(patch.object(Assigner, "__init__", assigning))
            for name in _CONVERSIONS:
                owners = {kind for kind in classes.all_ufl_classes if name in vars(kind)}
                for kind in owners | {classes.Expr}:
                    guard = self._guard(name, getattr(kind, name, None))
                    patches.enter_context(patch.object(kind, name, guard, create=True))
            yield

    def _guard(self, name: str, original: Any) -> Callable[..., Any]:
        def guarded(term: Expr, *others: Any) -> Any:
            caller = sys._getframe(1).f_globals.get("__name__", "").partition(".")[0]
            # Caches compare an expression with its like, and defaults compare it with None.
            harmless = name in ("__eq__", "__ne__") and _is_none_or_like(term, *others)
            if caller not in _SYMBOLIC and not harmless and (word := _varying(term)):
                self._refuse(_CONVERSIONS[name].format(word))
            return original(term, *others) if original else NotImplemented

        return guarded

    def resolved(self, result: Any) -> Expr:
        """Return a result with its derivatives worked out, in terms of the symbols themselves."""
        term = ufl.as_ufl(result)
        if not isinstance(term, classes.Expr) or term.ufl_shape or term.ufl_free_indices:
            raise InputError("the function must return a scalar, and no vector or integral")
        if isinstance(term, classes.Condition):
            raise InputError("the function returns a condition; write ufl.conditional(it, 1, 0)")
        for part in unique_pre_traversal(term):
            if isinstance(part, _NOT_POINTWISE):
                raise InputError(_NONLOCAL.format(_varying(part) or "an expression"))
        term = expand_derivatives(term)
        for part in unique_pre_traversal(term):
            if isinstance(part, classes.Grad):
                self._check_derivative(*part.ufl_operands)
        return adopted(self._domain, ufl.replace(term, self._symbols))

    def _check_derivative(self, operand: Expr) -> None:
        if isinstance(operand, _StandIn) and operand.word not in self._differentiable:
            raise InputError(
                f"the function takes a spatial derivative of {operand.word}, which the scheme "
                "knows only by its values at the nodes; differentiate only x, y and t, and in a "
                "cost use smooth(m, L) for the crowd nearby"
            )
        if isinstance(operand, classes.Grad):
            self._check_derivative(*operand.ufl_operands)
            raise InputError(
                f"the function takes a second derivative of {_varying(operand) or 'a Function'}, "
                "which is linear in each cell here, so that it would be 0; take one at most"
            )


def _is_none_or_like(term: Expr, other: Any) -> bool:
    return other is None or (isinstance(other, classes.Expr) and hash(term) == hash(other))


def _varying(term: Expr) -> str | None:
    """Return the name of a symbol on which an expression depends, if there is one."""
    parts = list(traverse_unique_terminals(term))
    for part in parts:
        if isinstance(part, _StandIn):
            return part.word
    return "x or y" if any(isinstance(part, ufl.SpatialCoordinate) for part in parts) else None
