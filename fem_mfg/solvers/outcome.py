"""The stopping criteria of a nonlinear solve, and its record of convergence."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_mfg.errors import log
from fem_mfg.solvers.options import SCENARIO_KEY

#: The sweeps for each digit, with and without multigrid, beyond which the factors are to blame.
_FAILING = 25


@dataclass
class Experience:
    """The sweeps that the latest linear solves took for each digit, without and with multigrid."""

    alone: float = 0.0
    multigrid: float | None = None
    #: Whether both ways have failed with the usual factors, so that later solves need robust ones.
    robust: bool = False

    @property
    def prefers_multigrid(self) -> bool:
        """Return whether multigrid repays its factors and its sweeps, which cost half more."""
        return self.alone > 1.7 * (3.0 if self.multigrid is None else self.multigrid)

    @property
    def is_trying_multigrid(self) -> bool:
        return self.prefers_multigrid and self.multigrid is None

    @property
    def sweeps_per_digit(self) -> float:
        """Return the sweeps for each digit with the preferred preconditioner."""
        return (self.prefers_multigrid and self.multigrid) or self.alone

    def note(self, multigrid: bool, sweeps: int, digits: float) -> None:
        setattr(self, "multigrid" if multigrid else "alone", sweeps / max(digits, 0.1))
        if not self.robust and min(self.alone, self.multigrid or 0) > _FAILING:
            self.alone, self.multigrid, self.robust = 0.0, None, True


@dataclass(frozen=True)
class Request:
    """A solve's tolerance, limit and options. `watch` sees the state after each iteration."""

    tolerance: float
    max_iterations: int
    options: Mapping[str, Any] = field(default_factory=dict)
    watch: Callable[[Any, np.ndarray], object] = lambda system, state: None
    experience: Experience = field(default_factory=Experience)
    #: The name under which the user gave the `options`.
    options_key: str = SCENARIO_KEY


@dataclass
class Outcome:
    """The evidence of a solve. A sweep is one pass over time and back."""

    converged: bool = False
    iterations: int = 0
    sweeps: int = 0
    residual: float = math.inf
    history: list[float] = field(default_factory=list)
    energy: list[float] = field(default_factory=list)

    def record(self, method: str, residual: float) -> None:
        """Count one iteration."""
        self.iterations += 1
        self.residual = residual
        self.history.append(residual)
        log.info("%s %d: residual %.2e, %d sweeps", method, self.iterations, residual, self.sweeps)

    def then(self, later: "Outcome") -> bool:
        """Add the solve that came next, and return whether it converged."""
        self.converged, self.residual = later.converged, later.residual
        self.iterations += later.iterations
        self.sweeps += later.sweeps
        self.history += later.history
        # Energies on other meshes or time grids do not compare.
        self.energy = later.energy or self.energy
        return later.converged
