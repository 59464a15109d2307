import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import synthetic
from chromium import requests, text_of, visit

import fem_mfg
from fem_mfg.views.crowd import write_report
from fem_mfg.views.page import Page
from fem_mfg.views.stage import Backdrop, Stage
from fem_mfg.views.style import Scale, number

SCRIPT, FORMULA = "<script>alert(1)</script>", "=1+1"


@pytest.fixture(scope="module")
def designs(tmp_path_factory):
    """One venue with a narrow exit and with a wide one, full of awkward names."""
    results = []
    for name, width in (("narrow", 0.3), ("wide", 3)):
        venue = {
            "plan": "POLYGON ((0 0, 6 0, 6 4, 0 4, 0 0))",
            "size": 0.5,
            "regions": {
                SCRIPT: "POLYGON ((0 0, 2 0, 2 4, 0 4, 0 0))",
                FORMULA: "POLYGON ((3 0, 4 0, 4 4, 3 4, 3 0))",
            },
            "lines": {'"$x_$': f"LINESTRING (6 0, 6 {width})"},
        }
        crowd = {"people": {SCRIPT: 30}, "exits": ['"$x_$']}
        scenario = synthetic.scenario(venue, 30, 15, **{FORMULA: crowd})
        results.append(synthetic.drift(tmp_path_factory.mktemp("designs") / name, scenario))
    return results


@pytest.mark.parametrize("count", [1, 2])
def test_the_slider_works_offline_in_a_browser(browser, designs, count):
    from selenium.webdriver import Keys

    path = write_report(designs[:count])
    find = visit(browser, path)
    (slider,), (clock,), maps = find("input"), find("output"), find(".player image")
    captions = find(".player figcaption span")
    assert len(maps) == count
    worst = max(designs[:count], key=lambda one: one.summary["total"]["max_density"])
    assert clock.text == f"{worst.summary['total']['peak_time']:g} s" != "0 s"
    slider.send_keys(Keys.HOME)
    assert [caption.text for caption in captions] == ["30 people inside"] * count
    before = [one.get_dom_attribute("href") for one in maps]

    slider.send_keys(Keys.RIGHT * 4)
    assert clock.text == "8 s"
    for result, caption in zip(designs, captions, strict=False):
        assert caption.text == f"{result.counts().people[4]:.0f} people inside"
    assert not set(before) & {one.get_dom_attribute("href") for one in maps}
    assert all(chart.get_property("naturalWidth") for chart in find("img"))
    assert browser.get_log("browser") == []
    assert requests(browser) == {path.as_uri()}


def test_the_slider_runs_evenly_through_unequal_steps_and_unequal_horizons(tmp_path):
    short, long = (
        synthetic.drift(
            tmp_path / name, synthetic.scenario(horizon=end), times=synthetic.graded(end)
        )
        for name, end in (("short", 4), ("long", 11))
    )
    for results in ([long], [short, long]):
        page = write_report(results).read_text()
        times = json.loads(re.search(r'class="player" data-times="(.*?)"', page)[1])
        assert (times[0], times[-1]) == (0, 11)
        assert np.diff(times)[:-1] == pytest.approx(times[1])


def test_the_error_stands_under_the_answer_and_apart_from_the_residual(designs):
    result = fem_mfg.load(designs[0].folder)
    assert "error" not in text_of(write_report([result]))
    result.summary["solver"] |= synthetic.accuracy() | {"residual": 1e-9, "exploitability": 2e-9}
    text = text_of(write_report([result]))
    top, _, evidence = text.partition("The venue over time")
    assert top.index("Clearance time") < top.index("estimated error in density is 3.1% of its peak")
    assert "This answer" not in top
    errors, _, solved = evidence.partition("How well the discrete equations were solved")
    assert "from the mesh 2.3%" in errors and "Residual" not in errors
    assert "Exploitability" in solved and "do not measure accuracy" in solved


@pytest.mark.parametrize("steady", [False, True])
def test_a_missed_target_of_accuracy_is_the_first_thing_said(designs, tmp_path, steady):
    results = [fem_mfg.load(design.folder) for design in designs]
    if steady:
        stored = Path(__file__).parents[1] / "stored/format-1-f5b25e9/steady"
        results = [fem_mfg.load(shutil.copytree(stored, tmp_path / n)) for n in ("narrow", "wide")]
    results[0].summary["solver"] |= synthetic.accuracy()
    results[1].summary["solver"] |= synthetic.accuracy("budget", 0.12)
    page = (fem_mfg.plot(*results)[0] if steady else write_report(results)).read_text()
    first = re.search(r'</header>\s*<p class="warning">(.*?)</p>', page)[1]
    assert re.fullmatch(r"wide: This answer is less accurate .* 12% .* solver\.budget\.", first)
    assert re.findall(r"error in density is (\S+)", page) == ["3.1%", "12%"]


def test_names_stay_text_in_the_page(browser, designs):
    find = visit(browser, write_report(designs))
    assert len(find("script")) == 1
    assert {SCRIPT, FORMULA} <= {label.text for label in find(".map span")}
    assert f"In {SCRIPT}, start → end" in find("table")[0].text
    assert browser.get_log("browser") == []


def test_names_stay_text_in_the_table(designs):
    with (designs[0].folder / "counts.csv").open() as file:
        header, *rows = csv.reader(file)
    assert {f"people.{SCRIPT}", f"people.{FORMULA}"} <= set(header)
    assert {row[1] for row in rows} == {"'" + FORMULA}


def test_the_answer_comes_first(designs):
    narrow, wide = (result.summary["total"]["clearance_time"] for result in designs)
    page = write_report(designs).read_text()
    top = page[page.index("<body>") : page.index("<h2>")]
    assert f"wide clears {number(narrow - wide, 's')} sooner than narrow" in top
    assert f"<dd>{number(wide)} <small>s</small></dd>" in top
    assert f"{number(designs[1].summary['total']['exit_times']['90'], 's')} in wide" in top


def test_a_venue_that_is_not_cleared_says_so(tmp_path):
    result = synthetic.drift(tmp_path, synthetic.scenario(horizon=6, steps=3))
    page = write_report([result]).read_text()
    assert "<dd>Not cleared</dd>" in page
    assert "raise time.horizon" in page


def test_the_planners_optimum_and_the_evidence_are_shown(designs):
    result = fem_mfg.load(designs[0].folder)
    result.summary["planner"] = {"equilibrium_cost": 12.5, "planner_cost": 10.0, "ratio": 1.25}
    result.summary["solver"] |= {"energy": [3.0, 2.0], "note": "Other equilibria may exist."}
    page = write_report([result]).read_text()
    for text in ("<td>1.25</td>", "Energy at each iteration", "Other equilibria may exist."):
        assert text in page


def test_a_noise_that_the_product_chose_is_among_the_inputs(designs):
    given, chosen = (fem_mfg.load(design.folder) for design in designs)
    del chosen.summary["scenario"]["populations"][FORMULA]["noise"]
    for result, noise in ((given, 0.3), (chosen, 0.4123)):
        result.summary["populations"][FORMULA]["noise"] = noise
    page = write_report([given, chosen]).read_text()
    assert "way (m/√s)</td><td>0.3</td><td>0.412 (chosen by fem-mfg)</td>" in page


def test_designs_share_a_scale_of_arrows_and_list_their_exits_together(designs):
    slow, quick = (fem_mfg.load(design.folder) for design in designs)
    at = quick.at
    quick.at = lambda field, *more: at(field, *more) * (5 if field == "velocity" else 1)
    quick.summary["total"]["exited"]["another"] = 1.0
    page = write_report([slow, quick]).read_text()
    one, other = re.findall(r"about (.*?) at full length", page)
    assert one == other
    assert page.index("<td>Left by another") < page.index("<td>Still inside")


def test_a_map_does_not_grow_with_the_mesh(designs, tmp_path):
    def size(mesh):
        stage = Stage(Backdrop(mesh))
        stage.field([mesh.points[:, 0]], Scale("x", 6))
        page = Page("")
        page.stages([stage])
        return page.write(tmp_path / "page.html").stat().st_size

    mesh = designs[0].mesh
    assert size(mesh.subdivided().subdivided()) < 1.1 * size(mesh)


def test_results_of_different_kinds_are_not_compared(designs):
    other = type(designs[1])(designs[1].folder, designs[1].summary | {"kind": "tagged"})
    with pytest.raises(fem_mfg.InputError, match="plot them one at a time"):
        fem_mfg.plot(designs[0], other)


def test_a_buildings_report_shows_the_floor_that_is_chosen(browser, tmp_path):
    from selenium.webdriver import Keys
    from selenium.webdriver.support.select import Select

    floor = {"builtin": "rectangle", "bounds": [0, 0, 4, 2]}
    venue = {
        "floors": {"ground": floor, SCRIPT: floor | {"elevation": 2}},
        "stairs": {"main": {"joins": ["ground.right", f"{SCRIPT}.right"]}},
        "size": 0.5,
    }
    crowd = {"people": {SCRIPT: 20}, "walking_speed": 1.3, "capacity": 1.3, "exits": "ground.left"}
    scenario = fem_mfg.Scenario(venue=venue, populations={"crowd": crowd})
    find = visit(browser, write_report([fem_mfg.run(scenario, tmp_path / "out")]))

    def shown(selector):
        return [element.text for element in find(selector) if element.is_displayed()]

    assert re.match(r"\S+ [1-9]\d* on this floor", *shown(".player figcaption"))
    find("input")[0].send_keys(Keys.HOME)
    Select(find(".floors select")[0]).select_by_value(SCRIPT)
    assert shown(".player figcaption") == [f"{SCRIPT} 20 on this floor, of 20 people inside"]
    assert shown(".player .stair") == ["main (ground below)"]
    Select(find(".floors select")[1]).select_by_value("ground")
    assert shown(".player figcaption") == ["ground 0 on this floor, of 20 people inside"]
    assert shown(".player .stair") == [f"main ({SCRIPT} above)"]
    assert {"Bottlenecks", "Floors and stairs"} <= set(shown("h2"))
    assert not browser.get_log("browser")


def test_long_tables_show_the_worst_rows_and_fold_the_rest(browser, designs):
    result = fem_mfg.load(designs[0].folder)
    stair = {"count": 1.0, "people_peak": 1.0, "max_density": 1.0}
    stairs = {f"s{k}": stair | {"clearance_time": 7.0 * k % 20} for k in range(20)}
    stairs["s0"]["clearance_time"] = None
    neck = {"kind": "stair", "people": 1.0, "flow": 1.0, "capacity": 1.0, "use": 1.0}
    necks = {f"n{k}": neck | {"lost": 30.0 - k} for k in range(15)}
    result.summary |= {"floors": {}, "stairs": stairs, "bottlenecks": necks}
    lines = {f"l{k}": "LINESTRING (0 0, 0 1)" for k in range(13)}
    result.summary["scenario"]["venue"]["lines"] = lines
    find = visit(browser, write_report([result]))

    def shown(pattern):
        return re.findall(f"^{pattern}", find("body")[0].text, re.M)

    assert shown(r"s\d+") == ["s0", "s17", "s14", "s11", "s8", "s5"]
    assert shown(r"n\d+") == list(necks)[:6]
    assert shown(r".* (venue\.\w+)") == ["venue.size"]
    folds = ["All 15 places", "All 20 stairs", "16 shapes"]
    assert [fold.text for fold in find("summary")] == folds
    find("summary")[1].click()
    assert shown(r"s\d+")[6:] == list(stairs)
    browser.execute_script("dispatchEvent(new Event('beforeprint'))")
    assert shown(r"n\d+")[6:] == list(necks)
    assert shown(r".* venue\.lines\.(\w+)") == list(lines)


def test_the_names_of_many_stairs_wait_for_the_pointer(browser, designs, tmp_path):
    from selenium.webdriver import ActionChains
    from selenium.webdriver.support.wait import WebDriverWait

    stage, page = Stage(Backdrop(designs[0].mesh)), Page("")
    stage.landings([(f"s{k}", np.array([[[k / 2, 1], [k / 2, 2]]])) for k in range(1, 11)])
    page.stages([stage])
    labels = visit(browser, page.write(tmp_path / "page.html"))(".stair")
    assert len(labels) == 10 and not any(label.text for label in labels)
    ActionChains(browser).move_to_element(labels[3]).perform()
    WebDriverWait(browser, 60, 0.1).until(lambda _: labels[3].text)
    assert [label.text for label in labels if label.text] == ["s4"]
