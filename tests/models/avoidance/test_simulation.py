import numpy as np
import pytest
import shapely

import fem_mfg
from fem_mfg.models.avoidance.pair import ClosedForm
from fem_mfg.models.avoidance.rules import FORESIGHT, Evasion
from fem_mfg.models.avoidance.simulation import Simulation
from fem_mfg.models.avoidance.space import Space
from fem_mfg.venue import mesh_venue

HEAD_ON = {"positions": [[-2, 0.05], [2, -0.05]], "velocities": [[1, 0], [-1, 0]]}
CORRIDOR = {"builtin": "rectangle", "bounds": [0, 0, 8, 2], "periodic": ["x"], "size": 1}


def start(populations, horizon=5.0, steps=None, tables=None, **avoidance):
    scenario = fem_mfg.AvoidanceScenario(
        time={"horizon": horizon, "steps": steps},
        avoidance={"distance": 0.5} | avoidance,
        populations={str(number): keys for number, keys in enumerate(populations)},
        **tables or {},
    )
    return Simulation(scenario, mesh_venue(scenario) if scenario.venue else None)


def walk(simulation):
    """Positions and velocities, by step and agent."""
    states = [(simulation.position.copy(), simulation.velocity.copy())]
    while simulation.step < simulation.steps:
        simulation.advance()
        states.append((simulation.position.copy(), simulation.velocity.copy()))
    return np.stack(states, axis=1)


@pytest.mark.parametrize(
    ("positions", "velocities", "distance"),
    [
        (*HEAD_ON.values(), 0.5),
        ([[-4, 0.05], [4, -0.05]], [[2, 0], [-2, 0]], 0.3),
        ([[-2, 0], [0.1, -2]], [[1, 0], [0, 1]], 0.5),
        ([[-2, 0.05], [0, 0]], [[1.5, 0], [0.5, 0]], 0.8),
    ],
)
def test_a_pair_evades_just_enough_and_both_rules_agree(positions, velocities, distance):
    pair = [{"positions": positions, "velocities": velocities}]
    game, force = (start(pair, 6, 1200, distance=distance, rule=rule) for rule in ("game", "force"))
    states = walk(game)
    assert np.array_equal(states, walk(force))
    assert distance <= game.encounters.closest < 1.1 * distance
    assert game.encounters.collisions == 0
    assert states[1].sum(axis=1) == pytest.approx(states[1, 0].sum())


def test_a_collision_between_two_steps_is_seen_and_counted_once():
    for steps in (1, 500):
        simulation = start([HEAD_ON], steps=steps, weight=0)
        walk(simulation)
        assert simulation.encounters.closest == pytest.approx(0.1)
        assert simulation.encounters.collisions == 1


@pytest.mark.parametrize("rule", ["game", "force"])
@pytest.mark.parametrize("gap", [0.51, 0.2, 0.0])
@pytest.mark.parametrize("speed", [1.3, 0.0])
def test_walkers_side_by_side_or_coincident_ignore_each_other(rule, gap, speed):
    pair = {"positions": [[0, 0], [0, gap]], "velocities": [[speed, 0]] * 2}
    assert (walk(start([pair], horizon=0.2, rule=rule))[1] == speed).all()


def test_coincident_agents_with_different_velocities_just_part():
    simulation = start([HEAD_ON | {"positions": [[1, 1], [1, 1]]}], horizon=1)
    assert walk(simulation)[0, -1] == pytest.approx([2 + 1j, 1j])
    assert (simulation.encounters.closest, simulation.encounters.collisions) == (0, 1)


@pytest.mark.parametrize("periods", [(0.0, 0.0), (30.0, 0.0), (30.0, 30.0)])
def test_neighbour_search_agrees_with_a_loop_over_all_pairs(periods):
    random, game, space = np.random.default_rng(0), ClosedForm(0.3, 2.0), Space(periods)
    position = space.clear_of(random.uniform(0, 30, (300, 2)) @ [1, 1j], np.empty(0), 0.3)
    velocity = random.uniform(-1, 1, (len(position), 2)) @ [1, 1j]
    soonest, total = np.zeros((2, len(position)), complex)
    for agent in range(len(position)):
        s = space.minimum_image(np.delete(position[agent] - position, agent))
        q = np.delete(velocity[agent] - velocity, agent)
        gradients = game.gradient(s, q) * (game.time(s, q) < FORESIGHT / 2)
        soonest[agent], total[agent] = gradients[game.value(s, q).argmin()], gradients.sum()
    assert np.count_nonzero(soonest != total) > 5
    for rule, expected in {"game": soonest, "force": total}.items():
        found = Evasion(rule, game, space).gradient(position, velocity, np.ones(len(position)))
        assert found == pytest.approx(expected)


def test_nobody_reacts_beyond_their_sight():
    position, velocity = walk(start([HEAD_ON], sight=3))
    first = np.flatnonzero(velocity[:, 0] != 1)[0]
    assert 2.95 < abs(np.diff(position[first - 1])[0]) <= 3


@pytest.mark.parametrize("limits", [(2, 1), (1, 0.01)])
def test_unequal_players_keep_their_distance_within_their_limits(limits):
    players = [
        {"positions": [position], "velocities": [velocity], "max_acceleration": limit}
        for position, velocity, limit in zip(*HEAD_ON.values(), limits, strict=True)
    ]
    simulation = start(players, horizon=4)
    accelerations = np.abs(np.diff(walk(simulation)[1], axis=0)) / simulation.time_step
    assert len(simulation.evasion.tables) == 2
    assert 0.5 <= simulation.encounters.closest < 1
    assert (accelerations.max(axis=0) <= np.array(limits) + 1e-12).all()


def test_a_bowl_gives_harmonic_motion_to_first_order():
    def error(steps):
        bowl = {"positions": [[0.5, 0]], "velocities": [[0, 0.5]], "potential": "(x^2 + y^2)/2"}
        return abs(walk(start([bowl], steps=steps))[0, -1, 0] - 0.5 * np.exp(5j))

    assert error(100) / error(200) == pytest.approx(2, rel=0.05)


def test_acceleration_and_speed_are_capped():
    steep = {"positions": [[0, 0]], "potential": "-30*x - 40*y", "max_speed": 1.5}
    velocity = walk(start([steep], horizon=2, steps=20))[1, :, 0]
    assert velocity == pytest.approx(np.minimum(np.linspace(0, 2, 21), 1.5) * (0.6 + 0.8j))


def test_one_seed_gives_one_result():
    crowd = [{"count": 30, "bounds": [0, 0, 5, 5], "velocity_bounds": [-1, -1, 1, 1]}]
    one, same, other = (
        walk(start(crowd, horizon=1, tables={"solver": {"seed": seed}})) for seed in (1, 1, 2)
    )
    assert np.array_equal(one, same)
    assert not np.allclose(one, other)


def test_agents_are_drawn_in_their_region_and_apart():
    venue = CORRIDOR | {"regions": {"west": "POLYGON ((0 0, 4 0, 4 2, 0 2, 0 0))"}}
    simulation = start([{"count": 12, "region": "west"}, {"count": 12}], tables={"venue": venue})
    assert simulation.position[:12].real.max() < 4 < simulation.position[12:].real.max()
    assert simulation.encounters.closest > 0.5


@pytest.mark.parametrize("origin", [0, 5_000_000])
def test_walls_hold_at_any_speed_in_sharp_corners_and_when_thin(origin):
    slit = [(2, 1), (2.02, 1), (2.02, 3), (2, 3)]
    plan = shapely.Polygon(
        np.add([(0, 0), (9, 0), (3, 2), (3, 4), (0, 4)], origin), [np.add(slit, origin)]
    )
    crowd = {"count": 60, "velocity_bounds": [-30, -30, 30, 30], "potential": "-x + y/5"}
    tables = {"venue": {"plan": plan, "size": 1}}
    position, _ = walk(start([crowd], horizon=6, steps=100, tables=tables, distance=0.1))
    assert shapely.contains(plan, shapely.linestrings(position.real.T, position.imag.T)).all()
    assert position[-1].real.max() - origin > 8.9


def test_an_agent_slides_along_a_wall_and_round_a_periodic_corridor():
    slanting = {"positions": [[7, 1]], "velocities": [[1, 1]]}
    position, velocity = walk(start([slanting], tables={"venue": CORRIDOR}))[:, -1, 0]
    assert position == pytest.approx(4 + 2j, abs=0.03)
    assert velocity == pytest.approx(1)


def test_a_pair_evades_across_a_seam_as_in_the_open():
    def meeting(middle):
        pair = HEAD_ON | {"positions": [[(middle - 1.5) % 8, 1.05], [middle + 1.5, 0.95]]}
        return walk(start([pair], horizon=2.5, tables={"venue": CORRIDOR}))[1]

    assert abs(meeting(0)[-1, 0].imag) > 0.05
    assert meeting(0) == pytest.approx(meeting(4))


@pytest.mark.parametrize(("weight", "pushed"), [(0, True), (4, False)])
def test_the_intruder_is_solid_and_can_be_evaded(weight, pushed):
    tables = {"intruder": {"velocity": [0, 0.5], "radius": 0.4, "start": [0, -2]}}
    simulation = start([{"positions": [[0.2, 0]]}], horizon=8, tables=tables, weight=weight)
    position = walk(simulation)[0, :, 0]
    gap = np.abs(position - 1j * np.linspace(-2, 2, len(position)))
    assert gap.min() >= 0.65 - 1e-12
    assert simulation.pushed.tolist() == [pushed]
