"""More ranks than cores, with seams between subdomains."""

from pathlib import Path

import pytest

import fem_mfg

METRO = Path(__file__).parents[3] / "demos" / "metro.toml"
GRID = {"venue.size": 0.2, "time.steps": 16}

SHARED_FUNCTION = f"""
import sys, firedrake as fd, fem_mfg, pytest
for comm in (fd.COMM_WORLD, fd.COMM_SELF):
    mesh = fd.RectangleMesh(4, 4, 50, 50, originX=-50, originY=-50, comm=comm)
    toll = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(0.1)
    scenario = fem_mfg.read({str(METRO)!r}, {{"venue.size": 1, "time.steps": 2}})
    scenario = scenario.set({{"populations.riders.running_cost": lambda m: toll * m}})
    study = lambda: fem_mfg.sweep(scenario, {{"time.horizon": [1, 2, 3]}}, sys.argv[1])
    if comm.size > 1:
        pytest.raises(fem_mfg.InputError, study).match("running_cost.*COMM_SELF")
    else:
        assert [row["status"] for row in study().rows] == ["converged"] * 3
"""


def test_four_ranks_give_the_answer_of_one_in_hardly_more_sweeps(cli, tmp_path):
    one = fem_mfg.run(fem_mfg.read(METRO, GRID), tmp_path / "one")
    flags = [f"--set={key}={value}" for key, value in GRID.items()]
    done = cli("run", METRO, "-o", tmp_path / "four", *flags, ranks=4)
    assert done.returncode == 0, done.stderr
    four = fem_mfg.load(tmp_path / "four")
    for field in ("density", "value"):
        assert four.field(field, "riders") == pytest.approx(one.field(field, "riders"), abs=1e-4)
    alone, shared = (result.summary["solver"] for result in (one, four))
    assert shared["ranks"] == 4 and shared["iterations"] <= alone["iterations"] + 1
    assert shared["error_estimate"] == pytest.approx(alone["error_estimate"], rel=0.01)
    assert shared["sweeps"] < 1.3 * alone["sweeps"]


def test_a_group_refuses_a_function_that_needs_the_other_ranks(two_ranks, tmp_path):
    two_ranks.script(SHARED_FUNCTION, tmp_path)
