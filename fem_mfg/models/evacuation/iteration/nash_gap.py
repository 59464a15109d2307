"""The Nash gap: what a crowd pays, against what its people would pay with the best response."""

from dataclasses import dataclass

import numpy as np

from fem_mfg.models.evacuation.iteration.passes import TimePasses
from fem_mfg.models.evacuation.iteration.records import History


@dataclass(frozen=True)
class BestResponse:
    """The best response to a crowd, and the costs that give the Nash gap. Costs are by class.

    Attributes:
        values: The value by population and node, at the time nodes next to the stored times.
        paid: The cost that the crowd pays from setting off.
        least: The cost that its people would pay if each alone took the best response.
        trapped: The part of both that falls on people who never have a way out.
        waiting: The cost that people pay before they set off or enter.
        cost_range: For a class without exits, the most by which its choice can change its cost.
    """

    values: dict[int, np.ndarray]
    paid: np.ndarray
    least: np.ndarray
    trapped: np.ndarray
    waiting: np.ndarray
    cost_range: np.ndarray

    def gap(self, who: np.ndarray) -> float:
        """Return the relative Nash gap of the classes that the mask `who` selects."""
        gain, paid = (
            (self.paid - self.least)[who].clip(min=0).sum(),
            np.maximum(abs(self.paid - self.trapped), self.cost_range)[who].sum(),
        )
        return float(gain / max(paid, 0.01 * abs(self.trapped[who].sum()), 1e-300))


def best_response(passes: TimePasses, crowd: History) -> BestResponse:
    """Return the best response to a crowd, and what that crowd pays, by one backward pass."""
    timeline, discounts, own = passes.timeline, passes.game.discounts, passes.part.own
    paid, waiting = np.zeros((2, len(discounts)))
    least, values = np.zeros(passes.arrays.cost.shape), {}
    paid += crowd.exit_costs
    waiting += crowd.outside
    prescribed = np.flatnonzero(passes.game.classes.waiting)
    priced = owned = value = np.empty(0)
    positions = timeline.stored(len(crowd.means))[1]
    kept = {*np.floor(positions).tolist(), *np.ceil(positions).tolist()}
    for time_node, costs in passes.backward(crowd):
        later, value = value, passes.stepper.value + passes.offsets.astype(np.float32)
        # Each class that waits follows the one that leads to its platform.
        value[prescribed] = value[prescribed - 1]
        if time_node in kept:
            values[time_node] = passes.stepper.mean_over_people(value)
        if not later.size:
            paid += np.exp(-discounts * timeline.time_nodes[time_node]) * (
                (crowd.end * value) @ own
            )
            continue
        if costs is not priced:
            priced, owned = costs, costs * own.astype(float)
        seconds = timeline.lengths[time_node] * passes.discount_factors(time_node)
        paid += seconds * np.einsum("kn,kn->k", owned, crowd.during(time_node))
        if time_node in crowd.joined:
            joining = (
                passes.discount_factors(time_node)[:, None] * crowd.joined[time_node].toarray()
            )
            least += joining * (value + later) / 2
        if time_node < passes.starting.end:
            least += seconds[:, None] * passes.starting.rate(time_node) * (value + later) / 2
            waiting += seconds * np.einsum("kn,kn->k", owned, passes.arrays.standing)
    least += passes.starting.joined(0) * value
    trapped = least * ~(passes.escapes(0) | passes.terminal_only)
    paid, waiting = passes.part.comm.allreduce(np.array([paid, waiting]))
    best = np.where(passes.game.classes.waiting, paid, passes.part.total(least))
    return BestResponse(values, paid, best, passes.part.total(trapped), waiting, passes.cost_range)
