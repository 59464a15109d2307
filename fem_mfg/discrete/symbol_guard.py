"""Placeholders for tracing a user's Python function, which refuse to give a numerical value.

Such a function is called once, so whatever it computes from a symbol's value would be frozen.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NoReturn
from unittest.mock import patch

import ufl
from firedrake.assign import Assigner
from ufl import classes
from ufl.core.base_form_operator import BaseFormOperator
from ufl.corealg.traversal import traverse_unique_terminals

from fem_mfg.equations.scheme import Expr

_USE_UFL = "build the result with UFL, as in ufl.sin(t) or ufl.conditional(t > 3, 1, 0)"
_NUMBER = "the function needs a number for {}, which is a symbol; " + _USE_UFL
_TRUTH = (
    "the function tests {} in Python, but it is a symbol; "
    "write ufl.conditional with <, >, ufl.eq or ufl.And, and ufl.max_value for max"
)
NOT_LOCAL = (
    "the function integrates, interpolates or reads the values of {}, which is a symbol; "
    "use its value at the point alone, or in a scenario's cost take smooth, integral or convolve"
)
#: The methods by which Python and NumPy turn an expression into a plain value, with the message for
#: each.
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
NOT_POINTWISE = BaseFormOperator, classes.Restricted, classes.CellAvg, classes.FacetAvg


class StandIn(ufl.Coefficient):
    """A placeholder: a named coefficient that calls `refuse` when it is asked for values."""

    def __init__(self, space: Any, name: str, refuse: Callable[[str], NoReturn]):
        super().__init__(space)
        self.word, self._refuse = name, refuse

    def is_cellwise_constant(self) -> bool:
        return self.word == "t"

    def evaluate(self, *_: Any, **__: Any) -> NoReturn:
        self._refuse(_NUMBER.format(self.word))

    def _ufl_signature_data_(self, renumbering: Any) -> NoReturn:
        """Refuse assembly, which starts on every rank by asking for the form's signature."""
        self._refuse(NOT_LOCAL.format(self.word))


class SymbolGuard:
    """Makes the placeholders of one call, and lists the function's misuses of them in `faults`."""

    def __init__(self) -> None:
        self.faults: list[str] = []

    def stand_in(self, space: Any, name: str) -> StandIn:
        """Return a new symbol with the shape of a space's functions."""
        return StandIn(space, name, self._refuse)

    def _refuse(self, fault: str) -> NoReturn:
        self.faults.append(fault)
        raise TypeError(fault)

    def explain(self, error: Exception) -> str:
        """Return the cause and the fix of an exception that the function raised."""
        if self.faults:
            return self.faults[0]
        if isinstance(error, AttributeError) and isinstance(error.obj, StandIn):
            return NOT_LOCAL.format(error.obj.word)
        return f"the function failed ({type(error).__name__}: {error}); {_USE_UFL}"

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Refuse conversions, some of which UFL answers: `bool(2*t)` is True, `t == 0` False."""
        prepare = Assigner.__init__

        def assigning(
            assigner: Assigner, target: Any, source: Any, *rest: Any, **keys: Any
        ) -> None:
            # Firedrake would assign a placeholder as if it were 0.
            if word := varying_symbol(ufl.as_ufl(source)):
                self._refuse(NOT_LOCAL.format(word))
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
            if caller not in _SYMBOLIC and not harmless and (word := varying_symbol(term)):
                self._refuse(_CONVERSIONS[name].format(word))
            return original(term, *others) if original else NotImplemented

        return guarded


def _is_none_or_like(term: Expr, other: Any) -> bool:
    return other is None or (isinstance(other, classes.Expr) and hash(term) == hash(other))


def varying_symbol(term: Expr) -> str | None:
    """Return the name of a symbol on which an expression depends, if there is one."""
    parts = list(traverse_unique_terminals(term))
    for part in parts:
        if isinstance(part, StandIn):
            return part.word
    return "x or y" if any(isinstance(part, ufl.SpatialCoordinate) for part in parts) else None
