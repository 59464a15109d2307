"""The functions `smooth`, `integral` and `convolve`, as users' fields call them."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import firedrake as fd
import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from fem_mfg.discrete.pointwise import Pointwise
from fem_mfg.equations.nonlocal_terms import Convolution, NonlocalTerm, Screening, VenueIntegral
from fem_mfg.equations.scheme import Expr
from fem_mfg.errors import InputError
from fem_mfg.scenario.expressions import NONLOCAL, OFFSETS


class NonlocalCalls:
    """Creates a coefficient for each non-local call, and lists the `terms` in calling order."""

    def __init__(self, space: Any):
        self._space = space
        self.terms: list[NonlocalTerm] = []

    @cached_property
    def offsets(self) -> dict[str, Expr]:
        """Return the symbols dx and dy of a kernel, by name."""
        return {name: ufl.Coefficient(self._space) for name in sorted(OFFSETS)}

    def functions(self, key: str, symbols: Mapping[str, Expr]) -> dict[str, Callable[..., Expr]]:
        """Return the functions by name, for the field of a dotted key that has these symbols."""
        return {name: partial(self._call, name, key, symbols) for name in NONLOCAL}

    def _call(
        self, name: str, key: str, symbols: Mapping[str, Expr], source: Expr, *others: Any
    ) -> Expr:
        source, slope, time = ufl.as_ufl(source), symbols.get("p"), symbols.get("t")
        if _holds(source, slope):
            raise InputError(f"{name} cannot take p; give it a field of x, y, t and m", key)
        operator: Screening | VenueIntegral | Convolution = VenueIntegral()
        if others:
            length = ufl.as_ufl(others[-1])
            varies = ufl.domain.extract_domains(length) or _holds(length, slope, time)
            if varies or not (metres := float(length)) > 0:
                what = "length in smooth(f, L)" if name == "smooth" else "radius of convolve"
                raise InputError(f"the {what} must be a positive number of metres", key)
            if name == "smooth":
                operator = Screening(fd.Constant(metres))
            else:
                dx, dy = self.offsets.values()
                operator = Convolution(self._kernel(others[0], key, slope, time), (dx, dy), metres)
        for term in self.terms:
            if term.operator == operator and term.source == source:
                return term.field
        self.terms.append(NonlocalTerm(fd.Function(self._space), source, operator, key))
        return self.terms[-1].field

    def _kernel(self, given: Any, key: str, *barred: Expr) -> Expr:
        known = isinstance(given, ufl.classes.Expr) or not callable(given)
        kernel = ufl.as_ufl(given if known else given(**self.offsets))
        inputs = {symbol for symbol, _ in Pointwise(kernel).inputs}
        if _holds(kernel, *barred) or inputs - {*self.offsets.values()}:
            raise InputError("the kernel of convolve may depend on dx and dy alone", key)
        return kernel


def _holds(term: Expr, *symbols: Expr) -> bool:
    return any(part is symbol for part in traverse_unique_terminals(term) for symbol in symbols)
