from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import synthetic
from PIL import Image

import fem_mfg
from fem_mfg.views import scene
from fem_mfg.views.raster import rasterise
from fem_mfg.views.style import Scale


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    scenario = synthetic.scenario(horizon=6, steps=3)
    return synthetic.drift(tmp_path_factory.mktemp("pictures"), scenario)


def test_the_command_draws_without_a_display(result, cli, environment, monkeypatch):
    monkeypatch.delitem(environment, "DISPLAY", raising=False)
    done = cli("plot", result.folder)
    assert (done.returncode, done.stderr) == (0, "")
    assert (result.folder / "report.html").is_file()
    with Image.open(result.folder / "animation.gif") as animation:
        assert animation.n_frames == 4
    with Image.open(result.folder / "snapshots.png") as picture:
        assert len(picture.getcolors()) > 100


@pytest.mark.parametrize("origin", [(0, 0), (5e5, 5e6)])
def test_pixels_have_the_values_that_sampling_gives_also_in_survey_coordinates(result, origin):
    mesh = replace(result.mesh, points=result.mesh.points + np.array(origin))
    values = np.random.default_rng(0).random(len(mesh.points))
    inside, matrix = rasterise(mesh, np.array([[2, -1], [12, 3]]) + origin, (20, 50))
    x, y = np.meshgrid(np.linspace(2.1, 11.9, 50), np.linspace(2.9, -0.9, 20))
    expected = result.mesh.interpolation(np.column_stack([x.ravel(), y.ravel()])) @ values
    assert (inside.ravel() == np.isfinite(expected)).all()
    # Coordinates of 5e6 m are rounded to 1e-9 m, and the slopes are of order 10 a metre.
    assert matrix @ values == pytest.approx(np.nan_to_num(expected), abs=1e-7)


def test_a_snapshot_has_the_colours_of_its_scale_in_the_right_place(result, tmp_path):
    ramp = fem_mfg.load(result.folder)
    with mock.patch.object(ramp, "at", lambda *_: ramp.mesh.points[:, 1]):
        path = fem_mfg.snapshots(ramp, tmp_path / "ramp.png", times=[0], field="value")
    with Image.open(path) as picture:
        column = np.asarray(picture.convert("RGB"), int)[:, picture.width // 5]
    colours = Scale("", 4).colours([0.8, 0.5, 0.2], bytes=True)[:, :3]
    misses = abs(column[:, None] - colours).max(axis=2)
    assert misses.min(axis=0).max() <= 8  # the step between the colours of the file's palette
    high, middle, low = misses.argmin(axis=0)
    assert high < middle < low and middle == pytest.approx(
        (high + low) / 2, abs=0.05 * (low - high)
    )


@pytest.mark.parametrize("field", ["value", "velocity"])
def test_other_fields_are_drawn(result, tmp_path, field):
    path = fem_mfg.snapshots(result, tmp_path / "one.png", times=[2], field=field, arrows=True)
    with Image.open(path) as picture:
        assert len(picture.getcolors()) > 100


@pytest.fixture(scope="module")
def graded(tmp_path_factory):
    folder, scenario = tmp_path_factory.mktemp("graded"), synthetic.scenario(horizon=12)
    return synthetic.drift(folder, scenario, times=synthetic.graded(12))


def test_an_animation_of_unequal_steps_runs_evenly_in_time(graded):
    assert scene.moments(graded, 50) == pytest.approx(np.arange(49) / 4)
    assert scene.moments(graded, 6) == pytest.approx([0, 2.5, 5, 7.5, 10, 12])


def test_snapshots_stay_in_order_when_the_venue_clears_early_in_a_long_step(tmp_path):
    times = np.array([0, 5, 10, 20, 40, 80, 160, 320.0])
    result = synthetic.drift(tmp_path, synthetic.scenario(horizon=320), times=times)
    with mock.patch.object(scene, "last_moment", lambda _: 42.0):
        chosen = scene.round_times(result, 12)
    assert chosen[-1] == 42 and np.diff(chosen).min() > 0


def test_intruders_and_doors_follow_the_clock(result):
    moving = fem_mfg.load(result.folder)
    moving.summary["scenario"] |= {
        "intruder": {"start": [1, 2], "velocity": [0.5, 0], "radius": 0.3},
        "doors": {"gate": {"open": [[0, 1], [4, "inf"]]}},
    }
    assert scene.intruder(moving, 4)[0].tolist() == [3, 2]
    assert [scene.doors(moving, time)["gate"] for time in (0.5, 2, 99)] == [False, True, False]
