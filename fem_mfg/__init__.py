"""Mean-field games of crowds on real floor plans."""

import importlib as _importlib
import os as _os
import typing as _typing

# Firedrake runs one process a core, and is slowed by threads; the libraries read this on loading.
_os.environ.setdefault("OMP_NUM_THREADS", "1")
# Numba would otherwise start colorama, which writes escape codes into the output under mpirun.
_os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")

# Each name is imported on first use, so that a typo is reported before any heavy library loads.
_NAMES = {
    "api.check": "check",
    "api.load": "load",
    "api.plot": "compare plot snapshots",
    "api.read": "read",
    "api.respond": "respond",
    "api.run": "run",
    "errors": "InputError NotConverged",
    "models.avoidance.keys": "Agents Avoidance AvoidanceScenario",
    "models.galerkin.solve": "solve",
    "models.tagged.keys": "Ordinary Tagged TaggedScenario",
    "results.recordings.reading": "read_trajectories",
    "scenario.crowd": "Door Intruder Output Population Scenario Solver Time Train",
    "scenario.venue": "Venue",
    "studies.fit": "fit",
    "studies.gradient": "gradient",
    "studies.optimise.solve": "optimise",
    "studies.sweep.solve": "sweep",
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}

if _typing.TYPE_CHECKING:
    from fem_mfg.api.check import check as check
    from fem_mfg.api.load import load as load
    from fem_mfg.api.plot import compare as compare
    from fem_mfg.api.plot import plot as plot
    from fem_mfg.api.plot import snapshots as snapshots
    from fem_mfg.api.read import read as read
    from fem_mfg.api.respond import respond as respond
    from fem_mfg.api.run import run as run
    from fem_mfg.errors import InputError as InputError
    from fem_mfg.errors import NotConverged as NotConverged
    from fem_mfg.models.avoidance.keys import Agents as Agents
    from fem_mfg.models.avoidance.keys import Avoidance as Avoidance
    from fem_mfg.models.avoidance.keys import AvoidanceScenario as AvoidanceScenario
    from fem_mfg.models.galerkin.solve import solve as solve
    from fem_mfg.models.tagged.keys import Ordinary as Ordinary
    from fem_mfg.models.tagged.keys import Tagged as Tagged
    from fem_mfg.models.tagged.keys import TaggedScenario as TaggedScenario
    from fem_mfg.results.recordings.reading import read_trajectories as read_trajectories
    from fem_mfg.scenario.crowd import Scenario as Scenario
    from fem_mfg.scenario.crowd import Train as Train
    from fem_mfg.scenario.population import Population as Population
    from fem_mfg.scenario.tables import Door as Door
    from fem_mfg.scenario.tables import Intruder as Intruder
    from fem_mfg.scenario.tables import Output as Output
    from fem_mfg.scenario.tables import Solver as Solver
    from fem_mfg.scenario.tables import Time as Time
    from fem_mfg.scenario.venue import Venue as Venue
    from fem_mfg.studies.fit import fit as fit
    from fem_mfg.studies.gradient import gradient as gradient
    from fem_mfg.studies.optimise.solve import optimise as optimise
    from fem_mfg.studies.sweep.solve import sweep as sweep

    __version__: str
else:
    __all__ = sorted(_HOMES)

    def __getattr__(name):
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version("fem-mfg")
        if name not in _HOMES:
            raise AttributeError(f"module 'fem_mfg' has no attribute {name!r}")
        return getattr(_importlib.import_module(f"fem_mfg.{_HOMES[name]}"), name)

    def __dir__():
        return [*__all__, "__version__"]
