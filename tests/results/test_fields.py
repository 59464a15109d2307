import csv
import re

import numpy as np
import pytest
import synthetic
from numpy.testing import assert_allclose, assert_array_equal

from fem_mfg.results.paraview import Series


def test_people_balance_in_the_summary(streams):
    for figures in [*streams.summary["populations"].values(), streams.summary["total"]]:
        remaining = figures["people_start"] + figures["entered"] - sum(figures["exited"].values())
        assert figures["people_end"] == pytest.approx(remaining, abs=1e-11)
    assert streams.summary["total"]["entered"] == pytest.approx(3 * 12)


def test_the_peak_is_where_and_when_the_summary_says(streams):
    total = streams.summary["total"]
    found = streams.sample("density", [total["peak_position"]], total["peak_time"])
    assert found[0] == pytest.approx(total["max_density"])
    assert streams.peak_density().max() == pytest.approx(streams.field("density").max())
    assert streams.field("density").max() == total["max_density"]


def test_levels_of_service_share_out_all_the_time_spent(rooms):
    counts, total = rooms.counts(), rooms.summary["total"]
    spent = total["level_of_service"]["queue"]
    assert sum(spent.values()) == pytest.approx(np.trapezoid(counts.people, counts.times))
    assert rooms.level_of_service("queue") == pytest.approx(spent)
    in_room = sum(rooms.level_of_service(region="start").values())
    assert in_room == pytest.approx(np.trapezoid(counts.regions["start"], counts.times))


def test_time_above_agrees_with_fine_sampling(rooms):
    fine = np.arange(0.01, 30, 0.02)
    above = np.array([rooms.at("density", time) > 2 for time in fine])
    assert above.any()
    # Sampling misplaces each crossing of the level by up to 0.01 s.
    assert_allclose(rooms.time_above(2), 0.02 * above.sum(axis=0), atol=0.03)
    anywhere = 0.02 * above.any(axis=1).sum()
    # The summary takes the peak as linear within a step, though it may move between nodes.
    assert rooms.summary["total"]["time_above"]["2"] == pytest.approx(anywhere, abs=0.2)


def test_a_short_horizon_gives_a_warning_and_no_clearance_time(rooms, tmp_path):
    assert rooms.summary["total"]["clearance_time"] < 30
    assert not rooms.summary["warnings"]
    summary = synthetic.drift(tmp_path, synthetic.scenario(horizon=8, steps=4)).summary
    assert summary["populations"]["crowd"]["clearance_time"] is None
    assert "no clearance time" in summary["warnings"][0]


def test_a_train_after_the_horizon_gives_a_warning_and_no_clearance_time(tmp_path):
    crowd = {"people": {"start": 40}, "inflow": {"start": "2*(200<t<230)"}, "exits": ["out"]}
    summary = synthetic.drift(tmp_path, synthetic.scenario(crowd=crowd)).summary
    assert summary["total"]["people_end"] < 0.5
    assert summary["total"]["clearance_time"] is None
    assert summary["populations"]["crowd"]["clearance_time"] is None
    (warning,) = summary["warnings"]
    assert "'crowd' have yet to enter when the horizon ends at 30 s" in warning


def test_the_table_holds_the_counts_of_each_population(streams):
    with (streams.folder / "counts.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["population"] == "departing"]
    counts = streams.counts("departing")
    expected = {
        "time": counts.times,
        "people.island": counts.regions["island"],
        "count.near": counts.lines["near"],
        "flow.door": np.append(0, np.diff(counts.exited["door"]) / 0.5),
        "exited.stairs": 0 * counts.times,
    }
    for column, values in expected.items():
        assert_allclose([float(row[column]) for row in rows], values, atol=1e-12)


def test_vtk_reads_the_series(streams):
    import pyvista

    reader = pyvista.get_reader(streams.folder / "fields.pvd")
    assert_array_equal(reader.time_values, streams.times)
    reader.set_active_time_value(3.0)
    grid, own = reader.read()[0], streams.to_pyvista(3.0)
    assert_array_equal(grid.points, own.points.astype(np.float32))
    assert_array_equal(grid.cells, own.cells)
    assert set(grid.point_data) == set(own.point_data) >= {"density", "velocity_arriving"}
    for name in grid.point_data:
        assert_allclose(grid[name], own[name])


def test_every_thins_the_series_and_nothing_else(tmp_path):
    scenario = synthetic.scenario(horizon=7, steps=7).set({"output.every": 3})
    result = synthetic.drift(tmp_path, scenario)
    series = (tmp_path / "fields.pvd").read_text()
    assert re.findall(r'timestep="(.*?)"', series) == ["0", "3", "6", "7"]
    assert len(result.field("density")) == len(result.counts().times) == 8


def test_the_series_keeps_survey_coordinates_and_any_name(tmp_path):
    import pyvista

    points = np.add([[0, 0], [0.01, 0], [0, 0.01]], (5e5, 5e6))
    series = Series(tmp_path / "fields.pvd", points, np.array([[0, 1, 2]]))
    series.begin([0])
    series.write(0, {"density_côté <1>": np.arange(3.0)})
    (grid,) = pyvista.read(tmp_path / "fields.pvd")
    assert_array_equal(grid.points[:, :2], points)
    assert_array_equal(grid["density_côté <1>"], [0, 1, 2])
