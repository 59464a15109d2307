"""The records that the passes through time exchange: a crowd and a policy."""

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
