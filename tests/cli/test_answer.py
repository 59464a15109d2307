"""What `fem-mfg run` says of a solved scenario."""

from types import SimpleNamespace

import pytest

import fem_mfg
from fem_mfg.cli import main, options, startup


@pytest.fixture
def said(monkeypatch, capsys, tmp_path):
    """Return the lines about the crowd, for populations that clear at given times."""

    def said(**times):
        def figures(people, time):
            return {"people_start": people, "clearance_time": time, "exited": {"out": people}}

        summary = {
            "solver": {"seconds": 1.0, "iterations": 2, "gap": 0.001},
            "populations": {name: figures(500.0, time) for name, time in times.items()},
            "total": figures(500.0 * len(times), 99.0),
        }
        monkeypatch.setattr(options, "scenario", lambda _: None)
        monkeypatch.setattr(startup, "prepare", lambda _: None)
        monkeypatch.setattr(fem_mfg, "run", lambda *_, **__: SimpleNamespace(summary=summary))
        assert main(["run", "hall.toml", "-o", str(tmp_path)]) == 0
        return [line[2:] for line in capsys.readouterr().out.splitlines() if line[:2] == "  "]

    return said


def test_one_population_is_its_own_total(said):
    assert said(crowd=99.0) == ["crowd: 500 people at the start, clear after 99 s"]


def test_the_total_comes_before_the_populations(said):
    assert said(quick=50.0, slow=99.0) == [
        "Everybody: 1000 people at the start, clear after 99 s",
        "quick: 500 people at the start, clear after 50 s",
        "slow: 500 people at the start, clear after 99 s",
    ]


def test_of_many_populations_only_the_last_to_clear_are_listed(said):
    lines = said(**{f"p{k}": 7.0 * k % 30 for k in range(30)} | {"p2": None})
    assert lines[0] == "Everybody: 15,000 people at the start, clear after 99 s"
    assert [line.partition(":")[0] for line in lines[1:4]] == ["p2", "p17", "p4"]
    assert lines[4:] == ["The summary has the other 27 populations."]
