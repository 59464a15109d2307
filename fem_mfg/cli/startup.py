"""Load the large libraries quickly, since that is much of the time of a small command.

This affects the garbage collector of the whole process, so the library never does it.
"""

import gc
from importlib import import_module
from typing import Any

from fem_mfg import parallel


def prepare(scenario: Any) -> None:
    """Load Firedrake, if the scenario's model needs it."""
    from fem_mfg.api.table import model_for

    if model_for(scenario).needs_firedrake:
        load_firedrake()


def load_firedrake() -> None:
    """Import Firedrake and the mesher."""
    parallel.load_mpi()
    load_modules("firedrake", "fem_mfg.venue.build")


def load_modules(*names: str) -> None:
    """Import modules, and keep their many objects out of the garbage collector's scans."""
    gc.disable()
    try:
        for name in names:
            import_module(name)
    finally:
        gc.freeze()
        gc.enable()
