import csv
from dataclasses import replace

import pytest

import fem_mfg
from fem_mfg.results.comparison import compare_with_recording


@pytest.fixture(scope="module")
def people(rooms):
    return rooms.trajectories(frame_rate=5)


def test_a_crowd_is_near_its_own_people_and_far_from_slower_ones(rooms, people):
    own = compare_with_recording(rooms, people, None).summary()
    slow = compare_with_recording(rooms, replace(people, frame_rate=2.5), None).summary()
    assert own["lines"]["beyond"]["measured"] == 40
    assert own["lines"]["beyond"]["largest_difference"] < 9
    assert slow["lines"]["beyond"]["largest_difference"] > 18
    assert own["density_difference"] < 0.7 * slow["density_difference"]


def test_the_maps_hold_the_mean_number_of_people(rooms, people):
    comparison = compare_with_recording(rooms, people, None)
    frames = 5 * comparison.measured.times[-1] + 1
    mean = (people.frames < frames).sum() / frames
    assert rooms.mesh.node_areas @ comparison.measured_density == pytest.approx(mean)


def test_a_recording_starts_at_its_first_frame(rooms, people):
    late = replace(people, frames=people.frames + 500)
    assert (
        compare_with_recording(rooms, late, None).summary()
        == compare_with_recording(rooms, people, 0).summary()
    )
    with pytest.raises(fem_mfg.InputError, match="runs from 100 to"):
        compare_with_recording(rooms, late, 0)


def test_the_wrong_unit_is_noticed(rooms, people):
    with pytest.raises(fem_mfg.InputError, match="check their unit"):
        compare_with_recording(rooms, replace(people, positions=100 * people.positions), None)


def test_several_floors_are_not_compared_with_one(rooms, people):
    with pytest.raises(fem_mfg.InputError, match="on the floors 'G', '1'; choose one"):
        compare_with_recording(rooms, replace(people, floors=("G", "1")), None)


def test_the_command_writes_a_page_and_a_table(rooms, people, cli, tmp_path):
    people.save(tmp_path / "people.txt")
    done = cli("compare", rooms.folder, tmp_path / "people.txt")
    assert done.returncode == 0, done.stderr
    assert "Beside 40 measured people" in (rooms.folder / "comparison.html").read_text()
    with (rooms.folder / "comparison.csv").open() as file:
        assert float(list(csv.DictReader(file))[-1]["measured.count.beyond"]) == 40
