"""The pages on venues, followed as a reader would."""

import json
import re
import tomllib

from pages import COARSE, DOCS, SCRIPT, blocks
from pytest import approx

import fem_mfg


def test_a_floor_plan_leads_to_a_result(python, tmp_path):
    done = python(SCRIPT, "floor-plan.md", *COARSE, cwd=tmp_path)
    assert done.returncode == 0, done.stderr[-3000:]
    page = (DOCS / "floor-plan.md").read_text()
    assert re.search(r"here (\S+ m²)", page)[1] in done.stdout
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
    examples = [tomllib.loads(text) for *_, text in blocks(DOCS / "venues.md")]
    venues = [fem_mfg.Venue(**example["venue"]) for example in examples]
    lines = [set(fem_mfg.check(venue)["lines"]) for venue in venues if venue.file is None]
    assert lines == [{"door", "aisle"}, {"east", "north"}]
