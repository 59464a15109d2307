"""Where and when a population may leave, enter and pass: exits, inflows and doors, as fields."""

from collections.abc import Collection, Mapping
from functools import lru_cache

import firedrake as fd
import numpy as np

from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.discrete.domain import Domain, joined_areas
from fem_mfg.discrete.lowlevel import put_local
from fem_mfg.equations.limited import EXIT, INNER, WALL
from fem_mfg.scenario.crowd import Door, Population
from fem_mfg.scenario.schedule import Inflow, open_share
from fem_mfg.venue.mesh import VenueMesh
from fem_mfg.venue.triangles import keys, sides

#: The rate of leaving, in 1/s, that imposes m = 0 and u = g at an exit by a penalty.
ABSORBING = 1e10
#: For how many positions of the doors each rank caches its fields.
_POSITIONS = 32


def gate(venue: VenueMesh, door: str) -> np.ndarray:
    """Return the nodes that are blocked while this door is shut. A door in a wall has none."""
    edges, walls = np.sort(venue.lines[door]), np.sort(venue.boundary)
    return np.unique(venue.twins[edges[~np.isin(keys(edges), keys(walls))]])


def _offsets(venue: VenueMesh) -> np.ndarray:
    """Return the undivided Laplacian of the coordinates, as an (n, 2) array in metres.

    By Green's formula that is 0 at an inner node, and along the outward normal on the boundary.
    """
    sums, ends = np.zeros((len(venue.points), 2)), venue.twins[sides(venue.cells)]
    outward = venue.ways(venue.boundary)[:, ::-1] * (-1, 1)
    np.add.at(sums, venue.twins[venue.boundary], outward[:, None])
    degrees = np.bincount(ends.ravel(), np.repeat(venue.cotangents, 2), len(sums))
    return sums / degrees.clip(min=1e-300)[:, None]


class Openings:
    """One population's exits, inflows and doors, during one time step.

    - `outlet` is the rate of leaving at each node, which is `ABSORBING` for each open exit there.
    - `exit_cost` is the cost of the cheapest open exit at each node, or None if no exit has one.
    - `kinds` says whether each node is an inner one, on a wall, or at an open exit, and
      `normal` is the outward unit normal at those on a wall. `offset` is `_offsets`.
    - `source` is in people per m² and second, or None without an inflow.
    - `permeability` is 0 at nodes that nobody may step onto, or None if there never are any.
    """

    def __init__(
        self, domain: Domain, name: str, population: Population, doors: Mapping[str, Door]
    ):
        self.domain, self._doors, self._name = domain, doors, name
        self._inflow, self._exits = population.inflow, list(dict.fromkeys(population.exits))
        whole = domain.venue.then(lambda venue: _OnVenue(venue, population, doors))
        self._entries = domain.at_nodes(lambda _: whole.value.entries(self._inflow))
        self.outlet = fd.Function(domain.space) if self._exits else None
        self._costs = [population.exit_cost.get(name, 0.0) for name in self._exits]
        self.exit_cost = fd.Function(domain.space) if population.exit_cost else None
        self.least_cost = min(self._costs, default=0.0)
        vectors, offsets = fd.VectorFunctionSpace(domain.mesh, "CG", 1), domain.at_nodes(_offsets)
        self.kinds, self.normal, self.offset = map(fd.Function, (domain.space, vectors, vectors))
        put_local(self.offset, offsets)
        self._normals = offsets / np.hypot(*offsets.T).clip(min=1e-12)[:, None]
        self.source = fd.Function(domain.space) if self._inflow else None
        self.permeability = fd.Function(domain.space) if whole.ask(_OnVenue.blocks) else None
        self._shares: tuple[float, ...] | None = None
        self._rates = lru_cache(_POSITIONS)(self._mean_rates)
        self._fields = lru_cache(_POSITIONS)(
            lambda shares: domain.at_nodes(lambda _: whole.value.fields(shares))
        )
        self.open_doors()

    def fill(self, grid: TimeGrid, step: int) -> None:
        """Set the fields to their values during one step of the grid."""
        span = grid.times[step : step + 2]
        self.open_doors({name: open_share(door, *span) for name, door in self._doors.items()})
        if self.source is not None:
            put_local(self.source, self._entries @ self._rates(grid)[:, step])

    def _mean_rates(self, grid: TimeGrid) -> np.ndarray:
        """Return the mean inflow in people/s, by place and step."""
        entered = [
            Inflow(rate, grid.horizon, f"populations.{self._name}.inflow.{place}").by(grid.times)
            for place, rate in self._inflow.items()
        ]
        return np.diff(entered).clip(min=0) / np.diff(grid.times)

    def open_doors(self, shares: Mapping[str, float] | None = None) -> None:
        """Open each door for this share of the step; with no argument, open all."""
        wanted = tuple(1.0 if shares is None else shares[name] for name in self._doors)
        if wanted == self._shares:
            return
        self._shares, fields = wanted, self._fields(wanted)
        exits, walls = fields[:, 1:].sum(axis=1) > 0, self._normals.any(axis=1)
        put_local(self.kinds, np.select([exits, walls], [EXIT, WALL], INNER))
        put_local(self.normal, self._normals * ~exits[:, None])
        if self.outlet is not None:
            put_local(self.outlet, fields[:, 1:].sum(axis=1))
        if self.exit_cost is not None:
            cheapest = np.where(fields[:, 1:] > 0, self._costs, np.inf).min(axis=1)
            put_local(self.exit_cost, np.where(exits, cheapest, 0))
        if self.permeability is not None:
            put_local(self.permeability, fields[:, 0])

    def exit_shares(self) -> dict[str, np.ndarray]:
        """Return the fraction of those who leave each owned node that each exit takes."""
        rates = self._fields(self._shares)[: len(self.domain.owned), 1:]
        total = np.maximum(rates.sum(axis=1), np.finfo(float).tiny)
        return dict(zip(self._exits, rates.T / total, strict=True))

    def outflows(self, leaving: np.ndarray) -> dict[str, float]:
        """Return the people/s through each exit, given the people/s who leave each owned node."""
        mine = np.array([share @ leaving for share in self.exit_shares().values()])
        return dict(zip(self._exits, self.domain.comm.allreduce(mine).tolist(), strict=True))


class _OnVenue:
    """The same openings, as arrays at all the venue's nodes."""

    def __init__(self, venue: VenueMesh, population: Population, doors: Mapping[str, Door]):
        self._venue, self._areas = venue, joined_areas(venue)
        self._exits = {exit: self._exit(exit) for exit in population.exits}
        self._gates = {door: gate(venue, door) for door in doors}

    def blocks(self) -> bool:
        """Return whether any door can block a node."""
        return any(len(nodes) for nodes in self._gates.values())

    def entries(self, places: Collection[str]) -> np.ndarray:
        """Return the density of one person who enters, by node and by line or region, in 1/m²."""
        venue, columns = self._venue, np.empty((len(self._areas), len(places)))
        for column, name in zip(columns.T, places, strict=True):
            line = name in venue.lines
            shares = self._widths(venue.lines[name]) if line else self._cover(venue.regions[name])
            column[:] = shares / shares.sum() / self._areas
        return columns

    def fields(self, shares: tuple[float, ...]) -> np.ndarray:
        """Return the permeability and each exit's rate in columns, for doors open by `shares`."""
        doors = dict(zip(self._gates, shares, strict=True))
        permeability = np.ones(len(self._areas))
        for door, nodes in self._gates.items():
            permeability[nodes] = np.minimum(permeability[nodes], doors[door])
        return np.column_stack([permeability, *(self._rate(name, doors) for name in self._exits)])

    def _rate(self, name: str, doors: Mapping[str, float]) -> np.ndarray:
        # Doors and exits go by the edges that they cover, under whichever name.
        edges, within = self._exits[name]
        own, shares = keys(edges), np.ones(len(edges))
        for door, share in doors.items():
            shares[np.isin(own, keys(np.sort(self._venue.lines[door])))] *= share
        # Any share of an absorbing exit absorbs everyone, so it is either open or shut.
        return ABSORBING * ((self._widths(edges, shares >= 0.5) > 0) | within)

    def _widths(self, edges: np.ndarray, shares: np.ndarray | float = 1.0) -> np.ndarray:
        venue = self._venue
        halves = np.repeat(shares * venue.lengths(edges) / 2, 2)
        return np.bincount(venue.twins[edges].ravel(), halves, len(venue.points))

    def _cover(self, cells: np.ndarray) -> np.ndarray:
        venue = self._venue
        corners = venue.twins[venue.cells[cells]].ravel()
        return np.bincount(corners, np.repeat(venue.cell_areas[cells] / 3, 3), len(venue.points))

    def _exit(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the edges across which people leave, and a mask of an exit area's inner nodes."""
        venue = self._venue
        if name in venue.lines:
            return np.sort(venue.lines[name]), np.zeros(len(venue.points), bool)
        edges = np.sort(venue.border(name))
        return edges, (self._cover(venue.regions[name]) > 0) & (self._widths(edges) == 0)
