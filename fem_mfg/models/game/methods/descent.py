"""Lachapelle's gradient method on the joint energy, as a nonlinear conjugate gradient method.

During the iteration a state's values hold the velocity potentials ψ of `energy.py`, and its
densities solve Fokker-Planck for them.
"""

import math
from dataclasses import dataclass

import firedrake as fd
import numpy as np

from fem_mfg.discrete.assembly import LinearForm
from fem_mfg.discrete.lowlevel import Assembled, owned, put
from fem_mfg.errors import InputError
from fem_mfg.models.game import energy
from fem_mfg.models.game.stage_solver import StepFailed
from fem_mfg.models.game.structure import why_no_energy
from fem_mfg.models.game.sweeps import Sweeps
from fem_mfg.models.game.system import System
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.solvers.outcome import Outcome, Request
from fem_mfg.solvers.spacetime import DENSITY, VALUE

#: The most points that one line search tries.
_TRIALS = 12


@dataclass(frozen=True)
class Iterate:
    """A state that obeys Fokker-Planck, with the two parts of its energy."""

    state: np.ndarray
    kinetic: float
    potential: float

    @property
    def energy(self) -> float:
        return self.kinetic + self.potential


class EnergyFunctional:
    """The energy over all of time, and its gradient."""

    def __init__(self, sweeps: Sweeps):
        self.sweeps, game = sweeps.with_setting(blending=0.0, variational=True), sweeps.forms.game
        stage, populations = sweeps.forms.stage, game.players
        self._anchors = [fd.Function(game.domain.space) for _ in populations]
        self._adjoints = fd.Function(space := stage.space(len(populations)))
        self._kinetic = Assembled(sum(map(energy.kinetic, populations)) * game.dx)
        self._potential = Assembled(energy.potential(populations, self._anchors) * game.dx)
        terms = sum(
            energy.lagrangian(population, self._adjoints[p])
            for p, population in enumerate(populations)
        )
        values = range(VALUE, stage.count, 2)
        self._gradient = LinearForm(stage.along(terms * game.dx, values, fd.TestFunction(space)))
        self._weights = sweeps.discount_factors[:, 0]

    def point(self, psi: np.ndarray, near: Iterate | None = None) -> Iterate:
        """Return the densities (equation 8) and the energy (equation 7) for the potentials ψ.

        The potential energy is integrated from the point `near`, or else from the empty venue.
        """
        state = np.stack([psi, np.broadcast_to(self.sweeps.forms.initial, psi.shape)], -1)
        self.sweeps.forward(state, 1e-13, warm=False)
        kinetic = rise = 0.0
        for stage, unknowns in enumerate(state):
            self.sweeps.load(stage, unknowns)
            for p, anchor in enumerate(self._anchors):
                put(anchor, near.state[stage, :, p, DENSITY] if near else 0)
            kinetic += self._weights[stage] * self._kinetic.number()
            rise += self._weights[stage] * self._potential.number()
        return Iterate(state, kinetic, rise + (near.potential if near else 0))

    def gradient(self, point: Iterate) -> tuple[np.ndarray, np.ndarray]:
        """Return the energy's derivative by ψ, and the descent direction θ − ψ.

        That direction changes the momenta by −m(q/m + ∇θ/μ). It is the gradient preconditioned by
        the density, so that thin crowds take small steps.
        """
        adjoints = self.sweeps.policy_costs(point.state)
        gradient = np.empty(adjoints.shape)
        for stage, unknowns in enumerate(point.state):
            self.sweeps.load(stage, unknowns)
            put(self._adjoints, adjoints[stage].reshape(owned(self._adjoints).shape))
            gradient[stage].flat = self._weights[stage] * self._gradient.vector()
        return gradient, adjoints - point.state[..., VALUE]

    def dot(self, left: np.ndarray, right: np.ndarray) -> float:
        return self.sweeps.forms.comm.allreduce(float(np.vdot(left, right)))

    def line_search(
        self, start: Iterate, direction: np.ndarray, slope: float, length: float
    ) -> tuple[Iterate, float] | None:
        """Return a point near the minimum along a direction and its step; None if none is lower."""
        lowest = None
        for trial in range(_TRIALS):
            try:
                point = self.point(start.state[..., VALUE] + length * direction, start)
                change = point.energy - start.energy
            except StepFailed:
                change = math.nan
            if not math.isfinite(change):
                length /= 4
                continue
            if change < 1e-4 * length * slope and (not lowest or point.energy < lowest[0].energy):
                lowest = point, length
            # The bottom of the parabola through what is known, in units of this length.
            bottom = min(max(0.5 / max(1 - change / (length * slope), 1e-9), 0.1), 4.0)
            if lowest and (abs(bottom - 1) < 0.15 or trial > 1):
                break
            length *= bottom
        return lowest


def descent(system: System, state: np.ndarray, request: Request, _: Scenario) -> Outcome:
    """Minimise the energy in place, with the state's values as the first ψ, and return the record.

    The minimum is the monotone scheme's equilibrium, from which Newton's method must continue.
    """
    if why := why_no_energy(system.sweeps):
        cause = f"descent lowers a joint energy, and this game has none: {why}"
        raise InputError(f'{cause}; use method = "newton"', "solver.method")
    functional, outcome = EnergyFunctional(system.sweeps), Outcome()
    system = System(functional.sweeps)
    point = functional.point(state[..., VALUE])
    outcome.energy.append(point.energy)
    outcome.residual = system.error(point.state)
    direction = previous = np.zeros(state.shape[:-1])
    steepest_slope, length = -math.inf, 0.1
    while outcome.residual > request.tolerance and outcome.iterations < request.max_iterations:
        gradient, steepest = functional.gradient(point)
        outcome.sweeps += 1
        # Polak and Ribière's rule.
        direction = (
            steepest
            + max(functional.dot(gradient - previous, steepest) / steepest_slope, 0) * direction
        )
        previous, steepest_slope = gradient, functional.dot(gradient, steepest)
        if not steepest_slope < 0:
            break
        slope = functional.dot(gradient, direction)
        found = functional.line_search(point, direction, slope, length) if slope < 0 else None
        if found is None:
            direction, found = (
                steepest,
                functional.line_search(point, steepest, steepest_slope, length),
            )
        if found is None:
            break
        point, length = found
        outcome.energy.append(point.energy)
        outcome.record("descent", system.error(point.state))
        request.callback(system, point.state)
    state[:] = point.state
    outcome.converged = outcome.residual <= request.tolerance
    return outcome
