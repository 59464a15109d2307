"""A pyvista plotter that needs no display."""

import ctypes
import os
import sys
from typing import Any

from fem_mfg.errors import InputError


def plotter() -> Any:
    """Return a new plotter, without lights or anti-aliasing, so that colours are exact."""
    if sys.platform == "linux" and "VTK_DEFAULT_OPENGL_WINDOW" not in os.environ:
        # VTK would try a display first, and it ends the process where it finds no way to draw.
        if _loads("libOSMesa.so.8") or _loads("libOSMesa.so.6"):
            os.environ["VTK_DEFAULT_OPENGL_WINDOW"] = "vtkOSOpenGLRenderWindow"
        elif not (os.environ.get("DISPLAY") or _loads("libEGL.so.1")):
            raise InputError(
                "pictures need a display or the OSMesa library; install it with "
                "`apt-get install libosmesa6`, or as conda-forge's `mesalib=25.0`"
            )
    import pyvista

    made = pyvista.Plotter(off_screen=True, lighting="none")
    made.disable_anti_aliasing()
    return made


def _loads(library: str) -> bool:
    """Return whether a library loads. `ctypes.util.find_library` misses a conda environment's."""
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True
