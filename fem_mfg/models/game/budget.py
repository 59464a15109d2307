"""Which of the mesh and the steps may be refined, and by how much in the next round."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fem_mfg.models.game.estimate import ErrorEstimate
from fem_mfg.scenario.crowd import Scenario
from fem_mfg.venue.build import is_own_mesh

#: The most nodes × steps × populations² of one solve, where `budget` and `accuracy` are left out.
#: The `alternating` method takes several times as long, and gets the second.
BUDGET, SLOW_BUDGET = 1_000_000, 500_000
#: A steady state counts as this many steps, and a mesh as at least this many nodes.
_STEADY_STEPS, _FEWEST_NODES = 20, 1000
#: The fractions of the target that a round allots to the errors in space and in time. With second
#: order in both, the work is least where the first is twice the second.
_AIMS = 0.58, 0.29
#: Each round that misses the target lowers the next round's allotments by this factor.
_CAUTION = 0.85
#: The least and the greatest fraction of an error that one round aims to leave. While the error is
#: large, the estimate and the indicators are too crude for a longer extrapolation.
_SHARES = 0.125, 0.7
#: Below this error they are more reliable, and the least fraction falls as its square root.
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
        """Return the size of a solve, as nodes × steps × populations²."""
        steps = _STEADY_STEPS if self.scenario.steady else steps
        return max(nodes, _FEWEST_NODES) * steps * len(self.scenario.populations) ** 2

    def shares(self, estimate: ErrorEstimate, rounds: int) -> np.ndarray:
        """Return the fractions of the errors in space and in time to leave; 1 means no refinement.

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

    def limiting_part(self, estimate: ErrorEstimate) -> str:
        """Return "mesh" or "steps", whichever cannot be refined and has the larger error."""
        space, time = np.where(self.free, 0, estimate)
        return "mesh" if space >= time else "steps"
