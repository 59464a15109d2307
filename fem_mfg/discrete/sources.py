"""A population's `source`, integrated so that the head count is right on any mesh and steps.

That holds for the product of a function of time and one of position. The first is averaged over the
step, and the second is projected with its integral preserved. A source that does not separate in
this way is sampled at the nodes, in the middle of the step.
"""

from functools import lru_cache
from typing import Any

import firedrake as fd
import numpy as np

from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.discrete.fields import Fields
from fem_mfg.discrete.lowlevel import put
from fem_mfg.equations.scheme import Expr
from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.fields import Field, variables
from fem_mfg.scenario.given import GivenField
from fem_mfg.scenario.schedule import Inflow


class Source:
    """The source term `rate`, in people/(m² s), during the step that `fill` last selected."""

    def __init__(self, fields: Fields, field: Field):
        self._key = f"{fields.prefix}.source"
        self._factors: list[tuple[Expression, fd.Constant]] = []
        self._means = lru_cache(4)(self._step_means)
        terms = []
        table = field if isinstance(field, dict) else {"": field}
        for entry in {_identity(one): one for one in table.values()}.values():
            factor, rest = entry.factorised("t") if isinstance(entry, Expression) else (None, entry)
            same = _identity(entry)
            part: Any = {at: rest if _identity(one) == same else 0.0 for at, one in table.items()}
            part = part.get("", part)
            if "t" in variables(rest):
                term = fields("source", part, 0.0, "non-negative")
            else:
                term = fields.integrated("source", part)
            if factor:
                self._factors.append((factor, mean := fd.Constant(1.0)))
                term = mean * term
            terms.append(term)
        self.rate: Expr = sum(terms)

    def fill(self, grid: TimeGrid, step: int) -> None:
        """Set each factor in time to its mean over one step of the grid."""
        for (_, constant), means in zip(self._factors, self._means(grid), strict=True):
            put(constant, means[step])

    def _step_means(self, grid: TimeGrid) -> list[np.ndarray]:
        totals = (Inflow(one, grid.horizon, self._key).by(grid.times) for one, _ in self._factors)
        return [np.diff(total).clip(min=0) / np.diff(grid.times) for total in totals]


def _identity(entry: Any) -> object:
    """Return a key that equal formulas share. Equal Functions differ, as each has a gradient."""
    return id(entry) if isinstance(entry, GivenField) else repr(entry)
