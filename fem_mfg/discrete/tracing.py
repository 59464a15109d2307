"""Tracing of a user's Python function into UFL.

The function is called once, before any value is known. Its arguments are placeholders without
values, so it cannot capture the number that a symbol happens to hold. The true symbols replace the
placeholders afterwards.
"""

import inspect
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import firedrake as fd
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_pre_traversal

from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.interpolated import on_domain
from fem_mfg.discrete.symbol_guard import (
    NOT_LOCAL,
    NOT_POINTWISE,
    StandIn,
    SymbolGuard,
    varying_symbol,
)
from fem_mfg.equations.scheme import Expr
from fem_mfg.errors import InputError
from fem_mfg.scenario.expressions import NONLOCAL, OFFSETS
from fem_mfg.scenario.fields import variables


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
    arguments = {name: trace.argument(name, symbol) for name, symbol in symbols.items()}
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


class _Trace(SymbolGuard):
    """The placeholders of one call on a domain, and the symbols that they represent."""

    def __init__(self, domain: Domain, differentiable: Collection[str]):
        super().__init__()
        self._domain, self._differentiable = domain, differentiable
        self._symbols: dict[Expr, Expr] = {}

    def argument(self, name: str, symbol: Any) -> Any:
        """Return what the function gets in place of a symbol."""
        if name in NONLOCAL:
            return partial(self._nonlocal, name, symbol)
        if name in ("x", "y"):  # they never change, and hold no single number
            return symbol
        symbol, space = ufl.as_ufl(symbol), self._domain.space
        if symbol.ufl_shape:
            space = fd.VectorFunctionSpace(self._domain.mesh, "CG", 1, dim=len(symbol))
        self._symbols[stand_in := self.stand_in(space, name)] = symbol
        return stand_in

    def _nonlocal(self, name: str, make: Callable[..., Expr], *arguments: Any) -> Expr:
        if len(arguments) != NONLOCAL[name][0]:
            raise InputError(f"{name} takes {NONLOCAL[name][1]}; a kernel is lambda dx, dy: ...")
        terms = (self._operand(one) for one in arguments)
        return self.argument(f"{name}(...)", make(*terms))

    def _operand(self, given: Any) -> Any:
        """Return an argument of a non-local function as UFL; a kernel stays a function of UFL."""
        if isinstance(given, classes.Expr) or not callable(given):
            return self.resolved(given)
        names = variables(given) | (OFFSETS & inspect.signature(given).parameters.keys())
        for name in sorted(names - OFFSETS):
            raise InputError(f"the kernel of convolve cannot take {name!r}; it takes dx and dy")
        return lambda **offsets: self.resolved(
            given(**{name: self.argument(name, offsets[name]) for name in names})
        )

    def resolved(self, result: Any) -> Expr:
        """Return a result with its derivatives worked out, in terms of the symbols themselves."""
        term = ufl.as_ufl(result)
        if not isinstance(term, classes.Expr) or term.ufl_shape or term.ufl_free_indices:
            raise InputError("the function must return a scalar, and no vector or integral")
        if isinstance(term, classes.Condition):
            raise InputError("the function returns a condition; write ufl.conditional(it, 1, 0)")
        for part in unique_pre_traversal(term):
            if isinstance(part, NOT_POINTWISE):
                raise InputError(NOT_LOCAL.format(varying_symbol(part) or "an expression"))
        term = expand_derivatives(term)
        for part in unique_pre_traversal(term):
            if isinstance(part, classes.Grad):
                self._check_derivative(*part.ufl_operands)
        return on_domain(self._domain, ufl.replace(term, self._symbols))

    def _check_derivative(self, operand: Expr) -> None:
        if isinstance(operand, StandIn) and operand.word not in self._differentiable:
            raise InputError(
                f"the function takes a spatial derivative of {operand.word}, which the scheme "
                "knows only by its values at the nodes; differentiate only x, y and t, and in a "
                "cost use smooth(m, L) for the crowd nearby"
            )
        if isinstance(operand, classes.Grad):
            self._check_derivative(*operand.ufl_operands)
            name = varying_symbol(operand) or "a Function"
            raise InputError(
                f"the function takes a second derivative of {name}, which is linear in each cell "
                "here, so that it would be 0; take one at most"
            )
