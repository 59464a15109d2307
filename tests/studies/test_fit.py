"""Fits to synthetic maps whose parameters are known."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import fem_mfg
from fem_mfg.cli import main

TRUTH = {"healing_length": 0.25, "sound_speed": 0.3, "discount": 1.5}
NOISE = 0.1
SCENARIO = """
[venue]
builtin = "cylinder"
radius = 0.37
outer_radius = 5
[intruder]
velocity = [0, 0.5]
[populations.crowd]
bulk_density = 2.5
noise = 0.3
aversion = 0.03
[solver]
accuracy = 0.02
"""


def grid(reach, spacing):
    steps = np.arange(-reach, reach + spacing / 2, spacing)
    return np.stack(np.meshgrid(steps, steps), axis=-1)


def with_crowd(file, **keys):
    keys = {"noise": None, "aversion": None} | keys
    return fem_mfg.read(file).set({f"populations.crowd.{key}": keys[key] for key in keys})


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "scenario.toml"
    path.write_text(SCENARIO)
    return path


@pytest.fixture(scope="module")
def density(file):
    """The true density at any points, from a finer mesh than the fits use; 0 in the intruder."""
    truth = fem_mfg.run(with_crowd(file, **TRUTH).set({"solver": {}}), file.with_name("truth"))
    return lambda points: np.nan_to_num(truth.mesh.interpolation(points) @ truth.at("density"))


def test_known_parameters_are_recovered_from_a_noisy_map(file, density, tmp_path, capsys):
    points = grid(2, 0.1).reshape(-1, 2)
    noisy = density(points) + np.random.default_rng(1).normal(0, NOISE, len(points))
    table = np.column_stack([points, noisy])
    np.savetxt(tmp_path / "map.csv", table, delimiter=",", header="x,y,density", comments="")
    assert main(["fit", str(file), str(tmp_path / "map.csv"), "-o", str(tmp_path / "fit")]) == 0
    result = fem_mfg.load(tmp_path / "fit")
    fit = result.summary["fit"]
    for name, truth in TRUTH.items():
        value, error = fit["parameters"][name].values()
        assert abs(value - truth) < 3 * error < 0.1 * truth
        assert result.summary["scenario"]["populations"]["crowd"][name] == value
    # The deviation of 1,600 samples has a relative standard error of 1/√3200, or 1.8%.
    assert fit["scatter"] == pytest.approx(NOISE, rel=0.05)
    assert "inside the intruder" in result.summary["warnings"][0]
    assert f"discount = {value:.4g} ±" in capsys.readouterr().out
    assert {path.name for path in fem_mfg.plot(result)} == {"report.html", "density.png", "fit.png"}


def test_a_smoothed_map_is_fitted_as_such_with_the_textbook_error(file, density, tmp_path):
    """With one parameter, the standard error is the scatter over the norm of the sensitivity."""
    places = grid(2.4, 0.03)

    def smoothed(values):
        return gaussian_filter(values.reshape(places.shape[:2]), 5)[25:-25:5, 25:-25:5].ravel()

    points = places[25:-25:5, 25:-25:5].reshape(-1, 2)
    outside = np.hypot(*points.T) > 0.4
    exact = smoothed(density(places))
    noisy = exact + np.random.default_rng(2).normal(0, 0.02, len(points))
    start = with_crowd(file, **TRUTH | {"discount": 1.35})
    nearby = fem_mfg.run(start, tmp_path / "nearby")
    other = smoothed(np.nan_to_num(nearby.mesh.interpolation(places) @ nearby.at("density")))
    table, fixed = np.column_stack([points, noisy])[outside], ["healing_length", "sound_speed"]
    fit = fem_mfg.fit(start, table, tmp_path / "fit", fix=fixed, blur=0.15).summary["fit"]
    value, error = fit["parameters"]["discount"].values()
    assert value == pytest.approx(TRUTH["discount"], abs=3 * error)
    assert error == pytest.approx(0.02 * 0.15 / np.linalg.norm((exact - other)[outside]), rel=0.15)
    assert fit["parameters"]["sound_speed"] == {"value": 0.3, "standard_error": None}


def test_two_ranks_fit_the_same_values(file, density, cli, tmp_path):
    points = grid(2, 0.25).reshape(-1, 2)
    np.savetxt(tmp_path / "map.csv", np.column_stack([points, density(points)]), delimiter=",")
    done = cli("fit", file, tmp_path / "map.csv", "-o", tmp_path / "two", ranks=2)
    assert done.returncode == 0, done.stderr
    one = fem_mfg.fit(file, tmp_path / "map.csv", tmp_path / "one").summary["fit"]["parameters"]
    for name, found in fem_mfg.load(tmp_path / "two").summary["fit"]["parameters"].items():
        assert found == pytest.approx(one[name], rel=1e-3)


POINTS = grid(2, 0.5).reshape(-1, 2)
FLAT = np.column_stack([POINTS, np.full(len(POINTS), 2.5)])


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (FLAT * (100, 100, 1), {}, "in metres"),
        (FLAT * (1, 1, 1e-4), {}, "people per m²"),
        (POINTS, {}, "rows of"),
        (FLAT, {"fix": ["discuont"]}, "discount"),
        (FLAT, {"fix": list(TRUTH)}, "nothing to fit"),
        (FLAT, {"blur": -1}, "0 or more"),
    ],
)
def test_a_bad_map_or_option_is_refused(file, table, options, words, tmp_path):
    with pytest.raises(fem_mfg.InputError, match=words):
        fem_mfg.fit(file, table, tmp_path / "fit", **options)
    assert not (tmp_path / "fit").exists()
