import numpy as np
import pytest
import synthetic
from numpy.testing import assert_allclose, assert_array_equal

from fem_mfg.results.averaging import LocalMean
from fem_mfg.venue import mesh_venue
from fem_mfg.views.building import floor_of

ROOM = "POLYGON ((0 0, 4 0, 4 4, 0 4, 0 0))"
TWO_FLOORS = {
    "floors": {
        "low": {
            "plan": ROOM,
            "elevation": 0,
            "lines": {"foot": "LINESTRING (4 1, 4 2)", "out": "LINESTRING (0 1, 0 2)"},
        },
        "high": {"plan": ROOM, "elevation": 0.2, "lines": {"head": "LINESTRING (4 1, 4 2)"}},
    },
    "stairs": {"main": {"joins": ["foot", "head"], "length": 1}},
    "size": 0.25,
}


def meshed(**venue):
    crowd = {"initial_density": 1, "walking_speed": 1.34}
    crowd |= {"capacity": 1.3, "exits": ["out"]} if "floors" in venue else {}
    return mesh_venue(synthetic.scenario(venue, crowd=crowd))


@pytest.mark.parametrize("size", [0.35, 0.2, 0.1, 0.04])
def test_the_mean_of_a_gaussian_gains_the_variance_of_a_square_metre(size):
    mesh = meshed(plan=ROOM, size=size)
    centre = mesh.points[np.hypot(*(mesh.points - 2).T).argmin()]
    squares, before, after = ((mesh.points - centre) ** 2).sum(axis=1), 0.16, 0.16 + 1 / 12
    means = LocalMean(mesh)(np.exp(-squares / (2 * before)))
    # Without averaging the peak would be 52% higher, so 5% tells the variance to 15%.
    assert means.max() == pytest.approx(before / after, rel=0.05)
    assert_allclose(means, before / after * np.exp(-squares / (2 * after)), atol=0.05)


def test_an_even_density_is_kept_and_nodal_noise_is_removed():
    mesh = meshed(**synthetic.ROOMS | {"size": 0.1})
    mean, even = LocalMean(mesh), np.full(len(mesh.points), 0.643)
    assert_array_equal(mean(even), even)
    noisy = even * np.random.default_rng(0).uniform(0.4, 1.6, len(even))
    # The noise is up to 60% at a node, and the fewest nodes are averaged in the corners.
    assert_allclose(mean(noisy), even, rtol=0.2)


def test_the_mean_does_not_reach_through_a_thin_wall():
    plan = "POLYGON ((0 0, 2.03 0, 2.03 5, 2.05 5, 2.05 0, 4 0, 4 6, 0 6, 0 0))"
    mesh = meshed(plan=plan, size=0.1)
    x, y = mesh.points.T
    means = LocalMean(mesh)(4.0 * (x < 2.04))
    assert_allclose(means[y < 3], 4.0 * (x[y < 3] < 2.04), atol=1e-9)
    assert means[(y > 5.5) & (x > 2.04)].max() > 1


def test_the_mean_does_not_reach_another_floor():
    mesh = meshed(**TWO_FLOORS)
    density = 3.0 * (mesh.node_parts == mesh.parts.index("high"))
    assert_allclose(LocalMean(mesh)(density), density, atol=1e-12)


def test_the_mean_reaches_across_a_periodic_seam():
    mesh = meshed(builtin="rectangle", bounds=[0, 0, 4, 2], periodic=["x"], size=0.2)
    wave = np.sin(np.pi / 2 * mesh.points[:, 0])
    # The wave loses 0.1 of its amplitude, which is ten times this tolerance.
    assert_allclose(LocalMean(mesh)(1 + wave), 1 + np.exp(-(np.pi**2) / 96) * wave, atol=0.01)


def test_an_evacuation_takes_its_peaks_from_the_mean_and_a_game_from_the_nodes(tmp_path):
    """Six people start on a square of 0.5 m, at 24 people/m²."""
    spot = {"spot": "POLYGON ((1.75 1.75, 2.25 1.75, 2.25 2.25, 1.75 2.25, 1.75 1.75))"}
    venue = {"plan": ROOM, "size": 0.1, "regions": spot, "lines": {"out": "LINESTRING (0 1, 0 2)"}}
    crowd = {"people": {"spot": 6}, "exits": ["out"]}
    game = synthetic.drift(tmp_path / "game", synthetic.scenario(venue, 4, 4, crowd=crowd))
    assert game.summary["total"]["max_density"] == pytest.approx(24)
    assert game.peak_density().max() == pytest.approx(24)

    crowd |= {"walking_speed": 1.34, "capacity": 1.3}
    result = synthetic.drift(tmp_path / "out", synthetic.scenario(venue, 4, 4, crowd=crowd))
    total = result.summary["total"]
    # The kernel has 0.376 of its weight on that square.
    assert total["max_density"] == pytest.approx(0.376 * 24, rel=0.1)
    assert result.peak_density().max() == pytest.approx(total["max_density"])
    assert result.time_above(6).max() == pytest.approx(total["time_above"]["6"], rel=0.2)
    assert not result.time_above(12).any()
    assert result.level_of_service("queue") == pytest.approx(total["level_of_service"]["queue"])
    assert total["level_of_service"]["queue"]["F"] < game.level_of_service("queue")["F"] - 0.1


def test_a_floor_is_drawn_with_the_peaks_of_the_summary(tmp_path):
    crowd = {"people": {"high": 30}, "exits": ["out"], "walking_speed": 1.34, "capacity": 1.3}
    result = synthetic.drift(tmp_path, synthetic.scenario(TWO_FLOORS, 10, 10, crowd=crowd))
    for name, figures in result.summary["floors"].items():
        floor = floor_of(result, name)
        assert floor.peak_density().max() == pytest.approx(figures["max_density"])
        assert figures["max_density"] < max(floor.at("density", t).max() for t in result.times)
