"""The spatial terms of one stage, compiled: their residual, and its derivatives.

The unknowns of a node are numbered as in a state: 2p is population p's value, and 2p + 1 its
density. The forms take each unknown's undivided Laplacian, and each value's variation, as further
coefficients. The chain rule then gives an exact Jacobian, on neighbours' neighbours.
"""

from collections.abc import Sequence
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients

from fem_mfg.discrete.assembly import CellLoop, LinearForm
from fem_mfg.discrete.lowlevel import local, owned, put, scalar
from fem_mfg.discrete.subdomain import Restriction
from fem_mfg.equations.scheme import Expr, Form
from fem_mfg.models.game import equations
from fem_mfg.models.game.game import Game
from fem_mfg.solvers.nonlocal_jacobian import NonlocalJacobian, TermDerivative
from fem_mfg.solvers.nonlocal_terms import NonlocalField
from fem_mfg.solvers.spacetime import VALUE


class StageTerms:
    """The terms at the stage that `Forms.at` has set, for the unknowns that were last loaded."""

    def __init__(self, game: Game):
        self.game, self.count = game, 2 * len(game.players)
        terms = (term for player in game.players for term in player.nonlocal_terms)
        self.nonlocal_fields = [NonlocalField(game.domain, term) for term in terms]
        self.altruism = fd.Constant(0.0)
        self._nodal = fd.Function(self.space(self.count))
        self._near = game.domain.subdomain.own_neighbours
        self._residuals: dict[bool, LinearForm] = {}
        self._derivatives: dict[tuple[Any, ...], Derivative] = {}

    def space(self, width: int) -> Any:
        return fd.VectorFunctionSpace(self.game.domain.mesh, "CG", 1, dim=width)

    def load(self, unknowns: np.ndarray) -> None:
        """Give the unknowns of all populations their values, by node, population and kind."""
        every, fields = np.empty((len(unknowns), 5 * self.count // 2)), self._spread(unknowns)
        every[:, : self.count] = fields[: len(every)]
        every[:, self.count : 2 * self.count] = self._near.laplacian(fields)
        #: The values at the local nodes.
        self.values = np.ascontiguousarray(fields[:, VALUE::2])
        every[:, 2 * self.count :] = self._near.variation(self.values)
        put(self.game.unknowns, every)

    def laplacian(self, fields: np.ndarray) -> np.ndarray:
        """Return the undivided Laplacians of fields that are shaped like one stage's unknowns."""
        return self._near.laplacian(self._spread(fields)).reshape(fields.shape)

    def pulled_back(self, slopes: np.ndarray) -> np.ndarray:
        """Return the total derivative by the unknowns, from those by them and by their sensors."""
        plain, by_laplacian, by_variation = np.hsplit(slopes, 3)
        degrees, near = self.game.domain.subdomain.degrees[:, None], self._near
        shared = self._spread(by_variation / degrees)[:, VALUE::2]
        both_ends = shared[near.starts] + shared[near.ends]
        through = np.zeros(plain.shape)
        through[:, VALUE::2] = near.means @ (np.sign(near.drops(self.values)) * both_ends)
        return plain + degrees * (self.laplacian(by_laplacian / degrees) + through)

    def _spread(self, fields: np.ndarray) -> np.ndarray:
        """Return the local values of fields given at the owned nodes, valid until the next call."""
        put(self._nodal, fields.reshape(len(fields), -1))
        return local(self._nodal)

    def form(self, numbers: Sequence[int], altruistic: bool) -> Form:
        """Return the form of the numbered equations, with one test component for each."""
        test = fd.TestFunction(self.space(len(numbers)))
        tests = {number: test[k] for k, number in enumerate(numbers)}
        share = self.altruism if altruistic else None
        return equations.coupled(self.game.players, tests, share) * self.game.dx

    def residual(self, altruistic: bool = False) -> np.ndarray:
        """Return the residual by node, population and kind, valid until the next call."""
        if altruistic not in self._residuals:
            self._residuals[altruistic] = LinearForm(self.form(range(self.count), altruistic))
        return self._residuals[altruistic].vector().reshape(-1, self.count // 2, 2)

    def drop_rounding(self, residual: np.ndarray, players: Sequence[int]) -> None:
        """Zero the entries of the values' residual, by node and player, that are rounding error.

        The penalty at an exit multiplies the rounding error in u − g by a very large rate.
        """
        for column, player in zip(residual.T, (self.game.players[p] for p in players), strict=True):
            if (cost := player.openings.exit_cost) is not None:
                rates = scalar(player.discounted_step) * owned(player.openings.outlet)
                noise = self.game.domain.owned_areas * rates * 4 * np.spacing(abs(owned(cost)))
                column[abs(column) < noise] = 0

    def derivative(self, numbers: Sequence[int], held: bool, altruistic: bool) -> "Derivative":
        """Return the Jacobian of some equations by their unknowns, with costs frozen if `held`."""
        if (key := (tuple(numbers), held, altruistic)) not in self._derivatives:
            self._derivatives[key] = Derivative(self, *key)
        return self._derivatives[key]

    def along(
        self, term: Expr, numbers: Sequence[int], direction: Expr, held: bool = False
    ) -> Expr:
        """Return the Gateaux derivative of a term in a direction.

        The `direction` has a component for each of the numbered unknowns. It may continue with one
        for each Laplacian and one for each variation. Efforts and costs vary with the densities
        unless they are `held`.
        """
        unknowns, size = self.game.unknowns, len(numbers)
        pairs = [(unknowns[number], direction[k]) for k, number in enumerate(numbers)]
        for k, number in enumerate(numbers) if len(direction) > size else ():
            pairs.append((unknowns[self.count + number], direction[size + k]))
            if number % 2 == VALUE:
                pairs.append((unknowns[2 * self.count + number // 2], direction[2 * size + k]))
        densities = [(k, number // 2) for k, number in enumerate(numbers) if number % 2]
        pairs += (
            [] if held else [(self.game.players[p].density, direction[k]) for k, p in densities]
        )
        return ufl.derivative(term, *zip(*pairs, strict=True))


class Derivative:
    """The Jacobian of some of a stage's equations: sparse blocks, and a `matrix_free` part."""

    def __init__(self, stage: StageTerms, numbers: Sequence[int], held: bool, altruistic: bool):
        self._stage, self._numbers = stage, numbers
        self._subdomain, size = stage.game.domain.subdomain, len(numbers)
        form, trial = stage.form(numbers, altruistic), fd.TrialFunction(stage.space(3 * size))
        #: The non-local fields through which these unknowns act on these equations.
        self.nonlocal_fields = [] if held else self._acting_fields(form)
        self._terms = [self._term(one, form) for one in self.nonlocal_fields]
        local = (term.approximation(trial) for term in self._terms)
        self._loop = CellLoop(sum(local, stage.along(form, numbers, trial, held)))
        self._narrow = np.empty((self._subdomain.links, 3 * size, size))
        self._restrictions = [
            Restriction(self._subdomain, width) for width in (1, size) if self._terms
        ]
        #: The non-local part of the Jacobian, as of the last `blocks`, if it has one.
        self.matrix_free: NonlocalJacobian | None = None

    def blocks(self) -> np.ndarray:
        """Return the sparse part, on the subdomain's pattern."""
        if self._terms:
            self.matrix_free = NonlocalJacobian(
                [term.linearised() for term in self._terms], *self._restrictions
            )
        self._loop.fill(self._narrow, self._subdomain.places)
        # No term depends on a density's variation, so any field can stand in for a density.
        fields = self._stage.values.take([number // 2 for number in self._numbers], axis=1)
        return self._subdomain.widened(self._narrow, fields)

    def _acting_fields(self, form: Form) -> list[NonlocalField]:
        players, fields = self._stage.game.players, self._stage.nonlocal_fields
        varying, used = {players[n // 2].density for n in self._numbers}, set(form.coefficients())
        for term in (one.term for one in fields):
            if varying.intersection(extract_coefficients(term.source)):
                varying.add(term.field)
        for term in (one.term for one in reversed(fields)):
            if term.field in used:
                used.update(extract_coefficients(term.source))
        return [one for one in fields if one.term.field in varying & used]

    def _term(self, field: NonlocalField, form: Form) -> TermDerivative:
        stage, load = self._stage, field.term.source * self._stage.game.dx
        by_unknowns = stage.along(
            load, self._numbers, fd.TestFunction(stage.space(len(self._numbers)))
        )
        return TermDerivative(stage.game.domain, field, form, by_unknowns, self.nonlocal_fields)
