"""The discrete problem on the whole venue. Only rank 0 holds it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from fem_mfg.models.evacuation import law
from fem_mfg.models.evacuation.discretisation import masses
from fem_mfg.models.evacuation.discretisation.classes import Classes
from fem_mfg.models.evacuation.discretisation.coefficients import Coefficients, Pace
from fem_mfg.models.evacuation.discretisation.graph import Graph
from fem_mfg.models.evacuation.discretisation.knowledge import Knowledge
from fem_mfg.models.evacuation.discretisation.people import (
    arriving_groups,
    entry_capacities,
    starting_groups,
)
from fem_mfg.models.evacuation.discretisation.platforms import Platform
from fem_mfg.models.evacuation.discretisation.stairs import BELT_CAPACITY_FACTOR
from fem_mfg.models.evacuation.discretisation.timeline import Timeline
from fem_mfg.models.evacuation.discretisation.weights import Weights

#: On a running belt, the supply falls from this many times the density of a full belt. It is a
#: choice: a later and steeper fall would carry no more, and would shorten the step threefold.
_BELT_SPARE = 1.3


class Problem:
    """The graph with its paces, its step, its masses and its people.

    Paces are by class, and so are the `noise_lengths`. `times` are those at which the step must
    suit the paces, and begin with 0.
    """

    def __init__(
        self,
        graph: Graph,
        timeline: Timeline,
        classes: Classes,
        fields: Sequence[Coefficients],
        times: list[float],
    ):
        self.graph, self.timeline, self._fields = graph, timeline, fields
        self.openings, self.scenario = graph.openings, graph.openings.scenario
        self._populations = populations = self.scenario.populations.values()
        self.classes, self.knowledge = classes, Knowledge(graph, classes)
        self.weights = Weights(graph)
        self.platforms = {n: Platform(graph, n, one) for n, one in self.scenario.trains.items()}
        self.paces = lru_cache(2)(self._paces)
        tops = np.vstack([self._tops(time) for time in times])
        given = [population.jam_density for population in populations if population.jam_density]
        self.jam = min(given, default=law.default_jam(*np.max(tops, axis=0).tolist()))
        self.noises = np.array([population.sigma or law.NOISE for population in populations])
        self.top_speeds = self._tops(0.0)[:, 0]
        #: The diffusion length σ²/2v of a lone walker, in metres, by class.
        self.noise_lengths = self.noises[classes.population] ** 2 / [
            2 * one.top_speed for one in self.paces(0.0)
        ]

        densities = [one.density.value for one in fields]
        starting = starting_groups(self.openings, timeline, densities, self.jam)
        self.arriving = arriving_groups(self.openings, timeline)
        self.head_counts = starting.head_counts(len(fields)) + self.arriving.head_counts(
            len(fields)
        )
        need = np.max([self._need(time) for time in times], axis=0)
        self.step = masses.longest_step(graph, need)
        self.masses = masses.Masses(graph, self.step * need)
        self.starting = replace(starting, people=self.masses.onto_masses(starting.people))

    def _paces(self, time: float) -> list[Pace]:
        pace = cache(lambda number, speed: self._fields[number].pace(self.graph, time, speed))
        return [pace(one.population, one.speed) for one in self.classes]

    def _tops(self, time: float) -> np.ndarray:
        """Return by population the mean of its people's highest speeds, and its top capacity."""
        tops = np.array([(one.top_speed, one.top_capacity) for one in self.paces(time)])
        return self.classes.merge(self.classes.shares[:, None] * tops)

    def _filling(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope 1/(jam − m_c) of the supply, and the most people a second who enter.

        Everybody at a place has one supply, which follows from their mean of q/v.
        """
        graph, paces = self.graph, self.paces(time)
        ratios = [graph.extreme(np.maximum, one.capacity / one.speed) for one in paces]
        weights = self.classes.split(self.head_counts + 1e-30)
        mean = np.average(ratios, axis=0, weights=weights)
        given = [
            population.critical_density
            for population in self._populations
            if population.critical_density
        ]
        critical = law.critical_density(mean, self.jam, min(given, default=None))
        riding = [one.cells for one in self.openings.stairs if one.keys.runs(time)]
        belts = np.unique(
            self.openings.corners.reshape(-1, 3)[np.concatenate([[], *riding]).astype(int)]
        )
        ridden = np.max(ratios, axis=0)[belts] / BELT_CAPACITY_FACTOR
        critical[belts] = np.minimum(
            critical[belts], np.maximum(_BELT_SPARE * ridden, self.jam / 3)
        )
        speeds = [law.speed(self.jam, one.speed, one.capacity) for one in paces]
        inflow = masses.most_inflow(
            graph, self.weights, self.jam * np.max(speeds, axis=0), self.noise_lengths.max()
        )
        return 1 / (self.jam - critical), inflow

    def _need(self, time: float) -> np.ndarray:
        """Return by node the mass over the step, in m²/s, that keeps the density within bounds."""
        slope, inflow = self._filling(time)
        speed = np.max([one.speed for one in self.paces(time)], axis=0)
        outflow = masses.most_outflow(self.graph, self.weights, speed, self.noise_lengths.max())
        return np.maximum(outflow, slope * inflow)

    def terms(self, time: float) -> dict[str, np.ndarray]:
        """Return the kernel's arrays that the paces set, by node or by edge."""
        graph, paces, links = self.graph, self.paces(time), self.openings.links
        speed, capacity = np.array([[one.speed, one.capacity] for one in paces]).swapaxes(0, 1)
        slope, inflow = self._filling(time)
        limit = np.full(len(graph.tail), 1e9)
        limit[graph.of_link] = capacity[:, graph.of_link].max(axis=0) * links.width
        limit = np.where(graph.leaves, 1e9, np.maximum(limit, limit[graph.reverse]))
        return {
            "walking_speed": graph.extreme(np.minimum, speed),
            "capacity": graph.extreme(np.minimum, capacity),
            # The second holds only for a pace that changes much between the sampled times.
            "supply_slope": np.minimum(slope, self.masses.mass / (self.step * inflow + 1e-300)),
            "entry": entry_capacities(
                self.openings, self.timeline, np.max([one.level for one in paces], axis=0)
            ),
            "edge_speed": speed,
            "edge_capacity": capacity,
            "limit": limit,
        }
