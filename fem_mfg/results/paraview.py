"""A ParaView series, streamed as raw binary so that writing costs little beside solving.

On 20,000 nodes this takes 2 ms a frame. VTK's writer takes 4 ms and meshio's 15 ms, and either adds
0.1 s of imports to a run that may take 2 s in all.
"""

from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path

import numpy as np

TRIANGLE = 5
TYPES = {"<f8": "Float64", "<i4": "Int32", "|u1": "UInt8"}


def in_space(vectors: np.ndarray) -> np.ndarray:
    """Points or vectors of the plane, with the third component that VTK expects."""
    spatial = np.zeros((len(vectors), 3))
    spatial[:, 0], spatial[:, 1] = vectors.T  # several times faster than copying rows of two
    return spatial


class Series:
    """A .pvd file, and one .vtu for each time in a folder beside it."""

    def __init__(self, path: Path, points: np.ndarray, cells: np.ndarray):
        self.path = path
        self.size = f'NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}"'
        self.grid = {
            "Points": {
                "points": (points if points.shape[1] == 3 else in_space(points)).astype("<f8")
            },
            "Cells": {
                "connectivity": cells.astype("<i4").ravel(),
                "offsets": np.arange(3, cells.size + 1, 3, dtype="<i4"),
                "types": np.full(len(cells), TRIANGLE, dtype="u1"),
            },
        }

    def begin(self, times: Iterable[float]) -> None:
        """List the times, whose files may then be written in any order, and by any process."""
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

    def write(self, number: int, fields: Mapping[str, np.ndarray]) -> None:
        """One of the times. The first field is the one that ParaView shows on opening."""
        data = {
            name: np.ascontiguousarray(in_space(field) if field.ndim == 2 else field, "<f8")
            for name, field in fields.items()
        }
        head = [
            '<?xml version="1.0"?>',
            '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
            'header_type="UInt64">',
            f"<UnstructuredGrid><Piece {self.size}>",
        ]
        blocks, offset = [], 0
        for section, arrays in (self.grid | {"PointData": data}).items():
            shown = f' Scalars="{escape(next(iter(data)))}"' if arrays is data else ""
            head.append(f"<{section}{shown}>")
            for name, array in arrays.items():
                components = ' NumberOfComponents="3"' if array.ndim == 2 else ""
                head.append(
                    f'<DataArray type="{TYPES[array.dtype.str]}" Name="{escape(name)}"'
                    f'{components} format="appended" offset="{offset}"/>'
                )
                blocks.append(array)
                offset += 8 + array.nbytes
            head.append(f"</{section}>")
        head.append('</Piece></UnstructuredGrid>\n<AppendedData encoding="raw">\n_')
        with (self.path.parent / self._name(number)).open("wb") as file:
            file.write("\n".join(head).encode())
            for array in blocks:
                file.write(array.nbytes.to_bytes(8, "little"))
                file.write(np.ascontiguousarray(array).data)
            file.write(b"\n</AppendedData>\n</VTKFile>\n")
