"""The commands as a user meets them, on the model that solves quickest."""

import json
from pathlib import Path

import pytest
import synthetic

import fem_mfg
from fem_mfg.cli import COMMANDS, main

WALK = """\
model = "tagged"
time = { horizon = 1, steps = 20 }
tagged = { start = [0, 0], start_weight = 1, target = [2, 0] }
"""
HALL = """\
venue = { builtin = "rectangle", bounds = [0, 0, 4, 3], size = 1 }
time = { horizon = 1, steps = 4 }
populations.crowd = { noise = 0.5, initial_density = 1 }
"""


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    (tmp_path / "walk.toml").write_text(WALK)
    (tmp_path / "hall.toml").write_text(HALL)
    monkeypatch.chdir(tmp_path)


def test_run_with_set_then_plot(capsys, tmp_path):
    assert main(["run", "walk.toml", "-o", "my walk", "--set", "tagged.start_weight=3"]) == 0
    answer = capsys.readouterr().out
    # The start y minimises 3y²/2 + (2 − y)²/2.
    assert "from (0.5, 0) to (2, 0)" in answer
    assert "fem-mfg plot 'my walk'" in answer
    assert fem_mfg.load("my walk").summary["scenario"]["tagged"]["start_weight"] == 3
    assert main(["plot", "my walk"]) == 0
    assert (tmp_path / "my walk/report.html").exists()
    assert main(["run", "walk.toml", "-o", "my walk"]) == 0
    assert not (tmp_path / "my walk/report.html").exists()


@pytest.mark.parametrize("limit", [None, "steps"])
@pytest.mark.parametrize("command", ["run", "optimise --measure total.cost --vary x=0,1"])
def test_a_missed_target_of_accuracy_is_the_first_line(capsys, monkeypatch, command, limit):
    result = fem_mfg.load(Path(__file__).parents[1] / "stored/format-1-f5b25e9/search")
    result.summary["solver"] |= synthetic.accuracy(limit, 0.08 if limit else 0.02)
    monkeypatch.setattr(fem_mfg, command.split()[0], lambda *_, **__: result)
    assert main([*command.split(), "hall.toml", "-o", "out"]) == 0
    first, *rest = capsys.readouterr().out.splitlines()
    assert ("8% of the peak density" in first and "time.steps" in first) == bool(limit)
    (error,) = (line for line in rest if "estimated error" in line)
    assert f"is {8 if limit else 2}% of its peak" in error
    solved = [line for line in (first, *rest) if "exploitability" in line or "residual" in line]
    assert len(solved) == (command == "run")
    assert all(line.startswith("How well the discrete equations were solved") for line in solved)


def test_a_crowd_on_two_ranks_speaks_once_and_petsc_not_at_all(cli, tmp_path):
    done = cli("run", "hall.toml", "-o", "out", "--set", "time.steps=3", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("crowd: 12 people at the start") == 1
    assert "Option left" not in done.stdout + done.stderr


def test_check_takes_set_and_prints_only_json(capfd):
    assert main(["check", "hall.toml", "--json", "--set", "venue.bounds.2=5"]) == 0
    assert json.loads(capfd.readouterr().out)["area"] == pytest.approx(15)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("run hall.toml", "required: -o/--out; see `fem-mfg run --help`"),
        ("rum hall.toml", "invalid choice"),
        ("run absent.toml -o out", "absent.toml: no such file"),
        ("run hall.toml -o out --set time.steps", "--set takes KEY=VALUE"),
        ("run hall.toml -o out --set time.step=3", "hall.toml: time.step: unknown key; did you"),
        ("run walk.toml -o .", "holds other files"),
        ("plot out", "out: no such folder"),
        ("plot .", "holds no result"),
        ("sweep walk.toml -o out --vary tagged.efort=1,2", "did you mean 'effort'"),
        ("sweep walk.toml -o out --vary tagged.effort=", "has no values"),
        ("sweep walk.toml -o out --vary time.steps=5 --vary time.steps=6", "varied twice"),
    ],
)
def test_bad_input_is_one_line_and_status_2(capsys, tmp_path, line, complaint):
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert complaint in err and err.count("\n") == 1 and not out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["hall.toml", "walk.toml"]


def test_help_and_a_scenarios_own_errors_need_no_heavy_library(python, tmp_path):
    script = """if True:
        import contextlib, os, sys
        os.environ.pop("OMP_NUM_THREADS")
        from fem_mfg.cli import COMMANDS, main
        for command in COMMANDS:
            with contextlib.suppress(SystemExit):
                main([command, "--help"])
        assert "numpy" not in sys.modules and os.environ["OMP_NUM_THREADS"] == "1"
        for command in ("run -o out", "check", "sweep -o out --vary time.steps=2"):
            assert main([*command.split(), "hall.toml", "--set", "populations.crowd.noise=0"]) == 2
        heavy = {"firedrake", "petsc4py", "mpi4py", "gmsh", "pyvista", "matplotlib", "scipy"}
        assert not heavy & set(sys.modules), heavy & set(sys.modules)
    """
    done = python(script, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert all(f"usage: fem-mfg {command}" in done.stdout for command in COMMANDS)


def test_without_firedrake_a_run_says_how_to_get_it(python, tmp_path):
    script = """if True:
        import sys
        sys.modules.update(dict.fromkeys(["firedrake", "petsc4py", "mpi4py", "ufl"]))
        from fem_mfg.cli import main
        sys.exit(main(["run", "hall.toml", "-o", "out"]))
    """
    done = python(script, cwd=tmp_path)
    assert done.returncode == 1
    assert "`make setup`" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "out").exists()


def test_every_public_name_resolves_and_is_visible_to_type_checkers():
    source = fem_mfg.__loader__.get_source("fem_mfg")
    for name in fem_mfg.__all__:
        assert getattr(fem_mfg, name).__name__ == name
        assert f"import {name} as {name}" in source
