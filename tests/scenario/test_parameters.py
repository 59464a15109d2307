import pickle

import pytest

import fem_mfg
from fem_mfg import InputError, Scenario, Venue

ROOM = """
[parameters]
width = 1
n = 10
[venue]
plan = "POLYGON ((0 0, 8 0, 8 5, 0 5, 0 0))"
size = 1
regions = { back = "POLYGON ((0 0, 4 0, 4 5, 0 5, 0 0))" }
lines = { door = "LINESTRING (8 2, 8 {2 + width})" }
[populations.crowd]
people = { back = "2*n" }
walking_speed = "1 + width/10"
capacity = 1.3
running_cost = "n*x"
exits = ["door"]
"""
SCRIPT = """DefineConstant[ a = 3, Depth = {2, Min 1, Max 9, Name "Depth"} ];
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, a, Depth};
"""


@pytest.fixture
def room(tmp_path):
    (tmp_path / "room.toml").write_text(ROOM)
    return fem_mfg.read(tmp_path / "room.toml")


def drawn_in(file, **parameters):
    crowds = {"crowd": {"noise": 1, "initial_density": 1}}
    venue = Venue(file=file, size=1)
    return Scenario(parameters=parameters, venue=venue, time={"horizon": 1}, populations=crowds)


def test_a_change_reaches_numbers_expressions_and_wkt(room):
    changed = pickle.loads(pickle.dumps(room)).set({"parameters.width": 2}).set({"parameters.n": 3})
    crowd = changed.populations["crowd"]
    assert (crowd.people, crowd.walking_speed) == ({"back": 6}, 1.2)
    assert crowd.running_cost.evaluate({"x": 2}) == 6
    assert fem_mfg.check(changed)["lines"]["door"] == pytest.approx(2)
    assert room.populations["crowd"].people == {"back": 20}
    assert Scenario(**changed.to_dict()).to_dict() == changed.to_dict()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"parameters.widht": 2}, "parameters.widht: no such parameter; did you mean 'width'"),
        ({"parameters.width": "1; System 'ls'"}, "parameters.width: must be a plain number"),
        ({"parameters.x": 2}, "already has a meaning"),
        ({"parameters": {"a;b": 2}}, "no name for a formula"),
        ({"parameters": 3}, "must be a table"),
        ({"parameters.width": None}, "venue.lines.door: 'width' in '2 + width' is no parameter"),
        ({"populations.crowd.people.back": "-n"}, "must be at least 0"),
        ({"populations.crowd.discount": "n*x"}, "'x' in 'n*x' is no parameter"),
    ],
)
def test_faults_are_named(room, changes, words):
    with pytest.raises(InputError) as fault:
        room.set(changes)
    assert words in str(fault.value)


def test_they_set_the_constants_of_a_script(tmp_path):
    (tmp_path / "hall.geo").write_text(SCRIPT)
    report = fem_mfg.check(drawn_in(tmp_path / "hall.geo", Depth=4, spare=1))
    assert report["area"] == pytest.approx(12)
    assert report["warnings"] == ["parameters.spare changes nothing, for no key or file uses it"]


def test_a_script_may_not_overwrite_one_in_silence(tmp_path):
    (tmp_path / "hall.geo").write_text("b = 1;\n" + SCRIPT)
    with pytest.raises(InputError, match="line 1 sets b"):
        fem_mfg.check(drawn_in(tmp_path / "hall.geo", b=4))


def test_they_fill_in_a_wkt_file(tmp_path):
    (tmp_path / "hall.wkt").write_text("POLYGON ((0 0, {a} 0, {a} {a/2}, 0 {a/2}, 0 0))")
    assert fem_mfg.check(drawn_in(tmp_path / "hall.wkt", a=6))["area"] == pytest.approx(18)
    with pytest.raises(InputError, match=r"under \[parameters\]"):
        fem_mfg.check(tmp_path / "hall.wkt")
