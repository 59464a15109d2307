"""The Galerkin equations over all of space and time, as one nonlinear system."""

from typing import Self

import numpy as np

from fem_mfg.models.galerkin.forms import END, STEP, StageForms
from fem_mfg.models.galerkin.stages import ThetaStages, as_state
from fem_mfg.solvers.spacetime import DENSITY, VALUE, SpaceTime, ThetaMethod


class GalerkinSystem(SpaceTime):
    """The game on some `stages`, with an added `viscosity`.

    A state has its values at exits from the start. Their rows of the residual are 0, and those of
    the Jacobian are diagonal, so that no Newton step changes them.
    """

    positive = False
    # On a fine interval, the mass matrix is below the stiffness's rounding in single precision.
    single_precision = False

    def __init__(self, forms: StageForms, stages: ThetaStages, viscosity: float = 0.0):
        self.forms, self.stages, self.viscosity = forms, stages, viscosity
        self.comm, self.subdomain, self.areas = forms.comm, forms.subdomain, forms.areas
        self.theta_method = ThetaMethod(forms.mass, stages.thetas)

    def with_viscosity(self, viscosity: float) -> Self:
        """Return the same game with so much diffusion added."""
        return type(self)(self.forms, self.stages, viscosity)

    def state(self, fields: np.ndarray) -> np.ndarray:
        """Return the state with these fields by time, node and kind, once they suit the exits."""
        self.forms.impose(fields, self.stages.times)
        return as_state(fields)

    def load(self, state: np.ndarray, stage: int) -> tuple[int, np.ndarray]:
        """Load a stage into the forms. Return its kind, and the change of (u, m) over it."""
        stages, change = self.stages, state[stage, :, 0].copy()
        if stage > 0:
            change[:, DENSITY] -= state[stage - 1, :, 0, DENSITY]
        if stage + 1 < len(state):
            change[:, VALUE] -= state[stage + 1, :, 0, VALUE]
        within = state[stage, :, 0] - (1 - stages.thetas[stage]) * change
        self.forms.load(stages.middles[stage], stages.widths[stage], self.viscosity, within)
        return STEP if stages.widths[stage] else END, change

    def residual(self, state: np.ndarray, out: np.ndarray) -> None:
        for stage in range(len(state)):
            out[stage, :, 0] = self.forms.residual(*self.load(state, stage))
        out[:, self.forms.fixed] = 0

    def blocks(self, state: np.ndarray, stage: int) -> np.ndarray:
        return self.forms.blocks(self.load(state, stage)[0], self.stages.thetas[stage])

    def weights(self, state: np.ndarray) -> np.ndarray:
        return self.range_weights(state, self.stages.steps)

    def error(self, state: np.ndarray) -> float:
        """Return the residual that a solution reports."""
        self.residual(state, residual := np.empty(state.shape))
        return self.norm(residual * self.weights(state))

    def balance(self, state: np.ndarray) -> None:
        """Take out the error in the head count that inexact linear solves have left.

        The sum of a stage's density equations is linear, so an exact Newton step would leave none.
        Each density changes in proportion to itself, by about the tolerance.
        """
        residual, density = np.empty(state.shape), state[:, :, 0, DENSITY]
        self.residual(state, residual)
        surplus = self.comm.allreduce(residual[:, :, 0, DENSITY].sum(axis=1)).cumsum()
        sizes = self.comm.allreduce(np.abs(density) @ self.forms.integrals)
        shares = np.divide(surplus, sizes, out=np.zeros(len(sizes)), where=sizes > 0)
        density -= shares[:, None] * np.abs(density)
