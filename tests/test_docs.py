"""The manual: its commands and code run, and its links lead somewhere."""

import csv
import logging
import re
import runpy
from contextlib import chdir
from functools import cache
from unittest import mock

import ezdxf
import pages
import pytest
from pages import PAGES, ROOT
from shapely import LineString, box

import fem_mfg
from fem_mfg import cli
from fem_mfg.models.evacuation.discretisation.classes import MOST_CLASSES
from fem_mfg.scenario import expressions, reader, values
from fem_mfg.studies.sweep.solve import MAX_POINTS
from fem_mfg.venue import limits
from fem_mfg.venue.formats import geo
from fem_mfg.views import scene

# These pages use the results of another.
AFTER = {"results.md": "planner.md", "paraview.md": "planner.md", "commands.md": "scenario.md"}

each_page = pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)


def desk(folder):
    """What a reader is taken to have: the checkout's samples, and drawings."""
    for name in ("demos", "meshes"):
        (folder / name).symlink_to(ROOT / name)
    for name in ("hall.dxf", "school.ifc"):
        (folder / name).symlink_to(pages.DOCS / name)
    drawing = ezdxf.new(units=ezdxf.units.M)
    space, corners = drawing.modelspace(), [(0, 0), (9, 0), (9, 6), (0, 6)]
    space.add_lwpolyline(corners, close=True, dxfattribs={"layer": "A-FLOR"})
    for x, layer in ((3, "A-COLS"), (6, "A-FURN")):
        space.add_circle((x, 3), 0.4, dxfattribs={"layer": layer})
    drawing.saveas(folder / "level-2.dxf")
    return folder


def few_moments(result, count, moments=scene.moments):
    """Drawing every frame of each animation would take longer than all the solves."""
    return moments(result, min(count, 3))


@pytest.fixture(scope="module")
def follow(tmp_path_factory):
    """Follow a page, once, and give its folder `results`."""

    @cache
    def results(name):
        folder = (
            results(AFTER[name]).parent if name in AFTER else desk(tmp_path_factory.mktemp(name))
        )
        with chdir(folder), mock.patch.object(scene, "moments", few_moments):
            pages.follow(PAGES[name])
        logging.getLogger("fem_mfg").setLevel(logging.NOTSET)  # api.md lowers it
        return folder / "results"

    return results


def column(study, key):
    with (study / "sweep.csv").open(encoding="utf-8-sig") as table:
        return [float(row[key]) for row in csv.DictReader(table)]


def totals(results, *names):
    return [fem_mfg.load(results / name).summary["total"] for name in names]


@each_page
def test_every_block_runs(follow, page):
    text = page.read_text(encoding="utf-8")
    assert len(re.findall("```|~~~", text)) == 2 * len(pages.blocks(page)), "an unusual fence"
    assert not re.findall(r"^ {4,}(?:fem-mfg|make|python|import) .*", prose(page), re.M)
    follow(page.name)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("```sh\nmake demo\nls results\n```", "no test runs `ls results`"),
        ("```console\nfem-mfg --version\n```", "no test runs block 1"),
        ("Save this as `a.toml`:\n\n```toml\n```", "never uses"),
        ("```sh\nfem-mfg plot nowhere\n```", "fem-mfg plot nowhere"),
        ("```python\nprint('in 81.5 s')\n```\n```text\nin 80 s\n```", "block 2 is not in"),
        ("```python\nprint('in 81.5 s')\n```\n```text\n... 81.5 m\n```", "block 2 is not in"),
    ],
)
def test_a_block_that_is_not_run_or_that_fails_is_noticed(tmp_path, text, complaint):
    (tmp_path / "page.md").write_text(text)
    with chdir(tmp_path), pytest.raises(AssertionError, match=complaint):
        pages.follow(tmp_path / "page.md")


@each_page
def test_what_is_not_run_names_things_that_exist(page):
    """The exempt commands, and those that stand within a sentence."""
    exempt = [text for *_, text in pages.blocks(page) if pages.is_exempt(text)]
    for words in pages.commands("\n".join(exempt)):
        if arguments := pages.own_arguments(words):
            cli._parser().parse_args(arguments)
    code = "\n".join([*exempt, *re.findall(r"`([^`\n]+)`", prose(page))])
    targets = re.findall(r"^([a-z]+):", (ROOT / "Makefile").read_text(), re.M)
    assert set(re.findall(r"^make ([a-z]+)", code, re.M)) <= set(targets)
    assert set(re.findall(r"\bfem-mfg ([a-z]+)", code)) <= set(cli.COMMANDS)
    assert set(re.findall(r"\bfem_mfg\.([a-zA-Z]\w*)\(", code)) <= set(fem_mfg.__all__)
    files = re.findall(r"(?<![\w/.])[a-z_]+/[a-z_/-]+\.(?:py|sh|toml|geo)\b", code)
    homes = (ROOT, ROOT / "fem_mfg", ROOT / "fem_mfg/models")
    assert not [file for file in files if not any((home / file).exists() for home in homes)]


def test_the_readme_solves_its_game_and_clears_its_hall(follow):
    game, hall = totals(follow("README.md"), "game", "hall")
    assert game["people_end"] == pytest.approx(game["people_start"], rel=1e-9)
    assert hall["exited"].keys() == {"east_exit", "north_exit"}
    assert sum(hall["exited"].values()) == pytest.approx(80, abs=0.5)
    assert hall["clearance_time"] > 0


def figures(text):
    return set(re.findall(r"\d+(?:[.,]\d+)*", re.sub(r"\]\(.*?\)", "", text)))


def test_the_readme_quotes_what_the_benchmarks_last_wrote():
    headlines = re.findall(r"^- \*\*.*\d.*", prose(PAGES["README.md"]), re.M)
    assert headlines
    for line in headlines:
        sources = [section(link) for link in re.findall(r"\]\(docs/(.+?)\)", line)]
        assert any("<!-- benchmark:" in source for source in sources), line
        assert not figures(line) - figures(" ".join(sources)), line


def section(link):
    """The text that a link leads to, as far as the next heading of the second level."""
    name, _, anchor = link.partition("#")
    parts = re.split(r"^(?=## )", prose(PAGES[name]), flags=re.M)
    return "".join(part for part in parts if not anchor or anchor in anchors(part))


def test_the_limits_on_input_are_the_products():
    quoted = re.findall(r"(\d[\d,]*) ?(MB|GB|million|mm|km|)", section("limits.md#input"))
    units = {"MB": 1e6, "GB": 1e9, "million": 1e6, "mm": 1e-3, "km": 1e3, "": 1}
    assert [int(count.replace(",", "")) * units[unit] for count, unit in quoted] == [
        *(reader.MAX_BYTES, geo._MAX_TOKENS, geo._MAX_FILES),
        *(limits.MAX_PLAN_BYTES, limits.MAX_MESH_BYTES, limits.MAX_NESTING),
        *(expressions.MAX_LENGTH, expressions.MAX_DEPTH, values.MAX_NAME),
        *(limits.MIN_SPAN, limits.MAX_SPAN, limits.MAX_NODES, limits.MAX_ENTITIES),
        *(limits.MAX_GMSH_SECONDS, values.MAX_STEPS, MAX_POINTS, MOST_CLASSES),
    ]


def test_a_doorway_that_is_used_both_ways_carries_82_percent(tmp_path):
    west, east = box(-5, -4, 0, 4), box(0.2, -4, 5, 4)
    venue = fem_mfg.Venue(
        plan=west | box(0, -0.5, 0.2, 0.5) | east,
        regions={"west": west, "east": east},
        lines={"w": LineString([(-5, 4), (-5, -4)]), "e": LineString([(5, 4), (5, -4)])},
    )
    crowds = {
        side: {"people": {side: 40}, "exits": [way], "walking_speed": 1.34, "capacity": 1.3}
        for side, way in (("west", "e"), ("east", "w"))
    }
    total = fem_mfg.run(fem_mfg.Scenario(venue=venue, populations=crowds), tmp_path).summary[
        "total"
    ]
    assert total["exit_flow"] / 1.3 == pytest.approx(0.82, abs=0.02)


def test_the_planner_can_add_a_door(follow):
    results = follow("planner.md")
    (door,) = re.findall(r'`west = "(.+?)"`', prose(PAGES["planner.md"]))
    changes = {"venue.lines.west": door, "populations.readers.exits": ["exit_2", "west"]}
    fem_mfg.run(fem_mfg.read(results.with_name("hall.toml"), changes), results / "west")
    one, two = totals(results, "hall", "west")
    assert 120 / (2.4 * 1.3) < two["clearance_time"] < 0.6 * one["clearance_time"]


def test_the_planners_figures_and_the_pages_that_use_its_results(follow):
    results = follow("planner.md")
    one, two = totals(results, "hall", "hall-two-doors")
    assert one["people_start"] == pytest.approx(120)
    assert one["clearance_time"] > 120 / (1.2 * 1.3)
    assert two["clearance_time"] > 120 / (2.2 * 1.3)
    slow_one, slow_two, *usual = column(results / "doubts", "populations.readers.clearance_time")
    assert usual == pytest.approx([one["clearance_time"], two["clearance_time"]], rel=0.02)
    assert min(slow_one / usual[0], slow_two / usual[1]) > 1.25
    assert [slow_two / slow_one, usual[1] / usual[0]] == pytest.approx([0.6, 0.6], abs=0.05)
    assert (follow("results.md") / "hall/comparison.html").exists()
    assert follow("paraview.md").with_name("density.png").exists()


def test_the_demo_of_a_top_speed(tmp_path, capsys):
    runpy.run_path(str(ROOT / "demos/top-speed.py"))["main"](tmp_path, quick=True)
    first, *later = map(float, re.findall(r"(\S+) m/s", capsys.readouterr().out))
    assert 0 < first < min(later) <= max(later) < 1.4


def test_the_demo_of_a_planning_problem(tmp_path):
    result = runpy.run_path(str(ROOT / "demos/planning.py"))["main"](tmp_path, quick=True)
    middle, ring = result.sample("density", [[1, 0], [1, 1.5]], 3)
    assert middle < 0.05 < 0.5 < ring


def test_the_demo_of_personal_space(tmp_path, capsys):
    runpy.run_path(str(ROOT / "demos/personal-space.py"))["main"](tmp_path, quick=True)
    local, spaced = map(float, re.findall(r"is (\S+)\.\n", capsys.readouterr().out))
    assert spaced > 1.05 * local


def test_the_demo_on_a_sphere(tmp_path, capsys):
    runpy.run_path(str(ROOT / "demos/sphere.py"))["main"](tmp_path, quick=True)
    south, people = zip(
        *re.findall(r"(\d+)% of (\S+) people", capsys.readouterr().out), strict=True
    )
    assert int(south[0]) == 0 < 80 < int(south[-1])
    assert len(set(people)) == 1


def test_the_demo_of_a_second_door(tmp_path):
    result = runpy.run_path(str(ROOT / "demos/second-door.py"))["main"](tmp_path, quick=True)
    optimum = result.summary["optimum"]
    assert optimum["converged"]
    assert optimum["least"] < 0.8 * optimum["start"]


def test_the_scenario_reference(follow):
    counts = column(follow("commands.md") / "study", "populations.crowd.people_start")
    assert counts == pytest.approx([10, 20, 30])


def test_the_python_reference(follow):
    results = follow("api.md")
    clear, smoky = (fem_mfg.load(results / name).summary for name in ("bend", "smoke"))
    assert smoky["populations"]["crowd"]["cost"] > clear["populations"]["crowd"]["cost"]
    assert totals(results, "bend")[0]["exited"]["street"] == pytest.approx(20, abs=0.5)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def anchors(text):
    headings = re.findall(r"^#+ (.*)", re.sub(r"\]\(.*?\)", "", text), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_every_link_and_picture_is_there(page):
    dangling = []
    for link in re.findall(r"""(?:\]\(|src=")(?!\w+:)([^)"\s]+)""", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(prose(target))):
            dangling.append(link)
    assert not dangling


def test_the_gallery_has_a_small_picture_of_each_demo():
    shown = re.findall(r"pictures/(.+?)\.png", prose(pages.DOCS / "gallery.md"))
    assert sorted(shown) == sorted(demo.stem for demo in ROOT.glob("demos/*.py"))
    assert all(picture.stat().st_size < 150_000 for picture in pages.DOCS.glob("pictures/*"))
