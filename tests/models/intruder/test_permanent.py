"""The permanent regime, against closed forms, symmetries and its own error estimate.

FACING is solved to 2% of its peak, which bounds the comparisons of fields between meshes.
"""

import json
import math

import meshio
import numpy as np
import pytest

import fem_mfg
from fem_mfg.models.intruder import solve as refinement
from fem_mfg.models.intruder.keys import Regime
from fem_mfg.models.intruder.levels import Level
from fem_mfg.models.intruder.solver import Work
from fem_mfg.venue import mesh_venue

RADIUS, BULK = 0.37, 2.5
CROWD = "populations.crowd."
FACING = fem_mfg.Scenario(
    venue=fem_mfg.Venue(builtin="cylinder", radius=RADIUS, outer_radius=6),
    intruder=fem_mfg.Intruder(velocity=(0, 0.5)),
    populations={
        "crowd": fem_mfg.Population(bulk_density=BULK, healing_length=0.15, sound_speed=0.22)
    },
    solver=fem_mfg.Solver(accuracy=0.02),
)
SHORT_SIGHTED = {CROWD + "discount": 1}


def ring(distances, count=24):
    places = np.outer(distances, np.exp(2j * np.pi * (np.arange(count) + 0.3) / count)).ravel()
    return np.column_stack([places.real, places.imag])


PLACES = ring([0.45, 0.55, 0.7, 1.0, 2.0])


@pytest.fixture(scope="module")
def solve(tmp_path_factory):
    """The result of some changes to FACING, solved once for all tests."""
    results = {}

    def solve(changes=None):
        key = json.dumps(changes, sort_keys=True)
        if key not in results:
            results[key] = fem_mfg.run(FACING.set(changes or {}), tmp_path_factory.mktemp("run"))
        return results[key]

    return solve


def test_a_large_intruder_at_rest_has_the_tanh_squared_layer(solve):
    length, radius = 0.15, 8.0
    venue = {"venue.radius": radius, "venue.outer_radius": radius + 1.5}
    result = solve(venue | {"intruder.velocity": [0, 0]})
    gaps = np.linspace(0.03, 1, 30)
    layer = np.tanh(gaps / (math.sqrt(2) * length))
    density = result.sample("density", ring(radius + gaps)).reshape(len(gaps), -1)
    assert np.abs(density / BULK - layer[:, None] ** 2).max() < 0.02
    assert result.summary["intruder"]["sound_speed_ratio"] is None


def flat_face(size):
    lines = {"intruder": "LINESTRING (0 0, 0 0.4)", "outer": "LINESTRING (2 0, 2 0.4)"}
    venue = fem_mfg.Venue(plan="POLYGON ((0 0, 2 0, 2 0.4, 0 0.4, 0 0))", lines=lines, size=size)
    return FACING.set({"venue": venue, "intruder.velocity": [0, 0], "solver": {}})


def exact_layer(places):
    return np.tanh(places[:, 0] / (math.sqrt(2) * 0.15)) ** 2


def test_the_layer_on_a_flat_face_converges_to_tanh_squared_at_second_order(tmp_path):
    places = np.random.default_rng(0).random((2000, 2)) * (1, 0.4)
    errors = []
    for size in (0.08, 0.04):
        density = fem_mfg.run(flat_face(size), tmp_path).sample("density", places)
        errors.append(np.abs(density - BULK * exact_layer(places)).max())
    assert errors[1] < min(errors[0] / 3, 1e-3 * BULK)


def test_people_at_rest_walk_outward_as_fast_as_they_diffuse_back(solve):
    result = solve({"intruder.velocity": [0, 0]})
    inner, middle, outer = (ring([0.6 + shift]) for shift in (-0.03, 0, 0.03))
    slope = np.log(result.sample("density", outer) / result.sample("density", inner)) / 0.06
    expected = 0.15 * 0.22 * slope[:, None] * middle / 0.6
    assert result.sample("velocity", middle) == pytest.approx(expected, abs=0.01)
    assert np.hypot(*expected.T).min() > 0.1


def test_far_sighted_people_clear_the_way_alike_ahead_and_behind(solve):
    result = solve()
    density = result.sample("density", PLACES)
    assert result.sample("density", PLACES * (1, -1)) == pytest.approx(density, abs=0.03)
    ahead, behind, left, right = result.sample(
        "density", 0.7 * np.array([[0, 1], [0, -1], [-1, 0], [1, 0]])
    )
    assert max(ahead, behind) < 0.5 * BULK
    assert min(left, right) > 1.25 * BULK
    assert result.summary["total"]["min_density"] == 0


def test_the_peak_moves_to_the_front_as_the_discount_grows(solve):
    results = solve(), solve(SHORT_SIGHTED), solve({CROWD + "discount": 20})
    peaks = np.array([result.summary["total"]["peak_position"] for result in results])
    from_the_side = np.degrees(np.arctan2(peaks[:, 1], np.abs(peaks[:, 0])))
    assert abs(from_the_side[0]) < 8
    assert from_the_side[0] + 10 < from_the_side[1] < from_the_side[2] - 10
    assert from_the_side[2] > 60


def test_as_many_people_pass_the_intruder_as_come_towards_it(solve):
    """The flux m(velocity − v) − ν∇m through a circle, against what its width would stop."""
    result, radius = solve(SHORT_SIGHTED), 0.9
    inner, circle, outer = (ring([radius + shift], 200) for shift in (-0.05, 0, 0.05))
    outward = ((result.sample("velocity", circle) - (0, 0.5)) * circle / radius).sum(axis=1)
    slope = (result.sample("density", outer) - result.sample("density", inner)) / 0.1
    flux = result.sample("density", circle) * outward - 0.15 * 0.22 * slope
    assert abs(flux.mean()) < 0.005 * np.abs(flux).mean()


def test_equal_ratios_give_the_same_scaled_field_in_any_heading_and_spelling(solve):
    """Three times the lengths and twice the speeds, heading for (0.8, 0.6)."""
    length, speed, bulk, effort = 3 * 0.15, 2 * 0.22, 4.0, 5.0
    crowd = {
        "healing_length": None,
        "sound_speed": None,
        "noise": math.sqrt(2 * length * speed),
        "aversion": 2 * effort * speed**2 / bulk,
        "bulk_density": bulk,
        "effort": effort,
        "discount": 2 / 3,
    }
    venue = {"venue.radius": 3 * RADIUS, "venue.outer_radius": 18, "intruder.velocity": [0.8, 0.6]}
    first, second = solve(SHORT_SIGHTED), solve(venue | {CROWD + k: v for k, v in crowd.items()})
    turn = np.array([[0.6, -0.8], [0.8, 0.6]])
    for field, factor in (("density", bulk / BULK), ("value", effort * 6), ("velocity", 2)):
        expected = factor * first.sample(field, PLACES)
        expected = expected @ turn if field == "velocity" else expected
        found = second.sample(field, 3 * PLACES @ turn)
        assert found == pytest.approx(expected, abs=0.02 * np.abs(expected).max())
    ratios = {"healing_length": 0.15 / RADIUS, "sound_speed": 0.44, "discount": 0.74}
    for result in (first, second):
        for name, ratio in ratios.items():
            assert result.summary["intruder"][f"{name}_ratio"] == pytest.approx(ratio)
    assert second.summary["populations"]["crowd"]["healing_length"] == pytest.approx(length)
    assert first.summary["populations"]["crowd"]["noise"] ** 2 == pytest.approx(0.066)


def overestimate(result, finer):
    """Return the estimated error over the largest difference from a far finer result."""
    places = ring(np.geomspace(RADIUS + 0.001, 4, 150), 300)
    truth = finer.sample("density", places)
    error = np.abs(result.sample("density", places) - truth).max() / truth.max()
    return result.summary["solver"]["error_estimate"] / error


def target_and_limit(result):
    return result.summary["solver"]["error_target"], result.summary["solver"]["error_limit"]


def on_a_mesh_file(scale, folder):
    """Return FACING on a file that holds its mesh at this scale, with no accuracy."""
    mesh = mesh_venue(FACING, scale)
    blocks = [("line", edges) for edges in mesh.lines.values()] + [("triangle", mesh.cells)]
    tags = [np.full(len(nodes), tag) for tag, (_, nodes) in enumerate(blocks, 1)]
    meshio.Mesh(
        np.pad(mesh.points, ((0, 0), (0, 1))),
        blocks,
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={name: np.array([tag, 1]) for tag, name in enumerate(mesh.lines, 1)},
    ).write(folder / "own.msh", "gmsh22", binary=False)
    return FACING.set({"venue": fem_mfg.Venue(file=folder / "own.msh"), "solver": {}})


def test_the_error_estimate_is_above_the_error_and_the_accuracy_is_met(solve):
    coarse, fine = solve(), solve({"solver.accuracy": 0.0015})
    assert fine.summary["solver"]["error_estimate"] <= 0.0015
    assert target_and_limit(fine) == (0.0015, None)
    assert 1 < overestimate(coarse, fine) < 3


def test_the_estimate_sees_that_a_coarse_circle_is_a_polygon(solve):
    """So long a healing length is well resolved, and the 16 sides make most of the error."""
    soft = {CROWD + "healing_length": 1.5, CROWD + "sound_speed": 2}
    coarse = solve(soft | {"venue.size": 0.15, "solver": {}})
    assert 1 < overestimate(coarse, solve(soft)) < 3


def test_the_estimate_is_above_the_error_of_the_exact_layer(tmp_path):
    places = np.random.default_rng(0).random((20_000, 2)) * (1, 0.4)
    result = fem_mfg.run(flat_face(0.08), tmp_path)
    error = np.abs(result.sample("density", places) / BULK - exact_layer(places)).max()
    assert 1 < result.summary["solver"]["error_estimate"] / error < 3


@pytest.mark.parametrize("budget", [500_000, 5000], ids=["halved", "too large to halve"])
def test_a_mesh_file_is_kept_and_has_an_estimate(budget, tmp_path, monkeypatch):
    scenario = on_a_mesh_file(3, tmp_path)
    finer = fem_mfg.run(scenario.set({"solver.accuracy": 0.003}), tmp_path / "finer")
    monkeypatch.setattr(refinement, "_MAX_UNKNOWNS", budget)
    result = fem_mfg.run(scenario, tmp_path / "own")
    assert len(result.mesh.cells) == 16 * len(mesh_venue(scenario).cells)
    assert target_and_limit(result) == (0.05, None)
    assert 1 < overestimate(result, finer) < 3


def test_a_coarse_mesh_or_size_of_the_user_is_named_as_the_limit(solve, tmp_path):
    own = fem_mfg.run(on_a_mesh_file(8, tmp_path), tmp_path / "own")
    for result in (own, solve({"venue.size": 0.3, "solver": {}})):
        assert result.summary["solver"]["error_estimate"] > 0.05
        assert target_and_limit(result) == (0.05, "mesh")
        assert any("set solver.accuracy" in text for text in result.summary["warnings"])


def test_the_default_refines_to_its_target_or_until_the_budget_runs_out(tmp_path, monkeypatch):
    """The size law meets 5% at once, so the run is made to start from a mesh far too coarse."""
    monkeypatch.setattr(refinement, "first_scale", lambda accuracy: 8)
    scenario = FACING.set({"solver": {}})
    met = fem_mfg.run(scenario, tmp_path)
    assert len(met.mesh.cells) > 16 * len(mesh_venue(scenario, 8).cells)
    assert met.summary["solver"]["error_estimate"] < 0.05
    assert target_and_limit(met) == (0.05, None)

    monkeypatch.setattr(refinement, "_DEFAULT_TARGET", 1e-4)
    short = fem_mfg.run(scenario.set({"solver.budget": 6000}), tmp_path)
    assert 2500 < short.summary["solver"]["unknowns"] <= 6000
    assert target_and_limit(short) == (1e-4, "budget")
    assert any("more than 6,000 unknowns" in text for text in short.summary["warnings"])


@pytest.mark.parametrize(
    ("options", "start"), [({}, np.nan), ({}, 1000.0), ({"snes_type": "ksponly"}, 0.0)]
)
def test_a_nan_or_one_linear_step_is_not_convergence(options, start):
    level = Level(mesh_venue(FACING, 4), Regime.of(FACING), Work(50, petsc=options))
    assert not level.solver.attempt(level.regime, 1e-8, np.full_like(level.solver.points, start))
    assert not level.solver.residual < 1e-3


def test_a_small_residual_is_not_convergence_if_petsc_says_that_it_diverged():
    level = Level(mesh_venue(FACING, 4), Regime.of(FACING), Work(50))
    level.solve(level.regime, 1e-10)
    # One step is forced, and its linear solve cannot meet this tolerance.
    options = {"snes_force_iteration": True, "pc_type": "none", "ksp_max_it": 1, "ksp_rtol": 1e-12}
    failing = Level(level.venue, level.regime, Work(50, petsc=options)).solver
    assert not failing.attempt(level.regime, 1e-8, level.solver.state)
    assert failing.residual < 1e-8


def test_newton_needs_few_steps_and_its_certificate_follows_the_tolerance(solve):
    tight, loose = (solve(c).summary["solver"] for c in (None, {"solver.tolerance": 0.3}))
    assert tight["iterations"] <= 12
    assert tight["residual"] < 1e-8 < loose["residual"] <= 0.3
    assert tight["exploitability"] < 1e-7
    assert loose["exploitability"] > 1e-4


def test_petsc_options_reach_the_solver(solve):
    options = {"pc_type": "ilu", "pc_factor_levels": 3, "ksp_monitor": False}
    iterative = solve({"solver.petsc": options | {"snes_converged_reason": True}})
    assert iterative.summary["solver"]["sweeps"] > 3 * solve().summary["solver"]["sweeps"]
    assert iterative.field("density") == pytest.approx(solve().field("density"), abs=1e-5)


def test_continuation_reaches_a_fast_intruder_in_a_sluggish_crowd(solve, caplog):
    caplog.set_level("INFO", "fem_mfg")
    hard = {"healing_length": 0.074, "sound_speed": 0.03, "discount": 6}
    result = solve({CROWD + key: value for key, value in hard.items()} | {"venue.outer_radius": 3})
    assert "of the speed" in caplog.text
    assert result.summary["solver"]["iterations"] <= 60
    assert result.sample("density", [[0, -0.5]]) < 0.02 * BULK


def test_a_near_outer_boundary_earns_a_warning_of_the_right_size(solve):
    near, twice = solve({"venue.outer_radius": 3}), solve()
    assert any("enlarge venue.outer_radius" in text for text in near.summary["warnings"])
    assert twice.summary["warnings"] == []
    places = ring([0.45, 0.55, 0.7, 1.0])
    change = np.abs(near.sample("density", places) - twice.sample("density", places)).max()
    expected = change / near.summary["total"]["max_density"]
    assert near.summary["intruder"]["outer_boundary_effect"] == pytest.approx(expected, rel=0.3)


def test_so_does_a_crowd_only_a_few_cells_wide(solve):
    assert solve({"venue.outer_radius": 0.45}).summary["intruder"]["outer_boundary_effect"] > 0.05


def test_a_sweep_starts_each_point_from_its_neighbour(solve, tmp_path):
    study = fem_mfg.sweep(FACING, {CROWD + "discount": [0.9, 1]}, tmp_path)
    warm, cold = fem_mfg.load(tmp_path / study.rows[1]["folder"]), solve(SHORT_SIGHTED)
    assert warm.summary["solver"]["iterations"] < cold.summary["solver"]["iterations"]
    assert warm.field("density") == pytest.approx(cold.field("density"), abs=1e-5)


def test_an_outline_with_corners_is_solved_and_its_width_is_its_size(solve):
    van = "POLYGON ((-0.5 -1, 0.5 -1, 0.5 1, -0.5 1, -0.5 -1))"
    result = solve({"venue.radius": None, "venue.outline": van, "venue.outer_radius": 10})
    assert result.summary["intruder"]["radius"] == pytest.approx(0.5)
    ahead, behind, beside = result.sample("density", [[0, 1.5], [0, -1.5], [0.85, 0]])
    assert ahead == pytest.approx(behind, abs=0.02)
    assert ahead < BULK / 2 < BULK < beside


def street(velocity):
    venue = fem_mfg.Venue(
        plan="POLYGON ((0 0, 2 0, 2 8, 0 8, 0 0), (0.7 3.7, 1.3 3.7, 1.3 4.3, 0.7 4.3, 0.7 3.7))",
        lines={
            "intruder": "LINESTRING (0.7 3.7, 1.3 3.7, 1.3 4.3, 0.7 4.3, 0.7 3.7)",
            "outer": "MULTILINESTRING ((0 0, 2 0), (0 8, 2 8))",
        },
    )
    return FACING.set({"venue": venue, "intruder.velocity": velocity})


def test_walls_along_the_path_let_nobody_through(tmp_path):
    result = fem_mfg.run(street([0, 0.5]), tmp_path)
    velocity = result.sample("velocity", [[0, y] for y in (3.5, 4, 4.5)])
    assert np.abs(velocity[:, 0]).max() < 0.03 * np.abs(velocity[:, 1]).max()
    assert result.sample("density", [[0, 4]]) > 1.1 * BULK


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (street([0.5, 0]), "not parallel to intruder.velocity"),
        (street([0, 0.5]).set({"venue.lines": {}}), "no boundary line named 'intruder'"),
        (FACING.set({"venue.outer_radius": 0.3}), "does not fit"),
        (FACING.set({"solver.petsc": {"pc_type": "nonesuch"}}), "solver.petsc"),
    ],
)
def test_what_cannot_be_solved_is_refused(scenario, words, tmp_path):
    with pytest.raises(fem_mfg.InputError, match=words):
        fem_mfg.run(scenario, tmp_path)


@pytest.mark.parametrize(
    ("key", "value"),
    [("solver.max_iterations", 2), ("solver.tolerance", 1e-18), ("solver.accuracy", 1e-7)],
)
def test_a_solve_that_falls_short_is_no_result(key, value, tmp_path):
    with pytest.raises(fem_mfg.NotConverged, match=f"Raise {key}"):
        fem_mfg.run(FACING.set({key: value}), tmp_path)
    assert not (tmp_path / "fields.pvd").exists()


def test_two_ranks_give_the_same_answer(solve, two_ranks, tmp_path):
    script = (
        "import fem_mfg, json, sys\n"
        "fem_mfg.run(fem_mfg.Scenario(**json.loads(sys.argv[1])), sys.argv[2])"
    )
    two_ranks.script(script, json.dumps(FACING.set(SHORT_SIGHTED).to_dict()), tmp_path)
    both, one = fem_mfg.load(tmp_path), solve(SHORT_SIGHTED)
    for field in ("density", "value", "velocity"):
        assert both.field(field) == pytest.approx(one.field(field), rel=1e-6, abs=1e-8)
    assert both.summary["intruder"] == pytest.approx(one.summary["intruder"], rel=1e-4)
