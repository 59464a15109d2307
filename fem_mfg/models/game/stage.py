"""The spatial terms of one stage, compiled: their residual, and its derivatives.

The unknowns of a node are numbered as in a state: 2p is population p's value, and 2p + 1 its
density. The forms take each unknown's roughness, and each value's variation, as further
coefficients. The chain rule then gives an exact Jacobian, on neighbours' neighbours.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients

from fem_mfg.discrete.assembly import CellLoop, LinearForm
from fem_mfg.discrete.lowlevel import Assembled, local, owned, put, scalar
from fem_mfg.equations.scheme import Expr, Form
from fem_mfg.models.game import equations
from fem_mfg.models.game.game import Game
from fem_mfg.solvers.nonlocal_terms import LinearisedTerm, NonlocalField, NonlocalReach
from fem_mfg.solvers.spacetime import VALUE


class StageTerms:
    """The terms at the stage that the forms are at, for the unknowns that were last loaded."""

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
        every[:, self.count : 2 * self.count] = self._near.roughness(fields)
        #: The values at the local nodes.
        self.values = np.ascontiguousarray(fields[:, VALUE::2])
        every[:, 2 * self.count :] = self._near.variation(self.values)
        put(self.game.unknowns, every)

    def roughness(self, fields: np.ndarray) -> np.ndarray:
        """That of each field in an array that is shaped like one stage's unknowns."""
        return self._near.roughness(self._spread(fields)).reshape(fields.shape)

    def pulled_back(self, slopes: np.ndarray) -> np.ndarray:
        """A derivative by the unknowns, from one by them, their roughness and their variation."""
        plain, rough, varied = np.hsplit(slopes, 3)
        degrees, near = self.game.domain.subdomain.degrees[:, None], self._near
        shared = self._spread(varied / degrees)[:, VALUE::2]
        both_ends = shared[near.starts] + shared[near.ends]
        through = np.zeros(plain.shape)
        through[:, VALUE::2] = near.means @ (np.sign(near.drops(self.values)) * both_ends)
        return plain + degrees * (self.roughness(rough / degrees) + through)

    def _spread(self, fields: np.ndarray) -> np.ndarray:
        """The local values of fields that are given at the owned nodes, until the next call."""
        put(self._nodal, fields.reshape(len(fields), -1))
        return local(self._nodal)

    def form(self, numbers: Sequence[int], altruistic: bool) -> Form:
        """Some of the equations, against a test function with a component for each."""
        test = fd.TestFunction(self.space(len(numbers)))
        tests = {number: test[k] for k, number in enumerate(numbers)}
        share = self.altruism if altruistic else None
        return equations.coupled(self.game.players, tests, share) * self.game.dx

    def residual(self, altruistic: bool = False) -> np.ndarray:
        """All equations, by node, population and kind, until the next call."""
        if altruistic not in self._residuals:
            self._residuals[altruistic] = LinearForm(self.form(range(self.count), altruistic))
        return self._residuals[altruistic].vector().reshape(-1, self.count // 2, 2)

    def drop_rounding(self, residual: np.ndarray, players: Sequence[int]) -> None:
        """Zero each entry of the values' residual, by node and player, that no float can lower.

        An exit's huge rate of leaving multiplies the rounding error of a value that is its cost.
        """
        for column, player in zip(residual.T, (self.game.players[p] for p in players), strict=True):
            if (cost := player.openings.exit_cost) is not None:
                rates = scalar(player.discounted_step) * owned(player.openings.outlet)
                noise = self.game.domain.owned_areas * rates * 4 * np.spacing(abs(owned(cost)))
                column[abs(column) < noise] = 0

    def derivative(self, numbers: Sequence[int], held: bool, altruistic: bool) -> "Derivative":
        """Of some equations by their own unknowns; efforts and costs may be `held` still."""
        if (key := (tuple(numbers), held, altruistic)) not in self._derivatives:
            self._derivatives[key] = Derivative(self, *key)
        return self._derivatives[key]

    def along(self, term: Expr, numbers: Sequence[int], way: Expr, held: bool = False) -> Expr:
        """A term's derivative in a direction.

        That `way` has a component for each of these unknowns. It may go on with one for the
        roughness of each, and one for its variation. Unless they are `held`, efforts and costs
        follow the densities.
        """
        unknowns, size = self.game.unknowns, len(numbers)
        pairs = [(unknowns[number], way[k]) for k, number in enumerate(numbers)]
        for k, number in enumerate(numbers) if len(way) > size else ():
            pairs.append((unknowns[self.count + number], way[size + k]))
            if number % 2 == VALUE:
                pairs.append((unknowns[2 * self.count + number // 2], way[2 * size + k]))
        densities = [(k, number // 2) for k, number in enumerate(numbers) if number % 2]
        pairs += [] if held else [(self.game.players[p].density, way[k]) for k, p in densities]
        return ufl.derivative(term, *zip(*pairs, strict=True))


class Derivative:
    """The Jacobian of some of a stage's equations: sparse blocks, and a non-local reach."""

    def __init__(self, stage: StageTerms, numbers: Sequence[int], held: bool, altruistic: bool):
        self._stage, self._numbers, self._held = stage, numbers, held
        self._subdomain, size = stage.game.domain.subdomain, len(numbers)
        self._form = stage.form(numbers, altruistic)
        trial = fd.TrialFunction(stage.space(3 * size))
        slope = stage.along(self._form, numbers, trial, held)
        #: The non-local fields through which these unknowns act on these equations.
        self.nonlocal_fields = self._acting_fields()
        self._loop = CellLoop(sum(self._local_parts(trial), slope))
        self._narrow = np.empty((self._subdomain.links, 3 * size, size))

    def blocks(self) -> np.ndarray:
        """On the subdomain's pattern."""
        self._loop.fill(self._narrow, self._subdomain.places)
        # No term depends on a density's variation, so any field can stand in for a density.
        fields = self._stage.values.take([number // 2 for number in self._numbers], axis=1)
        return self._subdomain.widened(self._narrow, fields)

    def reach(self) -> NonlocalReach | None:
        """Return the non-local part of the Jacobian, if it has one."""
        if not self.nonlocal_fields:
            return None
        terms = [
            LinearisedTerm(
                field.operator,
                by_unknowns.vector().copy(),
                {place: form.vector().copy() for place, form in by_terms.items()},
                effect and effect.matrix().copy(),
            )
            for field, (by_unknowns, by_terms, effect) in zip(
                self.nonlocal_fields, self._nonlocal_forms, strict=True
            )
        ]
        return NonlocalReach(terms, self._local and self._local.matrix().copy())

    def _acting_fields(self) -> list[NonlocalField]:
        players, fields = self._stage.game.players, self._stage.nonlocal_fields
        varying = set() if self._held else {players[n // 2].density for n in self._numbers}
        for term in (one.term for one in fields):
            if varying.intersection(extract_coefficients(term.source)):
                varying.add(term.field)
        used = set(self._form.coefficients())
        for term in (one.term for one in reversed(fields)):
            if term.field in used:
                used.update(extract_coefficients(term.source))
        return [one for one in fields if one.term.field in varying & used]

    def _local_parts(self, trial: Expr) -> list[Form]:
        """Return the forms that approximate the non-local terms in the preconditioner."""
        parts = []
        for one in self.nonlocal_fields:
            change = expand_derivatives(self._stage.along(one.term.source, self._numbers, trial))
            direct = one.term.field in self._form.coefficients() and change != 0
            if direct and (factor := one.operator.local_factor):
                parts.append(
                    ufl.derivative(self._form, one.term.field, fd.Constant(factor) * change)
                )
        return parts

    @cached_property
    def _local(self) -> Assembled | None:
        parts = self._local_parts(fd.TrialFunction(self._stage.space(len(self._numbers))))
        return Assembled(sum(parts), mat_type="baij") if parts else None

    @cached_property
    def _nonlocal_forms(self) -> list[tuple[LinearForm, dict[int, LinearForm], Assembled | None]]:
        """For each field, the forms of the derivatives of a `LinearisedTerm`."""
        stage, found = self._stage, []
        test = fd.TestFunction(stage.space(len(self._numbers)))
        terms = [one.term for one in self.nonlocal_fields]
        for term in terms:
            load = term.source * stage.game.dx
            by_terms = {
                place: LinearForm(fd.derivative(load, other.field))
                for place, other in enumerate(terms)
                if other.field in load.coefficients()
            }
            effect = None
            if term.field in self._form.coefficients():
                effect = Assembled(fd.derivative(self._form, term.field), mat_type="aij")
            found.append((LinearForm(stage.along(load, self._numbers, test)), by_terms, effect))
        return found
