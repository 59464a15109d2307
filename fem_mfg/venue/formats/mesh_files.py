"""Read the elements of a mesh file or a Gmsh script, each in a confined process."""

import codecs
import contextlib
import json
import os
import site
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from fem_mfg.errors import InputError, log
from fem_mfg.scenario.parameters import Parameters
from fem_mfg.venue import limits
from fem_mfg.venue.formats import msh
from fem_mfg.venue.formats.abaqus import read_abaqus
from fem_mfg.venue.formats.elements import (
    CONVERT,
    DAMAGED,
    PERIODIC,
    SOLID,
    Block,
    Elements,
    declared,
)
from fem_mfg.venue.formats.geo import OWN, safe_script
from fem_mfg.venue.formats.groups import grouped
from fem_mfg.venue.formats.mesh_formats import format_of, note_missing_tags, refuse_misreading


def read_script(
    path: Path, size: float | None, scale: float, parameters: Parameters | None = None
) -> Elements:
    """Return the elements that Gmsh makes from a script. `size` is in the script's unit."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "venue.geo")
        script.write_text(safe_script(path, script.parent, parameters), encoding="utf-8")
        return _through_gmsh(script, size or 0.0, scale)


def read_mesh(path: Path) -> Elements:
    """Return a mesh's elements. Gmsh reads its own format, in which meshio loses groups."""
    if path.suffix.lower() != ".msh":
        kind = format_of(path)
        elements = read_abaqus(path) if kind == "abaqus" else _through_library(path, kind)
        refuse_misreading(path, kind, elements)
        return note_missing_tags(path, elements)
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8).lstrip()
    if data.startswith(b"("):
        return _through_library(path, "ansys")
    msh.refuse_unfit(data)
    if b'"skfem:' in data:
        return _through_library(path, "gmsh")
    with tempfile.TemporaryDirectory() as folder:
        # A copy, because Gmsh also runs any script NAME.msh.opt that lies beside a mesh.
        copy = Path(folder, "venue.msh")
        copy.write_bytes(msh.normalised(data))
        return _through_gmsh(copy, 0.0, 1.0)


def _through_library(path: Path, kind: str) -> Elements:
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "venue.npz")
        library = "VTK" if kind == "vtk" else "meshio"
        complaint = run_reader(
            "mesh_process.py", library, archive.parent, path.absolute(), kind, archive.name
        )
        if complaint is None:
            with np.load(archive) as arrays:
                return grouped(arrays)
    if complaint.startswith("needs "):
        raise InputError(f"needs another package: pip install {complaint.split()[1]}")
    if kind == "xdmf" or path.suffix.lower() in (".pvtu", ".vtm"):
        raise InputError(
            "is damaged, holds several XDMF grids, or lacks a file that must be within its own "
            f"folder; copy it again with all of its files, or {CONVERT}"
        )
    raise InputError(DAMAGED)


def _through_gmsh(file: Path, size: float, scale: float) -> Elements:
    archive = file.with_suffix(".npz")
    if complaint := run_reader(
        "gmsh_process.py", "Gmsh", file.parent, file.name, archive.name, size, scale
    ):
        complaint = complaint.replace(f"'{file.name}', ", "").replace(OWN, "")[:200]
        raise InputError(f"Gmsh cannot read it ({complaint}); mend it in Gmsh, or save it again")
    return _elements(archive, msh.physical_names(file.with_suffix(".msh").read_bytes()))


def run_reader(program: str, library: str, folder: Path, *arguments: object) -> str | None:
    """Run a reader that writes venue.npz in a folder, and return its last line if it fails."""
    spending = limits.MAX_GMSH_SECONDS, limits.memory_available()
    command = [sys.executable, "-P", Path(__file__).parent / program, *arguments, *spending]
    with (folder / "venue.log").open("wb") as output:
        child = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            env=_bare_environment(),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
        try:
            _watch(child, library)
        finally:
            child.kill()
            child.wait()
    if not child.returncode and (folder / "venue.npz").exists():
        return None
    lines = (folder / "venue.log").read_text(errors="replace").strip().splitlines()
    return lines[-1] if lines else "it stopped early"


def _elements(archive: Path, names: dict[tuple[int, int], str]) -> Elements:
    with np.load(archive) as arrays:
        header = json.loads(arrays["header"].item())
        if header["solid"]:
            raise InputError(SOLID)
        if header["periodic"]:
            raise InputError(PERIODIC)
        blocks = [
            Block(family, arrays[f"block_{k}"], tuple(groups))
            for k, (family, groups) in enumerate(header["blocks"])
        ]
        points = arrays["points"]
    blocks += [declared(name, dimension) for (dimension, _), name in names.items()]
    for kind, entity, group in header["unknown"]:
        name = names.get((1 if kind == "curve" else 2, int(group)), group)
        log.warning(
            f"the group {name!r} lists {kind} {entity}, which the script deletes or never makes; "
            "correct that"
        )
    return Elements(points, blocks, tuple(header["notes"]))


def _bare_environment() -> dict[str, str]:
    """Return an environment with only the paths of Python's libraries, and one thread."""
    paths = ("PYTHONPATH", "PYTHONHOME", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH")
    threads = ("OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "OPENBLAS_NUM_THREADS")
    kept = {name: os.environ[name] for name in paths if name in os.environ}
    return kept | dict.fromkeys(threads, "1") | {"PYTHONUSERBASE": site.getuserbase()}


def _watch(child: subprocess.Popen[bytes], library: str) -> None:
    """Wait for a reader, and raise InputError if it takes too much time or memory."""
    deadline, allowance = time.monotonic() + limits.MAX_GMSH_SECONDS, limits.memory_available() / 2
    while True:
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.wait(0.2)
            return
        with contextlib.suppress(psutil.Error):
            if psutil.Process(child.pid).memory_info().rss > allowance:
                raise InputError(f"takes {library} over {limits.in_bytes(allowance)}; coarsen it")
        if time.monotonic() > deadline:
            raise InputError(
                f"takes {library} over {limits.MAX_GMSH_SECONDS} s; coarsen it, or mesh it "
                "yourself and give the .msh"
            )
