"""The answer of `solve`."""

from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from fem_mfg.discrete.lowlevel import owned, put
from fem_mfg.errors import InputError
from fem_mfg.models.galerkin.checks import kind_of
from fem_mfg.models.galerkin.stages import ThetaStages, between
from fem_mfg.solvers.outcome import Outcome
from fem_mfg.solvers.spacetime import DENSITY, VALUE


class GalerkinSolution:
    """An equilibrium on a Firedrake space. Under MPI, all ranks call each method.

    Attributes:
        space: The space of the value and the density.
        times: The ends of the steps, from 0 to the horizon.
        iterations: The Newton steps, with those on the way from longer steps or more noise.
        sweeps: The GMRES iterations in all of them. Each is one sweep over time and back.
        residual: The root mean square of the equations' residuals, times the horizon, over the
            ranges of the two fields. It does not measure the error of the mesh or the steps.
    """

    def __init__(self, space: Any, stages: ThetaStages, fields: np.ndarray, outcome: Outcome):
        self.space, self.times = space, np.linspace(0, stages.horizon, stages.steps + 1)
        self.iterations, self.sweeps = outcome.iterations, outcome.sweeps
        self.residual = outcome.residual
        self._ends, self._fields = stages.times, fields

    def density(self, time: float) -> Any:
        """Return m as a new Function. Between the `times` it is interpolated."""
        return self._function(DENSITY, "density", time)

    def value(self, time: float) -> Any:
        """Return u as a new Function. Between the `times` it is interpolated."""
        return self._function(VALUE, "value", time)

    def write(self, path: str | PathLike[str]) -> None:
        """Write both fields at all `times` to a ``.pvd`` file, for ParaView."""
        if not isinstance(path, str | PathLike) or Path(path).suffix != ".pvd":
            raise InputError(f"must be the name of a .pvd file, not {str(path)!r}", "path")
        file = fd.VTKFile(str(path), comm=self.space.comm)
        for time in self.times:
            file.write(self.density(time), self.value(time), time=time)

    def _function(self, kind: int, name: str, time: Any) -> Any:
        horizon = self.times[-1]
        if not isinstance(time, Real) or not -1e-9 <= time / horizon <= 1 + 1e-9:
            raise InputError(f"must be a number from 0 to {horizon:g}, not {kind_of(time)}", "time")
        function = fd.Function(self.space, name=name)
        put(function, between(self._fields[..., kind], self._ends, float(time)))
        return function


class InterpolatedGuess:
    """An earlier solution as a first guess on a space, at each share of the horizon."""

    def __init__(self, guess: Any, space: Any):
        if not isinstance(guess, GalerkinSolution):
            raise InputError(f"must be a solution from solve, not {kind_of(guess)}", "guess")
        self._guess, self._space, self._source = guess, space, fd.Function(guess.space)
        meshes = space.mesh(), guess.space.mesh()
        if len({(m.topological_dimension, m.geometric_dimension, m.comm.size) for m in meshes}) > 1:
            raise InputError("its mesh has another dimension, or other ranks", "guess")
        self._interpolation = fd.interpolate(
            self._source, space, allow_missing_dofs=True, default_missing_val=np.nan
        )

    def __call__(self, share: float) -> np.ndarray:
        """Return (u, m) by owned node and kind."""
        time = share * self._guess.times[-1]
        fields = self._guess.value(time), self._guess.density(time)
        return np.stack([self._carried(field) for field in fields], axis=-1)

    def _carried(self, field: Any) -> np.ndarray:
        if self._guess.space == self._space:
            return owned(field)
        put(self._source, owned(field))
        values = owned(fd.assemble(self._interpolation))
        if self._space.comm.allreduce(int(np.isnan(values).any())):
            raise InputError("its mesh does not cover that of the space", "guess")
        return values
