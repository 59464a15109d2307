"""Other Hamiltonians, smoothed costs and steady states, against mathematics.

The manufactured crowds stand still, because noise and drift balance: ν∇m = −mH′(∇u). So the steps
of time add no error, and the running cost is whatever makes u solve the backward equation.
"""

import re

import numpy as np
import pytest
import ufl

import fem_mfg
from fem_mfg import InputError
from fem_mfg.discrete.bdf import TimeGrid
from fem_mfg.discrete.domain import Domain
from fem_mfg.models.game.forms import Forms
from fem_mfg.models.game.game import Setting, build_game
from fem_mfg.models.game.sweeps import Sweeps
from fem_mfg.scenario.population import NOT_WITH_CAPACITY
from fem_mfg.venue import mesh_venue

NOISE, NU, SIZES = 1.0, 0.5, (1 / 6, 1 / 12, 1 / 24)
POINTS = np.random.default_rng(0).random((400, 2))
STEADY, TIMED = {"steady": True}, {"horizon": 1, "steps": 4}
TOP_SPEED = "1.2*(sqrt(0.25 + p**2) - 0.5)/(1 + m/4)"


def square(time, size=0.25, **population):
    venue = {"builtin": "rectangle", "bounds": [0, 0, 1, 1], "size": size}
    population = {"noise": NOISE, "initial_density": 1.0} | population
    return fem_mfg.Scenario(venue=venue, time=time, populations={"crowd": population})


def orders(folder, scenario, exact):
    gaps = []
    for size in SIZES:
        result = fem_mfg.run(scenario.set({"venue.size": size}), folder)
        found = [result.sample(field, POINTS, 0.5) for field in ("density", "value")]
        gaps.append(np.std(np.subtract(found, exact(*POINTS.T, np)), axis=1))
    return np.polyfit(np.log(SIZES), np.log(gaps), 1)[0], result


def test_a_quartic_hamiltonian_is_second_order(tmp_path):
    def exact(x, y, algebra=ufl):
        wave = 0.3 * algebra.cos(np.pi * x)
        return algebra.exp(-(wave + np.pi**2 * (0.09 * wave - wave**3 / 3)) / NU), wave

    def cost(x, y, m):
        density, u = exact(x, y)
        square = (0.3 * np.pi) ** 2 - (np.pi * u) ** 2
        return NU * np.pi**2 * u + square / 2 + square**2 / 4 + m - density

    scenario = square(
        TIMED,
        hamiltonian=lambda p: p**2 / 2 + p**4 / 4,
        running_cost=cost,
        initial_density=lambda x, y: exact(x, y)[0],
        terminal_cost=lambda x, y: exact(x, y)[1],
    )
    assert orders(tmp_path, scenario, exact)[0] == pytest.approx([2, 2], abs=0.25)


def bump(x, y, algebra=ufl):
    m = 1 + 0.5 * algebra.cos(np.pi * x) * algebra.cos(np.pi * y)
    return m, -NU * (ufl.ln if algebra is ufl else np.log)(m)


@pytest.mark.parametrize("discount", [0.0, 0.7])
def test_a_steady_state_with_smooth_is_second_order(tmp_path, discount):
    length, wave = 0.3, "0.5*cos(pi*x)*cos(pi*y)"
    # With u = −ν ln m, the terms −νΔu + |∇u|²/2 are ν²(Δm/m − |∇m|²/(2m²)).
    steep = "(pi/2)**2*((sin(pi*x)*cos(pi*y))**2 + (cos(pi*x)*sin(pi*y))**2)"
    moving = f"{NU**2}*(-2*pi**2*{wave}/(1 + {wave}) - {steep}/2/(1 + {wave})**2)"
    felt = f"smooth(m, {length}) - 1 - {wave}/{1 + 2 * (np.pi * length) ** 2}"
    cost = f"3 + {moving} - {discount * NU}*log(1 + {wave}) + 2*({felt})"
    found, result = orders(tmp_path, square(STEADY, discount=discount, running_cost=cost), bump)
    assert found == pytest.approx([2, 2], abs=0.25)
    population = result.summary["populations"]["crowd"]
    assert population["people"] == pytest.approx(1, rel=1e-8)
    assert population.get("ergodic_constant") == (None if discount else pytest.approx(3, abs=2e-3))
    assert result.summary["solver"]["iterations"] <= 6
    assert result.summary["solver"]["exploitability"] < 1e-8
    assert result.summary["solver"]["sweeps"] <= 40


def test_an_ergodic_crowd_gathers_in_a_bowl(tmp_path):
    # Without noise, the cost r²/20 + m/2 is λ wherever people stand, and they number 20πλ².
    scenario = square(STEADY, 0.5, noise=0.3, aversion=0.5, initial_density=0.1)
    scenario = scenario.set(
        {
            "venue.bounds": [-7, -7, 7, 7],
            "populations.crowd.running_cost": "(x**2 + y**2)/20",
        }
    )
    population = fem_mfg.run(scenario, tmp_path).summary["populations"]["crowd"]
    assert population["people"] == pytest.approx(19.6)
    assert population["ergodic_constant"] == pytest.approx(np.sqrt(19.6 / 20 / np.pi), rel=0.03)


def room(time, **population):
    population = {
        "noise": 0.7,
        "exits": ["door"],
        "inflow": {"room": 0.5},
        "aversion": 0.3,
    } | population
    population |= {"running_cost": 0.5}
    venue = {"builtin": "room", "size": 0.6}
    return fem_mfg.Scenario(venue=venue, time=time, populations={"crowd": population})


def test_the_middle_of_a_long_horizon_tends_to_the_steady_state(tmp_path):
    steady = fem_mfg.run(room(STEADY), tmp_path / "steady")
    assert steady.summary["populations"]["crowd"]["exit_flows"] == {"door": pytest.approx(0.5)}
    gaps = []
    for horizon in (20, 40, 80):
        timed = fem_mfg.run(room({"horizon": horizon, "steps": horizon}), tmp_path / "timed")
        pairs = [(timed.at(field, horizon / 2), steady.at(field)) for field in ("density", "value")]
        gaps.append(max(abs(one - other).max() / other.max() for one, other in pairs))
    assert gaps[0] > 4 * gaps[1] > 16 * gaps[2]
    assert gaps[2] < 1e-3
    assert all(path.stat().st_size for path in fem_mfg.plot(steady))


def test_the_quadratic_hamiltonian_written_out_is_the_built_in_one(tmp_path):
    time, keys = {"horizon": 8, "steps": 8}, {"noise": 0.3}
    built_in = fem_mfg.run(room(time, **keys), tmp_path / "a")
    # The idle term lets this test and the next share their compiled forms.
    written = fem_mfg.run(
        room(time, hamiltonian=f"0.5*p**2 + 0*{TOP_SPEED}", **keys), tmp_path / "b"
    )
    for field in ("density", "value", "velocity"):
        assert written.field(field) == pytest.approx(built_in.field(field), abs=1e-6)


def test_a_top_speed_holds_and_nobody_is_lost_with_little_noise(tmp_path):
    scenario = room({"horizon": 12, "steps": 12}, noise=0.15, hamiltonian=f"0*p**2 + {TOP_SPEED}")
    result = fem_mfg.run(scenario.set({"populations.crowd.running_cost": 3.0}), tmp_path)
    population = result.summary["populations"]["crowd"]
    assert 1.1 < np.linalg.norm(result.field("velocity"), axis=2).max() < 1.2
    assert population["people_end"] + population["exited"]["door"] == pytest.approx(6, rel=1e-10)
    assert result.summary["solver"]["exploitability"] < 1e-6


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (("1.2*", "(0 - 1.2)*"), "falls as p grows at p = 0, m = 1;"),
        (("1 + m/4", "1 + m/(-0.75)"), "falls as p grows at p = 0, m = 1;"),
        (("0.25 + p", "(-0.25) + p"), "has no finite value at p = 0"),
    ],
)
def test_an_unfit_hamiltonian_is_refused_with_its_place(tmp_path, change, fault):
    scenario = square(TIMED, hamiltonian=TOP_SPEED.replace(*change))
    with pytest.raises(InputError, match=re.escape(f"crowd.hamiltonian: {fault}")):
        fem_mfg.run(scenario, tmp_path)


def test_a_hamiltonian_that_bends_the_wrong_way_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"is not convex in p at p = 1(\.47)?, m = 1;"):
        fem_mfg.run(square(TIMED, hamiltonian="log(1 + p**2)"), tmp_path)


def test_smooth_does_not_see_through_a_wall():
    plan = "POLYGON ((0 0, 6 0, 6 2.1, 0 2.1, 0 1.1, 5.5 1.1, 5.5 1, 0 1, 0 0))"
    scenario = square(TIMED, initial_density="1*(y < 1.05)", running_cost="smooth(m, 0.5)")
    scenario = scenario.set({"venue": {"plan": plan, "size": 0.3}})
    domain = Domain(venue := mesh_venue(scenario), overlapping=True)
    sweeps = Sweeps(forms := Forms(build_game(domain, scenario, 1)), Setting(TimeGrid.equal(1, 4)))
    (reading,) = sweeps.evaluate(0, np.dstack([0 * forms.initial, forms.initial]))
    felt = domain.gather(reading.running_cost)
    assert venue.interpolation([[1, 0.95], [1, 1.15]]) @ felt == pytest.approx([1, 0], abs=1e-3)
    assert domain.gather(domain.owned_areas) @ felt == pytest.approx(
        domain.owned_areas @ forms.initial[:, 0], rel=1e-5
    )


@pytest.mark.parametrize(
    ("time", "keys", "message"),
    [
        (TIMED, {"hamiltonian": "m"}, "must grow with p"),
        (TIMED, {"hamiltonian": "p**2", "effort": 2}, "effort: cannot stand beside hamiltonian"),
        (TIMED, {"hamiltonian": "p**2", "walking_speed": 1}, "walking_speed: cannot stand"),
        (TIMED, {"running_cost": "p"}, "cannot depend on 'p'"),
        (TIMED, {"running_cost": "smooth(m)"}, "takes a field and a length"),
        (TIMED, {"running_cost": "smooth(m, x)"}, "must be a positive number"),
        (TIMED, {"running_cost": "smooth(m, t)"}, "must be a positive number"),
        (TIMED, {"hamiltonian": "smooth(p, 1)"}, "cannot take p"),
        (TIMED, {"initial_density": "smooth(x, 1)"}, "cannot use smooth"),
        (STEADY | {"horizon": 3}, {}, "time.horizon: has no meaning in a steady state"),
        (STEADY, {"terminal_cost": "x"}, "terminal_cost: has no meaning"),
        (STEADY, {"running_cost": "t"}, "running_cost: changes with time"),
        (STEADY, {"exits": ["left"]}, "add an inflow"),
        (STEADY, {"inflow": {"left": 1}}, "give these people exits"),
    ],
)
def test_what_cannot_be_solved_is_refused(tmp_path, time, keys, message):
    with pytest.raises(InputError, match=message):
        fem_mfg.run(square(time, **keys), tmp_path)


def recommended(key):
    """The keys that a refusal of `capacity` gives for congestion, by way of this one."""
    keys = dict(re.findall(r'(\w+) = "([^"]+)"', NOT_WITH_CAPACITY))
    numbers = re.findall(r"(\w+) = (\d+\.\d+)", NOT_WITH_CAPACITY)
    return {key: keys[key]} | {name: float(number) for name, number in numbers}


@pytest.mark.parametrize("key", ["effort", "hamiltonian"])
def test_the_recommended_congestion_gives_the_fundamental_diagram(tmp_path, key):
    venue = {"builtin": "rectangle", "bounds": [0, 0, 10, 1], "size": 0.25}
    for flow in (0.1, 1.0):
        population = recommended(key) | {"inflow": {"left": flow}, "exits": ["right"]}
        scenario = fem_mfg.Scenario(venue=venue, time=STEADY, populations={"crowd": population})
        (density,) = fem_mfg.run(scenario, tmp_path).sample("density", [[5, 0.5]])
        assert flow / density == pytest.approx(1.34 / np.sqrt(1 + density**2), rel=0.01)


def test_the_recommended_congestion_holds_a_crowd_up_at_a_door(tmp_path):
    def mean_exit_time(people):
        population = recommended("effort") | {"people": {"room": people}, "exits": ["door"]}
        venue, time = {"builtin": "room", "size": 0.6}, {"horizon": 60, "steps": 30}
        scenario = fem_mfg.Scenario(venue=venue, time=time, populations={"crowd": population})
        total = fem_mfg.run(scenario, tmp_path).summary["total"]
        assert total["people_end"] < 0.01 * people
        return total["mean_exit_time"]

    assert mean_exit_time(40) > 1.5 * mean_exit_time(1)
