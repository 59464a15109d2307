"""A scenario's fields as UFL, checked on the mesh.

What depends on position alone becomes a coefficient, and every other number a `Constant`, so that
scenarios which differ only in their numbers share their compiled kernels.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from fem_mfg.discrete.domain import Domain, Whole
from fem_mfg.discrete.interpolated import InterpolatedField
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.discrete.lowlevel import owned
from fem_mfg.discrete.nonlocal_calls import NonlocalCalls
from fem_mfg.discrete.pointwise import Pointwise
from fem_mfg.discrete.projection import projected
from fem_mfg.discrete.tracing import user_term
from fem_mfg.equations.scheme import Expr
from fem_mfg.errors import InputError
from fem_mfg.scenario.expressions import NONLOCAL, Expression
from fem_mfg.scenario.fields import entries, variables
from fem_mfg.scenario.given import GivenField
from fem_mfg.scenario.population import Population
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.partition import entry_of, pieces

#: Added to the densities in users' fields, so that sqrt(m) and log(m) hold in an empty place.
EMPTY = 1e-6


def _power(base: Expr, exponent: Expr) -> Expr:
    # A literal whole exponent compiles to products, and also suits a negative base.
    if isinstance(exponent, fd.Constant) and float(exponent).is_integer():
        exponent = int(float(exponent))
    return base**exponent


def _comparison(compare: Callable[[Expr, Expr], Expr]) -> Callable[[Expr, Expr], Expr]:
    return lambda left, right: ufl.conditional(compare(left, right), 1.0, 0.0)


UFL: dict[str, Callable[..., Expr]] = {
    **{name: getattr(ufl, name) for name in ("sin", "cos", "tan", "atan", "exp", "sqrt", "tanh")},
    **{name: _comparison(getattr(ufl, name)) for name in ("lt", "le", "gt", "ge", "eq", "ne")},
    "log": ufl.ln,
    "abs": abs,
    "sign": ufl.sign,
    "min": ufl.min_value,
    "max": ufl.max_value,
    "pow": _power,
    "number": fd.Constant,
}


def _is_static(entry: Any) -> bool:
    if isinstance(entry, Expression):
        return entry.names <= {"x", "y"}
    return isinstance(entry, int | float)


class Fields:
    """Converts one population's fields to UFL.

    `symbols` maps t, m and m_NAME to UFL. `trials` are numbers for the same names, at which an
    expression that uses them is checked. Whoever assembles a field must keep the coefficients in
    `calls.terms` and `interpolated` up to date.
    """

    def __init__(
        self,
        domain: Domain,
        prefix: str,
        symbols: Mapping[str, Expr],
        trials: list[dict[str, float]],
    ):
        self.domain, self.prefix, self.trials = domain, prefix, trials
        x, y = ufl.SpatialCoordinate(domain.mesh) + fd.Constant(domain.origin)
        self.symbols = {"x": x, "y": y, **symbols}
        self.calls = NonlocalCalls(domain.space)
        self.interpolated: list[InterpolatedField] = []

    def __call__(
        self, key: str, field: Any, default: Any = 0.0, least: str = "", **symbols: Expr
    ) -> Expr:
        """Return a field as UFL. `least` is "positive", "non-negative", or empty for any sign."""
        domain, terms = self.domain, []
        parts = domain.venue.then(lambda venue: pieces(venue, field, default))
        static = parts.then(lambda found: self._static(key, found, least))
        suffixes = parts.ask(lambda found: [suffix for suffix, _, _ in found])
        given = [entry_of(field, default, suffix) for suffix in suffixes]
        for number, (suffix, entry) in enumerate(zip(suffixes, given, strict=True)):

            def cells(_: VenueMesh, number: int = number) -> np.ndarray:
                return parts.value[number][2]

            if isinstance(entry, GivenField):
                terms.append(self._interpolated(key + suffix, entry, cells))
            elif not _is_static(entry):
                term = self._symbolic(key + suffix, entry, self.symbols | symbols)
                if len(given) > 1:
                    inside = domain.by_corner(lambda venue: _indicator(venue, cells(venue)))
                    term = ufl.conditional(inside > 0.5, term, 0.0)
                terms.append(term)
        if not any(map(_is_static, given)):
            return sum(terms)
        low, high = static.ask(lambda values: (values.min(), values.max()))
        uniform = low == high
        return sum(terms) + (
            fd.Constant(low) if uniform else domain.by_corner(lambda _: static.value)
        )

    def integrated(self, key: str, field: Any) -> Expr:
        """Return a density of position alone as UFL whose vertex rule gives its true integral."""
        if not any(isinstance(one, Expression) or callable(one) for one in entries(field)):
            return self(key, field, 0.0, "non-negative")
        domain, terms = self.domain, []
        parts = domain.venue.then(lambda venue: pieces(venue, field, 0.0))
        values = domain.venue.then(lambda venue: np.zeros(venue.cells.shape))
        for number, suffix in enumerate(parts.ask(lambda found: [one[0] for one in found])):
            entry = entry_of(field, 0.0, suffix)

            def cells(_: VenueMesh, number: int = number) -> np.ndarray:
                return parts.value[number][2]

            if isinstance(entry, GivenField):
                terms.append(self._interpolated(key + suffix, entry, cells))
            elif entry != 0:
                self._project(key + suffix, entry, cells, values)
        return sum(terms) + domain.by_corner(lambda _: values.value)

    def _project(self, key: str, entry: Any, cells: Whole, values: OnRoot[np.ndarray]) -> None:
        """Fill in the values at the corners of one entry's cells."""
        number = isinstance(entry, int | float)
        formula = Pointwise(
            ufl.as_ufl(entry) if number else self._symbolic(key, entry, self.symbols)
        )
        inputs = [self.at_corners(*one) for one in formula.inputs]
        check = partial(self._usable, key, "non-negative", "")

        def fill(venue: VenueMesh) -> None:
            linear = [one.value for one in inputs]
            values.value[cells(venue)] = projected(venue, cells(venue), formula, linear, check)

        self.domain.venue.then(fill)

    def entry(self, key: str, entry: Any, cells: Whole) -> Expr:
        """Return one entry of a field as UFL that holds in some cells."""
        if isinstance(entry, GivenField):
            return self._interpolated(key, entry, cells)
        return self._symbolic(key, entry, self.symbols)

    def at_corners(self, term: Expr, component: tuple[int, ...] = ()) -> OnRoot[np.ndarray]:
        """Return a term's values at the corners of all the venue's cells."""
        domain = self.domain
        if isinstance(term, fd.Constant) and not term.ufl_shape:
            return domain.venue.then(lambda venue: np.full(venue.cells.shape, float(term)))
        if isinstance(term, ufl.SpatialCoordinate):
            return domain.venue.then(lambda v: (v.points - domain.origin)[v.cells, component[0]])
        function = fd.Function(fd.FunctionSpace(domain.mesh, "DG", 1, variant="equispaced"))
        function.interpolate(term[component] if component else term)
        return domain.gather_corners(function, owned(function))

    def _static(self, key: str, parts: list[tuple[str, Any, np.ndarray]], least: str) -> np.ndarray:
        """Check all parts on rank 0, and return the time-independent ones by cell and corner."""
        static = np.zeros(self.domain.venue.value.cells.shape)
        for suffix, entry, cells in parts:
            if entry is None:
                cause = "does not cover the whole venue; add an `elsewhere` entry"
                raise InputError(cause, f"{self.prefix}.{key}")
            if isinstance(entry, Expression | int | float) and not variables(entry) & {*NONLOCAL}:
                values = self._checked(key + suffix, entry, cells, least)
                static[cells] = values if _is_static(entry) else 0
        return static

    def _interpolated(self, key: str, given: GivenField, cells: Whole) -> Expr:
        try:
            self.interpolated.append(InterpolatedField(self.domain, given, cells))
        except InputError as error:
            raise InputError(error.message, f"{self.prefix}.{key}") from None
        return self.interpolated[-1].field

    def _symbolic(self, key: str, entry: Any, symbols: Mapping[str, Expr]) -> Expr:
        calls = self.calls.functions(f"{self.prefix}.{key}", symbols)
        symbols = {**symbols, **calls, **self.calls.offsets}
        if isinstance(entry, Expression):
            return entry.evaluate(symbols, UFL | calls)
        if isinstance(entry, ufl.core.expr.Expr):
            return entry
        taken = {name: symbols[name] for name in sorted(variables(entry))}
        return user_term(self.domain, entry, taken, f"{self.prefix}.{key}")

    def _checked(self, key: str, entry: Any, cells: np.ndarray, least: str) -> np.ndarray:
        venue = self.domain.venue.value
        x, y = np.moveaxis(venue.points[venue.cells[cells]], -1, 0)
        for trial in self.trials[:1] if _is_static(entry) else self.trials:
            values = entry
            if isinstance(entry, Expression):
                with np.errstate(all="ignore"):
                    values = entry.evaluate({"x": x, "y": y, "p": 1.0, **trial})
            values = np.broadcast_to(np.asarray(values, float), x.shape)
            when = "".join(f", {n} = {trial[n]:g}" for n in trial if n in variables(entry))
            values = self._usable(key, least, when, values, x, y)
        return values

    def _usable(
        self, key: str, least: str, when: str, values: np.ndarray, x: np.ndarray, y: np.ndarray
    ) -> np.ndarray:
        """Return a field's values at some points, unless one is not finite or is too low."""
        if least == "non-negative":  # 1 + cos(x) may round to just below zero
            values = np.where((values < 0) & (values > -1e-12), 0.0, values)
        wrong = ~np.isfinite(values)
        if least:
            wrong |= values <= 0 if least == "positive" else values < 0
        if wrong.any():
            at = np.unravel_index(wrong.argmax(), wrong.shape)
            raise InputError(
                f"is {values[at]:g} at x = {x[at]:g}, y = {y[at]:g}{when}; make it finite"
                f"{' and ' + least if least else ''} all over the venue",
                f"{self.prefix}.{key}",
            )
        return values


def initial_density(fields: Fields, population: Population) -> Expr:
    """Return m₀ in people per m², from head counts or a density, for use with the vertex rule."""
    if people := population.people:
        return fields.domain.by_corner(lambda venue: _from_head_counts(venue, people))
    return given_density(fields, population)


def given_density(fields: Fields, population: Population) -> Expr:
    """Return m₀ from the keys that give a density, which is 0 if there are only head counts."""
    given = population.initial_density
    return fields.integrated("initial_density", population.bulk_density if given is None else given)


def _from_head_counts(venue: VenueMesh, people: Mapping[str, float]) -> np.ndarray:
    """Return the density by cell and corner. Head counts add up where regions overlap."""
    values = np.zeros(venue.cells.shape)
    for region, count in people.items():
        shape = _within(venue, venue.regions[region])
        values += count * shape / (venue.cell_areas @ shape.mean(axis=1))
    return values


def _indicator(venue: VenueMesh, cells: np.ndarray) -> np.ndarray:
    inside = np.zeros(venue.cells.shape)
    inside[cells] = 1
    return inside


def _within(venue: VenueMesh, cells: np.ndarray) -> np.ndarray:
    """Return 1 at the cells' corners, except on their border, where people would spill outside."""
    shape, corners = _indicator(venue, cells), venue.twins[venue.cells]
    inner = shape * ~np.isin(corners, np.delete(corners, cells, axis=0))
    # In a region only a cell or two wide, that would heap everybody on a few nodes.
    return inner if venue.cell_areas @ (2 * inner - shape).sum(axis=1) > 0 else shape
