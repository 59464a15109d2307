"""Two populations in a hall with many exits, of which none may be left out of the report."""

import re
from unittest import mock

import pytest
import synthetic
from chromium import text_of

import fem_mfg
from fem_mfg.views import curves
from fem_mfg.views.crowd import write_report

EXITS = [f"e{k}" for k in range(10)]


@pytest.fixture(scope="module")
def hall(tmp_path_factory):
    venue = {
        "plan": "POLYGON ((0 0, 20 0, 20 3, 0 3, 0 0))",
        "size": 1,
        "regions": {"west": "POLYGON ((0 0, 8 0, 8 3, 0 3, 0 0))"},
        "lines": {name: f"LINESTRING ({2 * k} 0, {2 * k + 1} 0)" for k, name in enumerate(EXITS)},
    }
    guests, staff = ({"people": {"west": 30}, "exits": exits} for exits in (EXITS, EXITS[:2]))
    scenario = synthetic.scenario(venue, 12, 4, guests=guests, staff=staff)
    return synthetic.drift(tmp_path_factory.mktemp("hall"), scenario)


def test_every_exit_has_a_curve_for_everybody_that_no_legend_covers(hall):
    page = mock.Mock()
    curves.add_crowd_charts(page, [hall])
    named = {}
    for caption, figure in (chart for call in page.charts.call_args_list for chart in call[0][0]):
        figure.draw_without_rendering()
        (legend,), (axes,) = figure.legends, figure.axes
        assert legend.get_window_extent().y1 < axes.get_tightbbox().y0
        assert figure.bbox.containsx(legend.get_window_extent().x0)
        own = named.setdefault(caption.partition(" (")[0], {})
        own |= {line.get_label(): line.get_ydata()[-1] for line in axes.lines}
    assert named["People who have left, by exit"] == pytest.approx(hall.summary["total"]["exited"])
    assert sorted(named["Flow out of each exit"]) == EXITS
    left = named["People who have left"]
    assert left["everybody"] == pytest.approx(left["guests"] + left["staff"])


def test_the_tiles_account_for_everybody_who_left(hall):
    tiles, _, rest = text_of(write_report([hall])).partition("The venue over time")
    counts = [int(count) for count in re.findall(r"Left by .*? (\d+) pe[or]", tiles)]
    assert "Left by the other 3 exits" in tiles
    # Each tile is rounded to whole people.
    assert sum(counts) == pytest.approx(sum(hall.summary["total"]["exited"].values()), abs=2)
    assert re.findall(r"Left by (e\d)", rest) == EXITS
    assert re.findall(r"(\w+) \d+ people inside", rest) == ["everybody", "guests", "staff"]


def test_an_exit_that_never_opens_is_shut_on_every_map(hall):
    result = fem_mfg.load(hall.folder)
    result.summary["scenario"]["doors"] = {"e2": {"open": []}}
    page = write_report([result]).read_text()
    assert re.findall(r'class="exit shut"[^>]*>(\w+)', page) == ["e2", "e2"]
    assert page.count('visibility="visible"') == page.count('<figure class="stage')
    assert "shut throughout" in page


def test_an_evacuations_inputs_leave_out_a_games_idle_keys(hall):
    result = fem_mfg.load(hall.folder)
    result.summary["solver"]["gap"] = 0.01
    scenario = result.summary["scenario"]
    scenario["populations"]["staff"] |= {"discount": 0.5, "walking_speed": {"uniform": [0.8, 1.5]}}
    scenario["venue"] |= {"level": "F1", "stairs": {"up": {"belt_speed": 0.5, "stopped": True}}}
    text = text_of(write_report([result]))
    assert "price of speed" not in text and "guests: discount" not in text
    for words in (
        "staff: discount on later costs (1/s) 0.5",
        "staff: walking speed when alone (m/s) uniform: low 0.8, high 1.5",
        "The escalator up stands, and is walked both ways yes",
        "The storey that is taken from the file F1",
    ):
        assert words in text


@pytest.mark.parametrize(("title", "cause"), [(1.5, "text in quotes"), ("a" * 301, "shorten it")])
def test_a_title_is_a_line_of_text(title, cause):
    with pytest.raises(fem_mfg.InputError, match=cause):
        fem_mfg.Output(title=title)
    assert fem_mfg.Output(title="Two\n lines", author=2027).to_dict()["title"] == "Two lines"
