"""SIGKILL before one change to the disk after another, and then a run with `resume`."""

import pytest

SCRIPT = """
import itertools, os, shutil, signal, sys
from pathlib import Path

import fem_mfg
from fem_mfg.models.tagged import TaggedModel, solve
from fem_mfg.results import job
from fem_mfg.results.result import Result
from fem_mfg.views.sweep import pictures

CHANGES = {"os.rename", "os.remove", "os.rmdir", "os.mkdir", "os.link"}
WEIGHT = "tagged.start_weight"
pictures.draw = lambda *_: None
job._versions = dict
optimise = fem_mfg.optimise  # imported here, and not by each child


def toy(scenario, job):
    weight = scenario.tagged.start_weight
    (job.folder / "arrays").mkdir()
    for name in ("arrays/all", f"only-{weight}"):
        (job.folder / name).write_text(str(weight))
    return {"cost": weight, "solver": {"converged": True}}


solve.solve = toy
TaggedModel.open = lambda _, folder, summary: Result(folder, summary)


def work(out, weight, resume=False):
    keys = {"start": [0, 0], "start_weight": weight, "target": [2, 0]}
    scenario = fem_mfg.TaggedScenario(time={"horizon": 1}, tagged=keys)
    if sys.argv[1] == "run":
        fem_mfg.run(scenario, out, resume=resume)
    elif sys.argv[1] == "sweep":
        fem_mfg.sweep(scenario, {WEIGHT: [weight, 9]}, out, resume=resume)
    else:
        optimise(scenario, "cost", {WEIGHT: (0.5, 9)}, out, resume=resume, max_solves=2)


def content(out):
    summary = fem_mfg.load(out).summary
    files = (p for p in Path(out).rglob("*") if p.is_file() and ".fem-mfg" not in p.parts)
    timed = {"summary.json", "sweep.csv"}
    texts = {file.relative_to(out): file.name in timed or file.read_text() for file in files}
    return summary["scenario"], texts


def is_killed_at(moment):
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        return status != 0
    count = itertools.count()

    def watch(event, details):
        changes = event in CHANGES or (event == "open" and details[2] & os.O_CREAT)
        if changes and next(count) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)
    work("out", 2.0)
    os._exit(0)


work("old", 1.0)
work("new", 2.0)
old, new, seen = content("old"), content("new"), []
for moment in itertools.count(0, int(sys.argv[2])):
    for folder in ("out", "copy"):
        shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree("old", "out")
    if not is_killed_at(moment):
        break
    seen.append([old, new].index(content(shutil.copytree("out", "copy"))))
    work("out", 2.0, resume=True)
    assert content("out") == new, moment
assert seen == sorted(seen) and set(seen) == {0, 1}, seen
"""


@pytest.mark.parametrize(("command", "stride"), [("run", 1), ("sweep", 5), ("optimise", 5)])
def test_a_kill_leaves_the_old_result_or_the_new(python, tmp_path, command, stride):
    done = python(SCRIPT, command, stride, cwd=tmp_path)
    assert done.returncode == 0, done.stderr[-2000:]
