"""Solve the responder's Hamilton-Jacobi-Bellman equation backward from the deadline."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise

import firedrake as fd
import numpy as np

from fem_mfg.discrete.domain import Domain
from fem_mfg.discrete.lowlevel import Assembled, owned, put, put_local
from fem_mfg.discrete.openings import gate
from fem_mfg.equations.quadratic import Quadratic
from fem_mfg.equations.scheme import Edge, edges, lumped, mean_jump
from fem_mfg.errors import NotConverged, log
from fem_mfg.models.responder import equations
from fem_mfg.models.responder.keys import Responder
from fem_mfg.scenario.schedule import open_share
from fem_mfg.scenario.tables import Door
from fem_mfg.solvers.options import POLICY_ITERATION

TOLERANCE = 1e-8
#: The walk, in widths of the venue, that is charged where walls or shut doors allow none.
DETOUR = 30


def times_left(
    responder: Responder, doors: Mapping[str, Door], crowd_times: np.ndarray, division: int
) -> np.ndarray:
    """Return the time nodes in seconds before the deadline, with steps divided by `division`.

    The cost is singular at the deadline and wherever a door shuts, so the steps shrink toward
    those times. No door moves within a step. The steps also shrink where the crowd's do, to twice
    their length but not below a 200th of the deadline.
    """
    deadline = responder.deadline
    end, longest = responder.alarm + deadline, deadline / 25
    crowd_left, crowd_steps = end - crowd_times, np.diff(crowd_times)
    spans = [span for door in doors.values() for span in door.open]
    shutting = [0.0, *(end - until for _, until in spans if until < end)]
    stops = [deadline, *shutting, *(end - opens for opens, _ in spans)]
    times, slack = [deadline / 100 / division], 1e-9 * deadline
    while (now := times[-1]) < deadline - slack:
        since = now - max(time for time in shutting if time <= now + slack)
        previous = crowd_steps[(crowd_left[:-1] > now) & (crowd_left[1:] < now + longest)]
        following = max(2 * previous.min(), deadline / 200)
        step = min(longest, following, max(since / 3, deadline / 500)) / division
        stop = min(time for time in stops if time > now + slack)
        times.append(stop if stop < now + 1.3 * step else now + step)
    return np.array(times)


class ResponderSolver:
    """The solver for one incident at a time, in a crowd whose nodal density is `density(time)`.

    `barred` marks the cells' corners onto which a one-way door lets nobody step from that cell.
    """

    def __init__(
        self,
        domain: Domain,
        responder: Responder,
        doors: Mapping[str, Door],
        density: Callable[[float], np.ndarray],
        left: np.ndarray,
        barred: np.ndarray,
    ):
        self.domain, self.responder, self.density, self.left = domain, responder, density, left
        self._doors = [
            (door, np.isin(domain.nodes, domain.venue.ask(partial(gate, door=name))))
            for name, door in doors.items()
        ]
        self.iterations, self.residual = 0, 0.0
        span = np.hypot(*domain.venue.ask(lambda venue: np.ptp(venue.points, axis=0)))
        self._farthest = DETOUR * span * np.sqrt(responder.effort)

        space, dx = domain.space, lumped(domain.mesh)
        self._value, self._previous, self._rate, self._weight = (
            fd.Function(space) for _ in range(4)
        )
        self._crowd, self._passable = fd.Function(space), fd.Function(space)
        self._source, self._diffusion = fd.Constant(0.0), fd.Constant(0.0)
        costs = fd.Constant(responder.effort), fd.Constant(responder.congestion)
        effort = equations.congested(*costs, self._crowd)
        ways = edges(domain.mesh, self._passable)
        if barred.any():
            free = domain.by_corner(lambda _: 1.0 - barred)
            one, other = (
                Edge(way.vector, way.weight * fd.conditional(free - way.drop(free) > 0.5, 1, 0))
                for way in ways
            )
            ways = one, other
        hamiltonian = Quadratic(ways, effort, self._diffusion)
        form = equations.residual(
            hamiltonian, self._value, self._previous, self._rate, self._source
        )
        form = form * (self._weight * fd.TestFunction(space)) * dx
        self._solver = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(form, self._value),
            solver_parameters=POLICY_ITERATION | {"snes_atol": TOLERANCE * np.sqrt(space.dim())},
        )
        test = fd.TestFunction(fd.VectorFunctionSpace(domain.mesh, "CG", 1))
        self._velocity = Assembled(fd.dot(mean_jump(hamiltonian, self._value), test) * dx)

    def _set_coefficients(self, time: float, start: float, end: float) -> None:
        """Set the crowd's density at a time, and each door's open share of an interval."""
        passable = np.ones(len(self.domain.nodes))
        for door, nodes in self._doors:
            passable[nodes] = np.minimum(passable[nodes], open_share(door, start, end))
        put_local(self._passable, passable)
        put_local(self._crowd, self.density(time)[self.domain.nodes])

    def steps(self, target: np.ndarray) -> Iterator[float]:
        """Solve for the nodes that `target` marks, and yield the time left after each step."""
        responder, value = self.responder, self._value
        end, first = responder.alarm + responder.deadline, self.left[0]
        self._set_coefficients(end, end - first, end)
        self._measure_distance(target[self.domain.owned])
        put(value, owned(value) ** 2 / (2 * first))
        yield first
        for step, (later, left) in enumerate(pairwise(self.left), 1):
            self._set_coefficients(end - (left + later) / 2, end - left, end - later)
            self._previous.assign(self._value)
            put(value, owned(value) * (later / left))
            self._solve(later / left / (left - later), 0, responder.effort * responder.noise**2)
            if step % 10 == 0:
                log.info("step %d of %d back from the deadline", step, len(self.left) - 1)
            yield left

    def velocity(self) -> np.ndarray:
        """Return the (nodes, 2) velocity in m/s at the step just solved, on rank 0."""
        return self.domain.gather(self._velocity.vector() / self.domain.owned_areas[:, None])

    def cost(self) -> np.ndarray:
        """Return the nodal cost at the alarm, on rank 0. It is infinite where no way leads."""
        cost = self.domain.gather(self._value).clip(min=0)
        return np.where(cost > self._farthest**2 / (4 * self.left[0]), np.inf, cost)

    def _measure_distance(self, target: np.ndarray) -> None:
        """Solve H(D) = 1/2, with D = 0 on the target and a slight discount that bounds D."""
        responder, diffusion = self.responder, self._diffusion
        scale = np.sqrt(responder.effort)
        # D is no cost, so it takes a diffusion of its own: enough to smooth it over a cell.
        diffusion.assign(self.domain.largest(1 / self.domain.owned_areas) ** -0.5 / scale / 4)
        self._value.assign(0)
        self._previous.assign(0)
        self._solve(np.where(target, 1e9 / scale, 0.5 / self._farthest), 0.5, 0)
        diffusion.assign(responder.noise**2 / 2)

    def _solve(self, rate: float | np.ndarray, source: float, floor: float) -> None:
        """Solve one step by policy iteration. `floor` is the least value in a residual's scale."""
        put(self._rate, rate)
        self._source.assign(source)
        # Costs span many decades, so each node's equation is weighed against its own terms.
        terms = rate * (np.abs(owned(self._value)) + floor) + source
        put(self._weight, 1 / (terms * self.domain.owned_areas))
        try:
            self._solver.solve()
        except fd.ConvergenceError:
            raise NotConverged(
                "the responder's cost could not be found; raise noise, or lower congestion"
            ) from None
        snes = self._solver.snes
        self.iterations += snes.getIterationNumber()
        residual = snes.getFunctionNorm() / np.sqrt(self.domain.space.dim())
        self.residual = max(self.residual, float(residual))
