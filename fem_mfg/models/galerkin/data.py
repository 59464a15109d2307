"""A user's numbers, Functions, expressions and Python functions, as checked UFL on one mesh."""

import inspect
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_arguments
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal
from ufl.domain import extract_domains

from fem_mfg.discrete.symbol_guard import NOT_POINTWISE, StandIn, SymbolGuard
from fem_mfg.equations.scheme import Expr
from fem_mfg.errors import InputError
from fem_mfg.models.galerkin.checks import kind_of
from fem_mfg.models.galerkin.equations import GameData

#: The parameters that each of the data may have.
PARAMETERS = {
    "hamiltonian": "x t m p",
    "noise": "x t m",
    "discount": "x t m",
    "running_cost": "x t m",
    "source": "x t m p",
    "terminal_cost": "x t m",
    "initial_density": "x t",
    "exits": "x t",
}
_KINDS = "a number, a Constant, a Function, a UFL expression or a function that returns one"


class DataReader:
    """Turns each of the data into UFL in `time` and in `unknowns`, which is the pair (u, m)."""

    def __init__(self, unknowns: Any, time: Any):
        self._mesh = unknowns.function_space().mesh()
        self._x = ufl.SpatialCoordinate(self._mesh)
        #: What each parameter but x stands for. UFL can differentiate by m and by p.
        self.symbols = {
            "t": time,
            "m": ufl.variable(unknowns[1]),
            "p": ufl.variable(ufl.grad(unknowns[0])),
        }

    def game(self, given: Mapping[str, Any]) -> GameData:
        """Return the terms of the equations, from the arguments of `solve` by name."""
        terms = {key: self.scalar(one, key) for key, one in given.items() if key != "noise"}
        if not self.depends(terms["hamiltonian"], "p"):
            raise InputError(
                "does not depend on p, so nobody would steer; write a function of p = ∇u, such as "
                "lambda p: dot(p, p)/2",
                "hamiltonian",
            )
        return GameData(self.symbols["p"], diffusion=self._diffusion(given["noise"]), **terms)

    def depends(self, term: Expr, name: str) -> bool:
        """Return whether a term holds the symbol of this name."""
        symbol = self.symbols[name]
        return any(type(part) is type(symbol) and part == symbol for part in _parts(term))

    def scalar(self, given: Any, key: str) -> Expr:
        """Return one of the data, which must be a scalar."""
        if shape := (term := self._read(given, key)).ufl_shape:
            raise InputError(
                f"must be a scalar, but has the shape {shape}; x and p are vectors, even in one "
                "dimension, so write x[0] or dot(p, p)",
                key,
            )
        return term

    def _diffusion(self, noise: Any) -> Expr:
        sigma, size = self._read(noise, "noise"), len(self._x)
        if not (shape := sigma.ufl_shape):
            return sigma**2 / 2 * ufl.Identity(size)
        if len(shape) != 2 or shape[0] != size:
            raise InputError(
                f"must be a scalar or a matrix with {size} rows, but has the shape {shape}; for "
                "one noise along each axis, write diag(as_vector([...]))",
                "noise",
            )
        return sigma * sigma.T / 2

    def _read(self, given: Any, key: str) -> Expr:
        try:
            # UFL's expressions can be called too.
            if callable(given) and not isinstance(given, classes.Expr | classes.BaseForm):
                return self._traced(given, key)
            return self._checked(given, f"must be {_KINDS}")
        except InputError as error:
            raise InputError(error.message, key) from None

    def _traced(self, function: Callable[..., Any], key: str) -> Expr:
        """Return what a function makes of stand-ins without values, in terms of the symbols."""
        trace, names = SymbolGuard(), _parameters(function, PARAMETERS[key].split())
        arguments, symbols = {"x": self._x} if "x" in names else {}, {}
        for name in (name for name in names if name != "x"):
            make = fd.VectorFunctionSpace if name == "p" else fd.FunctionSpace
            arguments[name] = trace.stand_in(make(self._mesh, "CG", 1), name)
            symbols[arguments[name]] = self.symbols[name]
        try:
            with trace.watching():
                result = function(**arguments)
            if trace.faults:  # which the function itself has caught
                raise TypeError
        except Exception as error:
            cause = trace.explain(error).replace("x or y", "x")
            if not trace.faults and {"x", "p"} & set(names):
                cause += ". Note that x and p are vectors, as in x[0] and dot(p, p)"
            raise InputError(cause) from None
        term = self._checked(result, "the function must return a number or a UFL expression")
        for part in _parts(term):
            operand = part.ufl_operands[0] if isinstance(part, classes.Grad) else None
            if isinstance(operand, StandIn) and (operand.word == "p" or key == "noise"):
                raise InputError(
                    f"the function takes a derivative of {operand.word}, for which the weak form "
                    "would need second derivatives of the elements; use its value alone"
                )
        return ufl.replace(term, symbols)

    def _checked(self, given: Any, wanted: str) -> Expr:
        """Return pointwise UFL on the mesh, with its derivatives worked out."""
        if isinstance(given, Real | list | tuple | np.ndarray) and not isinstance(given, bool):
            given = _tensor(given, wanted)
        if not isinstance(given, classes.Expr) or given.ufl_free_indices:
            raise InputError(f"{wanted}, not {kind_of(given)}")
        if isinstance(given, classes.Condition):
            raise InputError("is a condition; write ufl.conditional(it, 1, 0)")
        if extract_arguments(given) or any(isinstance(p, NOT_POINTWISE) for p in _parts(given)):
            raise InputError(
                "must have a value at each point, so it may hold no test function, restriction, "
                "average or unassembled interpolation; make a Function of it first"
            )
        for part in traverse_unique_terminals(given):
            if any(mesh is not self._mesh for mesh in extract_domains(part)):
                raise InputError(
                    "lives on another mesh than the space; use the space's own coordinates, or "
                    "carry it over with Function(space).interpolate(it)"
                )
        return expand_derivatives(given)


def _parts(term: Expr) -> list[Expr]:
    return list(unique_pre_traversal(term))


def _tensor(given: Any, wanted: str) -> Expr:
    """Return numbers as a Constant, so that others compile nothing, or UFL as a tensor."""
    try:
        entries = np.array(given, object)
        if not all(isinstance(entry, Real) for entry in entries.flat):
            return ufl.as_tensor(given)
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"{wanted}, not {kind_of(given)}") from None
    if not np.isfinite(numbers := entries.astype(float)).all():
        raise InputError(f"must be finite, not {given}")
    if numbers.ndim > 2 or numbers.size > 81 or not numbers.size:
        raise InputError(f"{wanted}; put the values at the nodes in a Function")
    return fd.Constant(numbers)


def _parameters(function: Callable[..., Any], allowed: list[str]) -> list[str]:
    """Return the allowed names that a function takes. Any other must have a default."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        raise InputError("has no named parameters; wrap it, as in lambda x: ...") from None
    for one in parameters:
        named = one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)
        if one.default is one.empty and not (named and one.name in allowed):
            hints = {
                "y": "; x is a vector, so write x[1]",
                "z": "; x is a vector, so write x[2]",
                "p": "; a cost of the control belongs in the hamiltonian",
            }
            raise InputError(
                f"the function's parameters must be named from {', '.join(allowed)}, but it has "
                f"{'' if named else 'the unnamed '}{one.name!r}{hints.get(one.name, '')}"
            )
    return [one.name for one in parameters if one.name in allowed]
