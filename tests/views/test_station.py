"""The reports of a small station, and of a sweep over its gates."""

import contextlib
import csv
import io
import re
from types import SimpleNamespace

import pytest
from chromium import requests, text_of, visit

import fem_mfg
from fem_mfg.cli import main, startup
from fem_mfg.views import scene, service
from fem_mfg.views.crowd import write_report
from fem_mfg.views.style import number

TITLE, AUTHOR = "Mill Road <script>alert(1)</script>", "Planning & <b>Design</b>"
STATION = f"""\
parameters.gates = 4
time.horizon = 130
solver.gap = 0.2
output = {{ title = "{TITLE}", author = "{AUTHOR}" }}
doors.gate_line.capacity = "0.3 * gates"
criteria = {{ "total.journeys.delay" = 100, "trains.east.left_behind" = 0 }}

[venue]
plan = "POLYGON ((0 0, 12 0, 12 3, 6.6 3, 6.6 5, 8 5, 8 11, 4 11, 4 5, 5.4 5, 5.4 3, 0 3, 0 0))"
size = 1
regions.platform = "POLYGON ((0 0, 12 0, 12 3, 0 3, 0 0))"
lines.street = "LINESTRING (4 11, 8 11)"
lines.gate_line = "LINESTRING (4 9, 8 9)"
lines.passage = "LINESTRING (5.4 3, 6.6 3)"
lines.front = "LINESTRING (1 0, 3 0)"
lines.rear = "LINESTRING (9 0, 11 0)"

[trains.east]
doors = ["front", "rear"]
platform = "platform"
first = 20
headway = 55
dwell = 12
room = 2

[populations.riders]
journeys = {{ street = {{ east = 300 }}, east = {{ street = 1300 }} }}
walking_speed = 1.34
capacity = 1.3
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The sweep, and what its command said."""
    folder = tmp_path_factory.mktemp("station")
    (folder / "station.toml").write_text(STATION)
    arguments = [folder / "station.toml", "--vary", "parameters.gates=3,8,12", "-o", folder / "out"]
    with contextlib.redirect_stdout(io.StringIO()) as said:
        assert main(["sweep", *map(str, arguments)]) == 0
    return fem_mfg.load(folder / "out"), said.getvalue()


@pytest.fixture
def designs(study):
    return [fem_mfg.load(study[0].folder / row["folder"]) for row in study[0].rows]


def test_a_sweep_says_first_where_the_next_bottleneck_takes_over(browser, study, designs):
    few, more, most = (number(round(d.summary["total"]["journeys"]["delay"], 1)) for d in designs)
    finding = (
        f"Mean delay falls from {few} s to {more} s as gates goes from 3 to 8; from 8 on the worst "
        f"bottleneck is passage in place of gate_line, and more gain little ({most} s at 12)."
    )
    sweep, said = study
    assert said.splitlines()[1] == finding
    assert re.search(rf"^ +3 +[\d.]+ +{few} .* gate_line +1$", said, re.M)
    path = fem_mfg.plot(sweep)[0]
    find = visit(browser, path)
    assert find("body")[0].text.splitlines()[:4:3] == [TITLE, finding]
    assert "Most flow through the door gate_line (people/s) 0.9 3.6" in find("body")[0].text
    assert all(chart.get_property("naturalWidth") for chart in find("img"))
    assert browser.get_log("browser") == [] and requests(browser) == {path.as_uri()}


def test_a_sweeps_table_has_a_stations_figures_but_not_each_call(study, designs):
    with (study[0].folder / "sweep.csv").open(encoding="utf-8") as file:
        row = next(csv.DictReader(file))
    summary = designs[0].summary
    assert float(row["total.journeys.delay"]) == summary["total"]["journeys"]["delay"]
    assert float(row["trains.east.left_behind"]) == summary["trains"]["east"]["left_behind"] > 1
    assert float(row["journeys.east.street.times.90"]) > 10
    assert row["main.worst_bottleneck"] == "gate_line"
    assert not [key for key in row if ".calls" in key or key == "total.max_density"]


def test_a_stations_report_in_a_browser(browser, designs):
    from selenium.webdriver import Keys

    summary, path = designs[0].summary, write_report(designs[:1])
    find = visit(browser, path)
    assert (browser.title, find(".author")[0].text) == (TITLE, f"By {AUTHOR}")
    assert len(find("script")) == 1 and not find("header b")
    tiles = [tile.text.splitlines()[:2] for tile in find(".answers div")]
    assert tiles[0] == ["Mean journey time", number(summary["total"]["journeys"]["mean_time"], "s")]
    assert tiles[1][0] == "Mean delay"
    assert tiles[2] == ["Left behind", f"{summary['trains']['east']['left_behind']:.0f} people"]
    assert find(".large")[0].text == "This design meets 1 of 2 criteria."
    (failed,) = find("tr:has(.failed)")
    assert re.fullmatch(r"Left behind by the trains east \(people\) 0 \S+ ✗ not met", failed.text)
    text = find("body")[0].text
    assert "learance time" not in text and "Not cleared" not in text
    assert re.search(r"^east → street 40 40 ", text, re.M)
    assert re.findall(r"^east (\d+) 20 2 ", text, re.M)[-1] == "75"
    for words in ("riders: people an hour from east to street 1300", "Trains east: dwell (s) 12 "):
        assert words in text

    (slider,), (clock,), (train,) = (
        find("input"),
        find("output"),
        find(".player .exit[data-frames]"),
    )
    # The map opens at one of the two frames nearest to the peak.
    assert float(clock.text[:-2]) == pytest.approx(summary["total"]["peak_time"], abs=3)
    slider.send_keys(Keys.HOME)
    seen = {}
    while (time := float(clock.text[:-2])) < 40:
        bars = [bar.get_dom_attribute("visibility") for bar in find(".player [visibility]")]
        seen[time] = train.get_dom_attribute("class"), bars
        slider.send_keys(Keys.RIGHT * 3)
    for time, state in seen.items():
        calling = 20 <= time <= 32
        assert state == (("exit", ["hidden"] * 2) if calling else ("exit shut", ["visible"] * 2))
    assert train.text == "east" and len({kind for kind, _ in seen.values()}) == 2
    assert all(chart.get_property("naturalWidth") for chart in find("img"))
    assert browser.get_log("browser") == [] and requests(browser) == {path.as_uri()}


def test_three_designs_are_ranked_by_journey_time(designs):
    for design, seconds in zip(designs, (107.0, 77.0, 90.0), strict=True):
        design.summary["total"]["journeys"]["mean_time"] = seconds
    top = text_of(write_report(designs)).partition("Journeys")[0]
    assert "journey time is shortest in 002, at 77 s. It is 90 s in 003 and 107 s in 001." in top
    assert re.findall(r"(00\d) (\d+) ", top.partition("Design Mean")[2])[:3] == [
        ("002", "77"),
        ("003", "90"),
        ("001", "107"),
    ]


def test_a_station_where_nobody_has_arrived_has_a_report(designs):
    summary, nothing = designs[0].summary, dict.fromkeys(("mean_time", "delay", "wait"))
    rows = summary["journeys"].values()
    for figures in (summary["total"]["journeys"], *(one for row in rows for one in row.values())):
        figures |= nothing | {"arrived": 0.0, "times": {"50": None, "90": None}}
    summary["trains"]["east"] |= {"calls": [], "dwell": None, "platform_clearance": None}
    text = text_of(write_report(designs[:2]))
    assert "Nobody arrives in 001." in text
    assert re.findall(r"(\d+): Only (\d+) of 51 people arrive", text) == [("001", "0")]


def test_a_journeys_origins_are_entrances(designs):
    assert scene.entrances(designs[0]) == ["street", "front", "rear"]


def test_snapshots_do_not_begin_with_the_empty_station(designs):
    times = scene.round_times(designs[0], 6)
    assert len(times) == 6 and times[0] > 5 and times[-1] == 130


def test_a_strip_has_the_levels_of_the_summary(designs):
    result = designs[0]
    levels = service.region_levels(result)["platform"]
    step = result.times[1]
    seconds = result.summary["total"]["regions"]["platform"]["time_at_level"]
    for number_, level in enumerate("ABCDEF"):
        # Each entry to a level, and each exit from it, is counted to within one step.
        assert (levels == number_).sum() * step == pytest.approx(seconds[level], abs=4 * step)
    assert levels.max() >= 2


def test_the_terminal_gives_a_stations_figures(study, designs, monkeypatch, capsys, tmp_path):
    summary = designs[0].summary
    monkeypatch.setattr(startup, "prepare", lambda _: None)
    monkeypatch.setattr(fem_mfg, "run", lambda *_, **__: SimpleNamespace(summary=summary))
    assert main(["run", str(study[0].folder.parent / "station.toml"), "-o", str(tmp_path)]) == 0
    said, train = capsys.readouterr().out, summary["trains"]["east"]
    assert f"mean delay {summary['total']['journeys']['delay']:.1f} s" in said
    assert f"east: 2 calls, 40 alighted, 4 boarded, {train['left_behind']:.0f} left behind" in said
    assert "worst bottleneck gate_line" in said and "clear" not in said
