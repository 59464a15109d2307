"""What a scenario leaves open to refinement, and how far the next round takes each part."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fem_mfg.models.game.estimate import ErrorEstimate
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.venue.build import is_own_mesh

#: The most nodes × steps × populations² of one solve, where `budget` and `accuracy` are left out.
#: Alternating turns take several times as long, and get the second.
BUDGET, SLOW_BUDGET = 1_000_000, 500_000
#: A steady state counts as so many steps, and a mesh as at least so many nodes.
_STEADY_STEPS, _FEWEST_NODES = 20, 1000
#: The shares of the target that a round aims to leave to the mesh and to the steps. With second
#: order in both, the work is least where the first is twice the second.
_AIMS = 0.58, 0.29
#: Each round that falls short lowers the next one's aims by this factor.
_CAUTION = 0.85
#: The least and the greatest share of an error that one round aims to leave. Where the error
#: is large, the estimate and the indicators are too crude to go further by.
_SHARES = 0.125, 0.7
#: Below this error they are truer, and the least share falls as its root.
_RESOLVED = 0.05


@dataclass(frozen=True)
class Budget:
    """The `target` for the error, the `most` work, and whether mesh and steps are `free`."""

    scenario: Scenario
    target: float
    most: float
    free: tuple[bool, bool]

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        solver, venue, time = scenario.solver, scenario.venue, scenario.time
        mesh = bool(solver.accuracy or not (venue.size or is_own_mesh(venue)))
        steps = not scenario.steady and bool(solver.accuracy or not (time and time.steps))
        slow = solver.game_method == "alternating"
        usual = math.inf if solver.accuracy else SLOW_BUDGET if slow else BUDGET
        return cls(scenario, solver.error_target, solver.budget or usual, (mesh, steps))

    def work(self, nodes: float, steps: int) -> float:
        """The size of a solve, in the budget's units."""
        steps = _STEADY_STEPS if self.scenario.steady else steps
        return max(nodes, _FEWEST_NODES) * steps * len(self.scenario.populations) ** 2

    def shares(self, estimate: ErrorEstimate, rounds: int) -> np.ndarray:
        """The parts of the mesh's and the steps' errors that are to remain; 1 leaves one alone.

        `rounds` is the number of refinements that have fallen short so far.
        """
        errors, aims = np.array(estimate), _CAUTION**rounds * self.target * np.array(_AIMS)
        stays = ~np.array(self.free) | (errors <= aims)
        if (kept := errors[stays].sum()) > 0.9 * self.target:
            # The target is out of reach, and an error well below the fixed one gains nothing.
            stays |= errors <= max(self.target, kept / 3)
            aims[:] = self.target
        elif stays.any():
            aims[:] = max(aims.sum() - kept, 0.1 * self.target)
        least = _SHARES[0] * np.sqrt(min(estimate.total / _RESOLVED, 1))
        return np.where(stays, 1, np.clip(aims / (errors + 1e-100), least, _SHARES[1]))

    def blame(self, estimate: ErrorEstimate) -> str:
        """Which of "mesh" and "steps" is fixed with the larger error."""
        space, time = np.where(self.free, 0, estimate)
        return "mesh" if space >= time else "steps"
