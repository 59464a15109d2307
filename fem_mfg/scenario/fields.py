"""Fields: a number, an expression, a Python or Firedrake function, or a table of those."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import PlainValidator

from fem_mfg.errors import under
from fem_mfg.scenario.base import hint
from fem_mfg.scenario.expressions import NONLOCAL, OFFSETS, Expression
from fem_mfg.scenario.given import (
    GivenField,
    GivenNumber,
    given_field,
    given_formula,
    is_function,
    is_ufl,
)
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.values import listed, name, number, show

ELSEWHERE = "elsewhere"
_ADVICE = {"e": "write exp(...)"} | dict.fromkeys(OFFSETS, "it belongs in the kernel of convolve")

Formula = float | Expression | Callable[..., Any]
Field = Formula | GivenField | dict[str, Formula | GivenField]
VectorField = tuple[Field, Field] | dict[str, tuple[Field, Field]]
Sign = Literal["any", "positive", "non-negative"]


def variables(field: Field | VectorField | None) -> frozenset[str]:
    """Return the variables on which a field depends, or that a function must be passed."""
    if isinstance(field, dict | tuple):
        return frozenset().union(*map(variables, entries(field)))
    if isinstance(field, Expression):
        return field.names
    if isinstance(field, GivenField):
        return frozenset("t" * field.timed)
    if not callable(field):
        return frozenset()
    return frozenset(
        word
        for word, parameter in inspect.signature(field).parameters.items()
        if parameter.default is parameter.empty
        or (_among(word, ("x", "y", "t", "m")) and word not in NONLOCAL)
    )


def entries(field: Any) -> list[Any]:
    """Return a field's entries, one for each region and component, as a flat list."""
    if not isinstance(field, dict | tuple):
        return [field]
    parts = field.values() if isinstance(field, dict) else field
    return [entry for part in parts for entry in entries(part)]


def component(field: VectorField, axis: int) -> Field:
    """Return one component of a vector field."""
    if isinstance(field, dict):
        return {region: pair[axis] for region, pair in field.items()}  # type: ignore[misc]
    return field[axis]


def field_in(*allowed: str, sign: Sign = "any") -> PlainValidator:
    """Return a validator of a Field in these variables.

    "m" also admits `m_NAME` and the non-local functions.
    """
    entry = partial(field_entry, allowed=allowed, sign=sign)
    return PlainValidator(lambda value: each_region(value, entry))


def vector_field_in(*allowed: str) -> PlainValidator:
    """Return a validator of a pair of fields, or of a table with a pair for each region."""

    def pair(value: Any) -> tuple[Any, ...]:
        whole = is_ufl(value) and value.ufl_shape == (2,)
        found = []
        for axis, entry in enumerate(value if whole else listed(value, "a pair [x, y]", 2)):
            with under(str(axis)):
                if isinstance(entry, Mapping):
                    raise ValueError(
                        "cannot be a table; give a table of pairs, one for each region"
                    )
                found.append(field_entry(entry, allowed, "any"))
        return tuple(found)

    return PlainValidator(lambda value: each_region(value, pair))


def each_region(value: Any, validate: Callable[[Any], Any]) -> Any:
    """Return the validated value for the whole venue, or a table of them by region."""
    if not isinstance(value, Mapping):
        return validate(value)
    if not value:
        raise ValueError("is an empty table; list regions in it, or give a number")
    table = {}
    for region, entry in zip(map(name, value), value.values(), strict=True):
        with under(join_key([region])):
            table[region] = validate(entry)
    return table


def formula_in(*allowed: str, sign: Sign = "any") -> PlainValidator:
    """Return a validator of a Formula, which is a field that is not given by region."""
    return PlainValidator(lambda value: formula(value, allowed, sign))


def expression_in(*allowed: str) -> PlainValidator:
    """Return a validator of an Expression, which also turns a plain number into one."""

    def validate(value: Any) -> Expression:
        if not isinstance(value, str | Expression):
            value = repr(number(value))
        expression = Expression(value) if isinstance(value, str) else value
        _check_variables(expression, allowed)
        return expression

    return PlainValidator(validate)


def field_entry(value: Any, allowed: tuple[str, ...], sign: Sign) -> Formula | GivenField:
    """Return the validated entry of a field for one region."""
    if not (is_function(value) or isinstance(value, GivenField)):
        return formula(given_formula(value) if is_ufl(value) else value, allowed, sign)
    field = value if isinstance(value, GivenField) else given_field(value)
    if field.timed and "t" not in allowed:
        raise ValueError("cannot change with time; give one Function")
    least = field.values.min()
    too_low = {"any": False, "positive": least <= 0, "non-negative": least < 0}[sign]
    if too_low or not np.isfinite(field.values).all():
        wanted = "finite" if sign == "any" else f"finite and {sign}"
        raise ValueError(f"has values from {least:g} to {field.values.max():g}; make it {wanted}")
    return field


def formula(value: Any, allowed: tuple[str, ...], sign: Sign) -> Formula:
    """Return a validated number, or an expression or function of the allowed variables."""
    if is_function(value) or is_ufl(value):
        raise ValueError("cannot be a Firedrake Function or UFL, which are for a crowd's fields")
    if isinstance(value, bool | list | tuple | Mapping):
        raise ValueError(f"must be a number or an expression in quotes, not {show(value)}")
    if isinstance(value, str):
        value = Expression(value)
    if isinstance(value, Expression) and not value.names:
        value = value.evaluate({})
    if isinstance(value, Expression) or callable(value):
        _check_variables(value, allowed)
        return value
    constant = value if isinstance(value, GivenNumber) else number(value)
    if sign == "positive" and constant <= 0:
        raise ValueError(f"must be greater than 0, not {show(constant)}")
    if sign == "non-negative" and constant < 0:
        raise ValueError(f"must be at least 0, not {show(constant)}")
    return constant


def _among(word: str, allowed: tuple[str, ...]) -> bool:
    return word in allowed or ("m" in allowed and (word.startswith("m_") or word in NONLOCAL))


def _check_variables(formula: Formula, allowed: tuple[str, ...]) -> None:
    for word in sorted(variables(formula)):
        if word in NONLOCAL and not _among(word, allowed):
            raise ValueError(f"cannot use {word}, which is for a crowd's costs and its hamiltonian")
        if not _among(word, allowed):
            known = [*allowed, "m_NAME"] if "m" in allowed else allowed
            advice = _ADVICE.get(word) or hint(word, known)
            raise ValueError(f"cannot depend on {show(word)}; {advice}")
