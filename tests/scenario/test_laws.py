"""A `capacity` makes a scenario an evacuation, and no other key changes that."""

import pytest

import fem_mfg
from fem_mfg import InputError, Scenario

ROOM = {"builtin": "rectangle", "bounds": [0, 0, 3, 2], "size": 1}
WALKERS = {"initial_density": 1, "walking_speed": 1.34, "exits": ["right"]}
GAME = Scenario(venue=ROOM, populations={"crowd": WALKERS}, time={"horizon": 9})
EVACUATION = Scenario(
    venue=ROOM, populations=dict.fromkeys(("crowd", "more"), WALKERS | {"capacity": 1.3})
)
MORE = "populations.more"


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({f"{MORE}.hamiltonian": "p^2"}, f"{MORE}.hamiltonian"),
        ({MORE: {"initial_density": 1, "noise": 1, "hamiltonian": "p^2"}}, f"{MORE}.hamiltonian"),
        ({f"{MORE}.aversion": -0.1}, f"{MORE}.aversion"),
        ({f"{MORE}.running_cost": {"stage": -1}}, f"{MORE}.running_cost"),
        ({f"{MORE}.running_cost": "smooth(m, 1)"}, f"{MORE}.running_cost"),
        ({f"{MORE}.aversion": "integral(m)"}, f"{MORE}.aversion"),
        ({f"{MORE}.drift": [1, 0]}, f"{MORE}.drift"),
        ({"time.steady": True}, "time.steady"),
        ({"solver.method": "newton"}, "solver.method"),
        ({"solver.planner": True}, "solver.planner"),
        ({"solver.accuracy": 0.1}, "solver.accuracy"),
        ({"intruder.velocity": [0, 1]}, "intruder"),
        ({"venue.periodic": ["y"]}, "venue.periodic"),
    ],
)
def test_a_key_of_a_game_is_refused_beside_a_capacity(changes, key):
    with pytest.raises(InputError, match=r"cannot go with capacity.*effort.*hamiltonian") as fault:
        EVACUATION.set(changes)
    assert fault.value.key == key


@pytest.mark.parametrize(
    ("key", "value"),
    [("populations.crowd.reaction_time", 5), ("doors.right.one_way", True), ("solver.gap", 0.1)],
)
def test_a_key_of_an_evacuation_is_refused_without_a_capacity(key, value):
    assert EVACUATION.set({key: value}).least_time
    with pytest.raises(InputError, match=f"{key}: belongs to an evacuation.*capacity"):
        GAME.set({key: value})


@pytest.mark.parametrize(
    "more", [WALKERS, {"initial_density": 1, "noise": 0.3}, {"initial_density": 1}]
)
def test_every_population_of_an_evacuation_needs_a_capacity(more):
    with pytest.raises(InputError, match=f"{MORE}.*capacity"):
        EVACUATION.set({MORE: more, "time.horizon": 9})


@pytest.mark.parametrize("time", [None, {}, {"steps": 20}])
def test_walkers_with_exits_and_no_horizon_are_asked_for_their_capacity(time):
    assert not GAME.least_time
    with pytest.raises(InputError, match=r"populations.crowd.capacity: is missing.*time.horizon"):
        GAME.set({"time": time})


def test_people_without_exits_need_a_horizon_only_for_a_terminal_cost():
    standing = EVACUATION.set({f"{MORE}.exits": None})
    assert standing.least_time
    for changes in ({f"{MORE}.terminal_cost": "x"}, {"populations.crowd.exits": None}):
        with pytest.raises(InputError, match=r"time.horizon: is missing"):
            standing.set(changes)
        assert standing.set(changes | {"time.horizon": 9}).least_time


def test_people_who_stand_add_nothing_to_the_time_that_check_expects():
    alone = EVACUATION.set({MORE: None})
    beside = EVACUATION.set({f"{MORE}.exits": None, f"{MORE}.initial_density": 3})
    one, other, both = (fem_mfg.check(s)["memory"]["steps"] for s in (alone, beside, EVACUATION))
    assert one == other < both
