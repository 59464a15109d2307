from pathlib import Path

import pytest

import fem_mfg
from fem_mfg import InputError
from fem_mfg.cli import main
from fem_mfg.results.verdicts import flat_figures
from fem_mfg.venue.spelling import as_in_venue

STATION = """\
[venue]
plan = "POLYGON ((0 0, 8 0, 8 4, 0 4, 0 0))"
size = 1
regions = { platform = "POLYGON ((0 0, 8 0, 8 2, 0 2, 0 0))" }
[venue.lines]
street = "LINESTRING (1 4, 3 4)"
"Rue Émile" = "LINESTRING (5 4, 7 4)"
door = "LINESTRING (3 0, 5 0)"
[trains.east]
doors = ["door"]
platform = "platform"
first = 5
headway = 30
dwell = [5, 10]
[time]
horizon = 20
[populations.riders]
journeys = "od.csv"
walking_speed = 1.34
capacity = 1.3
"""
CLEAN = ",street,Rue Émile,east\nstreet,0,0,1800\nRue Émile,0,0,600*(t < 9.5)\neast,1200.5,90,0\n"
MATRIX = {
    "street": {"east": 1800},
    "Rue Émile": {"east": "600*(t < 9.5)"},
    "east": {"street": 1200.5, "Rue Émile": 90},
}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
TOTALS = """\
From / To,street,Rue Émile,east,Total
street,,,1800,1800
Rue Émile,,,600*(t < 9.5),600
east,1200.5,90,,1291
Total,1201,90,2400,3691
"""
J = "populations.riders.journeys"


def station(folder, matrix=CLEAN, text=STATION):
    (folder / "od.csv").write_text(matrix, encoding="utf-8")
    (folder / "station.toml").write_text(text, encoding="utf-8")
    return folder / "station.toml"


def journeys(scenario):
    return as_in_venue(scenario).to_dict()["populations"]["riders"]["journeys"]


@pytest.mark.parametrize(
    "matrix",
    [
        CLEAN,
        GERMAN,
        GERMAN.replace(";", "\t"),
        GERMAN.replace("1800", "1\u202f800"),
        CLEAN.replace("1200.5", '"1200,5"'),
        "Morning peak; people an hour,,,\nYear,2027\n,To\n\n" + CLEAN + "\nSource: a survey\n",
        "sep=;\nPeak, by origin, by destination, an hour\n" + GERMAN,
        CLEAN.replace(",0,0", ",,–").replace(",0\n", ",x\n"),
        "origin \\ destination" + CLEAN,
        "".join(f",,{row},\n" for row in CLEAN.splitlines()),
        CLEAN.upper().replace("(T", "(t"),
        TOTALS,
        CLEAN.replace("east\n", "east,Notes\n").replace("1800", "1800,counted twice"),
        "# people an hour\n" + CLEAN,
        TOTALS.replace("Total", "grand total:"),
        CLEAN + ",1200.5,90,\n",
        CLEAN + "closed entrance,0,0,0\n",
    ],
)
def test_a_matrix_reads_the_same_as_spreadsheets_save_it(tmp_path, matrix):
    assert journeys(fem_mfg.read(station(tmp_path, matrix))) == MATRIX


@pytest.mark.parametrize(
    ("matrix", "complaint"),
    [
        ("", "has no table of numbers with names; origins go down"),
        (",east\nstreet,0\n", "has no journeys"),
        (CLEAN.replace("1800", "many"), "row 2, from 'street' to 'east': 'many' is neither"),
        (CLEAN.replace("1800", "#REF!"), "row 2, from 'street' to 'east': '#REF!' is neither"),
        (CLEAN.replace("1800", "-5"), "row 2, from 'street' to 'east': must be at least 0"),
        (CLEAN.replace("(t <", "(x <"), "row 3, from 'Rue Émile' to 'east'"),
        (CLEAN.replace("90,0", "90,7"), "row 4, from 'east' to 'east': leads from a place to"),
        (CLEAN.replace("1800", '"1,800"'), "row 2: the ',' in '1,800' may mark decimals or"),
        (GERMAN.replace("1800", "1.800"), "row 2: the '.' in '1.800' may mark decimals or"),
        (GERMAN.replace("600*", "max(0,5)*"), "row 3: the comma in"),
        (CLEAN.replace("1200.5", "1200,5"), "row 4 has 5 values for 4 columns"),
        (GERMAN + "street,0,0,5\n", "row 5 does not separate its columns by ';'"),
        (CLEAN + "street,0,0,5\n", "row 5: 'street' has a second row"),
        (CLEAN + "STREET,0,0,5\n", "row 5: from 'street' to 'east' is given twice"),
        (CLEAN + "#2,0,0,5\n", "row 5: '#2' is no train, line or region"),
        (CLEAN + ",7,0,0\n", "row 5: a row with no name is not the sum"),
        (TOTALS.replace("1201", "990"), "row 5: the row 'Total' is not the sum"),
        ("To \\ From" + CLEAN, "suggests that destinations go down"),
        (CLEAN.replace("\nstreet", "\nstret"), "row 2: 'stret' is no train, line or region; did"),
        ("from,to,people\nstreet,east,1800\n", "row 2, from 'street' to 'to': 'east' is neither"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_row(tmp_path, matrix, complaint):
    with pytest.raises(InputError) as refusal:
        fem_mfg.check(station(tmp_path, matrix))
    assert str(refusal.value).startswith(f"{tmp_path / 'od.csv'}: {J}: ")
    assert complaint in str(refusal.value)


def test_a_file_is_found_and_changed_like_any_key(tmp_path, monkeypatch):
    text = "[parameters]\nk = 2\n" + STATION
    scenario = fem_mfg.read(station(tmp_path, CLEAN.replace("1800", "900*k"), text))
    (tmp_path / "late.csv").write_text(",EAST\nSTREET,7\nRUE ÉMILE,8", encoding="utf-8")
    assert journeys(scenario.set({"parameters.k": 1}))["street"] == {"east": 900}
    late = scenario.set({J: "late.csv"})
    assert journeys(late) == {"street": {"east": 7}, "Rue Émile": {"east": 8}}
    assert journeys(late.set({f"{J}.street.east": 5}))["street"] == {"east": 5}
    assert journeys(late.set({f"{J}.street": None})) == {"Rue Émile": {"east": 8}}
    with pytest.raises(InputError, match=r"early\.csv: .*journeys: no such file"):
        scenario.set({J: "early.csv"})
    monkeypatch.chdir(tmp_path)
    crowd = fem_mfg.Population(journeys=Path("late.csv"), preset="calm")
    monkeypatch.chdir("/")
    assert journeys(scenario.set({"populations.riders": crowd})) == journeys(late)


def test_a_line_and_a_train_may_differ_only_in_case(tmp_path):
    text = STATION.replace("street =", "East =")
    scenario = fem_mfg.read(station(tmp_path, text=text), {J: {"East": {"east": 5}}})
    assert journeys(scenario.set({"time.horizon": 9})) == {"East": {"east": 5}}
    with pytest.raises(InputError, match="row 2: 'EAST' may be 'east' or 'East'"):
        fem_mfg.check(station(tmp_path, ",Rue Émile\nEAST,5", text))


def test_another_case_gives_the_result_of_a_clean_file(tmp_path):
    results = []
    for name, matrix in (("clean", CLEAN), ("loud", GERMAN.upper().replace("(T", "(t"))):
        path = station(tmp_path, matrix, STATION + "[criteria]\njourneys.street.east.people = 11")
        assert main(["run", str(path), "-o", str(tmp_path / name)]) == 0
        results.append(fem_mfg.load(tmp_path / name).summary | {"solver": None})
    assert results[0] == results[1]
    verdict = results[1]["criteria"]["journeys.street.east.people"]
    assert verdict == {"limit": 11, "value": pytest.approx(10), "met": True}
    parts = "total", "populations", "trains", "journeys", "bottlenecks"
    keys = [key for part in parts for key, _ in flat_figures(part, results[1][part])]
    every = {key: 1 for key in keys if "position" not in key}
    assert not fem_mfg.check(fem_mfg.read(path, {"criteria": every}))["warnings"]


def test_the_names_in_a_model_are_matched_before_it_is_meshed(tmp_path):
    model = Path(__file__).parents[2] / "docs" / "school.ifc"
    report = fem_mfg.check(model)
    way, floor = report["exits"][0], list(report["floors"])[-1]
    (tmp_path / "od.csv").write_text(f",{way}\n{floor},60".swapcase())
    scenario = fem_mfg.Scenario(
        venue={"file": model},
        time={"horizon": 9},
        populations={"riders": {"journeys": tmp_path / "od.csv", "preset": "calm"}},
    )
    assert journeys(scenario) == {floor: {way: 60}}
    ground = next(iter(report["floors"]))
    nested = scenario.set({J: {floor: {ground: {way: 60}}}})
    assert journeys(nested) == {floor: {f"{ground}.{way}": 60}}


def test_floors_qualify_origins_and_destinations_unquoted(tmp_path):
    floor = '{ builtin = "room", doors = { a = [8, 1], b = [8, 4] } }'
    text = f"""\
        venue.floors = {{ low = {floor}, high = {floor} }}
        time.horizon = 9
        [populations.riders]
        preset = "calm"
        [{J}]
        low.a = {{ high.b = 1, "low.b" = 2, high.a = 3 }}
        low.b.high = 4
        high.low.a = 5
    """
    scenario = fem_mfg.read(station(tmp_path, text=text), {f"{J}.high.b.low.b": 6})
    assert journeys(scenario) == {
        "low.a": {"high.b": 1, "high.a": 3, "low.b": 2},
        "low.b": {"high": 4},
        "high": {"low.a": 5},
        "high.b": {"low.b": 6},
    }


@pytest.mark.parametrize(
    ("key", "value", "complaint"),
    [
        ("trains.east.dwell", 0, "trains.east.dwell: must have 0 < least ≤ most"),
        ("trains.east.dwell", [9, 5], "unlike [9, 5]"),
        ("trains.east.dwell", [1, 2, 3], "must be seconds, or [least, most]"),
        ("trains.east.dwell", "20 s", "without a unit"),
        ("trains.east.dwell", 30, "trains.east.dwell: reaches the headway of 30 s"),
        ("trains.east.headway", 2.5, "trains.east.headway: must be at least 10"),
        ("trains.east.first", -1, "trains.east.first: must be at least 0"),
        ("trains.east.room", -1, "trains.east.room: must be at least 0"),
        ("trains.east.doors", [], "trains.east.doors: must be of length 1"),
        ("trains.east.doors", "platform", "no line 'platform' (that is a region)"),
        ("trains.east.platform", "platfrom", "did you mean 'platform'?"),
        ("trains.east.platform", None, "trains.east.platform: is missing"),
        ("trains.east.capacity", 300, "trains.east.capacity: unknown key"),
        ("doors.door.capacity", 1, "doors.door: is a door of the train 'east'"),
        ("time", None, "time.horizon: is missing; journeys and trains never end"),
        ("populations.riders.exits", ["street"], "exits: cannot stand beside journeys"),
        ("populations.riders.inflow.street", 1, "inflow: cannot stand beside journeys"),
        ("populations.riders.people.platform", 1, "people: cannot stand beside journeys"),
        ("populations.riders.exit_cost.stret", 1, "exit_cost.stret: is not among these people's"),
        ("populations.riders.capacity", None, "journeys: belongs to an evacuation"),
        (J, {"east": {"east": 5}}, "journeys.east.east: leads from a place to itself"),
        (J, {"east": {"street": 0}}, "journeys: has nobody in it"),
        (J, {"east": {"street": -5}}, "journeys.east.street: must be at least 0"),
        (J, {"east": {"street": "5*x"}}, "cannot depend on 'x'"),
        (J, {"east": {"stret": 5}}, "did you mean 'street'?"),
        (J, {"eest": {"street": 5}}, "did you mean 'east'?"),
        (J, {"east": 5}, "journeys.east: must be a table"),
        (J, 5, "journeys: must be a table"),
        (J, "", "journeys: must be the path of a file"),
    ],
)
def test_bad_trains_and_journeys_are_refused(tmp_path, key, value, complaint):
    with pytest.raises(InputError) as refusal:
        fem_mfg.check(fem_mfg.read(station(tmp_path), {key: value}))
    assert complaint in str(refusal.value)
