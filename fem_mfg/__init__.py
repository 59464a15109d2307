"""Mean-field games of crowds on real floor plans."""

import importlib as _importlib
import os as _os
import typing as _typing

# Firedrake runs one process a core, and is slowed by threads; the libraries read this on loading.
_os.environ.setdefault("OMP_NUM_THREADS", "1")

# Each name is imported on first use, so that a typo is reported before any heavy library loads.
_HOMES = {
    "Agents": "scenario.avoidance",
    "Avoidance": "scenario.avoidance",
    "AvoidanceScenario": "scenario.avoidance",
    "Door": "scenario.tables",
    "InputError": "errors",
    "Intruder": "scenario.tables",
    "NotConverged": "errors",
    "Ordinary": "scenario.tagged",
    "Output": "scenario.tables",
    "Population": "scenario.population",
    "Scenario": "scenario.crowd",
    "Solver": "scenario.tables",
    "Tagged": "scenario.tagged",
    "TaggedScenario": "scenario.tagged",
    "Time": "scenario.tables",
    "Venue": "scenario.venue",
    "check": "runs.check",
    "compare": "views.comparison",
    "fit": "runs.fit",
    "load": "results.load",
    "plot": "views.plot",
    "read": "scenario.reader",
    "read_trajectories": "results.measured",
    "respond": "runs.responder",
    "run": "runs.run",
    "snapshots": "views.pictures",
    "sweep": "runs.sweep",
}

if _typing.TYPE_CHECKING:
    from fem_mfg.errors import InputError as InputError
    from fem_mfg.errors import NotConverged as NotConverged
    from fem_mfg.results.load import load as load
    from fem_mfg.results.measured import read_trajectories as read_trajectories
    from fem_mfg.runs.check import check as check
    from fem_mfg.runs.fit import fit as fit
    from fem_mfg.runs.responder import respond as respond
    from fem_mfg.runs.run import run as run
    from fem_mfg.runs.sweep import sweep as sweep
    from fem_mfg.scenario.avoidance import Agents as Agents
    from fem_mfg.scenario.avoidance import Avoidance as Avoidance
    from fem_mfg.scenario.avoidance import AvoidanceScenario as AvoidanceScenario
    from fem_mfg.scenario.crowd import Scenario as Scenario
    from fem_mfg.scenario.population import Population as Population
    from fem_mfg.scenario.reader import read as read
    from fem_mfg.scenario.tables import Door as Door
    from fem_mfg.scenario.tables import Intruder as Intruder
    from fem_mfg.scenario.tables import Output as Output
    from fem_mfg.scenario.tables import Solver as Solver
    from fem_mfg.scenario.tables import Time as Time
    from fem_mfg.scenario.tagged import Ordinary as Ordinary
    from fem_mfg.scenario.tagged import Tagged as Tagged
    from fem_mfg.scenario.tagged import TaggedScenario as TaggedScenario
    from fem_mfg.scenario.venue import Venue as Venue
    from fem_mfg.views.comparison import compare as compare
    from fem_mfg.views.pictures import snapshots as snapshots
    from fem_mfg.views.plot import plot as plot

    __version__: str
else:
    __all__ = list(_HOMES)

    def __getattr__(name):
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version("fem-mfg")
        if name not in _HOMES:
            raise AttributeError(f"module 'fem_mfg' has no attribute {name!r}")
        return getattr(_importlib.import_module(f"fem_mfg.{_HOMES[name]}"), name)

    def __dir__():
        return [*__all__, "__version__"]
