"""The stopping criteria of a nonlinear solve, and its record of convergence."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_mfg.errors import log
from fem_mfg.solvers.options import SCENARIO_KEY

#: If both preconditioners need more sweeps than this for each digit, the factors are unstable.
_FAILING = 25


@dataclass
class LinearSolveStatistics:
    """The sweeps for each digit in the latest linear solves, without and with multigrid."""

    one_level: float = 0.0
    multigrid: float | None = None
    #: Whether both have failed with modified factors, so that later solves need robust ones.
    robust: bool = False

    @property
    def prefers_multigrid(self) -> bool:
        """Return whether multigrid is likely to be faster, although its sweeps cost half more."""
        return self.one_level > 1.7 * (3.0 if self.multigrid is None else self.multigrid)

    @property
    def is_trying_multigrid(self) -> bool:
        return self.prefers_multigrid and self.multigrid is None

    @property
    def sweeps_per_digit(self) -> float:
        """Return the sweeps for each digit with the preferred preconditioner."""
        return (self.prefers_multigrid and self.multigrid) or self.one_level

    def record(self, multigrid: bool, sweeps: int, digits: float) -> None:
        """Record a linear solve that reduced its residual by this many decimal digits."""
        setattr(self, "multigrid" if multigrid else "one_level", sweeps / max(digits, 0.1))
        if not self.robust and min(self.one_level, self.multigrid or 0) > _FAILING:
            self.one_level, self.multigrid, self.robust = 0.0, None, True


@dataclass(frozen=True)
class Request:
    """The parameters of a solve. `callback` gets the system and the state after each iteration."""

    tolerance: float
    max_iterations: int
    options: Mapping[str, Any] = field(default_factory=dict)
    callback: Callable[[Any, np.ndarray], object] = lambda system, state: None
    statistics: LinearSolveStatistics = field(default_factory=LinearSolveStatistics)
    #: The name under which the user gave the `options`.
    options_key: str = SCENARIO_KEY


@dataclass
class Outcome:
    """The convergence record of a solve. A sweep is one pass forward and back over time."""

    converged: bool = False
    iterations: int = 0
    sweeps: int = 0
    residual: float = math.inf
    history: list[float] = field(default_factory=list)
    energy: list[float] = field(default_factory=list)

    def record(self, method: str, residual: float) -> None:
        """Count and log one iteration."""
        self.iterations += 1
        self.residual = residual
        self.history.append(residual)
        log.info("%s %d: residual %.2e, %d sweeps", method, self.iterations, residual, self.sweeps)

    def then(self, later: "Outcome") -> bool:
        """Add the record of the next solve, and return whether that solve converged."""
        self.converged, self.residual = later.converged, later.residual
        self.iterations += later.iterations
        self.sweeps += later.sweeps
        self.history += later.history
        # Energies on other meshes or time grids do not compare.
        self.energy = later.energy or self.energy
        return later.converged
