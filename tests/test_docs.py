"""The manual: its commands and code run, and its links lead somewhere."""

import ast
import csv
import re
import tomllib

import pages
import pytest

import fem_mfg
from fem_mfg import cli

PAGES = [pages.ROOT / "README.md", *sorted(pages.DOCS.glob("*.md"))]

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture
def follow(python, tmp_path):
    def run(*names):
        done = python(pages.SCRIPT, *names, *pages.COARSE, cwd=tmp_path)
        assert done.returncode == 0, done.stderr[-3000:]
        return tmp_path / "results"

    return run


def column(study, key):
    with (study / "sweep.csv").open(encoding="utf-8-sig") as table:
        return [float(row[key]) for row in csv.DictReader(table)]


def test_the_tutorial_and_the_pages_that_use_its_results(follow):
    results = follow("tutorial.md", "results.md", "paraview.md")
    one, two = (
        fem_mfg.load(results / name).summary["total"] for name in ("hall", "hall-two-doors")
    )
    narrow, middle, wide = column(results / "widths", "populations.visitors.clearance_time")
    assert one["clearance_time"] > 30
    assert narrow > middle > wide
    assert two["clearance_time"] < 0.75 * one["clearance_time"]
    assert (results / "hall/comparison.html").exists() and (results.parent / "hall.png").exists()


def test_the_scenario_reference(follow):
    results = follow("scenario.md")
    counts = column(results / "study", "populations.crowd.people_start")
    assert counts == pytest.approx([10, 20, 30])


def test_the_python_reference_and_the_ways_to_extend(follow):
    results = follow("api.md", "architecture.md")
    clear, smoky, bend, crush = (
        fem_mfg.load(results / name).summary for name in ("room", "smoke", "bend", "crush")
    )
    assert smoky["populations"]["crowd"]["cost"] > clear["populations"]["crowd"]["cost"]
    assert bend["total"]["exited"]["street"] == pytest.approx(20, abs=0.5)
    assert "crush" in crush["scenario"]["populations"]["riders"]["running_cost"]


@each_page
def test_every_block_parses(page):
    for _, language, text in pages.blocks(page):
        if language == "python":
            ast.parse(text)
        elif language == "toml":
            tomllib.loads(text)
        elif language == "sh":
            for words in pages.commands(text):
                programs = [word.rpartition("/")[2] for word in words[:-1]]
                if "fem-mfg" in programs:
                    cli._parser().parse_args(words[programs.index("fem-mfg") + 1 :])


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_every_link_and_picture_is_there(page):
    dangling = []
    for link in re.findall(r"""(?:\]\(|src=")(?!\w+:)([^)"\s]+)""", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            dangling.append(link)
    assert not dangling


def test_the_gallery_has_a_small_picture_of_each_demo():
    shown = re.findall(r"pictures/(.+?)\.png", prose(pages.DOCS / "gallery.md"))
    assert sorted(shown) == sorted(demo.stem for demo in pages.ROOT.glob("demos/*.py"))
    assert all(picture.stat().st_size < 150_000 for picture in pages.DOCS.glob("pictures/*"))
