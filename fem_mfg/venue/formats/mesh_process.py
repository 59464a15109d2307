"""A separate process in which VTK or meshio opens a user's mesh.

    python mesh_process.py FILE FORMAT ARCHIVE SECONDS MEMORY

A damaged file can crash either library, or make it loop. The program confines itself, then writes
the points, the cells and what marks them to a NumPy archive. If it fails, its last line says why.
"""

import builtins
import contextlib
import io
import json
import runpy
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

#: A block's family, its nodes, the arrays with a value for each cell, and the cells of each set.
Cells = tuple[str, np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]

#: The families of VTK's cells, by the number of their type.
_VTK = dict.fromkeys((0, 1, 2), "vertex") | dict.fromkeys((3, 4, 21, 35, 68), "line")
_VTK |= dict.fromkeys((5, 6, 22, 34, 69), "triangle") | dict.fromkeys((8, 9, 23, 28, 70), "quad")
_VTK |= {7: "polygon"}
_POLYLINE, _STRIP, _PIXEL, _HIDDEN = 4, 6, 8, 32
#: meshio warns of these too, and loses no cell by them.
_HARMLESS = (
    "tag data that couldn't be processed",
    "does not support tags of string type",
    "Zone specification",
    "Meshio doesn't know keyword",
    "Skipping some time data",
    "Unknown entry",
    "meshio doesn't know Gmf",
)


class _EndingFile(io.FileIO):
    """A file that raises EOFError when it is read at its end in a loop, as meshio may do."""

    _asked = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._asked = 0 if count else self._asked + 1
        if self._asked > 100:
            raise EOFError("the file ends early")
        return count


def _open_ending(file: Any, mode: str = "r", *_: Any, **__: Any) -> Any:
    stream = io.BufferedReader(_EndingFile(file))
    return stream if "b" in mode else io.TextIOWrapper(stream, "utf-8-sig", "replace")


def _through_meshio(file: Path, kind: str) -> tuple[np.ndarray, list[Cells], dict[str, Any]]:
    import meshio

    complaint, usual = io.StringIO(), builtins.open
    builtins.open = _open_ending
    try:
        with contextlib.redirect_stdout(complaint), contextlib.redirect_stderr(complaint):
            mesh = meshio.read(file, kind)
    finally:
        builtins.open = usual
    for warning in " ".join(complaint.getvalue().split()).split("Warning: ")[1:]:
        if not any(harmless in warning for harmless in _HARMLESS):
            raise ValueError(warning)
    blocks = [
        (
            "solid" if block.dim == 3 else block.type.rstrip("0123456789"),
            block.data,
            {key: arrays[k] for key, arrays in mesh.cell_data.items()},
            {
                name: np.asarray(members[k], int)
                for name, members in mesh.cell_sets.items()
                if k < len(members) and members[k] is not None and not name.startswith("gmsh:")
            },
        )
        for k, block in enumerate(mesh.cells)
    ]
    names = {
        "numbered": _numbered(mesh.field_data),
        "families": {str(tag): names for tag, names in getattr(mesh, "cell_tags", {}).items()},
        "of_points": list(mesh.point_sets),
    }
    return mesh.points, blocks, names


def _numbered(field_data: Any) -> dict[str, list[int]]:
    """Return the number and the dimension of each group that the file names, as Gmsh's do."""
    pairs = {name: np.asarray(ids) for name, ids in field_data.items()}
    return {n: p.tolist() for n, p in pairs.items() if p.shape == (2,) and p.dtype.kind in "iu"}


def _through_vtk(file: Path) -> tuple[np.ndarray, list[Cells], dict[str, Any]]:
    import pyvista
    from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow

    # VTK only warns of missing data, in a way that pyvista's own catcher does not hear.
    vtkOutputWindow.SetInstance(complaint := vtkStringOutputWindow())
    whole = pyvista.get_reader(file).read()
    if complaint.GetOutput():
        raise ValueError(complaint.GetOutput())
    points = [np.empty((0, 3))]
    blocks: list[Cells] = []
    numbered: dict[str, list[int]] = {}
    for piece in pyvista.MultiBlock([whole]).recursive_iterator(skip_none=True):
        grid = piece.cast_to_unstructured_grid()
        if grid.n_cells != piece.n_cells:
            raise ValueError("some cells are missing")
        blocks += _vtk_cells(grid, sum(map(len, points)))
        points.append(grid.points)
        numbered |= _numbered(piece.field_data)
    return np.vstack(points), blocks, {"numbered": numbered}


def _vtk_cells(grid: Any, first: int) -> Iterator[Cells]:
    """Yield a grid's cells in blocks of one type and size, with nodes numbered from `first`."""
    import pyvista

    if not grid.n_cells:
        return
    starts = pyvista.convert_array(grid.GetCells().GetOffsetsArray())
    types, sizes = grid.celltypes, np.diff(starts)
    shown = grid.cell_data.get("vtkGhostType", np.zeros_like(types)) & _HIDDEN == 0
    for kind, size in np.unique(np.column_stack([types, sizes])[shown], axis=0).tolist():
        cells = np.flatnonzero(shown & (types == kind) & (sizes == size))
        nodes = first + grid.cell_connectivity[starts[cells, None] + np.arange(size)]
        if kind in (_POLYLINE, _STRIP):
            corners = 2 if kind == _POLYLINE else 3
            nodes = np.lib.stride_tricks.sliding_window_view(nodes, corners, axis=1)
            nodes, cells = nodes.reshape(-1, corners), cells.repeat(size - corners + 1)
        elif kind == _PIXEL:
            nodes = nodes[:, [0, 1, 3, 2]]
        family = _VTK.get(kind) or pyvista.CellType(kind).name.lower()
        if kind not in _VTK and grid.GetCell(cells[0]).GetCellDimension() == 3:
            family = "solid"
        yield family, nodes, {key: values[cells] for key, values in grid.cell_data.items()}, {}


def contents(file: Path, kind: str) -> dict[str, Any]:
    """Return the arrays of the archive, with a `header` in JSON that says what they are."""
    with warnings.catch_warnings(action="ignore"):
        points, blocks, names = _through_vtk(file) if kind == "vtk" else _through_meshio(file, kind)
    arrays, layout = {"points": np.asarray(points, float)}, []
    for k, (family, nodes, data, sets) in enumerate(blocks):
        if family == "solid":
            return {"header": json.dumps({"solid": True})}
        data = {key: np.ravel(values) for key, values in data.items()}
        data = {key: v for key, v in data.items() if len(v) == len(nodes) and v.dtype.kind in "iuf"}
        arrays[f"block_{k}"] = np.asarray(nodes, np.int64)
        arrays |= {f"data_{k}_{n}": values for n, values in enumerate(data.values())}
        arrays |= {f"set_{k}_{n}": arrays[f"block_{k}"][own] for n, own in enumerate(sets.values())}
        layout.append((family, list(data), list(sets)))
    return arrays | {"header": json.dumps({"solid": False, "blocks": layout, **names})}


def main(file: str, kind: str, archive: str, seconds: str, memory: str) -> None:
    confine = runpy.run_path(str(Path(__file__).with_name("confinement.py")))["confine"]
    if kind in ("xdmf", "med", "h5m", "hmf"):
        with contextlib.suppress(ImportError):
            import h5py  # noqa: F401 (it starts a process as it loads)
    libraries = map(Path, (sys.prefix, sys.base_prefix, *sys.path, "/usr", "/lib", "/lib64"))
    readable = [Path(file).parent, Path(file).resolve().parent, *filter(Path.is_dir, libraries)]
    confine(Path.cwd(), readable, float(seconds), float(memory))
    try:
        np.savez(archive, **contents(Path(file), kind))
    except ImportError as error:
        sys.exit(f"\nneeds {error.name}")
    except (Exception, SystemExit) as error:  # meshio exits on some damage, or raises anything.
        sys.exit(f"\n{error!r}")


if __name__ == "__main__":
    main(*sys.argv[1:])
