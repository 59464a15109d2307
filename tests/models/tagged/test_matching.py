import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq

from fem_mfg import InputError, TaggedScenario
from fem_mfg.models.tagged.convexity import least_weight, require_minimum
from fem_mfg.models.tagged.matching import Matching

TIMES = np.linspace(0, 2, 11)


def scenario(ordinary=None, **tagged):
    keys = {"target": [3, 1]} | tagged
    return TaggedScenario(time={"horizon": 2, "steps": 10}, tagged=keys, ordinary=ordinary)


def solve(ordinary=None, **tagged):
    return Matching(scenario(ordinary, **tagged)).groups(10, 0)


def test_a_preferred_start_is_traded_against_effort():
    team = solve(effort=3, start=[0, 0], start_weight=5, start_spread=0.2, target_spread=0.4)
    pulled = 5 * (2 - TIMES) / (3 + 5 * 2)
    assert_allclose(team["tagged"].mean_path, np.outer(1 - pulled, [3, 1]), atol=1e-9)
    assert_allclose(team["tagged"].spread[:, 0], np.hypot(0.2 * pulled, 0.4 * (1 - pulled)))
    assert team["tagged"].cost == pytest.approx(3 * 5 / 13 / 2 * (10 + 2 * 0.2**2 + 2 * 0.4**2))


def test_noise_that_nobody_minds_is_only_foreseen():
    spread = solve(noise=0.5)["tagged"].spread[:, 1]
    assert_allclose(spread, 0.5 * (2 - TIMES) * np.sqrt(TIMES), atol=1e-7)


@pytest.mark.parametrize("rate", [1.0, 300.0])
def test_an_attractive_landmark_gives_a_catenary_however_stiff(rate):
    path = solve(landmark=[0, 0], landmark_weight=rate**2)["tagged"].mean_path
    assert_allclose(path[:, 0], 3 * np.cosh(rate * TIMES) / np.cosh(rate * 2), atol=1e-9)


def test_cohesion_tightens_the_group_and_leaves_its_mean():
    teams = [
        solve(noise=1, cohesion=weight, start=[0, 0], start_weight=1)["tagged"]
        for weight in (0, 1, 10, 1e4)
    ]
    assert (np.diff([team.distance_to_mean[1:-1] for team in teams], axis=0) < 0).all()
    assert_allclose(teams[-1].mean_path, teams[0].mean_path, atol=1e-12)


def test_cohesion_has_its_closed_form():
    """A kick of noise at time s moves Y(t) by sinh(T − t)/cosh(T − s)."""
    variances = [
        quad(lambda s, t=t: (np.sinh(2 - t) / np.cosh(2 - s)) ** 2, 0, t)[0] for t in TIMES
    ]
    assert_allclose(solve(noise=1, cohesion=1)["tagged"].spread[:, 0] ** 2, variances, atol=1e-8)


def test_an_undisturbed_crowd_makes_a_soft_brownian_bridge():
    crowd = {"start": [1, 0], "noise": 0.6, "effort": 2, "target": [0, 0], "target_weight": 4}
    group, left = solve(crowd)["ordinary"], 2.5 - TIMES
    assert_allclose(group.mean_path[:, 0], left / 2.5, atol=1e-9)
    assert_allclose(group.spread[:, 0] ** 2, 0.36 * left * TIMES / 2.5, atol=1e-8)


def test_the_means_pass_through_a_pole_of_their_riccati_equation():
    keys = {"landmark": [0, 0], "landmark_weight": -1, "cohesion": 2, "start": [0, 0]}
    require_minimum(scenario(start_weight=4, **keys))
    shape = np.cos(TIMES) + 4 * np.sin(TIMES)
    path = solve(start_weight=4, **keys)["tagged"].mean_path
    assert_allclose(path[:, 1], shape / shape[-1], atol=1e-9)


def test_sampled_paths_have_the_exact_law_at_any_step(table):
    groups = Matching(table("every term", {"time.steps": 4})).groups(5000, 3)
    for group in groups.values():
        # Four standard errors of 5,000 paths: 4/√5000 for a mean, and 4/√10000 for a spread.
        assert (abs(group.paths.mean(axis=1) - group.mean_path) <= 0.06 * group.spread).all()
        assert_allclose(group.paths.std(axis=1), group.spread, rtol=0.04)


@pytest.mark.parametrize("end_weight", [-4.0, -1.5, -0.5, 0.0, 2.0, 1e6])
def test_the_least_weight_is_where_the_discrete_form_turns_indefinite(end_weight):
    count, inertia, step = 300, 3.0, 2 / 300
    difference = np.eye(count, k=1) - np.eye(count)
    form = inertia / step * difference.T @ difference
    form[0, 0] += end_weight
    root = np.sqrt(step * np.r_[0.5, np.ones(count - 1)])
    lowest = np.linalg.eigvalsh(form / np.outer(root, root))[0]
    assert least_weight(inertia, end_weight, 2) == pytest.approx(-lowest, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "key", "reason"),
    [
        ({"tagged.crowd_weight": -2.5}, "tagged.crowd_weight", "scatter.*exceed -2.467"),
        ({"tagged.crowd_weight": -7, "tagged.cohesion": 9}, "tagged.crowd_weight", "starting"),
        ({"tagged.cohesion": -2}, "tagged.cohesion", r"crowd_weight \+ cohesion is -3"),
        ({"tagged.start_weight": -1.5}, "tagged.start_weight", "is -1.5 and must exceed -0.642"),
        ({"ordinary.tagged_weight": -8.3}, "ordinary.tagged_weight", "fleeing"),
        ({"ordinary.target_weight": -2}, "ordinary.target_weight", "no minimum"),
    ],
)
def test_repulsion_without_a_minimum_is_refused(table, changes, key, reason):
    with pytest.raises(InputError, match=reason) as refusal:
        require_minimum(table("7.twist", changes))
    assert refusal.value.key == key


def test_a_game_at_resonance_has_no_equilibrium():
    """With both weights −θ²/2 and no others, the means' equations are singular if θ tan θ = 1."""
    weight = -(brentq(lambda angle: angle * np.tan(angle) - 1, 0, 1, xtol=1e-15) ** 2) / 2
    with pytest.raises(InputError, match="no equilibrium"):
        solve({"start": [0, 0], "tagged_weight": weight}, crowd_weight=weight)
