import json
import math
import pickle

import numpy as np
import pytest

from fem_mfg import InputError, Intruder, Population, Scenario, Time, Venue
from fem_mfg.scenario.fields import variables

HALL = Scenario(
    venue=Venue(builtin="rectangle", bounds=[0, 0, 4, 3]),
    time=Time(horizon=3, steps=10),
    populations={"crowd": Population(noise=0.5, initial_density="1 + x")},
)
EVACUATION = Scenario(
    venue=HALL.venue,
    populations={
        "crowd": Population(initial_density=1, walking_speed=1.3, capacity=1.3, exits="right")
    },
)
PERMANENT = Scenario(
    venue=Venue(builtin="cylinder", radius=0.37, outer_radius=6),
    intruder=Intruder(velocity=(0, 0.5)),
    populations={"crowd": Population(bulk_density=2.5, healing_length=0.15, sound_speed=0.22)},
)
C = "populations.crowd."


def test_both_spellings_give_noise_and_aversion():
    crowd = PERMANENT.set({C + "effort": 2}).populations["crowd"]
    assert crowd.sigma == pytest.approx(math.sqrt(0.066))
    assert crowd.crowding == pytest.approx(0.07744)
    plain = Population(bulk_density=2.5, noise=0.3, aversion=0.1)
    assert (plain.sigma, plain.crowding) == (0.3, 0.1)


def test_an_evacuation_leaves_noise_and_time_to_the_product():
    assert EVACUATION.populations["crowd"].sigma is None
    assert EVACUATION.set({"time.steps": 50}).time.horizon is None
    assert EVACUATION.set({C + "inflow.left": "2*(t < 30)"}).time is None
    assert PERMANENT.permanent and not EVACUATION.permanent


@pytest.mark.parametrize(
    ("scenario", "key", "value", "complaint"),
    [
        (HALL, C + "noize", 1, "noize: unknown key; did you mean 'noise'?"),
        (HALL, "Time.horizon", 1, "Time: unknown key; did you mean 'time'?"),
        (HALL, "populations.crowds.noise", 1, "no such population; did you mean 'crowd'?"),
        (HALL, "populations", {}, "populations: is empty"),
        (HALL, "venue", None, "venue: is missing"),
        (HALL, "time", 20, "time: must be a table, not 20"),
        (HALL, "time..steps", 20, "not a dotted key"),
        (HALL, "time.steps.x", 20, "time.steps: is a single value"),
        (HALL, "time.steps", 2.5, "time.steps: must be a whole number"),
        (HALL, "time.steps", 0, "time.steps: must be at least 1, not 0"),
        (HALL, "time.steps", 10**9, "time.steps: must be at most 1,000,000"),
        (HALL, "time", None, "time.horizon: is missing"),
        (HALL, C + "noise", 0, "noise: must be greater than 0, not 0"),
        (HALL, C + "noise", math.nan, "noise: must be a finite number"),
        (HALL, C + "noise", True, "noise: must be a number, not true"),
        (HALL, C + "noise", "0,4", "with a decimal point"),
        (HALL, C + "noise", None, "noise: is missing"),
        (HALL, C + "discount", -1, "discount: must be at least 0"),
        (HALL, C + "effort", "1 - 1", "effort: must be greater than 0"),
        (HALL, C + "initial_density", {"a": -1}, "initial_density.a: must be at least 0"),
        (HALL, C + "initial_density", "m", "cannot depend on 'm'"),
        (HALL, C + "initial_density", 0, "initial_density: puts nobody"),
        (HALL, C + "initial_density", None, "crowd: has nobody in it"),
        (HALL, C + "people", {"a": 3}, "people: initial_density already"),
        (HALL, C + "running_cost", {"a": "9**9**9"}, "running_cost.a: '9 ** 9 ** 9' is not a fin"),
        (HALL, C + "running_cost", "z", "cannot depend on 'z'; choose from x, y, t, m, m_NAME"),
        (HALL, C + "running_cost", lambda x, z: x, "cannot depend on 'z'"),
        (HALL, C + "terminal_cost", {"a": "m_crow"}, "did you mean 'm_crowd'?"),
        (HALL, C + "capacity", 1.3, "capacity: needs a walking_speed"),
        (HALL, C + "inflow.left", "x", "inflow.left: cannot depend on 'x'"),
        (HALL, C + "sound_speed", 0.2, "noise: cannot stand beside sound_speed"),
        (HALL, "intruder.velocity", [0, 1], "intruder.radius: is missing"),
        (HALL, "doors.d.open", [0, 5], "doors.d.open: must be a list of spans"),
        (HALL, "doors.d.open", [[5, 2]], "must end after it starts"),
        (HALL, "doors.d.open", [[4, 9], [0, 5]], "overlaps"),
        (HALL, "solver.method", "Newton", "did you mean 'newton'?"),
        (HALL, "solver.damping", 0.1, 'solver.damping: belongs to method = "fixed-point"'),
        (HALL, "solver", {"method": "alternating", "first": "x"}, "first: 'x' is no population"),
        (HALL, "solver.petsc.ksp.rtol", 0.1, "solver.petsc.ksp: must be a number"),
        (EVACUATION, C + "inflow.left", 2, "inflow: never ends"),
        (EVACUATION, C + "exits", [], "time.horizon: is missing"),
        (PERMANENT, C + "aversion", 0.1, "aversion: cannot stand beside healing_length"),
        (PERMANENT, C + "sound_speed", None, "sound_speed: is missing"),
        (PERMANENT, C + "effort", "1 + m", "effort: must be a number"),
        (PERMANENT, C + "exits", ["outer"], "exits: has no meaning in the permanent regime"),
        (PERMANENT, C[:-1], {"bulk_density": 1, "noise": 1}, "aversion: must be a positive"),
        (PERMANENT, "intruder.radius", 0.4, "give venue.radius"),
        (PERMANENT, "intruder.velocity", 0.5, "velocity: must be two numbers"),
        (PERMANENT, "intruder.velocity.2", 0.5, "has 2 entries"),
        (PERMANENT, "solver.method", "descent", "solver.method: has no meaning"),
    ],
    ids=lambda item: item[:24] if isinstance(item, str) else "",
)
def test_refusal_names_the_key_and_the_cause(scenario, key, value, complaint):
    with pytest.raises(InputError) as refusal:
        scenario.set({key: value})
    assert complaint in str(refusal.value)


def test_set_makes_a_changed_copy():
    changed = PERMANENT.set({"intruder.velocity.1": np.float64(0.8), C + "discount": np.int64(6)})
    assert changed.intruder.velocity == (0, 0.8)
    assert changed.populations["crowd"].discount == 6
    assert PERMANENT.intruder.velocity == (0, 0.5)
    assert PERMANENT.set({}) == PERMANENT


def test_a_table_is_frozen_and_says_how_to_change_it():
    with pytest.raises(AttributeError, match=r"scenario\.set"):
        HALL.time.steps = 5


def test_names_with_dots_and_spaces():
    second = {"noise": 1, "people": {3: 10}, "exits": [7], "aversion": "m_no__2"}
    scenario = HALL.set({'populations."no. 2"': second, 'populations."no. 2".noise': 2})
    crowd = scenario.populations["no. 2"]
    assert (crowd.noise, crowd.people, crowd.exits) == (2, {"3": 10}, ("7",))
    with pytest.raises(InputError, match="both m_no__2"):
        scenario.set({"populations.no__2": second})


@pytest.mark.parametrize(
    "scenario", [HALL.set({"doors.d.open": [[5, math.inf]]}), EVACUATION, PERMANENT]
)
def test_a_scenario_comes_back_from_json_and_from_pickle(scenario):
    resolved = scenario.to_dict()
    assert Scenario(**json.loads(json.dumps(resolved, allow_nan=False))).to_dict() == resolved
    assert pickle.loads(pickle.dumps(scenario)) == scenario


def test_a_function_field_survives_set_and_keeps_its_own_defaults():
    def cost(x, m_crowd, weight=2):
        return weight * x * m_crowd

    scenario = HALL.set({C + "running_cost": cost}).set({C + "noise": 1})
    assert scenario.populations["crowd"].running_cost is cost
    assert variables(cost) == {"x", "m_crowd"}
    assert "cost" in scenario.to_dict()["populations"]["crowd"]["running_cost"]
