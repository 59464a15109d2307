"""The elements of an IFC file, as triangles in metres."""

import io
import json
import re
import tempfile
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np
from shapely import Geometry

from fem_mfg.errors import InputError
from fem_mfg.scenario.venue import METRES
from fem_mfg.venue import limits
from fem_mfg.venue.formats.ifc.shapes import projection
from fem_mfg.venue.formats.mesh_files import run_reader

_AGAIN = "export or copy it again"
#: Metres. The heights between which the doors, spaces and walls of a building mostly lie.
_USUAL_HEIGHTS = 1.0, 40.0


@dataclass(eq=False)
class Element:
    """One product of a model, of a `kind` that `process.py` names, with (n, 3, 3) `triangles`.

    `whole` is the number of the stair that it is a part of. `host` is that of the element which an
    opening pierces, or of the opening which a door or a window fills. `sort` is a space's type or
    a door's operation. `failed` says that it has a shape which could not be built.
    """

    kind: str
    number: int
    whole: int
    name: str
    failed: bool
    triangles: np.ndarray
    title: str = ""
    sort: str = ""
    storey: int | None = None
    host: int | None = None
    width: float = 0.0
    height: float = 0.0
    lining: float | None = None

    @cached_property
    def bottom(self) -> float:
        return float(self.triangles[..., 2].min(initial=np.inf))

    @cached_property
    def top(self) -> float:
        return float(self.triangles[..., 2].max(initial=-np.inf))

    @cached_property
    def footprint(self) -> Geometry:
        return projection(self.triangles)

    @property
    def lacks_lining(self) -> bool:
        """Whether it is a door whose model does not say how thick its frame is."""
        return self.kind == "door" and self.lining is None

    @property
    def label(self) -> str:
        """Its name for a message, or its number in the file if it has none."""
        title = f" ({self.title})" if self.title and self.title != self.name else ""
        return f"{self.name or f'#{self.whole}'!r}{title}"


@dataclass(frozen=True)
class IfcStorey:
    """A storey, at a `height` in the world."""

    number: int
    name: str
    height: float


@dataclass(frozen=True)
class Contents:
    """A model's elements by number. `unread` counts those of other classes that may block a way.

    `datum` is the height in the world of the building's own zero. `faults` are those in the
    file's text that did not keep it from being read.
    """

    elements: dict[int, Element]
    storeys: list[IfcStorey]
    datum: float
    unread: dict[str, int]
    faults: list[str]

    def shaped(self, *kinds: str) -> list[Element]:
        """Return the elements of these kinds that have triangles."""
        return [one for one in self.elements.values() if one.kind in kinds and len(one.triangles)]


def read_elements(path: Path, unit: str | None) -> Contents:
    """Return what a model holds. A `unit` takes the place of the model's own."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _unpack(path, folder / "venue.ifc")
        try:
            complaint = run_reader(
                "ifc/process.py", "IfcOpenShell", folder, "venue.ifc", "venue.npz"
            )
        except InputError as error:  # whose advice is for a mesh
            cause = error.message.partition(";")[0]
            raise InputError(f"{cause}; export only the architecture of one building") from None
        if complaint is not None:
            if complaint.startswith("ModuleNotFoundError"):
                raise InputError("needs another package: pip install ifcopenshell")
            if complaint.startswith("Unsupported schema"):
                raise InputError(f"is in {complaint.split()[-1][:40]}; export it as IFC4 or IFC2X3")
            raise InputError(f"is damaged ({complaint[:150]}); {_AGAIN}")
        with np.load(folder / "venue.npz") as archive:
            arrays = dict(archive)
    header = json.loads(arrays["header"].item())
    scale = METRES[unit] / header["metres"] if unit else 1.0
    for facts in (*header["elements"], *header["storeys"]):
        for key in facts.keys() & {"width", "height", "lining", "elevation"}:
            facts[key] *= scale
    nothing = np.empty((0, 3, 3))
    elements = {
        one["number"]: Element(**one, triangles=scale * arrays.get(str(one["number"]), nothing))
        for one in header["elements"]
    }
    faults = arrays["faults"].tolist()
    contents = Contents(elements, *_storeys(header["storeys"]), header["unread"], faults)
    _check_sizes(contents)
    return contents


def _storeys(rows: list[dict[str, Any]]) -> tuple[list[IfcStorey], float]:
    """Return the storeys and the datum. Their placements and elevations often disagree."""
    heights, elevations = (np.array([one[key] for one in rows]) for key in ("height", "elevation"))
    datum = 0.0
    if rows and np.ptp(heights - elevations) < 0.1:
        datum = float(np.mean(heights - elevations))
    elif rows and np.ptp(heights) < 0.1:
        heights, datum = heights + elevations, float(heights[0])
    pairs = zip(rows, heights.tolist(), strict=True)
    return [IfcStorey(one["number"], one["name"], height) for one, height in pairs], datum


def _unpack(path: Path, copy: Path) -> None:
    """Copy the model's text, out of its archive if it has one, and refuse it if it is not whole."""
    try:
        with (
            io.TextIOWrapper(_opened(path), "utf-8-sig", "surrogateescape") as source,
            copy.open("w", encoding="ascii") as plain,
        ):
            while chunk := source.read(1 << 20):
                plain.write(chunk if chunk.isascii() else re.sub(r"[^\0-\x7f]", _escaped, chunk))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(f"is a damaged, cut-off or locked archive; {_AGAIN}") from None
    with copy.open("rb") as text:
        if b"ISO-10303-21" not in text.read(4096):
            raise InputError("is no IFC model, which starts with ISO-10303-21; export it as IFC4")
        text.seek(max(0, copy.stat().st_size - 65536))
        if b"END-ISO-10303-21" not in text.read():
            raise InputError(f"is damaged, for its end is cut off; {_AGAIN}")


def _escaped(letter: re.Match[str]) -> str:
    """Return a letter as the standard writes it. The parser drops one that is written plainly."""
    code = ord(letter[0])
    # A byte that is not UTF-8 is taken for Latin-1, which is the standard's own page.
    return f"\\X\\{code & 0xFF:02X}" if 0xDC80 <= code <= 0xDCFF else f"\\X4\\{code:08X}\\X0\\"


def _opened(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            return path.open("rb")
    with zipfile.ZipFile(path) as archive:
        return archive.open(_only_model(archive))


def _only_model(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    found = [
        member
        for member in archive.infolist()
        if member.filename.lower().endswith(".ifc") and not member.filename.startswith("__MACOSX")
    ]
    if len(found) != 1:
        raise InputError(f"holds {len(found)} .ifc files; unpack it, and name the building's")
    if found[0].file_size > limits.MAX_MESH_BYTES:
        limit = limits.in_bytes(limits.MAX_MESH_BYTES)
        raise InputError(f"unpacks to over the limit of {limit}; export only the architecture")
    return found[0]


def _check_sizes(contents: Contents) -> None:
    """Refuse a model with nothing to walk in, or whose heights speak against its unit."""
    if not contents.shaped("space", "slab"):
        raise InputError("has no spaces and no slabs; export the architect's model, with its rooms")
    everything = np.vstack([one.triangles for one in contents.elements.values()])
    if not (abs(everything) < limits.MAX_COORDINATE).all():
        raise InputError(f"is damaged, for a coordinate is out of range; {_AGAIN}")
    heights = [one.top - one.bottom for one in contents.shaped("space", "wall", "door")]
    usual = float(np.percentile(heights, 75)) if heights else 0.0
    if usual and not _USUAL_HEIGHTS[0] <= usual <= _USUAL_HEIGHTS[1]:
        raise InputError(
            f"has rooms and walls {usual:.3g} m high, which suggests the wrong unit; set the "
            'right one under [venue], as in unit = "mm", or pass --set venue.unit=mm'
        )
