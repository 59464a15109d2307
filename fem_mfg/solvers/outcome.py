"""What every method is asked, and what it answers."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

log = logging.getLogger("fem_mfg")


@dataclass(frozen=True)
class Method:
    """A value of `solver.method`: the module of that name has one, called METHOD."""

    #: Given the sweeps, the system, a state, the request and the scenario, it changes the state.
    iterate: Callable[..., "Outcome"]
    tolerance: float
    max_iterations: int
    #: What to try when it does not converge.
    advice: str
    #: Given the sweeps, why the method does not suit the game; None if it does.
    misfit: Callable[[Any], str | None] = lambda sweeps: None
    #: Whether it starts from a best response to a standing crowd, or else from zeros.
    needs_guess: bool = True


@dataclass(frozen=True)
class Request:
    """How far to go. `watch` sees the state after each iteration."""

    tolerance: float
    max_iterations: int
    options: Mapping[str, Any] = field(default_factory=dict)
    watch: Callable[[np.ndarray], object] = lambda state: None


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
