"""The self-tests of `fem-mfg doctor`, run as `python -m fem_mfg.cli.selftests NAME`.

Each has a process of its own, since a broken library may end that process or hang it. It prints its
findings, and its fault if it fails, as lines of `name: value` behind MARK.
"""

import ctypes
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

from fem_mfg import parallel
from fem_mfg.errors import InputError

MARK = "found "


def kernel() -> None:
    """Compile a kernel that no cache holds, and integrate with it."""
    import firedrake
    import petsctools
    from mpi4py import MPI
    from pyop2.configuration import configuration

    cache = Path(configuration["cache_dir"])
    _print_findings(
        PETSc=".".join(map(str, firedrake.PETSc.Sys.getVersion()))
        + f" in {petsctools.get_petsc_dir()}",
        MPI=re.split("[,\n\0]", MPI.Get_library_version())[0].expandtabs(1),
        compiler=petsctools.get_petscvariables()["CC"],
        cache=str(cache.parent.resolve()),
    )
    libraries = _mpi_libraries()
    _require(len(libraries) < 2, f"two MPI libraries are loaded: {' and '.join(libraries)}")
    _require("mumps" in petsctools.get_external_packages(), "this PETSc was built without MUMPS")
    cache.mkdir(parents=True, exist_ok=True)
    # Inside the real cache, which may lie on a disk that is full or runs no code.
    with tempfile.TemporaryDirectory(dir=cache, ignore_cleanup_errors=True) as empty:
        configuration["cache_dir"] = empty
        x, y = firedrake.SpatialCoordinate(firedrake.UnitSquareMesh(4, 4))
        integral = firedrake.assemble(x * y * firedrake.dx)
    _require(abs(integral - 0.25) < 1e-12, f"an integral of 0.25 came out as {integral}")


def ranks() -> None:
    """Solve a linear system that two ranks share."""
    import firedrake

    size = firedrake.COMM_WORLD.size
    _require(size == 2, f"each process is one of {size}, so mpirun belongs to another MPI")
    mesh = firedrake.UnitSquareMesh(4, 4)
    x, _ = firedrake.SpatialCoordinate(mesh)
    direct = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    space = firedrake.FunctionSpace(mesh, "CG", 1)
    error = firedrake.errornorm(x, firedrake.project(x, space, solver_parameters=direct))
    _require(error < 1e-10, f"the solution is wrong by {error:.1e}")


def mesh() -> None:
    """Mesh a room from a script, for which a run confines Gmsh to a child process."""
    # Loaded here first, it names any library that it lacks.
    import gmsh  # noqa: F401

    import fem_mfg

    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "room.geo")
        script.write_text('SetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, 3, 2};\n')
        area = fem_mfg.check(fem_mfg.Venue(file=script, size=1))["area"]
    _require(abs(area - 6) < 1e-6, f"a room of 6 m² came out as {area} m²")


def picture() -> None:
    """Render a red square with pyvista, and check the colour of its middle."""
    import pyvista

    plotter = _offscreen_plotter()
    plotter.add_mesh(pyvista.Plane(), color="red", lighting=False)
    colour = plotter.screenshot(window_size=(64, 64))[32, 32].tolist()
    plotter.close()
    _require(colour == [255, 0, 0], f"a red square came out in the colour {colour}")


def _mpi_libraries() -> list[str]:
    maps = Path("/proc/self/maps")
    loaded = maps.read_text(errors="replace") if maps.exists() else ""
    return sorted(set(re.findall(r"/.*/libmpi(?:ch)?\.so.*", loaded)))


def _print_findings(**findings: str) -> None:
    for name, value in findings.items():
        print(f"{MARK}{name}: {value}", flush=True)


def _require(holds: bool, complaint: str) -> None:
    if not holds:
        raise RuntimeError(complaint)


def main(name: str) -> None:
    """Run the self-test of this name, and exit with status 1 if it fails."""
    try:
        {test.__name__: test for test in (kernel, ranks, mesh, picture)}[name]()
    except Exception as error:
        _print_findings(fault=" ".join(str(error).split()) or repr(error))
        parallel.abort(1)


def _offscreen_plotter() -> Any:
    """Return a new plotter, without lights or anti-aliasing, so that colours are exact."""
    if sys.platform == "linux" and "VTK_DEFAULT_OPENGL_WINDOW" not in os.environ:
        # VTK would try a display first, and it ends the process where it finds no way to draw.
        if _loads("libOSMesa.so.8") or _loads("libOSMesa.so.6"):
            os.environ["VTK_DEFAULT_OPENGL_WINDOW"] = "vtkOSOpenGLRenderWindow"
        elif not (os.environ.get("DISPLAY") or _loads("libEGL.so.1")):
            raise InputError(
                "pyvista needs a display or the OSMesa library; install it with "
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


if __name__ == "__main__":
    main(sys.argv.pop())
