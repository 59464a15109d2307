"""Write a series of fields for ParaView, with VTK's own writer."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

#: In metres. Points are written in single precision if that moves none of them further.
_ROUNDING = 1e-5


def in_space(vectors: np.ndarray) -> np.ndarray:
    """Return (n, 2) points or vectors as (n, 3), with the zero third component that VTK expects."""
    spatial = np.zeros((len(vectors), 3))
    spatial[:, 0], spatial[:, 1] = vectors.T  # several times faster than copying rows of two
    return spatial


class Series:
    """A .pvd file, and one .vtu for each time in a folder beside it.

    The series is for viewing, so its fields have single precision. It is compressed with LZ4, at
    2 ms for a frame of 12,000 nodes; zlib saves another 30% of the space, and takes 12 ms.
    """

    def __init__(self, path: Path, points: np.ndarray, cells: np.ndarray):
        self.path, self._cells = path, cells
        self._points = points if points.shape[1] == 3 else in_space(points)

    def begin(self, times: Iterable[float]) -> None:
        """List the times, whose files are to follow."""
        self.path.with_suffix("").mkdir(exist_ok=True)
        entries = "".join(
            f'<DataSet timestep="{time:.12g}" file="{self._name(number)}"/>\n'
            for number, time in enumerate(times)
        )
        self.path.write_text(
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
            f"{entries}</Collection>\n</VTKFile>\n"
        )

    def _name(self, number: int) -> str:
        return f"{self.path.stem}/{number:05d}.vtu"

    @cached_property
    def _writer(self) -> Any:
        from vtkmodules.util.numpy_support import numpy_to_vtk
        from vtkmodules.vtkCommonCore import VTK_TYPE_INT32, vtkPoints
        from vtkmodules.vtkCommonDataModel import VTK_TRIANGLE, vtkCellArray, vtkUnstructuredGrid
        from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

        points, cells, grid = vtkPoints(), vtkCellArray(), vtkUnstructuredGrid()
        single = self._points.astype(np.float32)
        close = abs(single - self._points).max() <= _ROUNDING
        points.SetData(numpy_to_vtk(single if close else self._points, deep=True))
        offsets = np.arange(0, self._cells.size + 1, 3)
        cells.SetData(
            *(numpy_to_vtk(a, True, VTK_TYPE_INT32) for a in (offsets, self._cells.ravel()))
        )
        grid.SetPoints(points)
        grid.SetCells(VTK_TRIANGLE, cells)
        writer = vtkXMLUnstructuredGridWriter()
        writer.SetInputData(grid)
        writer.SetCompressorTypeToLZ4()
        writer.SetCompressionLevel(9)
        writer.EncodeAppendedDataOff()
        # Python writes the file, so that a full disk raises OSError as it does for all others.
        writer.WriteToOutputStringOn()
        return writer

    def write(self, number: int, fields: Mapping[str, np.ndarray]) -> None:
        """Write the nodal fields of one time. ParaView shows the first of them on opening."""
        from vtkmodules.util.numpy_support import numpy_to_vtk

        data = self._writer.GetInput().GetPointData()
        data.Initialize()
        for name, field in fields.items():
            values = in_space(field) if field.ndim == 2 else field
            array = numpy_to_vtk(values.astype(np.float32))
            array.SetName(escape(name))  # VTK writes names into its XML as they are
            data.AddArray(array)
        data.SetActiveScalars(data.GetArrayName(0))
        self._writer.Write()
        content = self._writer.GetOutputString()  # which is bytes, unless it is valid UTF-8
        file = self.path.parent / self._name(number)
        file.write_bytes(content.encode() if isinstance(content, str) else content)
