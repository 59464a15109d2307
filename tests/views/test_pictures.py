from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import synthetic
from PIL import Image

import fem_mfg
from fem_mfg.views import pictures, scene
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


def test_colours_are_in_the_right_place_also_in_survey_coordinates(result):
    far = fem_mfg.load(result.folder)
    far.mesh = replace(far.mesh, points=far.mesh.points + np.array([5e5, 5e6]))
    scale = Scale("", 18)
    with pictures._camera(far, scale) as photograph:
        image = photograph(result.mesh.points @ (1, 2))
    height, width, _ = image.shape
    for x, y in [(0.2, 0.2), (3, 3.5), (9.5, 1)]:
        pixel = image[int(height * (1 - y / 4)), int(width * x / 10)]
        expected = scale.colours((x + 2 * y) / 18, bytes=True)[:3]
        assert pixel.tolist() == pytest.approx(list(map(int, expected)), abs=4)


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
