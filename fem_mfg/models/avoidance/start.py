"""The agents' initial positions and velocities."""

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.models.avoidance.floor import Floor
from fem_mfg.models.avoidance.keys import Agents, AvoidanceScenario
from fem_mfg.models.avoidance.space import Space, as_complex, as_points
from fem_mfg.scenario.keys import join_key

ROUNDS = 200


class Start:
    """The initial state. Agents drawn at random are ρ apart, and clear of the intruder."""

    def __init__(self, scenario: AvoidanceScenario, floor: Floor | None, space: Space):
        self.scenario, self.floor, self.space = scenario, floor, space
        self.random = np.random.default_rng(scenario.solver.seed)

    def agents(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each agent's position, velocity and population, in the order of the scenario."""
        groups, placed, velocities = self.scenario.populations, dict[str, np.ndarray](), []
        for name in sorted(groups, key=lambda name: not groups[name].positions):
            if groups[name].positions:
                placed[name] = as_complex(groups[name].positions)
            else:
                placed[name] = self._scatter(name, np.concatenate([[], *placed.values()]))
            if self.floor:
                _check(name, groups[name], placed[name], self.floor)
        for name, group in groups.items():
            if group.velocities:
                velocities.append(as_complex(group.velocities))
            else:
                velocities.append(self._uniform(group.velocity_bounds, len(placed[name])))
        ordered = [placed[name] for name in groups]
        indices = np.repeat(np.arange(len(ordered)), list(map(len, ordered)))
        return self.space.wrap(np.concatenate(ordered)), np.concatenate(velocities), indices

    def _scatter(self, name: str, taken: np.ndarray) -> np.ndarray:
        """Return a population's positions, by rejection sampling clear of those `taken`."""
        agents, intruder = self.scenario.populations[name], self.scenario.intruder
        distance = self.scenario.avoidance.distance
        count, placed = agents.count or 0, np.empty(0, complex)
        for _ in range(ROUNDS):
            drawn = self._candidates(agents, max(count - len(placed), count // 4, 100))
            if intruder and intruder.radius:
                gap = np.abs(self.space.minimum_image(drawn - as_complex(intruder.start)))
                drawn = drawn[gap > intruder.radius + distance / 2]
            drawn = self.space.clear_of(drawn, np.concatenate([taken, placed]), distance)
            placed = np.concatenate([placed, drawn])[:count]
            if len(placed) == count:
                return placed
        raise InputError(
            f"only {len(placed):,} of {count:,} found a place {distance:g} m from the others; give "
            "them more of the venue (bounds, region), or lower count or avoidance.distance",
            join_key(["populations", name, "count"]),
        )

    def _candidates(self, agents: Agents, count: int) -> np.ndarray:
        if self.floor is None or agents.bounds:
            drawn = self._uniform(agents.bounds, count)
            return drawn[self.floor.contains(drawn, agents.region)] if self.floor else drawn
        mesh = self.floor.mesh
        cells = mesh.regions[agents.region] if agents.region else np.arange(len(mesh.cells))
        areas = mesh.cell_areas[cells]
        corners = mesh.cells[self.random.choice(cells, count, p=areas / areas.sum())]
        return (self.floor.nodes[corners] * self.random.dirichlet(np.ones(3), count)).sum(axis=1)

    def _uniform(self, bounds: tuple[float, ...] | None, count: int) -> np.ndarray:
        low, high = np.reshape(bounds or (0, 0, 0, 0), (2, 2))
        return as_complex(self.random.uniform(low, high, (count, 2)))


def _check(name: str, agents: Agents, position: np.ndarray, floor: Floor) -> None:
    if agents.positions and len(outside := position[~floor.contains(position)]):
        raise InputError(
            f"[{outside[0].real:.12g}, {outside[0].imag:.12g}] is outside the venue or on a wall; "
            "move it inside",
            join_key(["populations", name, "positions"]),
        )
    mesh = floor.mesh
    pieces = mesh.pieces[mesh.cells[mesh.locate(as_points(position))[0], 0]]
    stuck = position[~np.isin(pieces, mesh.pieces[floor.at_exits(agents.exits)])]
    if agents.exits and len(stuck):
        raise InputError(
            f"no exit can be reached from [{stuck[0].real:.6g}, {stuck[0].imag:.6g}]; add one in "
            "that part of the venue, or start them elsewhere",
            join_key(["populations", name, "exits"]),
        )
