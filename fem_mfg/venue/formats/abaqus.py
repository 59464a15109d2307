"""Read an Abaqus input file, with each instance of a part in its place.

meshio keeps only the last list of nodes, ignores instances, and gives sets to the wrong elements.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fem_mfg.errors import InputError
from fem_mfg.text import read_text
from fem_mfg.venue.formats.elements import CONVERT, DAMAGED, SOLID, Block, Elements, declared
from fem_mfg.venue.limits import MAX_MESH_BYTES, MAX_NESTING, require_file

_FACE = re.compile(r"(?:CPS|CPEG?|CGAX|D?CAX|[AD]C2D|[MR]3D|SFM3D|STRI|D?S)([34689])")
_LINE = re.compile(r"(?:T[23]D|R2D|DC1D)([23])|B[23]([123])")
#: These make or move nodes and elements, if they have any data.
_UNREAD = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPORT"}
_MAX_FILES = 1000

_Rows = list[list[str]]


@dataclass
class _AbaqusPart:
    """Nodes, elements and sets by their labels. The names of sets ignore case."""

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, tuple[str, list[int]]] = field(default_factory=dict)
    sets: dict[str, set[int]] = field(default_factory=dict)

    def members(self, name: str) -> set[int]:
        known = next((known for known in self.sets if known.upper() == name.upper()), name)
        return self.sets.setdefault(known, set())


def read_abaqus(path: Path) -> Elements:
    """Return the elements of an input file and of the files that it includes."""
    try:
        parts, of_points = _assembly(_cards(_lines(path, path.parent.resolve(), [])))
        points: list[list[float]] = []
        blocks = [declared(name, 0) for name in of_points]
        for part in parts:
            blocks += _blocks(part, len(points))
            points += part.nodes.values()
        return Elements(np.array(points, float), blocks)
    except InputError:
        raise
    except (ValueError, LookupError):
        raise InputError(DAMAGED) from None


def _lines(path: Path, home: Path, read: list[Path], depth: int = 0) -> Iterator[str]:
    """Yield the lines that are no comments, with those of included files in their place."""
    require_file(path, MAX_MESH_BYTES)
    read.append(path)
    if depth > MAX_NESTING or len(read) > _MAX_FILES:
        raise InputError(f"includes itself, or over {_MAX_FILES} files; {CONVERT}", file=path)
    for line in map(str.strip, read_text(path, MAX_MESH_BYTES).splitlines()):
        if line.startswith("*") and not line.startswith("**"):
            keyword, options = _keyword(line)
            if keyword != "INCLUDE":
                yield line
            if "INPUT" in options and keyword in ("INCLUDE", "NODE", "ELEMENT"):
                other = path.parent / options["INPUT"].replace("\\", "/")
                if not other.resolve().is_relative_to(home):
                    message = f"*{keyword} may read only files within the mesh's own folder"
                    raise InputError(f"{message}; copy {other.name!r} there", file=path)
                yield from _lines(other, home, read, depth + 1)
        elif line and not line.startswith("**"):
            yield line


def _keyword(line: str) -> tuple[str, dict[str, str]]:
    keyword, *options = line[1:].split(",")
    pairs = (option.partition("=") for option in options)
    return keyword.replace(" ", "").upper(), {k.strip().upper(): v.strip(' "') for k, _, v in pairs}


def _cards(lines: Iterator[str]) -> list[tuple[str, dict[str, str], _Rows]]:
    """Return each keyword with its options and its rows of data."""
    cards: list[tuple[str, dict[str, str], _Rows]] = [("", {}, [])]
    for line in lines:
        if line.startswith("*"):
            cards.append((*_keyword(line), []))
        else:
            cards[-1][2].append([cell.strip() for cell in line.rstrip(", ").split(",")])
    return cards


def _assembly(
    cards: list[tuple[str, dict[str, str], _Rows]],
) -> tuple[list[_AbaqusPart], list[str]]:
    """Return the instances, with what stands outside any part, and the names of sets of nodes."""
    part = top = _AbaqusPart()
    parts: dict[str, _AbaqusPart] = {}
    instances, of_points = {"": top}, []
    placement: _Rows = []
    for keyword, options, rows in cards:
        curvilinear = keyword == "NODE" and options.get("SYSTEM", "R").upper() != "R"
        if curvilinear or (keyword in _UNREAD and rows):
            word = "*NODE, SYSTEM" if curvilinear else f"*{keyword}"
            raise InputError(f"places its mesh by Abaqus's {word}, which is not read; {CONVERT}")
        if keyword == "PART":
            part = parts[options["NAME"].upper()] = _AbaqusPart()
        elif keyword == "INSTANCE":
            part, placement = deepcopy(parts[options["PART"].upper()]), rows
            instances[options["NAME"].upper()] = part
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            _place(part, placement)
            part, placement = top, []
        elif keyword == "NODE":
            part.nodes |= {int(row[0]): _numbers(row[1:], 3) for row in rows}
        elif keyword == "ELEMENT":
            _add_elements(part, options, rows)
        elif keyword == "ELSET":
            owner = instances[options["INSTANCE"].upper()] if "INSTANCE" in options else part
            _add_set(owner, options, rows)
        elif keyword == "NSET":
            of_points.append(options["NSET"])
    keywords = [keyword for keyword, _, _ in cards]
    if part is not top or keywords.count("ASSEMBLY") != keywords.count("ENDASSEMBLY"):
        raise InputError(DAMAGED)
    return [*instances.values(), *(() if "INSTANCE" in keywords else parts.values())], of_points


def _numbers(cells: list[str], count: int) -> list[float]:
    """Return this many numbers, of which those that are left out are 0."""
    return [float(cell.upper().replace("D", "E") or 0) for cell in [*cells, *[""] * count][:count]]


def _place(part: _AbaqusPart, placement: _Rows) -> None:
    """Move an instance by the first row, then turn it about the axis in the second."""
    if not placement:
        return
    points = np.reshape(list(part.nodes.values()), (-1, 3)) + _numbers(placement[0], 3)
    for row in placement[1:]:
        start, end, degrees = np.split(np.array(_numbers(row, 7)), [3, 6])
        turn = degrees * (end - start) / (np.linalg.norm(end - start) or 1)
        points = start + Rotation.from_rotvec(turn, degrees=True).apply(points - start)
    part.nodes = dict(zip(part.nodes, points.tolist(), strict=True))


def _add_elements(part: _AbaqusPart, options: dict[str, str], rows: _Rows) -> None:
    kind = options["TYPE"].upper()
    if face := _FACE.match(kind):
        family, order = "triangle" if face[1] in "36" else "quad", list(range(int(face[1])))
    elif line := _LINE.match(kind):
        family, order = "line", [0, 2, 1] if line[1] == "3" or line[2] == "2" else [0, 1]
    elif re.match(r"[AD]?C3D|SC\d", kind):
        raise InputError(SOLID)
    else:
        raise InputError(f"has Abaqus's elements of the type {kind[:20]!r}; {CONVERT}")
    elements = {int(row[0]): (family, [int(row[1 + k]) for k in order]) for row in rows}
    part.elements |= elements
    if "ELSET" in options:
        part.members(options["ELSET"]).update(elements)


def _add_set(part: _AbaqusPart, options: dict[str, str], rows: _Rows) -> None:
    members = part.members(options["ELSET"])
    for row in rows:
        if "GENERATE" in options:
            labels = range(int(row[0]), int(row[1]) + 1, int(row[2]) if row[2:] else 1)
            members.update(filter(labels.__contains__, part.elements))
        else:
            for cell in filter(None, row):
                members.update([int(cell)] if cell.isdecimal() else part.members(cell.strip('"')))


def _blocks(part: _AbaqusPart, first: int) -> Iterator[Block]:
    """Yield all of a part's elements and then each set's, with nodes numbered from `first`."""
    index = {label: first + k for k, label in enumerate(part.nodes)}
    named = [((name,), sorted(labels & part.elements.keys())) for name, labels in part.sets.items()]
    for groups, labels in [((), list(part.elements)), *named]:
        alike = defaultdict(list)
        for family, nodes in map(part.elements.__getitem__, labels):
            alike[family, len(nodes)].append([index[node] for node in nodes])
        yield from (Block(family, np.array(rows), groups) for (family, _), rows in alike.items())
    yield from (declared(name, 2) for name in part.sets)
