import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_bvp

from fem_mfg import InputError
from fem_mfg.models.tagged.matching import Matching
from fem_mfg.models.tagged.monte_carlo import MonteCarlo
from fem_mfg.models.tagged.statistics import measure
from fem_mfg.models.tagged.sweeps import Noise

SMALL = {"time.steps": 20, "solver.paths": 2000, "solver.method": "monte-carlo"}
ALONE = SMALL | {"ordinary": None, "tagged.crowd_weight": 0}
STILL = {"tagged.noise": 0, "tagged.target_spread": 0}


def test_the_two_methods_agree(each_table):
    fitted = MonteCarlo(each_table)
    assert fitted.advice is None
    assert fitted.iterations <= 12
    exact = Matching(each_table).groups(10, 0)
    for name, group in fitted.groups(4000, 1).items():
        for key, error in group.standard_error.items():
            expected = getattr(exact[name], key)
            steps = 0.004 * np.abs(expected - (key == "mean_path") * np.mean(expected)).max()
            assert (abs(getattr(group, key) - expected) <= 4 * error + steps).all(), (name, key)


def test_the_error_falls_as_the_root_of_paths_and_the_standard_error_measures_it(table):
    scenario = table("7.twist", SMALL | {"time.steps": 40})
    fitted, exact = MonteCarlo(scenario), Matching(scenario).groups(10, 0)["tagged"]
    counts, errors = [30, 300, 3000], []
    for count in counts:
        groups = [fitted.groups(count, seed)["tagged"] for seed in range(16)]
        for key in ("mean_path", "spread"):
            misses = np.array([getattr(group, key) - getattr(exact, key) for group in groups])
            claimed = np.array([group.standard_error[key] for group in groups])
            errors.append(np.sqrt(np.mean(misses**2)))
            # Sixteen seeds in two coordinates give a root mean square to about 12%.
            assert errors[-1] == pytest.approx(np.sqrt(np.mean(claimed**2)), rel=0.25)
    slopes = np.polyfit(np.log(counts), np.log(errors).reshape(3, 2), 1)[0]
    assert_allclose(slopes, -0.5, atol=0.07)


def test_the_time_steps_are_second_order(table):
    still = STILL | {"tagged.start_spread": 0, "ordinary.noise": 0, "ordinary.start_spread": 0}
    errors = []
    for steps in (8, 16, 32):
        scenario = table("every term", SMALL | still | {"time.steps": steps})
        found, exact = (method(scenario).groups(10, 0) for method in (MonteCarlo, Matching))
        errors.append([abs(found[name].mean_path - exact[name].mean_path).max() for name in exact])
    assert_allclose(np.log2(errors[:-1]) - np.log2(errors[1:]), 2, atol=0.1)


def test_cohesion_tightens_the_group_however_strong(table):
    scenarios = [table("2.1", SMALL | {"tagged.cohesion": weight}) for weight in (0, 50, 20_000)]
    teams = [MonteCarlo(scenario).groups(1000, 0)["tagged"] for scenario in scenarios]
    assert (np.diff([team.distance_to_mean[:-1] for team in teams], axis=0) < 0).all()
    assert_allclose(teams[-1].mean_path[0], 2 - 1.9 / 6, atol=2e-3)


@pytest.mark.parametrize("method", [Matching, MonteCarlo])
def test_every_path_ends_on_its_target(table, method):
    assert (method(table("2.1", SMALL)).groups(100, 0)["tagged"].paths[-1] == 2).all()
    quiet = table("7.twist", ALONE | {"tagged.noise": 0, "tagged.start_weight": 0})
    paths = method(quiet).groups(1000, 0)["tagged"].paths
    # With nothing else to want, each waits at a target of their own from the start.
    assert_allclose(paths - paths[-1], 0, atol=1e-8)
    # The spread of 1,000 paths has a standard error of 2.2%.
    assert paths[-1].std(axis=0) == pytest.approx(0.3, rel=0.1)


def test_paths_do_not_depend_on_later_noise(table):
    class Switched(Noise):
        def __call__(self, scale):
            if len(walked) == 10:
                self.random = np.random.default_rng(99)
            return super().__call__(scale)

    fitted, walked = MonteCarlo(table("every term", SMALL)), []
    first = [
        moment.position
        for moment in fitted.sweeps.simulate(fitted.strategy, Noise(0, 2, 50, False))
    ]
    for moment in fitted.sweeps.simulate(fitted.strategy, Switched(0, 2, 50, False)):
        walked.append(moment.position)
    assert_array_equal(walked[:10], first[:10])
    assert (walked[12] != first[12]).all()


def test_a_seed_repeats_its_paths_and_another_does_not(table):
    scenario = table("7.twist", SMALL)
    first, again, other = (
        measure(MonteCarlo(scenario).simulate(20, seed), ["tagged"])["tagged"].paths
        for seed in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert (first != other).all()


def test_quadratic_costs_given_as_functions_change_nothing(table):
    own = {
        "tagged.crowd_weight": 0,
        "tagged.running_cost": lambda x, y, crowd_x, crowd_y: (
            -((x - crowd_x) ** 2 + (y - crowd_y) ** 2) / 2
        ),
        "tagged.start_weight": 0,
        "tagged.start_cost": lambda x, y: 1.5 * (x**2 + (y + 3) ** 2),
        "ordinary.tagged_weight": 0,
        "ordinary.running_cost": "-0.85*((x - tagged_x)^2 + (y - tagged_y)^2)",
        "ordinary.target_weight": 0,
        "ordinary.terminal_cost": "5*(x^2 + y^2)",
        "solver.degree": 2,
        "solver.tolerance": 1e-7,
    }
    found, expected = (MonteCarlo(table("7.twist", SMALL | k)).groups(50, 0) for k in (own, {}))
    for name, group in expected.items():
        assert_allclose(found[name].paths, group.paths, atol=1e-5)
        assert found[name].cost == pytest.approx(group.cost, abs=1e-4)


def test_a_stiff_quartic_cost_meets_its_euler_lagrange_equation(table):
    quartic = {"tagged.running_cost": lambda x: 5 * (x - 6) ** 4, "time.steps": 50}
    path = MonteCarlo(table("7.twist", ALONE | STILL | quartic)).groups(10, 0)["tagged"].mean_path
    times = np.linspace(0, 1, 51)
    exact = solve_bvp(
        lambda _, z: [z[1], 20 * (z[0] - 6) ** 3],
        lambda start, end: [start[1] - 3 * start[0], end[0] - 10],
        times,
        np.full((2, 51), 6.0),
    )
    assert exact.success
    assert_allclose(path[:, 0], exact.sol(times)[0], atol=0.02)


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"tagged.running_cost": "-2*(x^2 + y^2)"}, "saddle"),
        ({"tagged.running_cost": "-x^4", "solver.degree": 1}, "no minimum|saddle"),
        ({"tagged.cohesion": 5, "solver.max_iterations": 2}, "max_iterations"),
    ],
)
def test_what_is_no_minimum_is_no_result(table, changes, advice):
    fitted = MonteCarlo(table("7.twist", ALONE | changes))
    assert any(words in fitted.advice for words in advice.split("|"))


@pytest.mark.parametrize(
    ("cost", "message"), [("log(x - 20)", "not finite at x = "), (lambda x: x[:5], "each path")]
)
def test_a_faulty_cost_is_named(table, cost, message):
    with pytest.raises(InputError, match=f"tagged.running_cost: .*{message}"):
        MonteCarlo(table("7.twist", ALONE | {"tagged.running_cost": cost}))
