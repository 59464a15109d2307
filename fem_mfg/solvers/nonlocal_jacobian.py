"""The part of a Jacobian that runs through non-local terms, by the chain rule."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl

from fem_mfg.discrete.assembly import CellLoop, LinearForm
from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.lowlevel import put
from fem_mfg.discrete.subdomain import Restriction
from fem_mfg.equations.scheme import Expr, Form, lumped
from fem_mfg.solvers.nonlocal_terms import NonlocalField, NonlocalOperator


class _Triplets(NamedTuple):
    """A sparse matrix. SciPy's checks would take longer than a product with these few entries."""

    rows: np.ndarray
    columns: np.ndarray
    entries: np.ndarray

    def times(self, x: np.ndarray, length: int, transposed: bool = False) -> np.ndarray:
        rows, columns = (self.columns, self.rows) if transposed else (self.rows, self.columns)
        # With no entries, as in a stage of no length, bincount returns integers.
        return np.bincount(rows, self.entries * x[columns], length).astype(float, copy=False)


@dataclass(frozen=True)
class LinearisedTerm:
    """The derivatives of one non-local term s = Kf at one stage.

    Args:
        operator: The operator K.
        by_unknowns: The derivative of the load vector of f, by owned node and unknown.
        by_terms: Its derivatives by the fields of earlier terms, keyed by their indices.
        effect: The derivative of the residual by s, as a matrix on the subdomain.
        local: By owned node and unknown, the approximation of K times `by_unknowns` that the
            stage's block holds for the preconditioner's sake.
    """

    operator: NonlocalOperator
    by_unknowns: np.ndarray
    by_terms: dict[int, np.ndarray]
    effect: _Triplets
    local: np.ndarray


class TermDerivative:
    """The compiled forms that give a `LinearisedTerm`.

    Args:
        domain: An overlapping domain.
        field: The term's field.
        residual: The form of the equations, whose test function has a component for each unknown.
        by_unknowns: The derivative of the source's integral, against such a test function.
        fields: The fields of all the terms that are linearised.
    """

    def __init__(
        self,
        domain: Domain,
        field: NonlocalField,
        residual: Form,
        by_unknowns: Form,
        fields: Sequence[NonlocalField],
    ):
        self._domain, self._field, self._residual = domain, field, residual
        load = field.term.source * lumped(domain.mesh)
        self._by_unknowns = LinearForm(by_unknowns)
        self._by_terms = {
            place: LinearForm(fd.derivative(load, other.term.field))
            for place, other in enumerate(fields)
            if other.term.field in load.coefficients()
        }
        self._effect = CellLoop(
            ufl.derivative(residual, field.term.field, fd.TrialFunction(domain.space))
        )
        self._local = fd.Function(residual.arguments()[0].function_space())

    def approximation(self, trial: Expr) -> Form:
        """Return the local part, for a trial function whose first components are the unknowns."""
        change = sum(slope * trial[k] for k, slope in enumerate(self._local))
        return ufl.derivative(self._residual, self._field.term.field, change)

    def linearised(self) -> LinearisedTerm:
        """Return the derivatives at the current stage, and update the `approximation` to it."""
        subdomain, by_unknowns = self._domain.subdomain, self._by_unknowns.vector().copy()
        local = self._field.operator.local_factor * by_unknowns / self._domain.owned_areas[:, None]
        put(self._local, local)
        size = local.shape[1]
        self._effect.fill(entries := np.empty((subdomain.links, size)), subdomain.places)
        (link, unknown), (rows, columns) = np.nonzero(entries), subdomain.link_ends
        effect = _Triplets(size * rows[link] + unknown, columns[link], entries[link, unknown])
        by_terms = {place: form.vector().copy() for place, form in self._by_terms.items()}
        return LinearisedTerm(self._field.operator, by_unknowns, by_terms, effect, local)


@dataclass(frozen=True)
class NonlocalJacobian:
    """The `MatrixFreeTerm` of some non-local `terms`, minus the `local` part that the block has.

    The two restrictions are for one scalar field and for all of a node's unknowns.
    """

    terms: Sequence[LinearisedTerm]
    field_restriction: Restriction
    unknowns_restriction: Restriction

    def __call__(self, x: np.ndarray, transposed: bool) -> np.ndarray:
        owned, shape = self.field_restriction.subdomain.owned, self.terms[0].local.shape
        if transposed:
            near, nodes = self.unknowns_restriction.spread(x), len(self.field_restriction.values)
            seeds = np.array([t.effect.times(near, nodes, True)[owned] for t in self.terms])
            local = sum(t.local * seed[:, None] for t, seed in zip(self.terms, seeds, strict=True))
            return (self.pulled_back(seeds) - local).ravel()
        changes: list[np.ndarray] = []
        x, product = x.reshape(shape), np.zeros(len(self.unknowns_restriction.values))
        for term in self.terms:
            load, local = (np.einsum("nk,nk->n", one, x) for one in (term.by_unknowns, term.local))
            for place, slope in term.by_terms.items():
                load += slope * changes[place]
            changes.append(term.operator(load))
            near = self.field_restriction.spread(changes[-1] - local)
            product += term.effect.times(near, len(product))
        return product.reshape(-1, shape[1]).take(owned, axis=0).ravel()

    def pulled_back(self, seeds: np.ndarray) -> np.ndarray:
        """Return a derivative by node and unknown, from those by each field; `seeds` changes."""
        total = np.zeros(self.terms[0].by_unknowns.shape)
        for seed, term in zip(seeds[::-1], self.terms[::-1], strict=True):
            by_load = term.operator(seed, transposed=True)
            total += term.by_unknowns * by_load[:, None]
            for place, slope in term.by_terms.items():
                seeds[place] += slope * by_load
        return total

    def destroy(self) -> None:
        """Do nothing, since this holds no PETSc object."""
