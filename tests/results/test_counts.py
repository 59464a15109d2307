import numpy as np
import pytest
import synthetic
from numpy.testing import assert_allclose

from fem_mfg.results import crowding
from fem_mfg.results.arrivals import people_to_come
from fem_mfg.results.counts import Counts, summarise
from fem_mfg.results.trajectories import Trajectories

TIMES = np.arange(61.0)


def emptying(left, entered=0 * TIMES):
    return Counts(TIMES, 100 + entered - left, entered, {"door": left})


def test_a_steady_queue_has_the_closed_form_exit_times():
    figures = summarise(emptying(np.minimum(2 * TIMES, 100)))
    assert figures["exit_times"] == pytest.approx({"10": 5, "50": 25, "90": 45, "99": 49.5})
    assert figures["clearance_time"] == pytest.approx(49.75)
    assert figures["mean_exit_time"] == pytest.approx(25)
    assert figures["exit_flow"] == pytest.approx(2)


def test_what_is_not_reached_is_none():
    figures = summarise(emptying(TIMES))
    assert figures["exit_times"] == {"10": 10, "50": 50, "90": None, "99": None}
    assert figures["clearance_time"] is figures["exit_flow"] is None


def test_a_venue_is_clear_only_when_it_stays_so():
    train = np.interp(TIMES, [30, 31], [0, 20])
    left = np.interp(TIMES, [0, 10, 40, 50], [0, 100, 100, 120])
    figures = summarise(emptying(left, train))
    assert figures["clearance_time"] == pytest.approx(49.75)
    assert figures["exit_times"]["50"] == pytest.approx(6)


def test_a_venue_is_not_clear_while_people_trickle_through():
    entered = np.minimum(TIMES, 40) / 10
    counts = emptying(np.minimum(20 * TIMES, 100) + entered, entered)
    assert summarise(counts)["clearance_time"] == pytest.approx(35)
    assert summarise(counts, to_come=0.2)["clearance_time"] == pytest.approx(37)
    assert summarise(counts, to_come=0.5)["clearance_time"] is None


def test_bystanders_do_not_count_toward_the_exit_times():
    leavers, bystanders = (
        emptying(np.minimum(2 * TIMES, 100)),
        Counts(TIMES, 50 + 0 * TIMES, 0 * TIMES),
    )
    figures = summarise(leavers, bystanders)
    assert figures["exit_times"] == pytest.approx({"10": 5, "50": 25, "90": 45, "99": 49.5})
    assert figures["clearance_time"] == pytest.approx(49.75)
    assert (figures["people_start"], figures["people_end"]) == (150, 50)
    assert summarise(bystanders, bystanders)["clearance_time"] is None


def test_opposing_streams_do_not_cancel_in_the_peak_flow():
    streams = (Counts(TIMES, TIMES, TIMES, lines={"mid": flow * TIMES}) for flow in (2, -1, -1.5))
    assert summarise(*streams)["lines"]["mid"] == pytest.approx({"count": -30, "peak_flow": 2.5})


@pytest.mark.parametrize(
    ("rate", "people"),
    [("2*(200<t<230)", 60), ("t < 110", 10), ("t < 90", 0), ("1 - t/100", 0), (0.01, 72)],
)
def test_those_who_come_after_the_horizon_are_integrated(rate, people):
    scenario = synthetic.scenario(horizon=100, crowd={"inflow": {"start": rate}, "exits": ["out"]})
    assert people_to_come(scenario)["crowd"] == pytest.approx({"start": people}, abs=1e-6)


def test_time_above_a_level_is_exact_for_a_linear_change():
    before, after = np.array([[0, 4, 3, 1, 2.0], [8, 0, 3, 1, 2.0]])
    assert_allclose(crowding.share_above(before, after, 2), [0.75, 0.5, 1, 0, 0])


def test_levels_of_service_follow_fruins_areas():
    square_metres_each = np.array([3.3, 3.2, 2.3, 1.3, 0.9, 0.45])
    people = crowding.by_level(np.arange(6.0), 1 / square_metres_each, "walkway")
    assert people == dict(zip("ABCDEF", range(6), strict=True))


def test_one_pass_gives_the_levels_of_every_facility():
    density = np.append(np.linspace(0, 6, 100), list(crowding.FRUIN.values()))
    amounts = np.arange(len(density), dtype=float)
    expected = {name: crowding.by_level(amounts, density, name) for name in crowding.FRUIN}
    assert crowding.by_facility(amounts, density) == expected


def test_crossings_are_net_and_counted_once_at_a_joint():
    line = [[[0, 1], [0, 0]], [[0, 0], [0, -1]]]
    through_the_joint = [[-1, 0], [0, 0], [1, 0], [2, 0]]
    there_and_back = [[-1, 0.5], [1, 0.5], [1, 0.5], [-1, 0.5]]
    past_the_end = [[-1, 2], [1, 2], [2, 2], [3, 2]]
    paths = np.stack([through_the_joint, there_and_back, past_the_end], axis=1)
    assert Trajectories.from_paths(paths, 1).crossings(line, range(4)).tolist() == [0, 1, 2, 1]


def test_counts_on_paths_balance():
    paths = np.zeros((4, 3, 2))
    paths[2:, 0] = paths[:1, 1] = np.nan
    counts = Trajectories.from_paths(paths, 2).counts(None, [0, 0.5, 1, 1.5], {1: "door"})
    assert counts.people.tolist() == [2, 3, 2, 2]
    assert counts.entered.tolist() == [0, 1, 1, 1]
    assert counts.exited["door"].tolist() == [0, 0, 1, 1]
