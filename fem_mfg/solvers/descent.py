"""Lachapelle's gradient method on the joint energy, with conjugate directions."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np

from fem_mfg.equations.energy import Energy
from fem_mfg.solvers.assembly import Assembled
from fem_mfg.solvers.outcome import Outcome, Request
from fem_mfg.solvers.sweeps import Sweeps
from fem_mfg.solvers.system import DENSITY, VALUE, System


@dataclass(frozen=True)
class Point:
    """Momenta by step, population, cell and edge, and densities by step, node and population."""

    momenta: np.ndarray
    densities: np.ndarray

    def moved(self, length: float, way: "Point") -> "Point":
        return Point(self.momenta + length * way.momenta, self.densities + length * way.densities)


class Landscape:
    """The energy over all of time, and its gradient."""

    def __init__(self, sweeps: Sweeps):
        self.sweeps, self.game, self.comm = sweeps, sweeps.game, sweeps.comm
        self.forms = forms = Energy(self.game)
        space, players = self.game.domain.space, range(len(self.game.crowds))
        self._adjoint, test = fd.Function(space), fd.TestFunction(space)
        self._others = [fd.Function(space) for _ in players]
        self._ways = [fd.Function(forms.space) for _ in players]
        self._kinetic = Assembled(forms.kinetic())
        self._potential = Assembled(forms.potential(self._others))
        self._slope = Assembled(
            sum(
                forms.by_density(p, self._others[p]) + forms.by_momentum(p, self._ways[p])
                for p in players
            )
        )
        self._divergence = [Assembled(forms.divergence(p, self._ways[p], test)) for p in players]
        self._source = [Assembled(forms.by_density(p, test)) for p in players]
        self._gradient = [Assembled(forms.gradient(p, self._adjoint)) for p in players]
        self._downhill = [Assembled(forms.downhill(p, self._adjoint)) for p in players]
        self._heat = [control.heat_solver() for control in sweeps.controls]
        self._decay = float(self.game.crowds[0].decay)
        self._weights = self.game.step * self._decay ** np.arange(self.game.steps)

    def _load(self, point: Point, step: int, other: Point | None = None) -> None:
        self.sweeps.hold(step, point.densities[step])
        for p, momentum in enumerate(self.forms.momenta):
            momentum.dat.data[:] = point.momenta[step, p]
            if other is not None:
                self._others[p].dat.data[:] = other.densities[step, :, p]
                self._ways[p].dat.data[:] = other.momenta[step, p]

    def _sum(self, form: Assembled, point: Point, other: Point | None = None) -> float:
        total = 0.0
        for step, weight in enumerate(self._weights):
            self._load(point, step, other)
            total += weight * form.number()
        return float(total)

    def kinetic(self, point: Point) -> float:
        """Not a number where a density or a traffic is not positive."""
        positive = not self.comm.allreduce(int(point.densities.min(initial=1) <= 0))
        return self._sum(self._kinetic, point) if positive else np.nan

    def potential(self, point: Point, anchor: Point) -> float:
        """The rise of the potential from the anchor to the point."""
        return self._sum(self._potential, point, anchor)

    def slope(self, point: Point, way: Point) -> float:
        return self._sum(self._slope, point, way)

    def rest(self) -> Point:
        """The crowd when nobody walks."""
        state = np.zeros((self.game.steps, *self.sweeps.initial.shape, 2))
        self.sweeps.forward(state)
        shape = (self.game.steps, len(self._ways), *self._ways[0].dat.data_ro.shape)
        return Point(np.zeros(shape), state[..., DENSITY].copy())

    def way(self, momenta: np.ndarray) -> Point:
        """A change of the momenta, with the change of the densities that follows (equation 8)."""
        densities = np.zeros((len(momenta), *self.sweeps.initial.shape))
        for step, p in np.ndindex(momenta.shape[:2]):
            self._ways[p].dat.data[:] = momenta[step, p]
            carried = self.sweeps.areas * densities[step - 1, :, p] / self.game.step if step else 0
            densities[step, :, p] = self._heat[p](carried - self._divergence[p].vector())
        return Point(momenta, densities)

    def gradient(self, point: Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gradient by the momenta, the same scaled to point downhill, and the adjoints."""
        gradient, downhill = np.empty((2, *point.momenta.shape))
        adjoints = np.zeros((self.game.steps + 1, *point.densities.shape[1:]))
        for step in reversed(range(self.game.steps)):
            self._load(point, step)
            for p, heat in enumerate(self._heat):
                carried = self._decay * self.sweeps.areas * adjoints[step + 1, :, p]
                adjoints[step, :, p] = heat(carried / self.game.step + self._source[p].vector())
                self._adjoint.dat.data[:] = adjoints[step, :, p]
                gradient[step, p] = self._weights[step] * self._gradient[p].vector()
                downhill[step, p] = self._downhill[p].vector()
        return gradient, downhill, adjoints[:-1]

    def dot(self, left: np.ndarray, right: np.ndarray) -> float:
        return self.comm.allreduce(float(np.vdot(left, right)))


def _line_search(
    land: Landscape, point: Point, kinetic: float, way: Point, slope: float, length: float
) -> tuple[Point, float, float, float] | None:
    """A lower point near the lowest: it, its kinetic energy, the change of energy, the length."""
    for _ in range(40):
        further = land.slope(point.moved(length, way), way)
        if np.isfinite(further):
            length *= min(slope / (slope - further), 4.0) if further > slope else 4.0
            break
        length /= 2
    for _ in range(40):
        trial = point.moved(length, way)
        moving = land.kinetic(trial)
        change = moving - kinetic + land.potential(trial, point)
        if change <= 1e-4 * length * slope:
            return trial, moving, change, length
        length /= 2
    return None


def descent(sweeps: Sweeps, system: System, state: np.ndarray, request: Request) -> Outcome:
    """Lower the energy from rest until the adjoints and densities solve the game."""
    land, outcome = Landscape(sweeps), Outcome()
    point = land.rest()
    kinetic, length = 0.0, 0.1
    outcome.energy.append(land.potential(point, point.moved(-1, point)))
    before: Any = None
    while True:
        gradient, downhill, state[..., VALUE] = land.gradient(point)
        state[..., DENSITY] = point.densities
        outcome.sweeps += 1
        outcome.record("descent", system.error(state))
        outcome.converged = outcome.residual <= request.tolerance
        if outcome.converged or outcome.iterations >= request.max_iterations:
            return outcome
        steepness, direction = land.dot(gradient, downhill), downhill
        if before is not None:  # Polak and Ribière's rule
            old_gradient, old_steepness, old_direction = before
            share = (steepness - land.dot(old_gradient, downhill)) / old_steepness
            direction = downhill + max(share, 0) * old_direction
        if (slope := land.dot(gradient, direction)) >= 0:
            direction, slope = downhill, steepness
        found = _line_search(land, point, kinetic, land.way(direction), slope, length)
        if found is None:
            return outcome
        point, kinetic, change, length = found
        outcome.energy.append(outcome.energy[-1] + change)
        before = gradient, steepness, direction
