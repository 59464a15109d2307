"""The compiled steps and the discretisation, against the mathematics that they must satisfy."""

import numpy as np
import pytest
from scipy import sparse
from shapely import LineString, Point, box, union_all

import fem_mfg
from fem_mfg.discrete.domain import Domain
from fem_mfg.models.evacuation import law
from fem_mfg.models.evacuation.discretisation.classes import Classes
from fem_mfg.models.evacuation.discretisation.local import Evacuation
from fem_mfg.models.evacuation.discretisation.timeline import Timeline
from fem_mfg.models.evacuation.iteration.passes import TimePasses
from fem_mfg.venue import mesh_venue


def game_of(names):
    """Two rooms with a pillar, a gate, and a strip of tiny cells."""
    rooms = [box(0, 0, 4, 4), box(4, 1, 4.2, 2), box(4.2, 0, 8, 4)]
    plan = union_all(rooms) - Point(5.2, 2.4).buffer(0.2, 1)
    lines = {"door": LineString([(4.1, 2), (4.1, 1)]), "east": LineString([(8, 1), (8, 3)])}
    lines["west"] = LineString([(0, 1), (0, 2)])
    populations = {
        "east": {"walking_speed": "1.2 + x/40", "capacity": 1.3},
        "west": {"walking_speed": 1.0, "capacity": 1.6, "running_cost": "y/4"},
    }
    scenario = fem_mfg.Scenario(
        venue=fem_mfg.Venue(plan=plan, lines=lines, regions={"strip": box(2, 0, 2.01, 4)}),
        doors={"door": {"capacity": 0.9}},
        populations={n: populations[n] | {"initial_density": 1, "exits": [n]} for n in names},
    )
    return Evacuation(scenario, Domain(mesh_venue(scenario)), Timeline(scenario), Classes(scenario))


@pytest.fixture(scope="module", params=[["east"], ["east", "west"]], ids=["one", "opposed"])
def game(request):
    return game_of(request.param)


def rough(game, seed, fullness):
    """Return a stepper with random values, and random densities up to a share of the jam."""
    random, stepper = np.random.default_rng(seed), TimePasses(game).stepper
    stepper.load(0.0, 0)
    shape, own = stepper.value.shape, game.part.own
    shares = random.dirichlet(np.ones(shape[0]), shape[1]).T
    density = fullness * game.jam * random.uniform(0.01, 1, shape[1]) ** 0.3
    stepper.arrays.people[...] = own * shares * density / stepper.grid.per_mass
    stepper.arrays.cost[...] = game.empty_costs
    stepper.value[...] = own * random.uniform(1, 3, shape)
    return stepper


def test_the_speed_is_the_stated_one_to_single_precision():
    density = np.linspace(0.01, 8, 500)
    stated = 1.3 / density * np.sin(np.minimum(1.34 * density / 1.3, np.pi / 2))
    assert law.speed(density, 1.34, 1.3) == pytest.approx(stated, rel=1e-7)


def test_an_exchange_moves_as_many_either_way_and_no_more_than_are_held_up():
    here, ahead, demand, back = np.random.default_rng(0).uniform(0, 1, (4, 1000))
    there = demand * law.exchange(demand, ahead, back, here)
    assert there == pytest.approx(back * law.exchange(back, here, demand, ahead), rel=1e-12)
    held = np.minimum(demand * (1 - ahead), back * (1 - here))
    assert there == pytest.approx(held, abs=law.LEAST_DEMAND)


def test_the_step_forward_is_the_adjoint_of_the_step_backward(game):
    """Σ m u changes by the cost that is paid, whatever the state: both have the same rates."""
    stepper = rough(game, 0, 0.98)
    people, value = stepper.arrays.people.copy(), stepper.value.copy()
    stepper.backward(game.step)
    earlier = stepper.value.astype(float)
    stepper.grid.expected[...] = stepper.grid.density
    stepper.forward(game.step, value)
    moved = ((stepper.arrays.people - people) * value).sum(axis=1)
    gained = (people * (earlier - value - game.step * game.empty_costs)).sum(axis=1)
    assert (moved < -1).all()
    assert moved == pytest.approx(gained, rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_steps_conserve_people_and_keep_the_density_between_zero_and_the_jam(game, seed):
    stepper = rough(game, seed, 0.999)
    stepper.count_flows()
    arrays, start = stepper.arrays, stepper.arrays.people.sum(axis=1)
    plan = stepper.value.copy()  # it has many pits, into which people press from all sides
    for _ in range(40):
        stepper.forward(game.step, plan)
        assert arrays.people.min() >= 0
        assert (arrays.people.sum(axis=0) * stepper.grid.per_mass).max() <= game.jam
    left = arrays.moved[:, stepper.grid.head == game.part.size - 1].sum(axis=1)
    assert (left > 0.1).all()
    assert arrays.people.sum(axis=1) + left == pytest.approx(start, rel=1e-13)


def test_firedrakes_weights_annihilate_a_linear_function_and_its_masses_fill_the_floor():
    graph = game_of(["east"]).graph.value
    assert graph.area.sum() == pytest.approx(graph.venue.cell_areas.sum(), rel=1e-7)
    inner = graph.at_tails(graph.is_link) == 0
    inner &= ~np.isin(graph.openings.node, graph.venue.boundary)
    assert inner.sum() > 50
    for axis in graph.spans.T:
        assert graph.at_tails(graph.stiffness * axis)[inner] == pytest.approx(0, abs=1e-5)


def test_borrowing_keeps_the_floor_the_people_and_the_bounds_of_the_density(game):
    graph, masses = game.graph.value, game.whole.value.masses
    assert (masses.mass / graph.area).max() > 3, "the strip's cells are too small for the step"
    rooms = graph.openings.rooms
    assert np.bincount(rooms, masses.mass) == pytest.approx(np.bincount(rooms, graph.area))
    density = np.random.default_rng(0).uniform(1, 5, graph.size)
    held = masses.onto_masses(sparse.csc_array((density * graph.area)[:, None])).toarray()[:, 0]
    shown = masses.onto_floor(density * masses.mass)[0]
    for people, area, whole in ((held, masses.mass, graph.area), (shown, graph.area, masses.mass)):
        assert people.sum() == pytest.approx(density @ whole, rel=1e-12)
        assert 1 <= (people / area).min() <= (people / area).max() <= 5
