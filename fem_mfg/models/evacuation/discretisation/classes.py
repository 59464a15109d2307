"""Split each population into user classes, whose people share a speed, a goal and knowledge.

Each class has a value and a density of its own. All share the mesh and the total density.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import combinations, pairwise, product
from typing import Any

import numpy as np
from scipy.special import ndtr

from fem_mfg.errors import InputError
from fem_mfg.scenario.crowd import Door, Population, Scenario
from fem_mfg.scenario.distributions import Distribution
from fem_mfg.scenario.fields import Field
from fem_mfg.scenario.journeys import pairs
from fem_mfg.scenario.keys import join_key

#: The most classes of one population, or of one destination of its journeys.
MOST_CLASSES = 128
#: A distribution of speeds gets the fewest classes, up to _MOST_SPEEDS, with which the last of a
#: group of each of these sizes ends a free walk no more than this share too early.
_GROUPS, _TOO_EARLY, _MOST_SPEEDS = np.geomspace(3, 1000, 12), 0.05, 8
#: The standard deviation of the logarithm of a walk's time within one class. Numerical diffusion
#: and the noise cause it, and this is what they give over 40 m.
_SPREAD = 0.09


@dataclass(frozen=True)
class UserClass:
    """People of one `population`, by its place in the scenario, with one of its speeds.

    They do not use the exits, doors and stairs that are `unknown`, and they take the doors that are
    `undiscovered` for open. Those on a journey have a `destination`. If that is a train, they are
    `waiting` once they have reached its platform.
    """

    population: int
    speed: int
    unknown: frozenset[str]
    undiscovered: frozenset[str]
    destination: str | None = None
    waiting: bool = False


class Classes(list[UserClass]):
    """The classes of a scenario. People who learn something move to a later one.

    Attributes:
        speeds: For each population, the field of each of its walking speeds.
        population: The population of each class.
        shares: The share of that population which starts in each class, if as many had each
            destination.
        waiting: Whether each class waits for a train.
        members: By population and class, 1 where the class belongs to it, and else 0.
        fallback: For each class, the one that its people join when all their ways out are lost.
        informed: For each class, the one that has the same speed and has learnt all that it can.
    """

    def __init__(self, scenario: Scenario, most_speeds: int | None = None):
        hidden = [
            name
            for name, door in scenario.doors.items()
            if door.discovered_within is not None and door.open != ((0, np.inf),)
        ]
        self.speeds: list[list[Field]] = []
        self._speed_shares, shares, forbidden = [], [], []
        for number, (name, population) in enumerate(scenario.populations.items()):
            speeds, speed_shares = _speed_classes(population, most_speeds)
            knowledge = _knowledge_classes(population)
            doors = [
                door for door in hidden if population.exits and population.knows.get(door) != 0
            ]
            _require_few(name, len(speeds), len(knowledge), len(doors))
            beliefs = [one for n in range(len(doors), -1, -1) for one in combinations(doors, n)]
            goals: list[Any] = [*dict.fromkeys(one[1] for one in pairs(population.journeys))] or [
                None
            ]
            forbidden.append(list(knowledge)[-1])
            for goal, speed in product(goals, range(len(speeds))):
                for belief, unknown in product(beliefs, knowledge):
                    self.append(UserClass(number, speed, unknown, frozenset(belief), goal))
                    share = speed_shares[speed] * knowledge[unknown] / len(goals)
                    shares.append(share * (belief == beliefs[0]))
                if goal in scenario.trains:
                    self.append(replace(self[-1], waiting=True))
                    shares.append(0.0)
            self.speeds.append(speeds)
            self._speed_shares.append(speed_shares)
        self.population = np.array([one.population for one in self])
        self.shares, self.waiting = np.array(shares), np.array([one.waiting for one in self])
        self.members = np.equal.outer(np.arange(len(self.speeds)), self.population).astype(float)
        informed = [replace(one, unknown=forbidden[one.population]) for one in self]
        self.fallback = np.array([self.index(one) for one in informed])
        self.informed = np.array(
            [self.index(replace(k, undiscovered=frozenset())) for k in informed]
        )

    def shares_of(self, population: int, destination: str | None) -> np.ndarray:
        """Return the share in each class of a population's people who have one destination."""
        own = [(one.population, one.destination) == (population, destination) for one in self]
        return self.shares * own / (self.shares @ own)

    def split(self, people: np.ndarray) -> np.ndarray:
        """Return by class the people who are given by population, along the first axis."""
        if len(self) == len(self.speeds):
            return people
        return (self.shares.astype(people.dtype) * people[self.population].T).T

    def split_speeds(self, coarse: "Classes") -> np.ndarray:
        """Return the matrix from the people by class of `coarse`, which has one speed, to these."""
        homes = [coarse.index(replace(one, speed=0)) for one in self]
        shares = [self._speed_shares[one.population][one.speed] for one in self]
        return (np.equal.outer(range(len(coarse)), homes) * shares).T.astype(np.float32)

    def merge(self, values: np.ndarray) -> np.ndarray:
        """Return by population the sums of values that are by class, along the first axis."""
        if len(self) == len(self.speeds):
            return values
        return np.add.reduceat(values, self.members.argmax(axis=1))


def with_doors(scenario: Scenario, lines: Collection[str]) -> Scenario:
    """Return a scenario in which each line that only some people pass is a door."""
    known = [
        name
        for population in scenario.populations.values()
        for name, share in population.knows.items()
        if share < 1 and name in lines and name not in population.exits
    ]
    return scenario.model_copy(update={"doors": dict.fromkeys(known, Door()) | scenario.doors})


def _knowledge_classes(population: Population) -> dict[frozenset[str], float]:
    """Return the share of people by the ways that they do not use, those who know least first."""
    levels = sorted({0.0, 1.0, *population.knows.values()}, reverse=True)
    return {
        frozenset(name for name, share in population.knows.items() if share < upper): upper - lower
        for upper, lower in pairwise(levels)
    }


def _speed_classes(population: Population, most: int | None) -> tuple[list[Any], np.ndarray]:
    """Return a population's fields of walking speed, the slowest first, and the share with each."""
    if population.speed_distribution is None:
        return [population.walking_speed], np.ones(1)
    samples = 1 / population.speed_distribution.speeds()
    wanted = _last_arrivals(samples, np.full(len(samples), 1 / len(samples)))
    for count in range(1, (most or _MOST_SPEEDS) + 1):
        slownesses, shares = gauss_rule(samples, count)
        if (_last_arrivals(slownesses, shares) >= (1 - _TOO_EARLY) * wanted).all():
            break
    return [
        _at_speed(population.walking_speed, 1 / slowness) for slowness in slownesses[::-1].tolist()
    ], shares[::-1]


def _last_arrivals(slownesses: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return for each of _GROUPS the slowness, in s/m, at which half a person is yet to arrive."""
    logs = np.linspace(np.log(slownesses.min()), np.log(slownesses.max()) + 4 * _SPREAD, 100)
    later = ndtr((np.log(slownesses) - logs[:, None]) / _SPREAD) @ shares
    return np.exp(np.interp(-0.5 / _GROUPS, -later, logs))


def gauss_rule(samples: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of Gauss's rule for equally likely samples, by Golub and Welsch.

    A rule of n nodes has the samples' first 2n − 1 moments. A walk's time is proportional to the
    slowness 1/v, so a rule for that puts a small class far out in the slow tail.
    """
    basis = np.linalg.qr(np.vander(samples - samples.mean(), count, increasing=True))[0]
    nodes, vectors = np.linalg.eigh(basis.T @ (samples[:, None] * basis))
    return nodes, vectors[0] ** 2


def _at_speed(field: Any, speed: float) -> Any:
    if isinstance(field, dict):
        return {region: _at_speed(entry, speed) for region, entry in field.items()}
    return speed if isinstance(field, Distribution) else field


def _require_few(population: str, speeds: int, knowledge: int, doors: int) -> None:
    if speeds * knowledge * 2**doors > MOST_CLASSES:
        raise InputError(
            f"needs {speeds} speeds × {knowledge} levels of knows × 2^{doors} sets of discovered "
            f"doors, and the limit is {MOST_CLASSES} classes; round the shares in knows to fewer "
            "values, or take discovered_within off some doors",
            join_key(["populations", population]),
        )
