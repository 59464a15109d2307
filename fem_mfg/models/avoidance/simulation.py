"""The agents' motion, dx = v dt and dv = cap(−∇ₓw + k∇_q u) dt, by semi-implicit Euler steps."""

import math
from collections.abc import Mapping
from itertools import permutations

import numpy as np

from fem_mfg.errors import InputError
from fem_mfg.models.avoidance.encounters import Encounters
from fem_mfg.models.avoidance.floor import Floor
from fem_mfg.models.avoidance.goals import Goal
from fem_mfg.models.avoidance.isaacs import Tabulated, solve_game
from fem_mfg.models.avoidance.keys import FURTHEST, AvoidanceScenario
from fem_mfg.models.avoidance.pair import ClosedForm, dot
from fem_mfg.models.avoidance.rules import Body, Evasion, reach
from fem_mfg.models.avoidance.space import Space, as_complex
from fem_mfg.models.avoidance.start import Start
from fem_mfg.scenario.values import MAX_STEPS
from fem_mfg.venue.mesh import VenueMesh

#: Seconds. The default step, where the discount is at most 1/s.
TIME_STEP = 0.02


def capped(vectors: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Return the vectors, each shortened to its limit where it is longer."""
    return vectors / np.maximum(1, np.abs(vectors) / limit)


def count_steps(scenario: AvoidanceScenario) -> int:
    """Return `time.steps`, or else enough steps of `TIME_STEP`, shortened by a high discount."""
    step = TIME_STEP / max(1, scenario.avoidance.discount)
    needed = (scenario.time.horizon or 0) / step
    if scenario.time.steps is None and needed > MAX_STEPS:
        message = f"takes over {MAX_STEPS:,} steps of {step:.2g} s; shorten it, or give time.steps"
        raise InputError(message, "time.horizon")
    every = scenario.output.every or 5
    return scenario.time.steps or every * math.ceil(needed / every * (1 - 1e-12))


class Simulation:
    """The state of all agents, of whom `present` lists those who have not left.

    `exit_distances` has, for each population with exits, the distance at the mesh's nodes.
    """

    def __init__(
        self,
        scenario: AvoidanceScenario,
        mesh: VenueMesh | None = None,
        exit_distances: Mapping[str, np.ndarray] | None = None,
    ):
        self.scenario, self.floor = scenario, Floor(mesh) if mesh else None
        self.space = self.floor.space if self.floor else Space()
        self.steps, self.step = count_steps(scenario), 0
        self.time_step = (scenario.time.horizon or 0) / self.steps
        self.position, self.velocity, self.group = Start(scenario, self.floor, self.space).agents()
        populations = scenario.populations.values()
        self.max_acceleration = np.array([p.max_acceleration for p in populations])[self.group]
        self.max_speed = np.array([p.top_speed for p in populations])[self.group]
        self.velocity = capped(self.velocity, self.max_speed)
        self.goals = [
            Goal(name, agents.potential, self.floor, (exit_distances or {}).get(name))
            for name, agents in scenario.populations.items()
        ]
        self.exits = list(dict.fromkeys(name for agents in populations for name in agents.exits))
        self.exit_time = np.full(len(self.group), np.inf)
        self.exit_taken = np.full(len(self.group), -1)
        self.present = np.arange(len(self.group))
        self.pushed = np.zeros(len(self.group), bool)
        self.encounters = Encounters(self.space, scenario.avoidance.distance, self.position)
        keys = scenario.avoidance
        game = ClosedForm(keys.distance, keys.discount, keys.power)
        tables = self._tables(game) if keys.rule == "game" and keys.weight else {}
        self.evasion = Evasion(keys.rule, game, self.space, keys.sight or np.inf, tables)
        if self.floor:
            self.walls = [self.floor.walls(agents.exits) for agents in populations]
            self.exit_lines = [self.floor.exit_line(name) for name in self.exits]
            self._leave_exit_areas(self.floor)

    @property
    def time(self) -> float:
        return self.step * self.time_step

    def advance(self) -> None:
        """Take one step, and remove the agents who reach an exit in it."""
        here = self.present
        if len(here):
            position = self.position[here]
            velocity = self.velocity[here] + self.time_step * self._acceleration()
            velocity = capped(velocity, self.max_speed[here])
            velocity, move = self._pushed_by_intruder(position, velocity)
            self._check_displacement(move)
            if self.floor:
                velocity, move = self._meet_walls_and_exits(position, velocity, move)
            self.encounters.update(position, move)
            self.position[here], self.velocity[here] = self.space.wrap(position + move), velocity
            self.present = here[self.exit_taken[here] < 0]
        self.step += 1

    def intruder(self, time: float) -> Body | None:
        """Return the intruder at a time, or None if there is none."""
        table = self.scenario.intruder
        if table is None or table.radius is None:
            return None
        start, velocity = as_complex([table.start, table.velocity])
        touching = table.radius + self.scenario.avoidance.distance / 2
        return Body(start + time * velocity, velocity, touching)

    def _acceleration(self) -> np.ndarray:
        here = self.present
        position, limit = self.position[here], self.max_acceleration[here]
        desired = np.zeros(len(here), complex)
        for index, goal in enumerate(self.goals):
            if (members := self.group[here] == index).any():
                desired[members] = goal.descent(position[members], self.time)
        if weight := self.scenario.avoidance.weight:
            intruder = self.intruder(self.time)
            desired += weight * self.evasion.gradient(
                position, self.velocity[here], limit, intruder
            )
        return capped(desired, limit)

    def _check_displacement(self, move: np.ndarray) -> None:
        """Refuse a move of half a period or more, since only adjacent periods are searched."""
        longest = float(np.abs(move).max())
        if not longest < min(period / 2 or FURTHEST for period in self.space.periods):
            raise InputError(
                f"an agent goes {longest:.3g} m in the step at t = {self.time:.6g} s, which is too "
                "far to follow; raise it, or give the population a max_speed",
                "time.steps",
            )

    def _pushed_by_intruder(
        self, position: np.ndarray, velocity: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the velocities and moves, with agents inside the intruder put on its surface."""
        move = self.time_step * velocity
        if body := self.intruder(self.time + self.time_step):
            offset = self.space.minimum_image(position + move - body.position)
            hit = np.abs(offset) < body.distance
            outward = np.exp(1j * np.angle(offset[hit]))
            self.pushed[self.present[hit]] = True
            move[hit] += body.distance * outward - offset[hit]
            velocity[hit] -= np.minimum(dot(velocity[hit] - body.velocity, outward), 0) * outward
        return velocity, move

    def _meet_walls_and_exits(
        self, position: np.ndarray, velocity: np.ndarray, move: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        for index, agents in enumerate(self.scenario.populations.values()):
            own = np.flatnonzero(self.group[self.present] == index)
            walls = self.walls[index]
            velocity[own], move[own] = walls.slide(position[own], velocity[own], move[own])
            for door in map(self.exits.index, agents.exits):
                leaving, _, share = self.exit_lines[door].first_crossings(position[own], move[own])
                self._leave(self.present[own[leaving]], door, self.time + share * self.time_step)
        return velocity, move

    def _leave_exit_areas(self, floor: Floor) -> None:
        for index, agents in enumerate(self.scenario.populations.values()):
            for name in agents.exits:
                if name not in floor.mesh.lines:
                    inside = np.flatnonzero(floor.contains(self.position, name))
                    inside = inside[self.group[inside] == index]
                    self._leave(inside, self.exits.index(name), np.zeros(len(inside)))
        self.present = np.flatnonzero(self.exit_taken < 0)

    def _leave(self, agents: np.ndarray, door: int, times: np.ndarray) -> None:
        sooner = times < self.exit_time[agents]
        self.exit_time[agents[sooner]], self.exit_taken[agents[sooner]] = times[sooner], door

    def _tables(self, game: ClosedForm) -> dict[float, Tabulated]:
        """Return the tabulated game for each difference between two populations' accelerations."""
        usual = np.abs(self.velocity) + self.max_acceleration / game.discount
        speed = 2 * float(np.where(np.isfinite(self.max_speed), self.max_speed, usual).max())
        limits, most = np.unique(self.max_acceleration), self.scenario.solver.max_iterations
        return {
            advantage: solve_game(game, advantage, reach(game, speed, advantage), speed, most)
            for advantage in {mine - yours for mine, yours in permutations(limits.tolist(), 2)}
        }
