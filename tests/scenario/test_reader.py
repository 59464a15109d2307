import json
import random
import tomllib

import pytest

from fem_mfg import InputError, read
from fem_mfg.scenario import reader

CROWD = """\
# Le quai à l'heure de pointe
[venue]
file = "plans é/quai nord.wkt"
size = 1.0
regions = { "côté est" = "POLYGON ((0 0, 2 0, 2 2, 0 2, 0 0))" }
lines = { porte = "LINESTRING (4 1, 4 2)" }

[time]
horizon = 20.0
steps = 80

[populations."voyageurs pressés"]
noise = 0.4
walking_speed = 1.3
running_cost = { "côté est" = "0.2*m_voyageurs_pressés + sin(t)", elsewhere = 1.0 }
people = { "côté est" = 30.0 }
exits = ["porte"]

[doors.porte]
open = [[0.0, 10.0]]

[solver]
method = "newton"
petsc = { ksp_rtol = 0.01 }
"""
PERMANENT = """\
venue = { builtin = "cylinder", radius = 0.37, outer_radius = 6.0 }
intruder = { velocity = [0.0, 0.5] }
populations.crowd = { bulk_density = 2.5, healing_length = 0.15, sound_speed = 0.22 }
"""
TAGGED = """\
model = "tagged"
time = { horizon = 1.0, steps = 10 }
tagged = { target = [1, 1], desired_velocity = ["t", 1], desired_weight = 1, start_weight = 0 }
ordinary = { start = [0, 0], effort = 1, noise = 0.5 }
"""
AVOIDANCE = """\
model = "avoidance"
time = { horizon = 1.0, steps = 10 }
avoidance = { distance = 0.5, rule = "game" }
populations.pair = { positions = [[0, 0], [1, 0]], velocities = [[1, 0], [0, 0]], potential = "x" }
"""


@pytest.fixture
def save(tmp_path):
    (tmp_path / "plans é").mkdir()
    (tmp_path / "plans é/quai nord.wkt").write_text("POLYGON ((0 0, 4 0, 4 3, 0 3, 0 0))")

    def write(content):
        path = tmp_path / "ma scène.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def test_paths_are_relative_to_the_file_also_after_set(save, tmp_path):
    scenario = read(save(CROWD)).set({"time.steps": 5})
    assert scenario.venue.file == tmp_path / "plans é/quai nord.wkt"
    assert scenario.source == tmp_path / "ma scène.toml"
    with pytest.raises(InputError, match=r"ma scène\.toml: time\.steps: must"):
        scenario.set({"time.steps": -5})


@pytest.mark.parametrize(
    "content",
    [
        *(CROWD.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CROWD.replace("\n", "\r\n"),
        CROWD.replace("\n", "\r"),
        CROWD.replace("côté", "co\u0302te\u0301", 1),
        CROWD.replace("0.01", "1e-2").replace(".0", ""),
        CROWD.replace("80", "80.0").replace("0.4", '"0.4"'),
        CROWD.replace('"plans é/quai nord.wkt"', r"'plans é\quai nord.wkt'"),
    ],
    ids=range(11),
)
def test_the_same_scenario_however_it_was_saved(save, content):
    assert read(save(content)).to_dict() == read(save(CROWD)).to_dict()


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("noise = 0,4", "decimals with a point"),
        ("noise = .4", "digit on each side"),
        ("noise =", "value is missing"),
        ("noise: 0.4", "key = value"),
        ("walking_speed = 1.3 m/s", "leave out the unit"),
        ("effort = 1 + m", "in quotes"),
        ("effort = “1 + m”", "straight quotes"),
        ("finish = True", "lower case"),
        (r'file = "C:\plans\a.dxf"', "backslash"),
        ("[populations.going east]", "quote a name"),
        ("people = { entrée = 3 }", "quote a name"),
        ("horizon = 2", "twice"),
    ],
)
def test_a_slip_in_toml_names_its_line_and_its_cure(save, line, advice):
    with pytest.raises(InputError, match=f"line 3, .*{advice}"):
        read(save(f"[time]\nhorizon = 1\n{line}\nsteps = 3\n"))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "holds no scenario"),
        ('model = "taged"', "did you mean 'tagged'"),
        (TAGGED.replace('model = "tagged"', ""), 'write model = "tagged"'),
        ("a = " + "[" * 5000 + "]" * 5000, "nests"),
        ("a." * 500 + "a = 1", "nests"),
        ("a." * 50_000 + "a = 1", "nests"),
        ("a = " + "9" * 5000, "not TOML"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=range(8),
)
def test_a_file_that_is_no_scenario(save, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(save(content))


def test_the_size_limit(save, monkeypatch):
    monkeypatch.setattr(reader, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="limit"):
        read(save(CROWD))


def test_changes_apply_before_the_scenario_is_checked(save):
    path = save(PERMANENT.replace("0.22", "-1"))
    assert read(path, {"populations.crowd.sound_speed": 1}).populations["crowd"].sound_speed == 1


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("6", 6),
        ("1 + m", "1 + m"),
        ('"a,b"', "a,b"),
        ("[0, 1]", [0, 1]),
        ("true", True),
        ("", None),
    ],
)
def test_values_from_the_command_line(text, value):
    assert reader.read_value(text) == value


def outcome(path, changes=None):
    try:
        json.dumps(read(path, changes).to_dict(), allow_nan=False)
    except InputError as refusal:
        assert path.name in str(refusal) and "\n" not in str(refusal), refusal
        assert len(refusal.message) < 400, refusal
        return "refused"
    return "read"


SAMPLES = pytest.mark.parametrize(
    "text", [CROWD, PERMANENT, TAGGED, AVOIDANCE], ids=["crowd", "permanent", "tagged", "avoidance"]
)


@SAMPLES
def test_mangled_text_is_read_or_cleanly_refused(save, text):
    dice, outcomes = random.Random(0), set()
    for _ in range(250):
        data = bytearray(text.encode())
        for _ in range(dice.randint(1, 3)):
            at = dice.randrange(len(data))
            data[at : at + dice.randrange(4)] = dice.choices(
                b' \n"[]{}=,.-09ex\\\xe9', k=dice.randrange(3)
            )
        outcomes.add(outcome(save(bytes(data))))
    assert outcomes == {"read", "refused"}


def dotted_keys(table):
    for key, value in table.items() if isinstance(table, dict) else enumerate(table):
        yield f'"{key}"'
        if isinstance(value, dict | list):
            yield from (f'"{key}".{rest}' for rest in dotted_keys(value))


@SAMPLES
def test_any_value_at_any_key_is_read_or_cleanly_refused(save, text):
    values = tomllib.loads(
        r"""v = [0, -1, 1e308, 1e-320, 99999999999999999999, nan, -inf, true, "", "x\ny", "1/0",
        1979-05-27, [], [[]], [1, "a"], [[1, 2], 3], {}, { self = 1 }, { "" = { a = [] } }]"""
    )["v"]
    path = save(text)
    keys = dotted_keys(tomllib.loads(text))
    outcomes = {outcome(path, {key: value}) for key in keys for value in [*values, None]}
    assert outcomes == {"read", "refused"}
