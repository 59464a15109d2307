"""Tie a new virtual environment to the Firedrake, the compiler and the MPI of this interpreter.

usage: python link_venv.py VENV

Afterwards the environment's `python` and `mpirun` work with nothing activated.
"""

import os
import shlex
import shutil
import site
import subprocess
import sys
import sysconfig
from pathlib import Path

import petsctools

CHECKOUT = Path(__file__).resolve().parent.parent

LAUNCHER = """\
#!/bin/sh
# The launcher of the MPI that Firedrake was built with. Containers run everything as root.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMP_NUM_THREADS="${{OMP_NUM_THREADS:-1}}"
exec {} "$@"
"""


def find(names: list[str], folders: list[Path]) -> Path:
    """The first of these programs in one of the folders, or else on the PATH."""
    for path in (*map(str, folders), None):
        for name in names:
            if program := shutil.which(name, path=path):
                return Path(program)
    sys.exit(
        f"This Firedrake needs {names[0]}, which is not on the PATH. "
        "Load the module or activate the environment that it was built with."
    )


def compiler_settings(compiler: Path) -> dict[str, str]:
    """What the compiler needs of the environment, so that PyOP2 can use it."""
    settings = {name: os.environ[name] for name in ("OMPI_CC", "MPICH_CC") if name in os.environ}
    path = os.pathsep.join([str(compiler.parent), os.environ["PATH"]])
    version = subprocess.run(
        [compiler, "--version"], capture_output=True, text=True, env=os.environ | {"PATH": path}
    )
    # PyOP2 knows a compiler by the first word of its version, and conda's has a long name.
    if "-conda-" in version.stdout.partition(" ")[0] and compiler.with_name("gcc").exists():
        return dict.fromkeys(("OMPI_CC", "MPICH_CC"), str(compiler.with_name("gcc")))
    return settings


def start_up(compiler: Path, is_named_in_full: bool) -> list[str]:
    """The lines of a `.pth` file, which Python carries out whenever it starts."""
    # The checkout comes first, in case the environment beneath has a fem-mfg of its own.
    lines = [str(CHECKOUT)]
    lines += [f"import site; site.addsitedir({folder!r})" for folder in site.getsitepackages()]
    # petsc4py knows its PETSc, and Firedrake refuses to start where these name another.
    lines += [f"import os; os.environ.pop({name!r}, None)" for name in ("PETSC_DIR", "PETSC_ARCH")]
    # A process has one C++ library. A wheel would load the system's, which is too old for conda's.
    if (library := Path(sys.base_prefix, "lib/libstdc++.so.6")).exists():
        lines.append(f"import ctypes; ctypes.CDLL({str(library)!r})")
    if not is_named_in_full:
        first = f"[os.path.dirname(sys.executable), {str(compiler.parent)!r}]"
        path = f"os.pathsep.join(dict.fromkeys({first} + os.get_exec_path()))"
        lines.append(f"import os, sys; os.environ['PATH'] = {path}")
    if settings := compiler_settings(compiler):
        lines.append(f"import os; os.environ.update({settings!r})")
    return lines


def main(venv: Path) -> None:
    petsc = petsctools.get_petscvariables()
    folders = [Path(sys.executable).parent]
    if Path(sys.base_prefix, "conda-meta").is_dir():
        folders.append(Path(sys.base_prefix, "bin"))
    compiler = find([petsc["CC"]], folders)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": venv}))
    lines = start_up(compiler, is_named_in_full=Path(petsc["CC"]).is_absolute())
    (packages / "firedrake-stack.pth").write_text("\n".join(lines) + "\n", encoding="utf-8")

    # Debian has several MPIs in one folder, and tells them apart as in mpicc.mpich.
    mpirun = find([f"mpirun{compiler.suffix}", f"mpiexec{compiler.suffix}"], [compiler.parent])
    launcher = venv / "bin/mpirun"
    launcher.write_text(LAUNCHER.format(shlex.quote(str(mpirun))), encoding="utf-8")
    launcher.chmod(0o755)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
