"""Results whose longest step is a thousand times their shortest."""

from dataclasses import replace

import numpy as np
import pytest
import pyvista
import synthetic
from numpy.testing import assert_allclose

import fem_mfg
from fem_mfg.results.comparison import compare_with_recording
from fem_mfg.results.counts import Counts, mean_flows, summarise
from fem_mfg.results.fields import FieldWriter
from fem_mfg.results.frames import Frame
from fem_mfg.results.job import perform
from fem_mfg.venue import mesh_venue

TIMES = synthetic.graded(12)


@pytest.fixture(scope="module")
def rising(tmp_path_factory):
    """A crowd of t/2 people/m² everywhere, on 12 m², of which ParaView gets every fifth step."""
    venue = {"builtin": "rectangle", "bounds": [0, 0, 4, 3], "size": 1}
    scenario = synthetic.scenario(venue, 12, crowd={"initial_density": 1}).set({"output.every": 5})
    mesh, folder = mesh_venue(scenario), tmp_path_factory.mktemp("rising")

    def write(job):
        writer, ones = FieldWriter(job.folder, mesh, scenario, TIMES), np.ones(len(mesh.points))
        for time in TIMES:
            writer.write({"crowd": Frame(time / 2 * ones, ones, 0 * mesh.points)})
        return writer.finish() | {"solver": {"converged": True}}

    perform(write, folder, kind="crowd", scenario=scenario.to_dict())
    return fem_mfg.load(folder)


@pytest.fixture(scope="module")
def leaving(tmp_path_factory):
    crowd = {"people": {"start": 28}, "inflow": {"start": 1}, "exits": ["out"]}
    scenario = synthetic.scenario(horizon=12, crowd=crowd)
    return synthetic.drift(tmp_path_factory.mktemp("leaving"), scenario, times=TIMES)


def test_fields_are_linear_in_time_within_short_and_long_steps(rising):
    for time in (0.0004, 0.3, 7.3):
        assert_allclose(rising.sample("density", [[1, 1]], time), time / 2)


def test_durations_weigh_each_step_by_its_length(rising):
    total = rising.summary["total"]
    assert_allclose(rising.time_above(0.1), 11.8)
    assert total["time_above"] == pytest.approx({"2": 8, "4": 4, "6": 0}, abs=1e-9)
    spent = rising.level_of_service()
    assert spent == pytest.approx(total["level_of_service"]["walkway"])
    assert sum(spent.values()) == pytest.approx(12 * 12**2 / 4)
    # The step in which level F begins is shared out between its two ends.
    assert spent["F"] == pytest.approx(12 * (12**2 - 4.3**2) / 4, rel=0.02)


def test_the_paraview_series_has_the_true_times(rising):
    series = pyvista.get_reader(rising.folder / "fields.pvd")
    assert_allclose(series.time_values, [*TIMES[::5], 12])
    series.set_active_time_point(1)
    assert_allclose(series.read()[0]["density"], TIMES[5] / 2)


def test_counts_balance_and_people_follow_them(leaving):
    counts = leaving.counts()
    assert_allclose(counts.entered, TIMES)
    assert_allclose(counts.people + counts.left, 28 + TIMES)
    drawn = leaving.trajectories(count=400).counts(leaving.mesh, TIMES)
    assert_allclose(drawn.entered / 10, counts.entered, atol=0.5)
    # Three standard deviations: that of 400 draws is at most 10, which is one person.
    assert_allclose(drawn.lines["beyond"] / 10, counts.lines["beyond"], atol=3)


def test_the_peak_flow_does_not_grow_as_the_first_step_shrinks():
    """People who start at an exit diffuse out of it as the square root of the time."""
    for times in (TIMES, np.insert(TIMES, 1, 1e-8)):
        left = np.sqrt(times)
        counts = Counts(times, 9 - left, 0 * times, lines={"out": -left})
        assert summarise(counts)["lines"]["out"]["peak_flow"] == pytest.approx(1)


def test_flows_stand_at_the_middles_of_their_steps():
    middles, flows = mean_flows(Counts(TIMES, TIMES, TIMES, {"out": TIMES**2}), "out")
    assert_allclose(flows[-11:], 2 * middles[-11:])


def test_a_recording_is_compared_to_its_end_within_a_long_step(leaving):
    people = leaving.trajectories()
    rows = {
        key: getattr(people, key)[people.frames <= 67] for key in ("ids", "frames", "positions")
    }
    comparison = compare_with_recording(leaving, replace(people, **rows), None)
    summary, counts = comparison.summary(), leaving.counts()
    assert summary["seconds"] == pytest.approx(6.7)
    assert comparison.measured.people[-1] == np.sum(people.frames == 67)
    crossed = np.interp(6.7, TIMES, counts.lines["gate"])
    assert summary["lines"]["gate"]["computed"] == pytest.approx(crossed)
    mean = np.interp(np.linspace(0, 6.7, 10_000), TIMES, counts.people).mean()
    assert leaving.mesh.node_areas @ comparison.computed_density == pytest.approx(mean, rel=1e-4)


def test_a_single_frame_is_refused_though_it_may_cover_the_first_step(leaving):
    people = leaving.trajectories(count=5)
    with pytest.raises(fem_mfg.InputError, match="at least two frames"):
        compare_with_recording(leaving, people, people.times.max() - 0.01)
