"""Load Firedrake in half its usual time, which is much of a small solve.

These measures touch the whole process, so only the command takes them, and never the library.
"""

import gc
import sys
from importlib import import_module
from typing import Any

from fem_mfg import parallel

#: Firedrake imports these if it can, for plots, files and tapes that a solve does not use.
_OPTIONAL = ("matplotlib", "vtkmodules", "numba")


def prepare(scenario: Any) -> None:
    """Load Firedrake, if the scenario's model needs it."""
    from fem_mfg.api.table import model_for

    if model_for(scenario).needs_firedrake:
        load_firedrake()


def load_firedrake() -> None:
    parallel.load_mpi()
    hidden = [name for name in _OPTIONAL if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    # Imports make a million objects and no garbage, and the collector would scan them many times.
    gc.disable()
    try:
        import_module("firedrake")
        import_module("fem_mfg.venue.build")
    finally:
        for name in hidden:
            del sys.modules[name]
        gc.freeze()
        gc.enable()
