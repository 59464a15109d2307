"""The records that the passes through time exchange: a crowd, a policy and a best response."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

#: Macro steps for which a mean crowd outlasts the latest one.
_SPARE = 8


@dataclass
class History:
    """The people who walk at each node of a rank's part, by class.

    `means` has their mean over each macro step. `end` has them as they stay after the last.
    A crowd whose Nash gap is measured also has those who have `joined` each class in each macro
    step. By class and for this rank, it has the `exit_costs` that were paid, and the cost of
    waiting `outside`.
    """

    end: np.ndarray
    means: list[np.ndarray] = field(default_factory=list)
    joined: dict[int, sparse.coo_array] = field(default_factory=dict)
    exit_costs: np.ndarray | float = 0.0
    outside: np.ndarray | float = 0.0

    def during(self, step: int) -> np.ndarray:
        """Return the mean people in a macro step, by class and node."""
        return self.means[step] if step < len(self.means) else self.end

    def blend(self, other: "History", share: float) -> None:
        """Replace this crowd by its weighted mean with another, which has the weight `share`.

        The mean ends shortly after the other does. The late tails of early rounds would otherwise
        lengthen every backward pass.
        """
        count = len(other.means)
        self.means += [self.end.copy() for _ in range(len(self.means), count)]
        if len(self.means) > count + _SPARE:
            self.end, self.means = other.end.copy(), self.means[: count + _SPARE]
        for step, own in enumerate((*self.means, self.end)):
            own += np.float32(share) * (other.during(step) - own)


@dataclass(frozen=True)
class Policy:
    """The values by which people choose in each macro step, and the crowd that they then expect.

    Where it has no more plans, or for a class without foresight, people only react.
    """

    plans: list[np.ndarray] = field(default_factory=list)
    expected: History = field(default_factory=lambda: History(np.empty(0)))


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
