"""A population's goal potential w, which is an expression plus the distance to its exits."""

from dataclasses import dataclass

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.models.avoidance.floor import Floor
from fem_mfg.models.avoidance.space import as_points
from fem_mfg.scenario.expressions import Expression
from fem_mfg.scenario.keys import join_key

# The step of the central differences, in metres: far below a walker's step, and far above the
# rounding of survey coordinates.
STEP = 2.0**-14


@dataclass(frozen=True)
class Goal:
    """The potential w of one population. `exit_distance` is in metres at the mesh's nodes."""

    population: str
    potential: Expression
    floor: Floor | None = None
    exit_distance: np.ndarray | None = None

    def descent(self, position: np.ndarray, time: float) -> np.ndarray:
        """Return −∇w at each position, as complex accelerations in m/s²."""
        descent = -self._slope(position, time)
        if self.floor and self.exit_distance is not None:
            nodes = self.floor.mesh.cells[self.floor.mesh.locate(as_points(position))[0]]
            descent += _descent_direction(self.floor.nodes[nodes], self.exit_distance[nodes])
        return descent

    def _slope(self, position: np.ndarray, time: float) -> np.ndarray:
        if not self.potential.names & {"x", "y"}:
            return np.zeros(len(position), complex)
        around = position + STEP * np.array([[1], [-1], [1j], [-1j]])
        values = self.potential.evaluate({"x": around.real, "y": around.imag, "t": time})
        if len(faults := position[~np.isfinite(values).all(axis=0)]):
            raise InputError(
                f"has no finite value at x = {faults[0].real:.6g}, y = {faults[0].imag:.6g}, "
                f"t = {time:.6g}, where an agent is; mend the expression",
                join_key(["populations", self.population, "potential"]),
            )
        east, west, north, south = values
        return (east - west + 1j * (north - south)) / (2 * STEP)


def _descent_direction(corners: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the unit vector down a P1 function in each anticlockwise triangle, or 0 if flat."""
    opposite = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
    slope = (1j * opposite * (values - values[:, :1])).sum(axis=1)
    return -slope / np.maximum(np.abs(slope), 1e-300)
