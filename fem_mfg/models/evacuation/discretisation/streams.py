"""The people who come to a venue over time: by an inflow, or on a journey."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_mfg.scenario.crowd import Scenario
from fem_mfg.scenario.journeys import HOUR, Train, pairs, places_of
from fem_mfg.scenario.keys import join_key
from fem_mfg.scenario.schedule import LOOKOUT, Inflow

#: Seconds over which a rate is taken at a train's arrival.
_MOMENT = 1e-3


@dataclass(frozen=True)
class Stream:
    """People of one `population` from one `origin`, who enter at its `places`.

    Those on a journey have a `destination`, and may come by a `train`. The rate of the `inflow` is
    in people a second, or for a journey in people an hour.
    """

    population: int
    origin: str
    places: tuple[str, ...]
    inflow: Inflow
    destination: str | None = None
    train: Train | None = None

    def by(self, time_nodes: np.ndarray) -> np.ndarray:
        """Return the people who have come by each time node; by train, just after it arrives."""
        if self.train is None:
            unit = 1.0 if self.destination is None else HOUR
            return np.maximum.accumulate(self.inflow.by(time_nodes)) / unit
        arrivals = np.array(self.train.arrivals(time_nodes[-1]))
        rates = (self.inflow.by(arrivals + _MOMENT) - self.inflow.by(arrivals)) / _MOMENT
        loads = rates.round(3) * self.train.headway / HOUR
        return np.append(0, loads.cumsum())[np.searchsorted(arrivals, time_nodes - 1e-6)]


def find_streams(scenario: Scenario, horizon: float | None) -> Iterator[Stream]:
    """Yield every inflow and every journey that somebody makes."""
    for number, (name, population) in enumerate(scenario.populations.items()):
        for place, rate in population.inflow.items():
            key = join_key(["populations", name, "inflow", place])
            yield Stream(number, place, (place,), Inflow(rate, horizon or LOOKOUT, key))
        for origin, destination, rate in pairs(population.journeys):
            key = join_key(["populations", name, "journeys", origin, destination])
            inflow, train = Inflow(rate, horizon or LOOKOUT, key), scenario.trains.get(origin)
            places = places_of(origin, scenario.trains)
            yield Stream(number, origin, places, inflow, destination, train)
