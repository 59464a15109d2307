"""Scenarios, venues, results and views must work where Firedrake is not installed."""

import tomllib

from pages import ROOT

SCRIPT = """
import importlib, sys

sys.modules.update(dict.fromkeys(["firedrake", "petsc4py", "ufl", "mpi4py"]))
for name in sys.argv[1:]:
    importlib.import_module(name)
"""


def test_what_may_reach_firedrake_indirectly_can_be_imported_without_it(python):
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]
    (contract,) = (one for one in contracts["contracts"] if one.get("allow_indirect_imports"))
    names = []
    for source in contract["source_modules"]:
        path = source.replace(".", "/")
        files = [*ROOT.glob(f"{path}.py"), *ROOT.glob(f"{path}/**/[!_]*.py")]
        assert files, source
        names += [".".join(file.relative_to(ROOT).with_suffix("").parts) for file in files]
    done = python(SCRIPT, *names)
    assert done.returncode == 0, done.stderr
