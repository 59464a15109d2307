"""The game of two players with equal accelerations, whose value has a closed form.

Throughout, s is my position minus yours, q my velocity minus yours, ρ the distance that we keep
and λ the discount. Vectors of the plane are complex numbers, x + iy, which halves the number of
arrays that a step must gather.
"""

from dataclasses import dataclass

import numpy as np

# The slope of the time to collision is infinite at a graze, so it is cut here, in s²/m. That is
# far above any cap on acceleration, which then sets the length and leaves the direction.
STEEPEST = 1e3


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the scalar product of vectors that are given as complex numbers."""
    return a.real * b.real + a.imag * b.imag


def time_to_collision(s: np.ndarray, q: np.ndarray, distance: float | np.ndarray) -> np.ndarray:
    """Return the first time τ at which |s + τq| ≤ ρ: zero within ρ, and infinite for a miss."""
    closing, gap = -dot(s, q), dot(s, s) - distance**2
    discriminant = closing**2 - dot(q, q) * gap
    hit = np.flatnonzero((closing > 0) & (discriminant > 0))
    time = np.full(len(s), np.inf)
    # This form of the smaller root does not divide by |q|², and does not cancel.
    time[hit] = gap[hit] / (closing[hit] + np.sqrt(discriminant[hit]))
    time[gap <= 0] = 0.0
    return time


@dataclass(frozen=True)
class ClosedForm:
    """The value u = (1 − exp(−λτ))/λ, which is 0 in a collision and 1/λ when none is coming.

    With `power` p, the gradient is that of Karamouzas's potential −exp(−λτ)/(λτ^p) instead.
    """

    distance: float
    discount: float
    power: float = 0.0

    def time(self, s: np.ndarray, q: np.ndarray) -> np.ndarray:
        return time_to_collision(s, q, self.distance)

    def value(self, s: np.ndarray, q: np.ndarray) -> np.ndarray:
        return -np.expm1(-self.discount * self.time(s, q)) / self.discount

    def gradient(self, s: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Return ∇_q u = exp(−λτ) τ c / |c·q|, where c = s + τq is the separation at contact."""
        time = self.time(s, q)
        coming = np.isfinite(time) & (time > 0)
        time, q = time[coming], q[coming]
        contact = s[coming] + time * q
        with np.errstate(over="ignore", divide="ignore"):
            slope = np.exp(-self.discount * time) * (time + self.power / self.discount)
            slope /= time**self.power * np.maximum(np.abs(dot(contact, q)), 1e-300)
        gradient = np.zeros(len(s), complex)
        gradient[coming] = np.minimum(slope, STEEPEST / self.distance) * contact
        return gradient
