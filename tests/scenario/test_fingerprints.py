"""A resumed run notices any change in a Python function, and nothing else."""

import sys
from types import ModuleType

import numpy as np
import pytest

import fem_mfg
from fem_mfg.scenario.fingerprints import function_digests

#: Each defines a function `f`, whose behaviour depends on the number that replaces @.
SOURCES = {
    "constant": "f = lambda m: @ * m",
    "code": "f = eval('lambda m: m ' + '+*'[@ - 1] + ' m')",
    "default": "f = lambda m, k=@: k * m",
    "keyword": "def f(m, *, k=@): return k * m",
    "closure": "f = (lambda k: lambda m: k * m)(@)",
    "global": "k = @\nf = lambda m: sum(k * m for _ in 'ab')",
    "helper": "k = @\ndef g(n): return g(n - 1) if n else k\nf = lambda m: g(2) * m",
    "array": "import numpy as np\na = np.zeros(5000); a[2500] = @\nf = lambda m: a.sum() * m",
    "set": "s = {'north', 'south', 'east', 'gate @'}\nf = lambda m: len(min(s)) * m",
    "cycle": "a = [@]; a.append(a)\nf = lambda m: a[0] * m",
    "partial": "import functools\nf = functools.partial(lambda m, k: k * m, k=@)",
    "cache": "import functools\ng = functools.cache(lambda: @)\nf = lambda m: g() * m",
    "object": "class C:\n def __call__(self, m): return self.k * m\nf = C(); f.k = @",
    "method": "class C:\n k = property(lambda _: @)\n def f(s, m): return s.k * m\nf = C().f",
    "options": "import argparse\na = argparse.Namespace(k=@, resume=id([]))\nf = lambda m: a.k * m",
    "table": "import time\na = {'k': @, 'began': time.time()}\nf = lambda m: a['k'] * m",
    "spline": "from scipy.interpolate import CubicSpline\ns = CubicSpline([0, 1], [0, @])\n"
    "f = lambda t: s(t)",
    "ufunc": "import numpy as np\ng = [np.sin, np.cos][@ - 1]\nf = lambda t: g(t)",
    "logger": "import logging\nlog = logging.getLogger('x')\nf = lambda m: log.info('') or @ * m",
    "Constant": "import firedrake as fd\nc = fd.Constant(@)\nf = lambda m: c * m",
    "expression": "import firedrake as fd\nc = fd.Constant([0, @])\ne = 2 * c[fd.i] * c[fd.i]\n"
    "f = lambda m: e * m",
    "Function": "import firedrake as fd\nmesh = fd.UnitSquareMesh(3, 3)\n"
    "g = fd.Function(fd.FunctionSpace(mesh, 'CG', 1))\n"
    "g.interpolate(fd.SpatialCoordinate(mesh)[@ - 1])\nf = lambda m: g * m",
}


def define(source, number, above=""):
    exec(above + source.replace("@", str(number)), scope := {})
    return scope["f"]


def digest(function):
    return function_digests([function])[0][0]


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_a_digest_changes_with_the_function_and_not_with_the_rest_of_its_script(source):
    first, moved = define(source, 1), define(source, 1, "\nother = 3\n")
    assert digest(first) == digest(moved) != digest(define(source, 2))


def test_a_user_s_own_module_counts(monkeypatch):
    monkeypatch.setitem(sys.modules, "tolls", tolls := ModuleType("tolls"))
    sources = "import tolls\nf = lambda: tolls.k", "def f():\n from tolls import k\n return k"
    for function in (define(source, 1) for source in sources):
        tolls.k = 1
        before = digest(function)
        tolls.k = 2
        assert digest(function) != before


def test_digests_are_the_same_in_other_processes_on_two_ranks(two_ranks):
    script = f"""if True:
        from fem_mfg.scenario.fingerprints import function_digests
        for source in {list(SOURCES.values())}:
            exec(source.replace("@", "1"), scope := {{}})
            print(function_digests([scope["f"]]))
    """
    said = two_ranks.script(script)
    assert [name for name, one in SOURCES.items() if digest(define(one, 1)) not in said] == []


def hall(**keys):
    crowd = {"noise": 1, "initial_density": 1} | keys
    venue = {"builtin": "rectangle", "bounds": [0, 0, 2, 1], "size": 0.5}
    return fem_mfg.Scenario(venue=venue, time={"horizon": 1}, populations={"crowd": crowd})


@pytest.mark.parametrize(
    "keys", [lambda f: {"running_cost": {"elsewhere": f}}, lambda f: {"inflow": {"left": f}}]
)
def test_a_checkpoint_is_refused_once_a_function_has_changed(tmp_path, keys):
    from fem_mfg.discrete.layout import Layout, OnRoot
    from fem_mfg.models.crowd.checkpoint import Checkpoint
    from fem_mfg.venue import mesh_venue

    def checkpoint(rate):
        scenario = hall(**keys(lambda t: rate * t))
        return Checkpoint(tmp_path / "state", scenario, OnRoot.of(mesh_venue(scenario.venue)))

    checkpoint(1).save(Layout(np.arange(3), 3), np.ones((1, 3)), 1, 1.0)
    (same := checkpoint(1)).open()
    assert same.saved
    with pytest.raises(fem_mfg.InputError, match="Python functions or its venue has changed"):
        checkpoint(2).open()


def test_a_sweep_keeps_a_point_only_while_its_function_stays(tmp_path, monkeypatch):
    from fem_mfg.studies.sweep import points

    def checkpoint(rate):
        point = points.Point(1, (0,), {}, hall(running_cost=lambda t: rate * t))
        return points.SweepCheckpoint(tmp_path, [point])

    monkeypatch.setattr(points, "solve_into", lambda *_: None)
    monkeypatch.setattr(points, "read_summary", lambda _: {"kind": "crowd"})
    checkpoint(1).solve(1)
    assert (checkpoint(1).open(resume=True), checkpoint(2).open(resume=True)) == ([], [1])


@pytest.mark.parametrize("changed", [(2, 1), (1, 2)])
def test_a_search_is_refused_once_a_cost_or_its_measure_has_changed(tmp_path, monkeypatch, changed):
    from fem_mfg.studies.optimise import solve

    def interrupt(*_):
        raise KeyboardInterrupt

    def search(rate, weight, resume):
        scenario, vary = hall(running_cost=lambda t: rate * t), {"populations.crowd.noise": (1, 2)}
        fem_mfg.optimise(scenario, lambda m: weight * m, vary, tmp_path, resume=resume)

    monkeypatch.setattr(solve, "search", interrupt)
    for resume in (False, True):
        with pytest.raises(KeyboardInterrupt):
            search(1, 1, resume)
    with pytest.raises(fem_mfg.InputError, match="without --resume"):
        search(*changed, True)
