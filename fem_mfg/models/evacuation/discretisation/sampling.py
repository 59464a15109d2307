"""A scenario's fields as NumPy's formulas, which are sampled within the cells or at the nodes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.fields import EMPTY, Fields
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.discrete.pointwise import Pointwise
from fem_mfg.errors import InputError
from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.fields import variables
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.partition import entry_of, pieces

#: Each side of a cell is sampled in this many parts.
FINE, COARSE = 16, 1
#: The most cells that are sampled at once.
_BATCH = 1024

Formula = Callable[[Mapping[str, Any]], Any]


class Formulas:
    """Turns one population's fields into formulas of t, of the named densities, and of position."""

    def __init__(self, domain: Domain, prefix: str, densities: list[str]):
        self.domain, self.prefix = domain, prefix
        self._time = fd.Constant(0.0)
        self._named = {name: fd.Function(domain.space) for name in ("t", *densities)}
        seen = {name: self._named[name] + EMPTY for name in densities}
        self.fields = Fields(domain, prefix, seen | {"t": self._time}, [{"t": 0.0}])

    def formula(
        self, key: str, entry: Any, cells: OnRoot[np.ndarray]
    ) -> tuple[Formula, dict[str, OnRoot[np.ndarray]]]:
        """Return an entry's formula, and its inputs of position at the corners of some cells."""
        venue = self.domain.venue

        def coordinate(axis: int) -> OnRoot[np.ndarray]:
            return venue.then(lambda mesh: mesh.points[mesh.cells[cells.value], axis])

        if isinstance(entry, Expression):

            def evaluate(given: Mapping[str, Any]) -> Any:
                dense = {n: one + EMPTY for n, one in given.items() if n.startswith("m")}
                return entry.evaluate({**given, **dense})

            return evaluate, {"x": coordinate(0), "y": coordinate(1)}
        term = ufl.as_ufl(self.fields.entry(key, entry, lambda _: cells.value))
        pointwise = Pointwise(ufl.replace(term, {self._time: self._named["t"]}))
        names, inputs = [], {}
        for number, (part, component) in enumerate(pointwise.inputs):
            named = [name for name, symbol in self._named.items() if symbol is part]
            names.append(named[0] if named else str(number))
            if not named:
                everywhere = self.fields.at_corners(part, component)
                inputs[names[-1]] = everywhere.then(lambda values: values[cells.value])
        return lambda given: pointwise.values([given[name] for name in names]), inputs


@dataclass(frozen=True)
class Piece:
    """A formula that holds in some `cells`, with its `inputs` at their corners."""

    formula: Formula
    inputs: dict[str, OnRoot[np.ndarray]]
    cells: OnRoot[np.ndarray]
    variables: frozenset[str]


class Sampled:
    """One field: a number for each cell, or a formula for each of some `pieces` of the venue.

    All ranks make it, and only rank 0 samples it. A value that is not finite, or is not positive
    where it must be, is refused.
    """

    def __init__(self, symbols: Formulas, key: str, field: Any, default: Any, positive: bool):
        self.key, self.positive = f"{symbols.prefix}.{key}", positive
        self._venue = venue = symbols.domain.venue
        parts = venue.then(lambda mesh: pieces(mesh, field, default))
        self._numbers = parts.then(partial(self._by_cell, venue))
        self.pieces = []
        for number, suffix in enumerate(parts.ask(lambda found: [one[0] for one in found])):
            if not isinstance(entry := entry_of(field, default, suffix), int | float):
                cells = parts.then(lambda found, number=number: found[number][2])  # type: ignore[misc]
                found = symbols.formula(key + suffix, entry, cells)
                self.pieces.append(Piece(*found, cells, variables(entry) - {"x", "y"}))
        self.variables = frozenset().union(*(one.variables for one in self.pieces))

    def _by_cell(self, venue: OnRoot[VenueMesh], parts: list[Any]) -> np.ndarray:
        numbers = np.zeros(len(venue.value.cells))
        for _, entry, cells in parts:
            if entry is None:
                raise InputError(
                    "does not cover the whole venue; add an `elsewhere` entry", self.key
                )
            numbers[cells] = entry if isinstance(entry, int | float) else 0
        return numbers

    def corner_means(self, time: float | None, parts: int = FINE, power: int = 1) -> np.ndarray:
        """Return the mean, or with the power −1 the harmonic mean, over each corner's third.

        With no `time`, the pieces that depend on time or density are left at 0.
        """
        found = np.repeat(self._numbers.value[:, None], 3, axis=1)
        points = _lattice(parts)
        nearest = np.isclose(points, points.max(axis=0)).astype(float)
        nearest /= nearest.sum(axis=0)
        for cells, values in self._samples(points, time):
            found[cells] = (values**power @ nearest.T / nearest.sum(axis=1)) ** power
        return found

    def side_minima(self, time: float, parts: int = FINE) -> np.ndarray:
        """Return the least value along each side of each cell."""
        found = np.repeat(self._numbers.value[:, None], 3, axis=1)
        along = np.linspace(0, 1, parts + 1)
        first = np.array([1 - along, along, 0 * along]) * (1 - 3e-6) + 1e-6  # just within the cell
        points = np.hstack([np.roll(first, side, axis=0) for side in range(3)])
        for cells, values in self._samples(points, time):
            found[cells] = values.reshape(len(cells), 3, -1).min(axis=2)
        return found

    def are_usable(self, values: np.ndarray) -> np.ndarray:
        """Return whether each value is finite, and is positive if the field must be."""
        return np.isfinite(values) & (values > (0 if self.positive else -np.inf))

    def refusal(self, value: float, node: int, time: float | None) -> InputError:
        """Return the error for an unusable value at a node of the venue."""
        when = "" if time is None or not self.variables else f" and t = {time:g}"
        return InputError(
            f"is {value:g} at {self._venue.value.where(node)}{when}; make it finite"
            f"{' and positive' * self.positive} all over the venue"
            f"{', at all times and densities' * bool(self.variables)}",
            self.key,
        )

    def _samples(
        self, points: np.ndarray, time: float | None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield some cells at a time, with the values at barycentric `points` of each."""
        for piece in (one for one in self.pieces if time is not None or not one.variables):
            for start in range(0, len(piece.cells.value), _BATCH):
                some = slice(start, start + _BATCH)
                cells = piece.cells.value[some]
                given = {name: one.value[some] @ points for name, one in piece.inputs.items()}
                with np.errstate(all="ignore"):
                    values = np.asarray(piece.formula(given | {"t": time}), float)
                values = np.broadcast_to(values, (len(cells), points.shape[1]))
                for cell, point in np.argwhere(~self.are_usable(values))[:1]:
                    node = self._venue.value.cells[cells[cell], points[:, point].argmax()]
                    raise self.refusal(values[cell, point], node, time)
                yield cells, values


def _lattice(parts: int) -> np.ndarray:
    """Return the barycentric centres of the equal triangles that split each side so many ways."""
    centres = [
        (i + shift, j + shift)
        for i, j, shift in product(range(parts), range(parts), (1 / 3, 2 / 3))
        if i + j + 2 * shift < parts
    ]
    first, second = np.transpose(centres) / parts
    return np.array([first, second, 1 - first - second])
