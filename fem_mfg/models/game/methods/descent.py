"""Lachapelle's gradient method on the joint energy, with conjugate directions.

Until the end, a state's values are the steering fields ψ, and its densities those they lead to.
"""

import math
from dataclasses import dataclass

import firedrake as fd
import numpy as np

from fem_mfg.discrete.assembly import LinearForm
from fem_mfg.discrete.lowlevel import Assembled, owned, put
from fem_mfg.errors import InputError
from fem_mfg.models.game import energy
from fem_mfg.models.game.control import StepFailed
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


class Landscape:
    """The energy over all of time, and its gradient."""

    def __init__(self, sweeps: Sweeps):
        self.sweeps, game = sweeps.under(sharpness=0.0, variational=True), sweeps.forms.game
        stage, crowds = sweeps.forms.stage, game.players
        self._anchors = [fd.Function(game.domain.space) for _ in crowds]
        self._adjoints = fd.Function(space := stage.space(len(crowds)))
        self._kinetic = Assembled(sum(map(energy.kinetic, crowds)) * game.dx)
        self._potential = Assembled(energy.potential(crowds, self._anchors) * game.dx)
        terms = sum(energy.lagrangian(crowd, self._adjoints[p]) for p, crowd in enumerate(crowds))
        values = range(VALUE, stage.count, 2)
        self._gradient = LinearForm(stage.along(terms * game.dx, values, fd.TestFunction(space)))
        self._weights = sweeps.worths[:, 0]

    def point(self, steering: np.ndarray, near: Iterate | None = None) -> Iterate:
        """Where these steering fields lead (equation 8), and the energy there (equation 7).

        The potential is counted on from a point `near`, or else from the empty venue.
        """
        state = np.stack([steering, np.broadcast_to(self.sweeps.forms.initial, steering.shape)], -1)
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
        """The energy's derivatives by the steering fields, and the way downhill, θ − ψ.

        That way changes the momenta by −m(q/m + ∇θ/μ): the gradient, scaled by density so that
        thin crowds take small steps.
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

    def search(
        self, start: Iterate, way: np.ndarray, slope: float, length: float
    ) -> tuple[Iterate, float] | None:
        """A point near the lowest along this way, and how far it is; None if none is lower."""
        lowest = None
        for trial in range(_TRIALS):
            try:
                point = self.point(start.state[..., VALUE] + length * way, start)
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
    """Lower the energy, from the state's values as steering fields, until they solve the game.

    That is the monotone scheme's game, from which Newton's method has to go on.
    """
    if why := why_no_energy(system.sweeps):
        cause = f"descent lowers a joint energy, and this game has none: {why}"
        raise InputError(f'{cause}; use method = "newton"', "solver.method")
    land, outcome = Landscape(system.sweeps), Outcome()
    system = System(land.sweeps)
    point = land.point(state[..., VALUE])
    outcome.energy.append(point.energy)
    outcome.residual = system.error(point.state)
    way = previous = np.zeros(state.shape[:-1])
    steepness, length = -math.inf, 0.1
    while outcome.residual > request.tolerance and outcome.iterations < request.max_iterations:
        gradient, downhill = land.gradient(point)
        outcome.sweeps += 1
        # Polak and Ribière's rule.
        way = downhill + max(land.dot(gradient - previous, downhill) / steepness, 0) * way
        previous, steepness = gradient, land.dot(gradient, downhill)
        if not steepness < 0:
            break
        slope = land.dot(gradient, way)
        found = land.search(point, way, slope, length) if slope < 0 else None
        if found is None:
            way, found = downhill, land.search(point, downhill, steepness, length)
        if found is None:
            break
        point, length = found
        outcome.energy.append(point.energy)
        outcome.record("descent", system.error(point.state))
        request.watch(system, point.state)
    state[:] = point.state
    outcome.converged = outcome.residual <= request.tolerance
    return outcome
