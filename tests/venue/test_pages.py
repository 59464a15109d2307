"""The pages on venues, followed as a reader would."""

import json
import re
import shlex
import tomllib
from pathlib import Path

from pytest import approx

import fem_mfg

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r"(?:as `(\S+)`:\n\n)?^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def test_a_floor_plan_leads_to_a_result(cli, tmp_path):
    page, said = (DOCS / "floor-plan.md").read_text(), ""
    for file, language, text in BLOCK.findall(page):
        if language != "sh":
            (tmp_path / file).write_text(text)
            continue
        for command in text.splitlines():
            done = cli(*shlex.split(command)[1:], cwd=tmp_path)
            assert done.returncode == 0, done.stderr
            said += done.stdout
    assert re.search(r"here (\S+ m²)", page)[1] in said
    one, two = (
        json.loads((tmp_path / "results" / name / "summary.json").read_text())["populations"]
        for name in ("one-door", "two-doors")
    )
    assert one["readers"]["people_start"] == approx(60)
    assert one["readers"]["clearance_time"] > 60 / (1.3 * 1.2)
    assert two["readers"]["clearance_time"] < one["readers"]["clearance_time"]
    assert (tmp_path / "results/one-door/report.html").exists()


def test_the_reference_has_every_key_and_its_examples_mesh():
    page = (DOCS / "venues.md").read_text()
    assert all(f"`{key}`" in page for key in fem_mfg.Venue.model_fields)
    venues = [fem_mfg.Venue(**tomllib.loads(text)["venue"]) for *_, text in BLOCK.findall(page)]
    lines = [set(fem_mfg.check(venue)["lines"]) for venue in venues if venue.file is None]
    assert lines == [{"door", "aisle"}, {"east", "north"}]
