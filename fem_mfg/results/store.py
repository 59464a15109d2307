"""The files that hold a crowd's fields: the arrays that `load` reads, and the ParaView series."""

import io
import math
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_mfg.results.frames import Frame
from fem_mfg.results.paraview import Series
from fem_mfg.results.result import ARRAYS, FIELDS, array_path, field_label, mesh_path
from fem_mfg.venue.mesh import VenueMesh


class FieldStore:
    """Writes the mesh, and the fields of each time as arrays and for ParaView."""

    def __init__(self, folder: Path, mesh: VenueMesh, scenario: Any, times: ArrayLike | None):
        self.folder, self.mesh, self.names = folder, mesh, list(scenario.populations)
        self.times = np.zeros(1) if times is None else np.asarray(times, dtype=float)
        count, every = len(self.times), getattr(scenario.output, "every", None) or 1
        shown = sorted({*range(0, count, every), count - 1})
        self._numbers = {index: number for number, index in enumerate(shown)}
        nodes = (len(mesh.points),)
        self._forms = {name: ("<f8", nodes + (2,) * (name == "velocity")) for name in FIELDS}
        if times is not None:
            # The flows serve only to draw people's paths, for which single precision is plenty.
            flows = {"flux": mesh.cells.shape, "leaving": nodes, "entering": nodes}
            self._forms |= {name: ("<f4", shape) for name, shape in flows.items()}
        self._headers = {
            name: _npy_header(kind, (count, *n)) for name, (kind, n) in self._forms.items()
        }
        self._series = Series(folder / "fields.pvd", mesh.positions, mesh.cells)
        self._begin()

    def _begin(self) -> None:
        """Write the mesh and the list of times, and create the arrays' files at their full size."""
        (self.folder / ARRAYS).mkdir(parents=True, exist_ok=True)
        self.mesh.save(mesh_path(self.folder))
        self._series.begin(self.times[list(self._numbers)])
        for number in range(len(self.names)):
            for name, (kind, shape) in self._forms.items():
                size = len(self.times) * math.prod(shape) * np.dtype(kind).itemsize
                with array_path(self.folder, name, number).open("wb") as file:
                    file.truncate(file.write(self._headers[name]) + size)

    def write(self, frames: Mapping[str, Frame], index: int) -> None:
        """Store one of the times."""
        for number, population in enumerate(self.names):
            for name, (kind, _) in self._forms.items():
                given = getattr(frames[population], name)
                # The files begin as zeros, and most crowds have no inflow for most of the time.
                if given is None or (name == "entering" and not given.any()):
                    continue
                array = np.ascontiguousarray(given, kind)
                with array_path(self.folder, name, number).open("r+b") as file:
                    file.seek(len(self._headers[name]) + index * array.nbytes)
                    file.write(array.data)
        if index in self._numbers:
            fields = {
                field_label(field, name, self.names): getattr(frames[name], field)
                for name in self.names
                for field in FIELDS
            }
            density = reduce(np.add, (frames[name].density for name in self.names))
            self._series.write(self._numbers[index], {"density": density} | fields)


def _npy_header(kind: str, shape: tuple[int, ...]) -> bytes:
    """Return the header of a .npy file for an array of this type and shape."""
    head = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        head, {"descr": kind, "fortran_order": False, "shape": shape}
    )
    return head.getvalue()
