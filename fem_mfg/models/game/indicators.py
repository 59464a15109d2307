"""Local error indicators, and the mesh sizes and time steps that equidistribute them.

The indicator of a node or a step is a second difference of the density and of the value, weighted
by the people who are there. For a smooth field it is ρh², at the local size h. The error is taken
to be proportional to its Lᵖ norm, which lies between a mean and the maximum. In d dimensions, the
fewest nodes give a wanted norm where h follows ρ^(−p/(2p + d)).
"""

import numpy as np
from mpi4py import MPI
from scipy.optimize import brentq

from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.discrete.layout import OnRoot
from fem_mfg.models.game.methods.choice import Solution
from fem_mfg.solvers.spacetime import DENSITY, VALUE
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.meshing.size_field import SizeField

#: The most that one round divides an edge or a step by, and the most that it multiplies one by.
_FINER, _COARSER = 6.0, 2.0
#: The power p, in time and in space.
_NORMS = {1: 1.5, 2: 3}
#: The greatest gradient of the edge length in space, and of the step length in time.
_GROWTH = 0.3
#: Indicators are capped at this value, which is that of a discontinuity.
_JUMP = 0.2
#: Factors are rounded to powers of this, so that the solver's last digits, which depend on the
#: number of ranks, seldom change a mesh.
_QUANTUM = 2**0.25


class Indicators:
    """The error indicators of one solution. A `share` is the fraction of its error to leave."""

    def __init__(self, solution: Solution):
        self._solution, self._domain = solution, solution.domain
        players, fields = solution.sweeps.forms.game.players, solution.at_times
        self._scales = np.array([player.value_scale for player in players])
        peaks = np.ascontiguousarray(fields[..., DENSITY].max(axis=1))
        self._domain.comm.Allreduce(MPI.IN_PLACE, peaks, MPI.MAX)
        #: By time and population, the density that an error is measured against.
        self._peaks = np.clip(2 * peaks, peaks.max(axis=0) / 10, peaks.max(axis=0)) + 1e-100
        self._by_node = OnRoot.of(self._domain.gather(self._at_nodes()))

    def sizes(self, share: float, first: OnRoot[VenueMesh]) -> OnRoot[SizeField]:
        """Return the edge lengths of the next mesh, which are at most those of the `first` mesh."""

        def field(venue: VenueMesh) -> SizeField:
            now = SizeField.of(venue)
            most = SizeField.of(first.value).at(venue.points) / now.sizes
            factors = _factors(self._by_node.value, now.sizes, 2, share, most)
            return now.times(factors).graded(_GROWTH)

        return self._domain.venue.then(field)

    def grid(
        self, share: float, errors: np.ndarray, longest: float, events: np.ndarray
    ) -> TimeGrid:
        """Return the next time grid, with no step over `longest` and a node at each event.

        `errors` are the present errors in time, at the middle and the end of each step.
        """
        grid = self._solution.sweeps.setting.grid
        steps, middles = np.diff(grid.times), grid.middles[1:-1]
        # An error may have built up over many steps, or be that of its own step alone.
        built_up = _factors(self._in_steps(), steps, 1, share, longest / steps)
        excess = errors.reshape(-1, 2).max(axis=1) / errors.max() / _rounded(share)
        own = _rounded(excess.clip(0.1, _FINER**1.4) ** (-1 / 1.4))
        wanted = steps * np.minimum(built_up, own)
        ramp = _GROWTH * middles
        wanted = np.minimum.accumulate(wanted - ramp) + ramp
        wanted = np.minimum.accumulate((wanted + ramp)[::-1])[::-1] - ramp
        times = np.union1d(grid.times, middles)
        times = np.interp(
            np.linspace(0, 1, 4 * len(times) - 3), np.linspace(0, 1, len(times)), times
        )
        spans = np.interp((times[1:] + times[:-1]) / 2, middles, wanted)
        return TimeGrid.counting(times, np.append(0, np.cumsum(np.diff(times) / spans)), events)

    def _at_nodes(self) -> np.ndarray:
        """Return each owned node's indicator: a norm over time, with a floor where people are."""
        laplacian = self._solution.sweeps.forms.stage.laplacian
        squares, presence = np.zeros((2, len(self._domain.owned)))
        for fields, peaks in zip(self._solution.at_times, self._peaks, strict=True):
            u, m = fields[..., VALUE], fields[..., DENSITY] / peaks
            laplacian_u, laplacian_m = np.moveaxis(laplacian(np.dstack([u, m])), -1, 0)
            # The mean square of the value's drops to the neighbours.
            drops = 2 * u * laplacian_u - laplacian(np.dstack([u * u, m]))[..., 0]
            by_value = m * laplacian_u / (2 * np.sqrt(drops.clip(min=0) + self._scales**2))
            squares += np.minimum(laplacian_m**2 + by_value**2, _JUMP**2).sum(axis=1)
            presence = np.maximum(presence, m.max(axis=1))
        found, areas = np.sqrt(squares), self._domain.owned_areas
        weighted, weight = self._domain.comm.allreduce([found * presence, presence] @ areas)
        return found + weighted / (weight + 1e-100) * (0.05 * presence + 1e-4)

    def _in_steps(self) -> np.ndarray:
        """Return each step's indicator: the RMS over the people of a second difference in time."""
        ends, sums = self._solution.at_times, []
        for start, middle, end in zip(ends, self._solution.state[1:], ends[1:], strict=False):
            bend = 2 * middle - start - end
            du, u, m = bend[..., VALUE], middle[..., VALUE], (start + end)[..., DENSITY] / 2
            people = self._domain.owned_areas[:, None] * m
            moments = 1, bend[..., DENSITY] ** 2, du, du * du, u, u * u, m
            sums.append([(people * moment).sum(axis=0) for moment in moments])
        people, *moments = np.moveaxis(self._domain.comm.allreduce(np.array(sums)), 1, 0)
        dm2, du, du2, u, u2, m = moments / (people + 1e-100)
        # A change that all people's values share steers nobody.
        by_value = (du2 - du**2) / ((u2 - u**2).clip(min=0) + self._scales**2) * m**2
        squares = (dm2 + by_value.clip(min=0)) / self._peaks[1:] ** 2
        present = people / (people.max(axis=0) + 1e-100)
        found = np.sqrt(np.minimum(squares * present, _JUMP**2).sum(axis=1))
        return found + 0.02 * found.mean()


def _factors(
    indicator: np.ndarray, sizes: np.ndarray, dimension: int, share: float, most: np.ndarray
) -> np.ndarray:
    """Return factors on the sizes, up to `most`, that leave this share of the indicator's norm."""
    norm, indicator = _NORMS[dimension], indicator / (indicator.max() + 1e-100) + 1e-12
    shape = (indicator / sizes**2) ** (-norm / (2 * norm + dimension)) / sizes
    weights = sizes**dimension * indicator**norm

    def factors(level: float) -> np.ndarray:
        return np.clip(np.exp(level) * shape, 1 / _FINER, most.clip(1, _COARSER))

    wanted = np.clip(_rounded(share), 1.01 / _FINER**2, 0.99) ** norm * weights.sum()
    level = brentq(lambda level: weights @ factors(level) ** (2 * norm) - wanted, -99, 99)
    return _rounded(factors(level))


def _rounded(factors: np.ndarray | float) -> np.ndarray:
    return _QUANTUM ** np.round(np.log(factors) / np.log(_QUANTUM))
