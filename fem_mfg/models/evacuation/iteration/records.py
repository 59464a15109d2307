"""What the passes through time hand each other: a crowd, a policy and a best reply."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

#: Macro steps for which a mean crowd outlasts the latest one.
_SPARE = 8


@dataclass
class History:
    """The people who walk at each node of a rank's part, by class.

    `means` has their mean over each macro step. `end` has them as they stay after the last.
    A crowd whose reply is wanted also has those who have `joined` each class in each macro
    step. By class and for this rank, it has the `exit_costs` that were paid, and the cost of
    waiting `outside`.
    """

    end: np.ndarray
    means: list[np.ndarray] = field(default_factory=list)
    joined: dict[int, sparse.coo_array] = field(default_factory=dict)
    exit_costs: np.ndarray | float = 0.0
    outside: np.ndarray | float = 0.0

    def during(self, step: int) -> np.ndarray:
        return self.means[step] if step < len(self.means) else self.end

    def absorb(self, other: "History", share: float) -> None:
        """Become the weighted mean of the two crowds, up to a little after the other has ended.

        The stragglers of early rounds would otherwise lengthen every pass backward.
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
class Reply:
    """The best reply to a crowd, with its `values` by population near the stored times.

    By class, `paid` is what that crowd pays from setting off, and `least` what its people
    would if each alone took the best reply. `idle` is the part of both that falls on those who
    never have a way out, and `waiting` is what people pay before they set off or enter. Those with
    no exit may pay nothing, and `stakes` is the most that their choice can change.
    """

    values: dict[int, np.ndarray]
    paid: np.ndarray
    least: np.ndarray
    idle: np.ndarray
    waiting: np.ndarray
    stakes: np.ndarray

    def gap(self, who: np.ndarray) -> float:
        """Return what some classes could gain, over what they pay while they have a choice."""
        gain, paid = (
            (self.paid - self.least)[who].clip(min=0).sum(),
            np.maximum(abs(self.paid - self.idle), self.stakes)[who].sum(),
        )
        return float(gain / max(paid, 0.01 * abs(self.idle[who].sum()), 1e-300))
