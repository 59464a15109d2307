"""Combine the games of pairs into each agent's gradient ∇_q u, by the paper's two rules."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fem_mfg.models.avoidance.isaacs import Tabulated
from fem_mfg.models.avoidance.pair import STEEPEST, ClosedForm, dot
from fem_mfg.models.avoidance.space import Space

# Collisions further off than this many 1/λ are ignored: there u is within 0.7% of its ceiling.
FORESIGHT = 5.0


class Threats(NamedTuple):
    """Coming collisions: who sees each, how soon it is, and ∇_q u."""

    agent: np.ndarray
    time: np.ndarray
    gradient: np.ndarray


class Body(NamedTuple):
    """An intruder, who keeps its course; `distance` is from its centre to an agent's, touching."""

    position: complex
    velocity: complex
    distance: float


def soonest_only(threats: Threats, count: int) -> np.ndarray:
    """Return each agent's gradient for its soonest collision: u_i = min_j u_ij, equation 5."""
    order = np.argsort(threats.time, kind="stable")
    soonest = order[np.unique(threats.agent[order], return_index=True)[1]]
    return summed(Threats(*(part[soonest] for part in threats)), count)


def summed(threats: Threats, count: int) -> np.ndarray:
    """Return each agent's sum of the gradients for all its coming collisions, equation 8."""
    gradient = np.zeros(count, complex)
    np.add.at(gradient, threats.agent, threats.gradient)
    return gradient


RULES = {"game": soonest_only, "force": summed}


@dataclass(frozen=True)
class Evasion:
    """The gradient ∇_q u for a whole crowd.

    `tables` has the numerical game by the evader's advantage in acceleration. Pairs whose
    advantage is not there play the closed form.
    """

    rule: str
    game: ClosedForm
    space: Space = field(default_factory=Space)
    sight: float = np.inf
    tables: Mapping[float, Tabulated] = field(default_factory=dict)

    def gradient(
        self,
        position: np.ndarray,
        velocity: np.ndarray,
        max_acceleration: np.ndarray,
        intruder: Body | None = None,
    ) -> np.ndarray:
        """Return ∇_q u for each agent, from complex positions and velocities."""
        found = list(self._among(position, velocity, max_acceleration))
        if intruder:
            s, q = (
                self.space.minimum_image(position - intruder.position),
                velocity - intruder.velocity,
            )
            threats = _threats(replace(self.game, distance=intruder.distance), s, q)
            seen = np.abs(s[threats.agent]) - intruder.distance <= self.sight
            found.append(Threats(*(part[seen] for part in threats)))
        if not found:
            return np.zeros(len(position), complex)
        together = Threats(*map(np.concatenate, zip(*found, strict=True)))
        return RULES[self.rule](together, len(position))

    def _among(
        self, position: np.ndarray, velocity: np.ndarray, max_acceleration: np.ndarray
    ) -> Iterator[Threats]:
        """Yield the coming collisions between agents, in batches."""
        speed = 2 * np.abs(velocity - velocity.mean()).max()
        radius = reach(self.game, speed, max(self.tables, default=0.0))
        for first, second in self.space.pairs(position, min(radius, self.sight)):
            s = self.space.minimum_image(position[first] - position[second])
            q = velocity[first] - velocity[second]
            if self.tables:
                advantages = max_acceleration[first] - max_acceleration[second]
                for advantage, table in self.tables.items():
                    for sign, agents in ((1, first), (-1, second)):
                        these = sign * advantages == advantage
                        threats = _threats(table, sign * s[these], sign * q[these])
                        yield threats._replace(agent=agents[these][threats.agent])
                rest = ~np.isin(advantages, list(self.tables))
                first, second, s, q = first[rest], second[rest], s[rest], q[rest]
            pairs, time, gradient = _threats(self.game, s, q)
            yield Threats(first[pairs], time, gradient)
            yield Threats(second[pairs], time, -gradient)


def reach(game: ClosedForm, speed: float, advantage: float) -> float:
    """Return the separation beyond which no collision can come soon enough to matter."""
    time = FORESIGHT / game.discount
    return game.distance + speed * time + abs(advantage) * time**2 / 2


def _threats(game: ClosedForm | Tabulated, s: np.ndarray, q: np.ndarray) -> Threats:
    """Return the coming collisions among some pairs, each under its pair's index.

    Within ρ the value is flat and says nothing. There, two who still close in push straight
    apart, and two who do not are no threat, so that they hide no other.
    """
    time = game.time(s, q)
    pairs = np.flatnonzero(time < FORESIGHT / game.discount)
    pairs = pairs[(time[pairs] > 0) | (dot(s[pairs], q[pairs]) < 0)]
    time, s, q = time[pairs], s[pairs], q[pairs]
    gradient = game.gradient(s, q)
    touching = time == 0
    gradient[touching] = STEEPEST * s[touching] / np.abs(s[touching])
    return Threats(pairs, time, gradient)
